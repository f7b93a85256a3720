//! The handle on a running cache.

use std::sync::Arc;

use mocha_host::{AccessLog, Admin, Host, Listeners, Routes};
use parking_lot::RwLock;
use tokio::io::{AsyncRead, AsyncWrite};

use crate::proxy::{Catalog, Gateway, Name, Origin, recording_key, track_name};
use crate::server::{self, Server};
use crate::wire::Url;
use crate::{BuildError, Builder};

/// An RTSP cache. Clones are handles on the same one, and dropping the last ends its tasks.
#[derive(Clone, Debug)]
pub struct RtspCache(Arc<Running>);

#[derive(Debug)]
struct Running {
    host: Host<String>,
    name: Name,
    catalog: Arc<Catalog>,
    log: AccessLog,
    server: RwLock<Server<Gateway>>,
}

impl RtspCache {
    /// Starts on the settings of a cache with room for `capacity` bytes.
    pub fn builder(capacity: u64) -> Builder {
        Builder::new(capacity)
    }

    pub(crate) fn start(
        host: Host<String>,
        name: Name,
        origins: Routes<Arc<Origin>>,
        settings: server::Settings,
    ) -> Self {
        let (catalog, log) = (
            Catalog::start(&host, origins),
            AccessLog::new(host.counters()),
        );
        let server = RwLock::new(server_of(&catalog, &log, settings));
        Self(Arc::new(Running {
            host,
            name,
            catalog,
            log,
            server,
        }))
    }

    /// Serves the players that connect to a `TcpListener`, or to several, until `stop` completes.
    pub async fn serve(&self, listeners: impl Into<Listeners>, stop: impl Future) {
        Server::serve_latest(|| self.0.server.read().clone(), listeners.into(), stop).await;
    }

    /// Serves one player over any byte stream, for a server that accepts connections itself.
    pub async fn serve_stream(&self, stream: impl AsyncRead + AsyncWrite + Send + Unpin + 'static) {
        let server = self.0.server.read().clone();
        server.serve_stream(stream).await;
    }

    /// Takes the routes of `settings`, and for new connections its settings for players. The
    /// engine's settings and the limit on connections stay as they are.
    ///
    /// # Errors
    ///
    /// If a setting is impossible. Nothing has changed then.
    pub fn reload(&self, settings: Builder) -> Result<(), BuildError> {
        let Running {
            name,
            catalog,
            log,
            server,
            ..
        } = &*self.0;
        catalog.set_origins(settings.origins(*name)?);
        *server.write() = server_of(catalog, log, settings.server);
        Ok(())
    }

    /// The engine, its clock and its counters. A stream's key is its path and query, after the
    /// host if its route names one.
    pub fn host(&self) -> &Host<String> {
        &self.0.host
    }

    /// The access log, which is off until it is opened.
    pub fn access_log(&self) -> &AccessLog {
        &self.0.log
    }

    /// Statistics, purging and the admin page, as calls or as a server.
    pub fn admin(&self) -> Admin<String> {
        let host = self.host().clone();
        let purge = move |name: &str| {
            let keys = match name.parse::<Url>() {
                Ok(url) => vec![
                    url.target().to_owned(),
                    url.host().to_ascii_lowercase() + url.target(),
                ],
                Err(_) => vec![name.to_owned()],
            };
            let keys = keys.into_iter().flat_map(|key| [recording_key(&key), key]);
            keys.filter(|key| host.cache().purge(key, host.now()))
                .count()
                > 0
        };
        Admin::new(self.host())
            .track_names(track_name)
            .on_purge(purge)
    }

    /// Ends the cache's tasks, flushes the disk and frees its folder.
    pub async fn shutdown(&self) {
        self.host().shutdown().await;
        let log = self.0.log.clone();
        // It fails only if the runtime is ending.
        let _ = tokio::task::spawn_blocking(move || log.flush()).await;
    }
}

fn server_of(
    catalog: &Arc<Catalog>,
    log: &AccessLog,
    mut settings: server::Settings,
) -> Server<Gateway> {
    settings.access_log.get_or_insert_with(|| log.clone());
    Server::new(Arc::new(Gateway(catalog.clone())), settings)
}

impl Drop for Running {
    fn drop(&mut self) {
        self.host.stop();
    }
}
