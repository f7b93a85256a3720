//! Media playlists.

use std::ops::Range;
use std::time::Duration;

use memchr::memmem;
use xxhash_rust::xxh3::xxh3_64;

use super::Scope;
use super::line::{self, Line};
use crate::manifest::{Entry, Listing, Look, MAX_DURATION, Media, Medium, Pace, Reading};

/// Reads the segments from the known mark on, or all of them if they do not go on from there.
pub(super) fn read(mut text: &[u8], scope: Scope<'_>) -> Option<Reading> {
    let mut wanted = scope.known.marks.first().map(|(.., mark)| *mark);
    let mut reader = Reader::new(scope);
    while let Some(line) = line::take(&mut text) {
        let line = Line::of(&line);
        let ends_segment = matches!(line, Line::Address(_));
        reader.take(line)?;
        if ends_segment
            && let Some(mark) = wanted.take()
            && let Some(count) = mark.checked_sub(reader.listing.marks.end)
            && let Some(rest) = after(text, count).filter(|rest| can_resume(rest))
        {
            reader.listing.entries.clear();
            (text, reader.listing.marks.end) = (rest, mark);
        }
    }
    Some(reader.finish())
}

/// What follows the first `count` segments of `text`. Passing over them is one search for a tag.
fn after(text: &[u8], count: u64) -> Option<&[u8]> {
    let Some(last) = count.checked_sub(1) else {
        return Some(text);
    };
    let at = memmem::find_iter(text, b"#EXTINF:").nth(last.try_into().ok()?)?;
    let mut rest = &text[at..];
    while !matches!(Line::of(&line::take(&mut rest)?), Line::Address(_)) {}
    Some(rest)
}

/// Whether the next segment can be understood without those before it, in a playlist that is live.
fn can_resume(rest: &[u8]) -> bool {
    let stands_alone = line::lines(rest).find_map(|line| match Line::of(&line) {
        Line::Tag("EXT-X-BYTERANGE", range) => Some(range.contains('@')),
        Line::Address(_) => Some(true),
        _ => None,
    });
    stands_alone == Some(true) && memmem::find(rest, b"#EXT-X-ENDLIST").is_none()
}

/// The tags that describe the next segment.
#[derive(Default)]
struct Next {
    seconds: Option<f32>,
    range: Option<Range<u64>>,
    is_gap: bool,
    stamp: u64,
}

struct Reader<'a> {
    scope: Scope<'a>,
    listing: Listing,
    files: Vec<String>,
    pace: Pace,
    has_ended: bool,
    next: Next,
    /// Where the last range of a segment ended, and that of a part.
    offsets: (u64, u64),
}

impl<'a> Reader<'a> {
    fn new(scope: Scope<'a>) -> Self {
        Self {
            scope,
            listing: Listing::new(None, Medium::Video, Look::default()),
            files: Vec::new(),
            pace: Pace {
                period: Duration::ZERO,
                segment: Duration::ZERO,
                part: None,
                blocks: false,
            },
            has_ended: false,
            next: Next::default(),
            offsets: (0, 0),
        }
    }

