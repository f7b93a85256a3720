//! Takes clients' connections, and keeps slow ones from holding the proxy.

mod connection;
mod record;
mod request;
mod socket;
mod watchdog;

pub(crate) use self::connection::{refuse, serve};
