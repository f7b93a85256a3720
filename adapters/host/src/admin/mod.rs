//! The admin server: statistics, what is held, purging, and a page that shows them.

mod figures;
mod routes;
mod server;
mod streams;

use std::fmt;
use std::net::SocketAddr;
use std::sync::Arc;

use mocha_cache::{Description, Key};

use crate::{Host, bind};

/// The cause in the 404 to a purge, by which the purge command knows that nothing is left.
pub(crate) const NOT_HELD: &str = "no stream has that key";

type PurgeHook = dyn Fn(&str) -> bool + Send + Sync;
type StreamName<K> = dyn Fn(&K) -> String + Send + Sync;
type TrackName = dyn Fn(&Description, u16) -> Option<String> + Send + Sync;

/// Configures and starts the admin server of a [`Host`].
#[must_use = "it serves nothing until it is started"]
pub struct Admin<K> {
    host: Host<K>,
    purge: Box<PurgeHook>,
    purge_prefix: Box<PurgeHook>,
    stream_name: Box<StreamName<K>>,
    track_name: Box<TrackName>,
}

impl<K: Key> Admin<K> {
    /// An admin server that shows each key as it is displayed.
    pub fn new(host: &Host<K>) -> Self
    where
        K: fmt::Display,
    {
        Self::with_stream_names(host, K::to_string)
    }

    /// An admin server that shows each key as `name` gives it, say without its secrets.
    pub fn with_stream_names(
        host: &Host<K>,
        name: impl Fn(&K) -> String + Send + Sync + 'static,
    ) -> Self {
        Self {
            host: host.clone(),
            purge: Box::new(|_| false),
            purge_prefix: Box::new(|_| false),
            stream_name: Box::new(name),
            track_name: Box::new(|_, _| None),
        }
    }

    /// Names tracks, as in "video" or "720p". Without a name a track is shown by its number.
    pub fn track_names(
        mut self,
        name: impl Fn(&Description, u16) -> Option<String> + Send + Sync + 'static,
    ) -> Self {
        self.track_name = Box::new(name);
        self
    }

    /// Lets `DELETE /streams?key=…` also call `purge`, which says whether it found anything.
    ///
    /// Streams that are listed under exactly that name are always purged. This is for the rest:
    /// other spellings of the key, its variants, and state that the host keeps itself.
    pub fn on_purge(mut self, purge: impl Fn(&str) -> bool + Send + Sync + 'static) -> Self {
        self.purge = Box::new(purge);
        self
    }

    /// As [`on_purge`](Self::on_purge), for `DELETE /streams?prefix=…`. Streams whose names start
    /// with the prefix are always purged.
    pub fn on_purge_prefix(mut self, purge: impl Fn(&str) -> bool + Send + Sync + 'static) -> Self {
        self.purge_prefix = Box::new(purge);
        self
    }

    /// Serves on [`Options::admin`](crate::Options::admin) until the host shuts down, and returns the
    /// address that was bound. Without that option it does nothing.
    ///
    /// # Errors
    ///
    /// If the address cannot be bound.
    pub fn start(self) -> anyhow::Result<Option<SocketAddr>> {
        let Some(address) = self.host.shared.admin else {
            return Ok(None);
        };
        let listener = bind("admin", address)?;
        let address = listener.local_addr()?;
        self.host
            .clone()
            .spawn(server::serve(listener, Arc::new(self)));
        Ok(Some(address))
    }
}

impl<K> fmt::Debug for Admin<K> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Admin").finish_non_exhaustive()
    }
}