    fn take(&mut self, line: Line<'_>) -> Option<()> {
        let marks = &mut self.listing.marks;
        match line {
            Line::Address(reference) => self.segment(reference)?,
            Line::Tag("EXTINF", value) => {
                self.next.seconds = Some(value.split(',').next()?.trim().parse().ok()?);
            }
            Line::Tag("EXT-X-BYTERANGE", value) => {
                self.next.range = Some(range(value, &mut self.offsets.0)?);
            }
            Line::Tag("EXT-X-GAP", _) => self.next.is_gap = true,
            Line::Tag("EXT-X-PROGRAM-DATE-TIME", date) => {
                self.next.stamp = xxh3_64(date.as_bytes());
            }
            Line::Tag("EXT-X-MEDIA-SEQUENCE", number) if marks.is_empty() => {
                *marks = number.trim().parse().map(|first| first..first).ok()?;
            }
            Line::Tag("EXT-X-SKIP", list) => {
                marks.end = (marks.end).checked_add(line::number(list, "SKIPPED-SEGMENTS")?)?;
            }
            Line::Tag("EXT-X-TARGETDURATION", value) => self.pace.period = duration(value)?,
            Line::Tag("EXT-X-PART-INF", list) => {
                self.pace.part = line::attribute(list, "PART-TARGET").and_then(duration);
            }
            Line::Tag("EXT-X-SERVER-CONTROL", list) => {
                self.pace.blocks = line::attribute(list, "CAN-BLOCK-RELOAD") == Some("YES");
            }
            Line::Tag("EXT-X-PART", list) => {
                let own = line::attribute(list, "DURATION").and_then(duration);
                self.pace.part = self.pace.part.or(own).or(Some(Duration::ZERO));
                let bytes = line::attribute(list, "BYTERANGE");
                let range = bytes.and_then(|value| range(value, &mut self.offsets.1));
                self.part(list, range)?;
            }
            Line::Tag("EXT-X-PRELOAD-HINT", list) => {
                let start = line::number::<u64>(list, "BYTERANGE-START");
                let length = line::number(list, "BYTERANGE-LENGTH");
                let range = start.or(length.and(Some(0)));
                let range = range.map(|at| at..at.saturating_add(length.unwrap_or(u64::MAX)));
                if line::attribute(list, "TYPE") == Some("PART") {
                    self.part(list, range.filter(|range| !range.is_empty()))?;
                }
            }
            Line::Tag("EXT-X-MAP" | "EXT-X-KEY", list) => {
                self.files.extend(self.scope.uri_in(list)?);
            }
            Line::Tag("EXT-X-DEFINE", list) => _ = self.scope.define(list),
            Line::Tag("EXT-X-ENDLIST", _) | Line::Tag("EXT-X-PLAYLIST-TYPE", "VOD") => {
                self.has_ended = true;
            }
            _ => {}
        }
        Some(())
    }

    fn segment(&mut self, reference: &str) -> Option<()> {
        let next = std::mem::take(&mut self.next);
        let Some(seconds) = next.seconds else {
            return Some(());
        };
        let duration = self.scope.expansion.segment(seconds.into())?;
        let address = self.scope.resolve(reference)?;
        if next.range.is_some() && self.files.last() != address.as_ref() {
            self.files.extend(address.clone());
        }
        let mark = self.listing.marks.end;
        self.listing.marks.end = mark.checked_add(1)?;
        self.listing.entries.push(Entry {
            mark,
            until: mark + 1,
            duration,
            stamp: next.stamp,
            media: address.filter(|_| !next.is_gap).map(|address| Media {
                address,
                range: next.range,
            }),
        });
        Some(())
    }

    fn part(&mut self, list: &str, range: Option<Range<u64>>) -> Option<()> {
        self.scope.expansion.segment(0.0)?;
        if let Some(address) = self.scope.uri_in(list)? {
            let mark = self.listing.marks.end;
            self.listing.parts.push((mark, Media { address, range }));
        }
        Some(())
    }

    fn finish(mut self) -> Reading {
        self.listing.count = self.listing.marks.end - self.listing.marks.start;
        self.pace.segment = self.pace.period;
        Reading {
            listings: vec![self.listing],
            files: self.files,
            pace: (!self.has_ended).then_some(self.pace),
            ..Reading::default()
        }
    }
}

fn duration(seconds: &str) -> Option<Duration> {
    let seconds: f64 = seconds.trim().parse().ok()?;
    Duration::try_from_secs_f64(seconds.min(MAX_DURATION.as_secs_f64())).ok()
}

/// `length[@offset]`. Without an offset it begins at `next`, which moves to its end.
fn range(value: &str, next: &mut u64) -> Option<Range<u64>> {
    let (length, start) = match value.split_once('@') {
        Some((length, start)) => (length, start.trim().parse().ok()?),
        None => (value, *next),
    };
    *next = start.checked_add(length.trim().parse().ok()?)?;
    Some(start..*next)
}
