//! Reads a media playlist, and writes that of a rendition which is derived from it.

use std::fmt::Write;
use std::ops::Range;
use std::time::Duration;

use super::tag::{self, Attributes};
use super::{Derived, Part, Rung};
use crate::manifest::{MAX_BYTES, MAX_SEGMENTS};

/// Parts of segments are not derived, and the rate is another.
const DROPPED: [&str; 6] = [
    "#EXT-X-PART",
    "#EXT-X-PART-INF",
    "#EXT-X-PRELOAD-HINT",
    "#EXT-X-RENDITION-REPORT",
    "#EXT-X-SERVER-CONTROL",
    "#EXT-X-BITRATE",
];

/// An object, or a range of it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Reference {
    /// Its address.
    pub uri: String,
    /// The range, unless it is all.
    pub bytes: Option<Range<u64>>,
}

impl Reference {
    /// All of the object at `uri`.
    pub fn whole(uri: &str) -> Self {
        Self {
            uri: uri.to_owned(),
            bytes: None,
        }
    }
}

/// A media playlist.
#[derive(Clone, Debug)]
pub struct Media<'a> {
    lines: Vec<Line<'a>>,
    is_sealed: bool,
    has_ended: bool,
}

#[derive(Clone, Debug)]
enum Line<'a> {
    Map(Reference),
    Segment(Reference, Duration),
    Other(&'a str),
}

/// `LENGTH[@OFFSET]`, which starts at `next` if it has no offset.
fn byte_range(text: &str, next: u64) -> Option<Range<u64>> {
    let (length, start) = match text.split_once('@') {
        Some((length, start)) => (length, start.trim().parse().ok()?),
        None => (text, next),
    };
    Some(start..start.checked_add(length.trim().parse().ok()?)?).filter(|span| !span.is_empty())
}

impl<'a> Media<'a> {
    /// Reads a playlist. `None` if it is no media playlist, or is past the limits for manifests.
    pub fn read(text: &'a str) -> Option<Self> {
        let (mut lines, mut is_sealed, mut has_ended) = (Vec::new(), false, false);
        let (mut duration, mut bytes, mut next) = (None, None, 0);
        for line in tag::lines(text)? {
            let mut entry = Line::Other(line);
            match tag::split(line) {
                ("#EXTINF", rest) => {
                    let seconds = rest.split(',').next()?.trim().parse().ok()?;
                    duration = Some(
                        Duration::try_from_secs_f64(seconds)
                            .ok()
                            .filter(|_| seconds < 1e6)?,
                    );
                }
                ("#EXT-X-BYTERANGE", rest) => {
                    next = bytes.insert(byte_range(rest, next)?).end;
                    continue;
                }
                ("#EXT-X-MAP", rest) => {
                    let attributes = Attributes::read(rest);
                    let mut map = Reference::whole(attributes.get("URI")?);
                    if let Some(range) = attributes.get("BYTERANGE") {
                        map.bytes = Some(byte_range(range, 0)?);
                    }
                    entry = Line::Map(map);
                }
                ("#EXT-X-KEY", rest) => {
                    is_sealed |= Attributes::read(rest).get("METHOD") != Some("NONE")
                }
                ("#EXT-X-DEFINE" | "#EXT-X-I-FRAMES-ONLY" | "#EXT-X-SKIP", _) => is_sealed = true,
                ("#EXT-X-ENDLIST", _) | ("#EXT-X-PLAYLIST-TYPE", "VOD") => has_ended = true,
                _ if line.starts_with('#') => {}
                _ => {
                    let (uri, bytes) = (line.to_owned(), bytes.take());
                    entry = Line::Segment(Reference { uri, bytes }, duration.take()?);
                }
            }
            lines.push(entry);
            if lines.len() > MAX_SEGMENTS {
                return None;
            }
        }
        Some(Self {
            lines,
            is_sealed,
            has_ended,
        })
    }

    /// Whether nothing may be derived from it: it is encrypted, lists only key frames or only the
    /// latest changes, or its addresses have variables.
    pub fn is_sealed(&self) -> bool {
        self.is_sealed
    }

    /// Whether it will gain no more segments.
    pub fn has_ended(&self) -> bool {
        self.has_ended
    }

    /// Each segment, with its duration and its initialization segment.
    pub fn segments(&self) -> impl Iterator<Item = (&Reference, Duration, Option<&Reference>)> {
        let mut map = None;
        self.lines.iter().filter_map(move |line| match line {
            Line::Map(reference) => {
                map = Some(reference);
                None
            }
            Line::Segment(reference, duration) => Some((reference, *duration, map)),
            Line::Other(_) => None,
        })
    }

    /// If the segments are successive ranges of one file: its address, and rising times with the
    /// offsets that play then.
    pub fn single_file(&self) -> Option<(&str, Vec<(Duration, u64)>)> {
        let uri = &self.segments().next()?.0.uri;
        let (mut points, mut time, mut end) = (Vec::new(), Duration::ZERO, 0);
        for (segment, duration, _) in self.segments() {
            let bytes = segment
                .bytes
                .as_ref()
                .filter(|bytes| segment.uri == *uri && bytes.start >= end)?;
            points.push((time, bytes.start));
            (time, end) = (time + duration, bytes.end);
        }
        points.push((time, end));
        Some((uri, points))
    }

    /// The playlist of `rung`. `resolve` gives the path and query that an address stands for, or
    /// `None` if it leads to another host. Nothing can be derived then.
    pub fn derive(&self, rung: Rung, resolve: impl Fn(&str) -> Option<String>) -> Option<String> {
        let (mut text, mut map) = (String::new(), None);
        let derived = |part, source: &Reference| {
            let source = source.clone();
            Derived { rung, part, source }.uri()
        };
        for line in &self.lines {
            match line {
                Line::Map(source) => {
                    map = Some(Reference {
                        uri: resolve(&source.uri)?,
                        bytes: source.bytes.clone(),
                    });
                    writeln!(text, "#EXT-X-MAP:URI=\"{}\"", derived(Part::Init, source))
                }
                Line::Segment(source, _) => {
                    resolve(&source.uri)?;
                    writeln!(text, "{}", derived(Part::Segment(map.clone()), source))
                }
                Line::Other(line) if DROPPED.contains(&tag::split(line).0) => Ok(()),
                Line::Other(line) => writeln!(text, "{line}"),
            }
            .ok()
            .filter(|()| text.len() as u64 <= MAX_BYTES)?;
        }
        (!self.is_sealed).then_some(text)
    }
}
