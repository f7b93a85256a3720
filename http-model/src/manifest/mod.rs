//! Reads HLS and DASH manifests for the order and duration of their media segments.

mod dash;
mod hls;
mod location;
mod pace;
mod reading;

use std::time::Duration;

use http::{HeaderMap, header};

pub use self::location::Location;
pub use self::pace::{Pace, is_blocking, playlist_of};
pub use self::reading::{Entry, Known, Listing, Look, Media, Playlist, Reading};

/// The largest manifest that is read, before and after decompression.
pub const MAX_BYTES: u64 = 4 << 20;
/// The most renditions in a title.
pub const MAX_RENDITIONS: usize = 256;
/// The most segments in a manifest, over all its renditions.
pub const MAX_SEGMENTS: usize = 200_000;
/// The most text that the addresses in a manifest may expand to.
const MAX_ADDRESS_BYTES: usize = 32 << 20;
/// The longest that a segment may last.
const MAX_DURATION: Duration = Duration::from_secs(24 * 3600);

/// What a manifest lists on the proxy's own host. Addresses are paths with their queries.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Manifest {
    /// The media playlists of an HLS master playlist.
    pub playlists: Vec<(String, Medium)>,
    /// The renditions whose segments it lists.
    pub renditions: Vec<Rendition>,
    /// How often it changes, if it is live.
    pub live: Option<Duration>,
}

/// One encoding of the content.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Rendition {
    /// The id of a DASH representation. An HLS media playlist is one rendition, without an id.
    pub id: Option<String>,
    /// What it carries.
    pub medium: Medium,
    /// The segments that are files of their own, in playing order.
    pub segments: Vec<Listed>,
}

/// A player takes one rendition of each medium at a time.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Medium {
    /// Pictures, with or without sound.
    Video,
    /// Sound alone.
    Audio,
    /// Subtitles, thumbnails and the like.
    Other,
}

/// One media segment.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Listed {
    /// Its path and query.
    pub target: String,
    /// How long it plays.
    pub duration: Duration,
}

/// Whether a path ends as a manifest's does.
pub fn is_named(path: &str) -> bool {
    path.rsplit_once('.').is_some_and(|(_, extension)| {
        ["m3u8", "m3u", "mpd"]
            .iter()
            .any(|known| extension.eq_ignore_ascii_case(known))
    })
}

/// Whether a response has a manifest's media type.
pub fn is_typed(response: &HeaderMap) -> bool {
    let media_type = response
        .get(header::CONTENT_TYPE)
        .and_then(|field| field.to_str().ok());
    media_type
        .map(str::to_ascii_lowercase)
        .is_some_and(|media_type| media_type.contains("mpegurl") || media_type.contains("dash+xml"))
}

impl Manifest {
    /// Reads a body that was served from `location`, plain or gzipped. `now` is the time since
    /// 1970. An unknown or broken manifest, or one past a limit, gives `None`.
    ///
    /// [`Reading::of`] tells more, and can skip what an earlier reading gave.
    pub fn read(body: &[u8], location: &Location, now: Duration) -> Option<Self> {
        let reading = Reading::of(body, location, now, &Known::default())?;
        let is_local = |address: &String| address.starts_with('/');
        let playlists = reading.playlists.into_iter();
        let playlists = playlists.map(|playlist| (playlist.address, playlist.medium));
        let rendition = |listing: Listing| {
            let files = listing.entries.into_iter();
            let files = files.filter(|entry| entry.mark < listing.marks.end);
            let files = files.filter_map(|entry| {
                let whole = entry.media.filter(|media| media.range.is_none())?;
                Some(Listed {
                    target: Some(whole.address).filter(is_local)?,
                    duration: entry.duration,
                })
            });
            Rendition {
                segments: files.collect(),
                id: listing.id,
                medium: listing.medium,
            }
        };
        let renditions = reading.listings.into_iter().map(rendition);
        Some(Self {
            playlists: playlists.filter(|(at, _)| is_local(at)).collect(),
            renditions: renditions
                .filter(|rendition| rendition.id.is_none() || !rendition.segments.is_empty())
                .collect(),
            live: reading.pace.map(|pace| match pace.part {
                Some(_) => Duration::ZERO,
                None => pace.period,
            }),
        })
    }
}

/// Counts what a manifest expands to, since one line of DASH can describe billions of segments.
#[derive(Debug, Default)]
struct Expansion {
    segments: usize,
    address_bytes: usize,
}

impl Expansion {
    /// Counts a segment and gives its duration. `None` means past a limit, here and below.
    fn segment(&mut self, seconds: f64) -> Option<Duration> {
        let duration = Duration::try_from_secs_f64(seconds).ok()?;
        self.segments += 1;
        (self.segments <= MAX_SEGMENTS && duration <= MAX_DURATION).then_some(duration)
    }

    fn count(&mut self, base: &Location, reference: &str) -> Option<()> {
        self.address_bytes += base.text_len() + reference.len();
        (self.address_bytes <= MAX_ADDRESS_BYTES).then_some(())
    }

    fn join(&mut self, base: &Location, reference: &str) -> Option<Location> {
        self.count(base, reference).map(|()| base.join(reference))
    }

    /// The address that `reference` leads to, if it is one of HTTP.
    fn resolve(&mut self, base: &Location, reference: &str) -> Option<Option<String>> {
        self.count(base, reference)
            .map(|()| base.resolve(reference))
    }
}
