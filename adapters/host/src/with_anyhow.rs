//! The forms of some calls that take and give `anyhow`'s errors, for programs.

use std::net::SocketAddr;
use std::path::Path;
use std::time::Duration;

use mocha_cache::{DiskPort, Fetch, FetchId, Key, Stream};
use tokio::net::TcpListener;

use crate::{DiskDriver, Host, listen};

impl<K: Key> Host<K> {
    /// [`run_fetches`](Self::run_fetches) with `anyhow`'s error, which `?` then needs no hint for.
    pub fn drive<F>(&self, fetch: impl FnMut(Fetch<K>) -> F + Send + 'static)
    where
        F: Future<Output = anyhow::Result<()>> + Send + 'static,
    {
        self.run_fetches(fetch);
    }

    /// [`run_adopted`](Self::run_adopted) with `anyhow`'s error.
    pub fn adopt(
        &self,
        id: FetchId,
        fetch: impl Future<Output = anyhow::Result<()>> + Send + 'static,
    ) {
        self.run_adopted(id, fetch);
    }

    /// [`run_preload`](Self::run_preload) with `anyhow`'s error.
    pub fn preload<F>(&self, open: impl FnMut(String) -> F + Send + 'static)
    where
        F: Future<Output = anyhow::Result<Stream<K>>> + Send,
    {
        self.run_preload(open);
    }
}

impl<K: Key> DiskDriver<K> {
    /// [`open`](Self::open) with `anyhow`'s error.
    ///
    /// # Errors
    ///
    /// If the folder cannot be used, another process has it, or it holds a newer format.
    pub fn start(
        port: DiskPort<K>,
        folder: &Path,
        now: impl Fn() -> Duration + Send + Sync + 'static,
    ) -> anyhow::Result<Self> {
        Ok(Self::open(port, folder, now)?)
    }
}

/// [`listen`] with `anyhow`'s error.
///
/// # Errors
///
/// If the address is in use or not this machine's.
pub fn bind(name: &str, address: SocketAddr) -> anyhow::Result<TcpListener> {
    listen(name, address).map_err(|error| {
        anyhow::Error::new(error.cause).context(format!("cannot listen on {address}"))
    })
}
