//! Reads HLS and DASH manifests for the order and duration of their media segments.

mod dash;
mod hls;
mod location;
mod template;

use std::io::Read;
use std::time::Duration;

use http::{HeaderMap, header};

pub use self::location::Location;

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
    pub fn read(body: &[u8], location: &Location, now: Duration) -> Option<Self> {
        let mut plain = Vec::new();
        let body = if body.starts_with(b"\x1f\x8b") {
            let mut decoder = flate2::read::GzDecoder::new(body).take(MAX_BYTES + 1);
            decoder.read_to_end(&mut plain).ok()?;
            &plain
        } else {
            body
        };
        if body.len() as u64 > MAX_BYTES {
            return None;
        }
        // Titles and comments come in any code page; the addresses are what matters.
        let text = String::from_utf8_lossy(body);
        let text = text.trim_start_matches('\u{feff}').trim_start();
        let manifest = match text.starts_with('<') {
            true => dash::read(text, location, now)?,
            false => hls::read(text, location)?,
        };
        (manifest.playlists.len().max(manifest.renditions.len()) <= MAX_RENDITIONS)
            .then_some(manifest)
    }
}

/// Counts what a manifest expands to, since one line of DASH can describe billions of segments.
#[derive(Debug, Default)]
struct Expansion {
    segments: usize,
    address_bytes: usize,
}

impl Expansion {
    /// Adds a segment to `list`, unless it is on another host. `None` means past a limit.
    fn push(
        &mut self,
        list: &mut Vec<Listed>,
        base: &Location,
        reference: &str,
        seconds: f64,
    ) -> Option<()> {
        let location = self.join(base, reference)?;
        let duration = Duration::try_from_secs_f64(seconds).ok()?;
        self.segments += 1;
        list.extend(location.target().map(|target| Listed { target, duration }));
        (self.segments <= MAX_SEGMENTS && duration <= MAX_DURATION).then_some(())
    }

    fn join(&mut self, base: &Location, reference: &str) -> Option<Location> {
        self.address_bytes += base.text_len() + reference.len();
        (self.address_bytes <= MAX_ADDRESS_BYTES).then(|| base.join(reference))
    }
}
