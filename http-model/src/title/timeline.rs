//! A title with the key of every segment spelled out, and its first stored form.
//!
//! A [`Library`](super::Library) reads that form, and writes a more compact one.

use std::io::{BufRead, BufReader, Read, Write};
use std::ops::Range;
use std::sync::Arc;

use bytes::{Buf, BufMut, Bytes};
use flate2::Compression;
use flate2::read::DeflateDecoder;
use flate2::write::DeflateEncoder;

use crate::manifest::Medium;
use crate::object::{put_field, take_field};

/// Positions in a title are milliseconds.
pub const TICKS_PER_SECOND: u64 = 1000;
/// How many segments are remembered after they leave a live manifest, for players that lag.
const EXPIRED_KEPT: usize = 32;
/// The most that a title's meta may inflate to.
pub(super) const MAX_INFLATED: u64 = 64 << 20;

/// One media segment.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Segment {
    /// Its key in the cache.
    pub key: Arc<str>,
    /// Its time in the rendition, in milliseconds.
    pub span: Range<u64>,
}

/// One rendition's segments, end to end.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Timeline {
    /// The key of an HLS media playlist, or that of a DASH manifest, `#` and a representation's id.
    pub name: Arc<str>,
    /// What it carries.
    pub medium: Medium,
    /// The furthest that the track has reached. A stream's tracks never shrink.
    pub length: u64,
    /// The segments that are known, in order.
    pub segments: Arc<[Segment]>,
}

impl Timeline {
    /// A rendition of which no segment is known.
    pub fn new(name: Arc<str>, medium: Medium) -> Self {
        Self {
            name,
            medium,
            length: 0,
            segments: Arc::new([]),
        }
    }

    /// Takes up a newer list of keys and durations in ticks. Segments that were known keep their
    /// places, so that a live window slides along one axis.
    pub fn update(&mut self, listed: Vec<(Arc<str>, u64)>, live: bool) {
        let Some((first, _)) = listed.first() else {
            return;
        };
        let known = self
            .segments
            .iter()
            .rposition(|segment| segment.key == *first);
        let (earlier, mut position) = match known {
            // A list that repeats its first segment, as a loop does, has not moved.
            Some(_) if !live && self.segments[0].key == *first => {
                (0..0, self.segments[0].span.start)
            }
            Some(at) => (
                at.saturating_sub(EXPIRED_KEPT)..at,
                self.segments[at].span.start,
            ),
            None if live => (0..0, self.length),
            None => (0..0, 0),
        };
        let listed = listed.into_iter().map(|(key, ticks)| {
            let span = position..position.saturating_add(ticks.max(1));
            position = span.end;
            Segment { key, span }
        });
        self.segments = self.segments[earlier]
            .iter()
            .cloned()
            .chain(listed)
            .collect();
        self.length = self.length.max(position);
    }

    /// The segments from the one that holds `position` on.
    pub fn from(&self, position: u64) -> &[Segment] {
        &self.segments[self
            .segments
            .partition_point(|segment| segment.span.end <= position)..]
    }
}

/// The stored form of a title's timelines, which leaves out their lengths.
pub fn encode(timelines: &[Timeline]) -> Vec<u8> {
    // The names come first, a line each, so that they can be shown without inflating the rest.
    let names = timelines
        .iter()
        .flat_map(|timeline| timeline.name.bytes().chain([b'\n']));
    let mut plain: Vec<_> = names.collect();
    for timeline in timelines {
        plain.put_u8(timeline.medium as u8);
        plain.put_u64_le(
            timeline
                .segments
                .first()
                .map_or(0, |first| first.span.start),
        );
        plain.put_u32_le(timeline.segments.len() as u32);
        for Segment { key, span } in timeline.segments.iter() {
            plain.put_u32_le((span.end - span.start) as u32);
            put_field(&mut plain, key.as_bytes());
        }
    }
    let mut encoder = DeflateEncoder::new(Vec::new(), Compression::fast());
    encoder
        .write_all(&plain)
        .and_then(|()| encoder.finish())
        .expect("a Vec takes any bytes")
}

/// The timelines that [`encode`] stored, given their lengths.
pub fn decode(stored: &[u8], lengths: &[u64]) -> Option<Vec<Timeline>> {
    let mut plain = Vec::new();
    DeflateDecoder::new(stored)
        .take(MAX_INFLATED)
        .read_to_end(&mut plain)
        .ok()?;
    let input = &mut Bytes::from(plain);
    let text = |bytes: &[u8]| str::from_utf8(bytes).ok().map(Arc::from);
    let names = lengths.iter().map(|_| {
        let line = input.split_to(input.iter().position(|&byte| byte == b'\n')? + 1);
        text(&line[..line.len() - 1])
    });
    let names: Vec<_> = names.collect::<Option<_>>()?;
    let timeline = |(&length, name): (&u64, _)| {
        let media = [Medium::Video, Medium::Audio, Medium::Other];
        let medium = *media.get(usize::from(input.try_get_u8().ok()?))?;
        let mut position = input.try_get_u64_le().ok()?;
        let segments = (0..input.try_get_u32_le().ok()?).map(|_| {
            let span = position..position.checked_add(input.try_get_u32_le().ok()?.into())?;
            position = span.end;
            Some(Segment {
                key: text(&take_field(input)?)?,
                span,
            })
        });
        Some(Timeline {
            name,
            medium,
            length,
            segments: segments.collect::<Option<_>>()?,
        })
    };
    lengths.iter().zip(names).map(timeline).collect()
}

/// The name of one timeline in what [`encode`] stored.
pub fn stored_name(stored: &[u8], track: u16) -> Option<String> {
    let meta = DeflateDecoder::new(stored).take(MAX_INFLATED);
    let mut names = BufReader::new(meta).split(b'\n').take_while(Result::is_ok);
    let name = names.nth(track.into())?.ok()?;
    String::from_utf8(name).ok()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn window(numbers: Range<u64>) -> Vec<(Arc<str>, u64)> {
        numbers
            .map(|number| (format!("/{number}.ts").into(), 2000))
            .collect()
    }

    #[test]
    fn a_live_window_slides_along_one_axis_in_bounded_memory() {
        let mut timeline = Timeline::new("/live.m3u8".into(), Medium::Video);
        for first in 0..100 {
            timeline.update(window(first..first + 3), true);
            let segment = &timeline.from(first * 2000)[0];
            assert_eq!(*segment.key, format!("/{first}.ts"));
        }
        assert_eq!(timeline.segments.len(), EXPIRED_KEPT + 3);
        timeline.update(window(500..503), true);
        assert_eq!(timeline.segments[0].span, 102 * 2000..103 * 2000);
    }

    #[test]
    fn timelines_come_back_from_storage() {
        let mut audio = Timeline::new("/a.mpd#1".into(), Medium::Audio);
        audio.update(window(0..5), true);
        audio.update(window(9..12), true);
        let timelines = vec![Timeline::new("/a.mpd#0".into(), Medium::Video), audio];
        assert_eq!(decode(&encode(&timelines), &[0, 8 * 2000]), Some(timelines));
    }
}
