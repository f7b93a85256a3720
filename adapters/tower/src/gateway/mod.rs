//! The quality gateway. It stands on both sides of the cache.
//!
//! In `front` it rewrites master playlists for each client. Behind the cache, `make` answers for
//! derived objects as if it were their origin, so they are shared, prefetched, revalidated and kept
//! private by the rules for any other. It reads each `source` through the cache, as the client.

#[cfg(feature = "research")]
mod accept;
#[cfg(feature = "ffmpeg")]
mod ffmpeg;
mod front;
mod make;
mod offer;
mod settings;
mod source;
mod workshop;

use std::sync::{Arc, OnceLock, Weak};

use http::request::Parts;
use mocha_host::Counters;
use mocha_http_model::gateway::{Derived, Rung};

#[cfg(feature = "ffmpeg")]
pub use self::ffmpeg::Ffmpeg;
pub(crate) use self::front::{answer, take_wishes};
pub use self::settings::{Derive, Encoder, Encoding};
use self::workshop::Workshop;
use crate::Key;
use crate::inbound::Inbound;
use crate::origin::Exchange;
use crate::proxy::Proxy;

/// What a cache that derives renditions keeps for that.
#[derive(Debug)]
pub(crate) struct Gateway {
    rungs: Vec<Rung>,
    workshop: Workshop,
    proxy: OnceLock<Weak<Proxy>>,
}

impl Gateway {
    pub(crate) fn new(settings: &Derive, counters: &Counters) -> Self {
        Self {
            rungs: settings.rungs.clone(),
            workshop: Workshop::new(settings, counters),
            proxy: OnceLock::new(),
        }
    }

    /// Names the cache through which sources are read.
    pub(crate) fn attach(&self, proxy: &Arc<Proxy>) {
        self.proxy.get_or_init(|| Arc::downgrade(proxy));
    }

    /// The keys of the playlists that may be derived from the playlist `key`.
    pub(crate) fn playlists_of(&self, key: &str) -> impl Iterator<Item = Key> {
        let rungs = self.rungs.iter().filter(|_| Derived::of(key).is_none());
        rungs.map(|&rung| Derived::playlist(rung, key).uri().into())
    }

    /// Answers in place of the inner service, if the request is for a derived object.
    pub(crate) fn answer(self: &Arc<Self>, inbound: &Inbound, parts: &Parts) -> Option<Exchange> {
        let derived = Derived::of(inbound.target.as_str())?;
        let (gateway, inbound, fields) = (self.clone(), inbound.clone(), parts.headers.clone());
        Some(Box::pin(async move {
            let proxy = gateway.proxy.get().and_then(Weak::upgrade);
            let proxy = proxy.ok_or("the cache has stopped")?;
            Ok(make::answer(&gateway, &proxy, &inbound, &fields, &derived).await)
        }))
    }
}

/// Marks a response that the gateway made, whose bytes did not come from the origin.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Made;
