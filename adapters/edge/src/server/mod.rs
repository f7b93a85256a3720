//! Takes clients' connections, and keeps slow ones from holding the proxy.

mod connection;
mod pace;
mod record;
mod request;
mod socket;
mod tcp;
mod watchdog;

pub(crate) use self::connection::{refuse, serve};
