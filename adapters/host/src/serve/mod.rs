//! What a server needs beside the cache: sockets, TLS, routes and an access log.

mod access_log;
mod listener;
mod meter;
mod routes;
#[cfg(feature = "tls")]
mod tls;

pub use access_log::{Access, AccessLog};
pub use listener::{ListenError, Listeners, Stopping, accept, listen};
pub use meter::RouteMeter;
#[cfg(feature = "admin-routes")]
pub(crate) use meter::{BOUNDS, Latencies, Tally};
pub use routes::{InvalidRoute, NoRoute, Routes};
#[cfg(feature = "tls")]
pub use tls::{Tls, TlsStream};
