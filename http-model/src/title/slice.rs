//! Byte ranges that a live playlist lists.
//!
//! Their file grows, so its length and validators change with every request. A listed range never
//! does, and is cached as an object of its own.

use std::ops::Range;

/// A range of a file. It ends at `u64::MAX` if it takes the rest.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Slice<'a> {
    /// The file's key.
    pub file: &'a str,
    /// The bytes.
    pub range: Range<u64>,
}

impl<'a> Slice<'a> {
    /// Its own key, such as `/live.mp4#100-200`.
    pub fn key(&self) -> String {
        format!("{}#{}-{}", self.file, self.range.start, self.range.end)
    }

    /// The slice that has this key.
    pub fn of(key: &'a str) -> Option<Self> {
        let (file, range) = key.split_once('#')?;
        let (start, end) = range.split_once('-')?;
        let range = start.parse().ok()?..end.parse().ok()?;
        Some(Self { file, range }).filter(|slice| !slice.range.is_empty())
    }
}

/// A segment that has just been finished, whose parts are ranges of it from its first byte on.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Joint {
    /// The segment's key, which may be a slice's.
    pub segment: String,
    /// The key of the file that holds it.
    pub file: String,
    /// The ranges of that file that are its parts, end to end.
    pub parts: Vec<Range<u64>>,
}
