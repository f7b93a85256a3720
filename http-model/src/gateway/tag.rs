//! The lines of a playlist as text, so that a rewrite keeps the tags that it does not know.

use std::borrow::Cow;
use std::fmt;
use std::io::Read;

use crate::manifest::MAX_BYTES;

/// A body as text, unpacked if it is gzipped. Bytes that are not UTF-8 are replaced.
pub fn playlist_text(body: &[u8]) -> Cow<'_, str> {
    let mut plain = Vec::new();
    let mut unpack = || {
        flate2::read::GzDecoder::new(body)
            .take(MAX_BYTES + 1)
            .read_to_end(&mut plain)
    };
    match body.starts_with(b"\x1f\x8b") && unpack().is_ok_and(|length| length as u64 <= MAX_BYTES) {
        true => String::from_utf8_lossy(&plain).into_owned().into(),
        false => String::from_utf8_lossy(body),
    }
}

/// The lines that are not empty, if the text is a playlist.
pub(super) fn lines(text: &str) -> Option<impl Iterator<Item = &str>> {
    let text = text.trim_start_matches('\u{feff}').trim_start();
    let lines = text.lines().map(str::trim).filter(|line| !line.is_empty());
    text.starts_with("#EXTM3U").then_some(lines)
}

/// A tag's name, and what follows its colon.
pub(super) fn split(line: &str) -> (&str, &str) {
    line.split_once(':').unwrap_or((line, ""))
}

/// An attribute list (RFC 8216, 4.2). Values keep their quotes.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(super) struct Attributes(Vec<(String, String)>);

impl Attributes {
    pub(super) fn read(list: &str) -> Self {
        let mut quoted = false;
        let pairs = list.split(|letter| {
            quoted ^= letter == '"';
            letter == ',' && !quoted
        });
        let pairs = pairs.filter_map(|pair| pair.split_once('='));
        Self(
            pairs
                .map(|(name, value)| (name.trim().into(), value.trim().into()))
                .collect(),
        )
    }

    /// A value without its quotes.
    pub(super) fn get(&self, name: &str) -> Option<&str> {
        let (_, value) = self.0.iter().find(|(each, _)| each == name)?;
        Some(value.trim_matches('"'))
    }

    pub(super) fn set(&mut self, name: &str, value: impl fmt::Display) {
        match self.0.iter_mut().find(|(each, _)| each == name) {
            Some((_, old)) => *old = value.to_string(),
            None => self.0.push((name.into(), value.to_string())),
        }
    }

    pub(super) fn set_quoted(&mut self, name: &str, value: &str) {
        self.set(name, format_args!("\"{value}\""));
    }

    pub(super) fn retain(&mut self, names: &[&str]) {
        self.0.retain(|(name, _)| names.contains(&name.as_str()));
    }
}

impl fmt::Display for Attributes {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        for (index, (name, value)) in self.0.iter().enumerate() {
            write!(f, "{}{name}={value}", if index == 0 { "" } else { "," })?;
        }
        Ok(())
    }
}
