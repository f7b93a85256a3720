//! The handle on a running cache.

use std::sync::Arc;

use mocha_host::{Admin, Host};
use tokio::net::TcpListener;

use crate::proxy::{Catalog, Gateway, track_name};
use crate::server::{Limits, Server};
use crate::{Builder, Route};

/// An RTSP cache. Clones are handles on the same one, and dropping the last ends its tasks.
#[derive(Clone, Debug)]
pub struct RtspCache(Arc<Running>);

#[derive(Debug)]
struct Running {
    host: Host<String>,
    server: Server<Gateway>,
}

impl RtspCache {
    /// Starts on the settings of a cache with room for `capacity` bytes.
    pub fn builder(capacity: u64) -> Builder {
        Builder::new(capacity)
    }

    pub(crate) fn start(host: Host<String>, route: Route, limits: Limits) -> Self {
        let catalog = Catalog::start(&host, route);
        let server = Server::new(Arc::new(Gateway(catalog))).limits(limits);
        Self(Arc::new(Running { host, server }))
    }

    /// Serves the players that connect, until `stop` completes.
    pub async fn serve(&self, listener: TcpListener, stop: impl Future) {
        self.0.server.serve(listener, stop).await;
    }

    /// The engine, its clock and its counters. A stream's key is its path and query.
    pub fn host(&self) -> &Host<String> {
        &self.0.host
    }

    /// Statistics, purging and the admin page, as calls or as a server.
    pub fn admin(&self) -> Admin<String> {
        Admin::new(self.host()).track_names(track_name)
    }

    /// Ends the cache's tasks, flushes the disk and frees its folder.
    pub async fn shutdown(&self) {
        self.host().shutdown().await;
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        self.host.stop();
    }
}
