//! Runs Pingora's server on a socket that is already bound, until the program is told to stop.
//!
//! Pingora would neither return a failure to bind, nor tell which port 0 became.

use std::os::fd::IntoRawFd;
use std::sync::Arc;

use pingora_core::apps::HttpServerOptions;
use pingora_core::listeners::{L4BufferSettings, ListenerConfig};
use pingora_core::server::configuration::ServerConf;
use pingora_core::server::{
    Fds, ListenFds, RunArgs, Server, ShutdownSignal, ShutdownSignalWatch, ShutdownWatch,
};
use pingora_core::services::Service;
use pingora_proxy::http_proxy_service;
use tokio::net::TcpListener;
use tokio::sync::Notify;

use crate::gateway::Gateway;

pub(crate) async fn run(
    gateway: Gateway,
    listener: TcpListener,
    h2c: bool,
    stop: impl Future,
) -> anyhow::Result<()> {
    let configuration = ServerConf {
        threads: tokio::runtime::Handle::current().metrics().num_workers(),
        grace_period_seconds: Some(0),
        graceful_shutdown_timeout_seconds: Some(1),
        ..ServerConf::default()
    };
    let mut server = Server::new_with_opt_and_conf(None, configuration);
    let mut service = http_proxy_service(&server.configuration, gateway);
    if let Some(proxy) = service.app_logic_mut() {
        let options: &mut HttpServerOptions = proxy.server_options.get_or_insert_default();
        options.h2c = h2c;
    }
    let (address, mut sockets) = (listener.local_addr()?.to_string(), Fds::new());
    tracing::info!("starting Pingora on {address}");
    // With a buffer, a head and the first bytes would wait for an origin that pauses.
    let unbuffered = L4BufferSettings::default().write(0);
    service.add_listener(ListenerConfig::tcp(&address).l4_buffer(unbuffered));
    sockets.add(address, listener.into_std()?.into_raw_fd());
    server.add_service(Bound(service, Arc::new(sockets.into())));

    let stopping = Arc::new(Notify::new());
    let shutdown_signal = Box::new(Stop(stopping.clone()));
    let mut running = tokio::task::spawn_blocking(|| {
        server.bootstrap();
        server.run(RunArgs { shutdown_signal });
    });
    tokio::select! {
        ended = &mut running => return Ok(ended?),
        _ = stop => stopping.notify_one(),
    }
    Ok(running.await?)
}

/// A service that finds its socket open, as it would after an upgrade.
struct Bound<S>(S, ListenFds);

#[async_trait::async_trait]
impl<S: Service> Service for Bound<S> {
    async fn start_service(&mut self, _: Option<ListenFds>, stop: ShutdownWatch, tasks: usize) {
        let sockets = Some(self.1.clone());
        self.0.start_service(sockets, stop, tasks).await;
    }

    fn name(&self) -> &str {
        self.0.name()
    }
}

struct Stop(Arc<Notify>);

#[async_trait::async_trait]
impl ShutdownSignalWatch for Stop {
    async fn recv(&self) -> ShutdownSignal {
        self.0.notified().await;
        ShutdownSignal::GracefulTerminate
    }
}
