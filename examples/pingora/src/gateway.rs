//! The hooks that Pingora and the cache call.

use std::net::ToSocketAddrs;
use std::time::Duration;

use anyhow::Context;
use http::header::HOST;
use mocha_pingora::{Peers, VideoCache};
use pingora_core::upstreams::peer::HttpPeer;
use pingora_core::{Error, ErrorSource, Result};
use pingora_http::RequestHeader;
use pingora_proxy::{ProxyHttp, Session};

use crate::flags::Flags;

#[derive(Clone)]
pub(crate) struct Origin {
    peer: HttpPeer,
    host: String,
}

impl Origin {
    pub(crate) fn resolve(flags: &Flags) -> anyhow::Result<Self> {
        let host = &flags.origin.0;
        let addresses = format!("{}:{}", host.host(), host.port_u16().unwrap_or(80))
            .to_socket_addrs()
            .with_context(|| format!("cannot resolve {host}"))?;
        // Pingora takes one address, and `localhost` is more often served on IPv4.
        let address = addresses
            .min_by_key(|address| address.is_ipv6())
            .context("the origin has no address")?;
        let mut peer = HttpPeer::new(address, false, String::new());
        peer.options.connection_timeout = Some(flags.origin_timeout);
        peer.options.read_timeout = Some(flags.origin_timeout);
        peer.options.write_timeout = Some(flags.origin_timeout);
        peer.options.idle_timeout = Some(Duration::from_secs(30));
        let host = host.to_string();
        Ok(Self { peer, host })
    }
}

impl Peers for Origin {
    async fn choose(&self, request: &mut RequestHeader) -> Result<HttpPeer> {
        request.insert_header(HOST, &self.host)?;
        Ok(self.peer.clone())
    }
}

pub(crate) struct Gateway {
    pub(crate) origin: Origin,
    pub(crate) video: VideoCache,
}

#[async_trait::async_trait]
impl ProxyHttp for Gateway {
    type CTX = ();
    fn new_ctx(&self) {}

    async fn request_filter(&self, session: &mut Session, _: &mut ()) -> Result<bool> {
        session.set_pipelining_enabled(true);
        self.video.serve(session).await
    }

    async fn upstream_peer(&self, _: &mut Session, _: &mut ()) -> Result<Box<HttpPeer>> {
        Ok(Box::new(self.origin.peer.clone()))
    }

    async fn upstream_request_filter(
        &self,
        _: &mut Session,
        request: &mut RequestHeader,
        _: &mut (),
    ) -> Result<()> {
        request.insert_header(HOST, &self.origin.host)
    }

    /// Players hang up on every seek, which is no error.
    fn suppress_error_log(&self, _: &Session, _: &(), error: &Error) -> bool {
        error.esource() == &ErrorSource::Downstream
    }
}
