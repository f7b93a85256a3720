//! The one host that the proxy contacts.

mod address;
mod client;
mod tls;
mod upload;

pub(crate) use self::address::Address;
pub(crate) use self::client::Origin;
