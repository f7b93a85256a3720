//! Takes clients' connections, and keeps slow ones from holding the proxy.

mod connection;
mod socket;
mod watchdog;

use std::sync::Arc;

use tower_layer::Layer;

use crate::options::ProxyOptions;
use crate::origin::Origin;

/// Serves until the process is told to stop.
pub(crate) async fn run(options: ProxyOptions) -> anyhow::Result<()> {
    let (stop, options) = (mocha_host::stop_signal()?, Arc::new(options));
    let origin = Origin::new(options.clone())?;
    let cache = options.cache()?.build().await?;
    cache.fill_from(origin.clone());
    let listener = mocha_host::bind("proxy", options.listen)?;
    if let Some(address) = options.host.admin {
        cache.admin().into_inner().serve(address)?;
    }
    let (service, limit) = (cache.layer(origin), options.max_connections as usize);
    let serve = |socket, peer, stopping| {
        connection::serve(service.clone(), options.clone(), socket, peer, stopping)
    };
    let refuse = |socket| socket::close(socket, Some(socket::UNAVAILABLE));
    mocha_host::accept(listener, limit, stop, serve, refuse).await;
    cache.shutdown().await;
    Ok(())
}
