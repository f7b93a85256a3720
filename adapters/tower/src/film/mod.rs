//! Learns when the bytes of a file play, from its MP4 index or from a playlist of its byte ranges,
//! and keeps what a player needs before its first frame.

mod filling;
mod index;
mod openings;

use std::collections::HashMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use mocha_cache::Timing;
use mocha_http_model::gateway::{Media, playlist_text};
use mocha_http_model::mp4;
use parking_lot::RwLock;

pub(crate) use self::filling::Filling;
pub(crate) use self::index::read_now;
use self::openings::Openings;
use crate::inbound::Inbound;
use crate::object::Stored;
use crate::proxy::Proxy;

/// The most files whose timing is remembered from a playlist.
const MAX_LISTED: usize = 1024;

/// What is known about files beyond their streams.
#[derive(Debug)]
pub(crate) struct Films {
    openings: Openings,
    /// The timings that playlists have given, by the key of the file.
    listed: RwLock<HashMap<String, Timing>>,
    has_listed: AtomicBool,
}

impl Films {
    /// `openings` is the most bytes that are pinned. The default is an eighth of the capacity, or
    /// up to half where that is no more than 64 MiB.
    pub(crate) fn new(capacity: u64, openings: Option<u64>) -> Self {
        let default = (capacity / 2).min(64 << 20).max(capacity / 8);
        Self {
            openings: Openings::new(openings.unwrap_or(default).min(capacity)),
            listed: RwLock::default(),
            has_listed: AtomicBool::new(false),
        }
    }
}

/// Notes that a response starts to read `stored`.
pub(crate) fn requested(proxy: &Proxy, stored: &Stored) {
    if proxy.films.has_listed.load(Relaxed) && stored.timing().is_none() {
        let timing = proxy
            .films
            .listed
            .read()
            .get(&**stored.stream.key())
            .cloned();
        if let Some(timing) =
            timing.filter(|timing| timing.offsets().last() <= Some(&stored.length()))
        {
            stored
                .stream
                .set_timing(stored.track, timing, proxy.clock.now());
        }
    }
}

/// Notes that the `start` of a file is fetched or sent.
pub(crate) fn started(proxy: &Arc<Proxy>, stored: &Stored, start: &[u8]) {
    if mp4::is_mp4(start) && !proxy.films.openings.touch(stored, proxy.clock.now()) {
        index::watch(proxy, stored, start);
    }
}

/// Takes the sizes from a playlist whose segments are ranges of one file.
pub(crate) fn listed(proxy: &Proxy, inbound: &Inbound, playlist: &[u8]) -> Option<()> {
    let text = Some(playlist_text(playlist)).filter(|text| text.contains("#EXT-X-BYTERANGE"))?;
    let media = Media::read(&text).filter(Media::has_ended)?;
    let (uri, points) = media.single_file()?;
    let key = proxy
        .naming
        .key_of(inbound, &inbound.location().join(uri).target()?)?;
    let timing = Timing::new(&points)?;
    let mut listed = proxy.films.listed.write();
    if listed.len() >= MAX_LISTED {
        listed.clear();
    }
    listed.insert(key, timing);
    proxy.films.has_listed.store(true, Relaxed);
    Some(())
}
