//! HLS playlists (RFC 8216 and its second edition).
//!
//! They are read line by line, because `m3u8-rs` can neither resume in a long playlist nor tell of
//! parts and variables.

mod line;
mod master;
mod media;

use std::borrow::Cow;

use self::line::Line;
use super::{Expansion, Known, Location, Reading};

/// The most variables in a playlist, and the most bytes in a value or an address made of them.
const MAX_VARIABLES: usize = 64;
const MAX_LENGTH: usize = 8192;

pub(super) fn read(text: &[u8], location: &Location, known: &Known) -> Option<Reading> {
    let text = text.strip_prefix(b"#EXTM3U")?;
    let is_master = line::lines(text).find_map(|line| match Line::of(&line) {
        Line::Tag("EXT-X-STREAM-INF" | "EXT-X-I-FRAME-STREAM-INF" | "EXT-X-MEDIA", _) => Some(true),
        Line::Tag("EXTINF" | "EXT-X-TARGETDURATION", _) => Some(false),
        _ => None,
    });
    let scope = Scope {
        location,
        known,
        variables: Vec::new(),
        expansion: Expansion::default(),
    };
    match is_master {
        Some(true) => master::read(text, scope),
        _ => media::read(text, scope),
    }
}

/// What a playlist's addresses are relative to.
struct Scope<'a> {
    location: &'a Location,
    known: &'a Known,
    variables: Vec<(String, String)>,
    expansion: Expansion,
}

impl Scope<'_> {
    /// Takes up the attributes of `EXT-X-DEFINE`.
    fn define(&mut self, attributes: &str) -> Option<()> {
        let get = |name| line::attribute(attributes, name);
        let (name, value) = if let Some(name) = get("IMPORT") {
            (name, value_of(&self.known.variables, name)?.to_owned())
        } else if let Some(name) = get("QUERYPARAM") {
            (name, self.location.parameter(name)?)
        } else {
            (get("NAME")?, get("VALUE")?.to_owned())
        };
        (self.variables.len() < MAX_VARIABLES && name.len() + value.len() <= MAX_LENGTH)
            .then(|| self.variables.push((name.to_owned(), value)))
    }

    /// `reference` with each `{$name}` replaced, if all are defined.
    fn substitute<'a>(&self, reference: &'a str) -> Option<Cow<'a, str>> {
        let (mut done, mut rest) = (String::new(), reference);
        while let Some((text, tail)) = rest.split_once("{$") {
            let (name, tail) = tail.split_once('}')?;
            done.extend([text, value_of(&self.variables, name)?]);
            rest = Some(tail).filter(|_| done.len() <= MAX_LENGTH)?;
        }
        Some(match done.is_empty() {
            true => rest.into(),
            false => (done + rest).into(),
        })
    }

    /// As [`Expansion::resolve`].
    fn resolve(&mut self, reference: &str) -> Option<Option<String>> {
        match self.substitute(reference) {
            Some(reference) => self.expansion.resolve(self.location, &reference),
            None => Some(None),
        }
    }

    /// The address in a tag's attribute `URI`.
    fn uri_in(&mut self, attributes: &str) -> Option<Option<String>> {
        line::attribute(attributes, "URI").map_or(Some(None), |uri| self.resolve(uri))
    }
}

fn value_of<'a>(variables: &'a [(String, String)], name: &str) -> Option<&'a str> {
    let (_, value) = variables.iter().find(|(each, _)| each == name)?;
    Some(value)
}
