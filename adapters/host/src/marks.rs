//! The file in which a provider marks hotspots.

use std::collections::HashMap;
use std::ops::Range;
use std::path::Path;
use std::time::Duration;

use mocha_cache::segmenter::{Extent, Hotspots};
use mocha_cache::{Axis, Key, Track};

use crate::error::{Cause, require};
use crate::{FileError, parse_duration, parse_size, path_list};

/// Hotspots by path, without the leading slash.
#[derive(Debug, Default)]
pub(crate) struct Marks(HashMap<Box<[u8]>, Spans>);

#[derive(Debug, Default)]
struct Spans {
    /// In nanoseconds.
    times: Vec<Range<u64>>,
    bytes: Vec<Range<u64>>,
}

impl Marks {
    /// Reads lines such as `/film.mp4 90s-2m 40MB-48MB`. A path may have several.
    pub(crate) fn read(path: &Path) -> Result<Self, FileError> {
        let read = || -> Result<Self, Cause> {
            let mut marks = Self::default();
            path_list::read(path, |path, words| {
                marks
                    .0
                    .entry(name(path.as_bytes()).into())
                    .or_default()
                    .add(words)
            })?;
            require!(!marks.0.is_empty(), "it marks nothing");
            Ok(marks)
        };
        read().map_err(|cause| FileError::new("take hotspots from", path, cause))
    }

    /// Times mark a track on a time axis, and offsets one on an axis of bytes.
    pub(crate) fn of(&self, key: &impl Key, track: &Track) -> Option<Hotspots> {
        let spans = self.0.get(name(&key.to_bytes()))?;
        if track.axis == Axis::Bytes {
            return Hotspots::new(spans.bytes.iter().cloned()).ok();
        }
        let extent = Extent::new(0, track.length, track.units_per_second);
        let ticks = |nanos| match nanos {
            0 => 0,
            _ => extent.units(Duration::from_nanos(nanos)),
        };
        let spans = spans
            .times
            .iter()
            .map(|span| ticks(span.start)..ticks(span.end));
        Hotspots::new(spans.filter(|span| !span.is_empty())).ok()
    }
}

impl Spans {
    fn add(&mut self, words: &[&str]) -> Result<(), Cause> {
        require!(!words.is_empty(), "the path has no span after it");
        for word in words {
            let Some((start, end)) = word.split_once('-') else {
                return Err(format!("{word:.40} is not a span such as 90s-2m or 40MB-48MB").into());
            };
            if end.ends_with(|last: char| last.is_ascii_digit() || matches!(last, 'B' | 'b')) {
                // A size such as 2m would pass for megabytes.
                require!(
                    start == "0" || parse_duration(start).is_err(),
                    "{word} needs a unit of time at its end"
                );
                self.bytes.push(parse_size(start)?..parse_size(end)?);
            } else {
                let nanos = |text| parse_duration(text).map(|time| time.as_nanos() as u64);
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

/// A path or key without its leading slash, and without a query or a suffix after `#`.
fn name(key: &[u8]) -> &[u8] {
    let path = key.split(|byte| b"?#".contains(byte)).next().unwrap_or(key);
    path.strip_prefix(b"/").unwrap_or(path)
}
