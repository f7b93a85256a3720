//! One connection's lines in the access log.

use std::net::IpAddr;
use std::time::{Duration, SystemTime};

use mocha_host::{Access, AccessLog};
use tokio::time::Instant;

use crate::wire::{Request, Response, Url};

/// A request that has been answered. The line of a PLAY waits for the end of the play.
#[derive(Debug)]
pub(super) struct Entry {
    request: Request,
    response: Response,
    began: Instant,
    answered_after: Duration,
    /// The bytes of packets that the connection had been sent before.
    sent_before: u64,
}

impl Entry {
    pub(super) fn new(request: &Request, response: &Response, began: Instant, sent: u64) -> Self {
        Self {
            request: request.clone(),
            response: response.clone(),
            began,
            answered_after: began.elapsed(),
            sent_before: sent,
        }
    }

    pub(super) fn write(
        &self,
        log: &AccessLog,
        client: Option<IpAddr>,
        sent: u64,
        cache: &'static str,
    ) {
        let (request, url) = (&self.request, self.request.url.parse::<Url>().ok());
        let mut access = Access::default();
        (access.duration, access.first_byte) = (self.began.elapsed(), self.answered_after);
        let now = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default();
        (access.time, access.client) = (now.saturating_sub(access.duration), client);
        (access.protocol, access.method) = ("RTSP/1.0", &request.method);
        // What is no URL may be one with a password and a mistake.
        let bare = Some(&*request.url).filter(|url| url.starts_with(['/', '*']));
        access.host = url.as_ref().map_or("", Url::host);
        access.path = url.as_ref().map(Url::target).or(bare).unwrap_or_default();
        access.range = request.headers.get("Range").unwrap_or_default();
        access.content_range = self.response.headers.get("Range").unwrap_or_default();
        access.user_agent = request.headers.get("User-Agent").unwrap_or_default();
        access.bytes = self.response.body.len() as u64 + sent - self.sent_before;
        (access.status, access.cache) = (self.response.status, cache);
        log.write(&access);
    }
}
