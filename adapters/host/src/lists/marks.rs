//! The file in which a provider marks hotspots.

use std::collections::HashMap;
use std::ops::Range;
use std::path::Path;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use mocha_cache::segmenter::{Extent, Hotspots};
use mocha_cache::{Axis, Key, Track};
use percent_encoding::percent_decode;

use super::path_list::{self, Listed, parse_time};
use crate::error::{Cause, require};
use crate::{FileError, parse_duration, parse_size};

/// A smaller number without a unit may as well be seconds or milliseconds as bytes.
const LEAST_BARE_OFFSET: u64 = 1_000_000;

/// Hotspots by path, without escapes and the leading slash.
#[derive(Debug, Default)]
pub(crate) struct Marks(HashMap<Box<[u8]>, Spans>);

#[derive(Debug)]
struct Spans {
    /// The first line with this path.
    listed: Listed,
    /// In nanoseconds.
    times: Vec<Range<u64>>,
    bytes: Vec<Range<u64>>,
}

impl Marks {
    /// Reads lines such as `/film.mp4 90s-2m 40MB-48MB`. A path may have several.
    pub(crate) fn read(path: &Path) -> Result<Self, FileError> {
        let read = || -> Result<Self, Cause> {
            let mut marks = Self::default();
            path_list::read(path, |listed, words| {
                let spans = marks.0.entry(name(listed.path.as_bytes()).into());
                spans
                    .or_insert(Spans {
                        listed,
                        times: Vec::new(),
                        bytes: Vec::new(),
                    })
                    .add(words)
            })?;
            require!(!marks.0.is_empty(), "it marks nothing");
            Ok(marks)
        };
        read().map_err(|cause| FileError::new("take hotspots from", path, cause))
    }

    #[cfg(feature = "admin-routes")]
    pub(crate) fn listed(&self) -> impl Iterator<Item = &Listed> {
        self.0.values().map(|spans| &spans.listed)
    }

    /// Times mark a track on a time axis, and offsets one on an axis of bytes.
    pub(crate) fn of(&self, key: &impl Key, track: &Track) -> Option<Hotspots> {
        let name = name(&key.to_bytes());
        // A key that does not start with a slash may start with a host.
        let below_host = || {
            name.splitn(2, |&byte| byte == b'/')
                .nth(1)
                .filter(|_| has_host(&key.to_bytes()))
        };
        let spans = self
            .0
            .get(&name[..])
            .or_else(|| self.0.get(below_host()?))?;
        let hotspots = spans.of(track)?;
        spans.listed.is_matched.store(true, Relaxed);
        Some(hotspots)
    }
}

impl Spans {
    fn of(&self, track: &Track) -> Option<Hotspots> {
        if track.axis == Axis::Bytes {
            let timed = track.timing.iter().flat_map(|timing| {
                let offset = |nanos| timing.offset_at(Duration::from_nanos(nanos));
                self.times
                    .iter()
                    .map(move |span| offset(span.start)..offset(span.end))
            });
            let mut spans: Vec<_> = timed
                .chain(self.bytes.iter().cloned())
                .filter(|span| !span.is_empty())
                .collect();
            spans.sort_by_key(|span| span.start);
            // A scene may be marked both by time and by offset.
            spans.dedup_by(|next, kept| {
                let overlaps = next.start < kept.end;
                kept.end = kept.end.max(if overlaps { next.end } else { 0 });
                overlaps
            });
            return Hotspots::new(spans).ok();
        }
        let extent = Extent::new(0, track.length, track.units_per_second);
        let ticks = |nanos| match nanos {
            0 => 0,
            _ => extent.units(Duration::from_nanos(nanos)),
        };
        let spans = self
            .times
            .iter()
            .map(|span| ticks(span.start)..ticks(span.end));
        Hotspots::new(spans.filter(|span| !span.is_empty())).ok()
    }

    fn add(&mut self, words: &[&str]) -> Result<(), Cause> {
        require!(!words.is_empty(), "the path has no span after it");
        let joined = words.join(",").replace(['–', '—'], "-");
        for word in joined
            .replace(",-", "-")
            .replace("-,", "-")
            .split([',', ';'])
        {
            let Some((start, end)) = word.split_once('-') else {
                return Err(format!("{word:.40} is not a span such as 90s-2m or 40MB-48MB").into());
            };
            let is_bare = |text: &str| text.bytes().all(|byte| byte.is_ascii_digit());
            let is_size = |text: &str| text.ends_with(['B', 'b', 'i']);
            let is_large = |text: &str| {
                text.parse()
                    .is_ok_and(|offset: u64| offset >= LEAST_BARE_OFFSET)
            };
            let no_unit = format!("{word:.40} needs a unit at each end, as in 90s-2m or 40MB-48MB");
            if is_size(end) || is_bare(end) {
                // A size such as 2m would pass for megabytes.
                require!(
                    start == "0" || is_size(end) || parse_duration(start).is_err(),
                    "{word:.40} needs a unit of time at its end"
                );
                let is_clear = |text| is_size(text) || is_large(text);
                let is_start_clear =
                    is_clear(start) || start == "0" || is_bare(start) && is_bare(end);
                require!(is_start_clear && is_clear(end), "{no_unit}");
                self.bytes.push(parse_size(start)?..parse_size(end)?);
            } else {
                require!(!end.ends_with(['K', 'k', 'M', 'G', 'g', 'T']), "{no_unit}");
                let nanos = |text| parse_time(text).map(|time| time.as_nanos() as u64);
                self.times.push(nanos(start)?..nanos(end)?);
            }
        }
        for spans in [&self.times, &self.bytes]
            .into_iter()
            .filter(|spans| !spans.is_empty())
        {
            Hotspots::new(spans.iter().cloned())?;
        }
        Ok(())
    }
}

/// A path or key without escapes, a scheme and host, its leading slash, a query or a suffix after `#`.
fn name(key: &[u8]) -> Vec<u8> {
    let key = str::from_utf8(key).map_or(key, |key| path_list::split_url(key).1.as_bytes());
    let path = key.split(|byte| b"?#".contains(byte)).next().unwrap_or(key);
    percent_decode(path.strip_prefix(b"/").unwrap_or(path)).collect()
}

/// Whether a key has the form `video.example/path` or `localhost:8080/path`.
fn has_host(key: &[u8]) -> bool {
    let first = key.split(|&byte| byte == b'/').next().unwrap_or(key);
    first.iter().any(|byte| b".:".contains(byte)) && !first.ends_with(b":")
}
