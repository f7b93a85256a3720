//! The query parameters that are meant for the gateway, and never reach an origin.

use std::borrow::Cow;
use std::ops::Range;

use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, percent_decode_str, utf8_percent_encode};

use super::{Reference, Rung};
use crate::rules::key;

const MAX_HEIGHT: &str = "mocha-max-height";
const MAX_KBPS: &str = "mocha-max-kbps";
const ACCEPT_HEIGHT: &str = "mocha-accept-height";
/// Marks the origin's own playlists in a master playlist, so that any proxy of a cluster can tell
/// them from a title that has no master.
pub(super) const LISTED: &str = "mocha-listed";

const PLAYLIST: &str = "mocha-playlist";
const INIT: &str = "mocha-init";
const SEGMENT: &str = "mocha-segment";
const BYTES: &str = "mocha-bytes";
const MAP: &str = "mocha-map";
const MAP_BYTES: &str = "mocha-map-bytes";

const ESCAPED: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'_');

/// A parameter whose value makes no sense.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{0} takes a whole number above 0")]
pub struct BadQuery(&'static str);

/// What a client asks of a master playlist.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Wishes {
    /// `mocha-max-height`: no rendition that is higher.
    pub max_height: Option<u64>,
    /// `mocha-max-kbps`: none with a higher peak rate.
    pub max_kbps: Option<u64>,
    /// `mocha-accept-height`: only the cheapest rendition that is at least this high.
    pub accept_height: Option<u64>,
    /// The URL came from a master playlist, so it must not be answered with another.
    pub is_listed: bool,
}

fn split(parameter: &str) -> (&str, &str) {
    parameter.split_once('=').unwrap_or((parameter, ""))
}

fn value<'a>(target: &'a str, name: &str) -> Option<&'a str> {
    key::parameters(target)
        .map(split)
        .find_map(|(each, value)| (each == name).then_some(value))
}

/// Adds a parameter to a reference, and drops its fragment.
pub(super) fn with_parameter(reference: &str, name: &str, value: &str) -> String {
    let reference = reference.split('#').next().unwrap_or(reference);
    let separator = if reference.contains('?') { '&' } else { '?' };
    format!("{reference}{separator}{name}={value}")
}

/// How the key of everything that is derived from the object `key` starts.
pub fn derived_prefix(key: &str) -> String {
    format!("{key}{}mocha-", if key.contains('?') { '&' } else { '?' })
}

impl Wishes {
    /// The wishes in a path and query, and what is left of it. A proxy that `derives` nothing
    /// leaves the mark of a listed playlist to its parent.
    ///
    /// # Errors
    ///
    /// If a limit is not a number.
    pub fn take(target: &str, derives: bool) -> Result<(Self, Cow<'_, str>), BadQuery> {
        let number = |name| {
            let number = |text: &str| text.parse().ok().filter(|&number| number > 0);
            value(target, name)
                .map(|text| number(text).ok_or(BadQuery(name)))
                .transpose()
        };
        let wishes = Self {
            max_height: number(MAX_HEIGHT)?,
            max_kbps: number(MAX_KBPS)?,
            accept_height: number(ACCEPT_HEIGHT)?,
            is_listed: value(target, LISTED).is_some(),
        };
        let rest = key::without(target, |parameter| match split(parameter).0 {
            MAX_HEIGHT | MAX_KBPS | ACCEPT_HEIGHT => true,
            name => derives && name == LISTED,
        });
        Ok((wishes, rest))
    }

    /// Whether any rendition may have to be left out.
    pub fn narrows(&self) -> bool {
        self.max_height
            .or(self.max_kbps)
            .or(self.accept_height)
            .is_some()
    }
}

/// An object that is made from one of the origin's. Its URL is that of the source, with all else
/// that it depends on as parameters, so it needs no state.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Derived {
    /// The rendition that it belongs to.
    pub rung: Rung,
    /// What it is.
    pub part: Part,
    /// What it is made from.
    pub source: Reference,
}

/// The objects of a rendition.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Part {
    /// Its media playlist.
    Playlist,
    /// The initialization segment of fragmented MP4.
    Init,
    /// A media segment, with the path and query of the source's initialization segment.
    Segment(Option<Reference>),
}

impl Derived {
    /// The playlist of `rung` that is made from the one at `source`.
    pub fn playlist(rung: Rung, source: &str) -> Self {
        Self {
            rung,
            part: Part::Playlist,
            source: Reference::whole(source),
        }
    }

    /// What a path and query, or a key, asks for. `None` if that is not derived.
    pub fn of(target: &str) -> Option<Self> {
        if !target.contains("mocha-") {
            return None;
        }
        let bytes = |name| match value(target, name) {
            Some(text) => span(text).map(Some),
            None => Some(None),
        };
        let named = |name| Some((name, value(target, name)?));
        let (name, rung) = [PLAYLIST, INIT, SEGMENT].into_iter().find_map(named)?;
        let part = match (name, value(target, MAP)) {
            (PLAYLIST, _) => Part::Playlist,
            (INIT, _) => Part::Init,
            (_, None) => Part::Segment(None),
            (_, Some(map)) => Part::Segment(Some(Reference {
                uri: percent_decode_str(map).decode_utf8().ok()?.into_owned(),
                bytes: bytes(MAP_BYTES)?,
            })),
        };
        let ours = [PLAYLIST, INIT, SEGMENT, BYTES, MAP, MAP_BYTES];
        Some(Self {
            rung: rung.parse().ok()?,
            part,
            source: Reference {
                uri: key::without(target, |parameter| ours.contains(&split(parameter).0))
                    .into_owned(),
                bytes: bytes(BYTES)?,
            },
        })
    }

    /// Its address, which is relative if that of the source is.
    pub fn uri(&self) -> String {
        let with_bytes = |uri: String, name, bytes: &Option<Range<u64>>| match bytes {
            Some(bytes) => with_parameter(&uri, name, &format!("{}-{}", bytes.start, bytes.end)),
            None => uri,
        };
        let name = match self.part {
            Part::Playlist => PLAYLIST,
            Part::Init => INIT,
            Part::Segment(_) => SEGMENT,
        };
        let uri = with_parameter(&self.source.uri, name, &self.rung.name());
        let uri = with_bytes(uri, BYTES, &self.source.bytes);
        let Part::Segment(Some(map)) = &self.part else {
            return uri;
        };
        let escaped = utf8_percent_encode(&map.uri, ESCAPED).to_string();
        with_bytes(with_parameter(&uri, MAP, &escaped), MAP_BYTES, &map.bytes)
    }
}

fn span(text: &str) -> Option<Range<u64>> {
    let (start, end) = text.split_once('-')?;
    Some(start.parse().ok()?..end.parse().ok()?).filter(|span| !span.is_empty())
}
