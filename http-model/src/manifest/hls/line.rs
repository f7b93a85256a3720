//! The lines of a playlist, and the attributes of a tag.

use std::borrow::Cow;
use std::str::FromStr;

use crate::manifest::reading::text_of;

pub(super) enum Line<'a> {
    /// A tag's name without the `#`, and what follows its colon.
    Tag(&'a str, &'a str),
    Address(&'a str),
    Blank,
}

impl<'a> Line<'a> {
    pub(super) fn of(line: &'a str) -> Self {
        match line.strip_prefix('#') {
            Some(tag) => {
                let (name, value) = tag.split_once(':').unwrap_or((tag, ""));
                Self::Tag(name, value)
            }
            None if line.is_empty() => Self::Blank,
            None => Self::Address(line),
        }
    }
}

/// Takes the first line off `text`, trimmed.
pub(super) fn take<'a>(text: &mut &'a [u8]) -> Option<Cow<'a, str>> {
    let end = memchr::memchr(b'\n', text).map_or(text.len(), |at| at + 1);
    let line = text.split_off(..end).filter(|line| !line.is_empty())?;
    Some(text_of(line.trim_ascii()))
}

pub(super) fn lines(mut text: &[u8]) -> impl Iterator<Item = Cow<'_, str>> {
    std::iter::from_fn(move || take(&mut text))
}

/// The value of `name` in a list of attributes, without its quotes.
pub(super) fn attribute<'a>(mut list: &'a str, name: &str) -> Option<&'a str> {
    loop {
        let (each, rest) = list.split_once('=')?;
        let (value, rest) = match rest.strip_prefix('"') {
            Some(quoted) => quoted.split_once('"')?,
            None => rest.split_once(',').unwrap_or((rest, "")),
        };
        if each.trim_matches([',', ' ']) == name {
            return Some(value);
        }
        list = rest;
    }
}

pub(super) fn number<T: FromStr>(list: &str, name: &str) -> Option<T> {
    attribute(list, name)?.trim().parse().ok()
}
