//! All that a manifest says of its media, less what an earlier reading of it said.

use std::borrow::Cow;
use std::io::Read;
use std::ops::Range;
use std::time::Duration;

use super::{Location, MAX_BYTES, MAX_RENDITIONS, Medium, Pace, dash, hls};

/// A manifest as it was read. An address is a path and query on its own host, or else a full URL.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Reading {
    /// The media playlists of an HLS master playlist.
    pub playlists: Vec<Playlist>,
    /// The variables that a master playlist defines for them.
    pub variables: Vec<(String, String)>,
    /// The renditions whose segments it lists.
    pub listings: Vec<Listing>,
    /// The addresses of what else it leads to: initialisation segments, keys, files that hold
    /// several segments, and I-frame playlists.
    pub files: Vec<String>,
    /// How it changes, if it is live.
    pub pace: Option<Pace>,
}

/// A media playlist, as its master describes it.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Playlist {
    /// Where it is.
    pub address: String,
    /// What it carries.
    pub medium: Medium,
    /// Its size and rate.
    pub look: Look,
}

/// How a manifest describes a rendition. Zero means that it does not say.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Look {
    /// The picture's height in pixels.
    pub height: u64,
    /// Bits a second.
    pub bandwidth: u64,
}

/// The segments of one rendition.
///
/// Each has a *mark*, which grows along a live rendition and stays the same from one reading to the
/// next: its media sequence number in HLS, and its start in milliseconds in DASH.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Listing {
    /// The id of a DASH representation. An HLS media playlist is one rendition, without an id.
    pub id: Option<String>,
    /// What it carries.
    pub medium: Medium,
    /// Its size and rate.
    pub look: Look,
    /// From the first segment's mark to just past that of the last one that is finished.
    pub marks: Range<u64>,
    /// How many segments there are, with those that `entries` leaves out.
    pub count: u64,
    /// The segments in playing order. A live template of DASH gives some that are still to come.
    pub entries: Vec<Entry>,
    /// The low-latency parts and preload hints, each with the mark of its segment.
    pub parts: Vec<(u64, Media)>,
    /// The time since 1970 at which a live DASH presentation began.
    pub epoch: Option<Duration>,
}

/// One media segment.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Entry {
    /// See [`Listing`].
    pub mark: u64,
    /// The mark of a segment that would follow at once.
    pub until: u64,
    /// Where it is, unless it is a gap or has no HTTP address.
    pub media: Option<Media>,
    /// How long it plays.
    pub duration: Duration,
    /// A digest of the date that the manifest gives it, or zero.
    pub stamp: u64,
}

/// A file, or a range of one.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Media {
    /// Where the file is.
    pub address: String,
    /// The bytes. They end at `u64::MAX` in a preload hint that states no length.
    pub range: Option<Range<u64>>,
}

/// What earlier manifests of a title have said.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Known {
    /// By id and medium, the mark from which a live rendition is wanted. HLS has an empty id.
    pub marks: Vec<(String, Medium, u64)>,
    /// The master playlist's variables.
    pub variables: Vec<(String, String)>,
}

impl Reading {
    /// As [`Manifest::read`](super::Manifest::read). The `known` segments of a live manifest are
    /// only counted, so the work follows the number of new ones.
    pub fn of(body: &[u8], location: &Location, now: Duration, known: &Known) -> Option<Self> {
        let body = plain(body)?;
        let text = body.strip_prefix(b"\xef\xbb\xbf").unwrap_or(&body);
        let text = text.trim_ascii_start();
        let mut reading = match text.starts_with(b"<") {
            true => dash::read(&text_of(text), location, now, known)?,
            false => hls::read(text, location, known)?,
        };
        reading.files.sort_unstable();
        reading.files.dedup();
        (reading.playlists.len().max(reading.listings.len()) <= MAX_RENDITIONS).then_some(reading)
    }

    /// The addresses of all that it leads to.
    pub fn addresses(&self) -> impl Iterator<Item = &str> {
        let media = self.listings.iter().flat_map(|listing| {
            let segments = listing.entries.iter().flat_map(|entry| &entry.media);
            segments.chain(listing.parts.iter().map(|(_, part)| part))
        });
        let playlists = self.playlists.iter().map(|playlist| &playlist.address);
        let all = playlists
            .chain(&self.files)
            .chain(media.map(|it| &it.address));
        all.map(String::as_str)
    }
}

impl Listing {
    pub(super) fn new(id: Option<String>, medium: Medium, look: Look) -> Self {
        Self {
            id,
            medium,
            look,
            marks: 0..0,
            count: 0,
            entries: Vec::new(),
            parts: Vec::new(),
            epoch: None,
        }
    }
}

/// Titles and comments come in any code page; the addresses are what matters.
pub(super) fn text_of(bytes: &[u8]) -> Cow<'_, str> {
    str::from_utf8(bytes).map_or_else(|_| String::from_utf8_lossy(bytes), Cow::Borrowed)
}

fn plain(body: &[u8]) -> Option<Cow<'_, [u8]>> {
    let mut body = Cow::Borrowed(body);
    if body.starts_with(b"\x1f\x8b") {
        let mut plain = Vec::new();
        let mut decoder = flate2::read::GzDecoder::new(&*body).take(MAX_BYTES + 1);
        decoder.read_to_end(&mut plain).ok()?;
        body = plain.into();
    }
    (body.len() as u64 <= MAX_BYTES).then_some(body)
}
