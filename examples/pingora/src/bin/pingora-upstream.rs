//! A Pingora program that caches an upstream: `pingora-upstream 127.0.0.1:8080 127.0.0.1:8000`.

use std::net::SocketAddr;

use mocha_pingora::{HttpCache, VideoCache};
use pingora_core::server::{RunArgs, Server};
use pingora_core::{Result, upstreams::peer::HttpPeer};
use pingora_proxy::{ProxyHttp, Session, http_proxy_service};

struct Gateway {
    origin: HttpPeer,
    video: VideoCache,
}

#[async_trait::async_trait]
impl ProxyHttp for Gateway {
    type CTX = ();
    fn new_ctx(&self) {}

    async fn request_filter(&self, session: &mut Session, _: &mut ()) -> Result<bool> {
        self.video.serve(session).await
    }

    /// For what the cache leaves to Pingora, such as WebSockets.
    async fn upstream_peer(&self, _: &mut Session, _: &mut ()) -> Result<Box<HttpPeer>> {
        Ok(Box::new(self.origin.clone()))
    }
}

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let argument = |n| std::env::args().nth(n).ok_or("give LISTEN and ORIGIN");
    let origin = HttpPeer::new(argument(2)?.parse::<SocketAddr>()?, false, String::new());

    // The cache's own tasks run here, and Pingora makes runtimes for its services.
    let runtime = tokio::runtime::Runtime::new()?;
    let cache = runtime.block_on(HttpCache::builder(1 << 30).build())?;
    let video = VideoCache::new(&cache, origin.clone());

    let mut server = Server::new(None)?;
    server.bootstrap();
    let mut service = http_proxy_service(&server.configuration, Gateway { origin, video });
    service.add_tcp(&argument(1)?);
    server.add_service(service);
    server.run(RunArgs::default());
    runtime.block_on(cache.shutdown());
    Ok(())
}
