//! Files in which each line is a path and some words about it.

use std::path::Path;
use std::sync::atomic::AtomicBool;
use std::time::Duration;

use percent_encoding::{AsciiSet, CONTROLS, utf8_percent_encode};

use crate::error::{Cause, require};
use crate::{parse_duration, text_file};

/// What a player escapes in a path that it is given.
const ESCAPED: &AsciiSet = &CONTROLS.add(b' ').add(b'"').add(b'<').add(b'>').add(b'`');
const QUOTES: [(char, char); 4] = [('"', '"'), ('\'', '\''), ('“', '”'), ('‘', '’')];
const SEPARATORS: [char; 2] = [',', ';'];

/// The path of one line, and whether anything has come of it.
#[derive(Debug)]
#[cfg_attr(not(feature = "admin-routes"), allow(dead_code))]
pub(crate) struct Listed {
    pub(crate) line: usize,
    /// The host, if the line has a full URL.
    pub(crate) host: Option<String>,
    /// As players ask for it: escaped, and with a leading slash.
    pub(crate) path: String,
    pub(crate) is_matched: AtomicBool,
}

/// Gives `take` the path and the other words of each line. A word that starts with `#` starts a
/// comment.
pub(crate) fn read(
    file: &Path,
    mut take: impl FnMut(Listed, &[&str]) -> Result<(), Cause>,
) -> Result<(), Cause> {
    for (line, text) in (1..).zip(text_file::read(file)?.lines()) {
        let text = text.trim_matches(|c: char| c.is_whitespace() || SEPARATORS.contains(&c));
        if !text.is_empty() && !text.starts_with('#') {
            split(text)
                .and_then(|(path, words)| take(listed(line, path), &words))
                .map_err(|cause| format!("line {line}: {cause}"))?;
        }
    }
    Ok(())
}

fn split(line: &str) -> Result<(&str, Vec<&str>), Cause> {
    let quoted = QUOTES
        .iter()
        .find_map(|&(open, close)| Some(line.strip_prefix(open)?.split_once(close)));
    let (path, rest) = match quoted {
        Some(closed) => closed.ok_or("the path's quote is not closed")?,
        None => line.split_at(path_end(line)),
    };
    // As a spreadsheet saves it. Elsewhere a comma within a word may be part of a number.
    let separator = rest.chars().next().filter(|c| SEPARATORS.contains(c));
    let words = rest
        .split(|c: char| c.is_whitespace() || Some(c) == separator)
        .take_while(|word| !word.starts_with('#'))
        .map(|word| word.trim_matches([',', ';', '"']))
        .filter(|word| !word.is_empty());
    Ok((path, words.collect()))
}

/// A path ends at a space. It may hold commas, but not before fields that start with a digit.
fn path_end(line: &str) -> usize {
    let mut path = line.split(char::is_whitespace).next().unwrap_or(line);
    let is_alone = line[path.len()..]
        .trim_start()
        .chars()
        .next()
        .is_none_or(|c| c == '#');
    let mut is_row = is_alone;
    while let Some((before, field)) = path.rsplit_once(SEPARATORS) {
        let is_figure = field.starts_with(|c: char| c.is_ascii_digit()) && !field.contains('/');
        is_row |= is_figure && field.contains('-') && field.ends_with(['s', 'm', 'h', 'B']);
        if !(field.is_empty() || is_row && is_figure) {
            break;
        }
        path = before;
    }
    path.len()
}

fn listed(line: usize, text: &str) -> Listed {
    let (host, path) = split_url(text);
    let path = path.strip_prefix('/').unwrap_or(path);
    Listed {
        line,
        host: host.map(str::to_ascii_lowercase),
        path: format!("/{}", utf8_percent_encode(path, ESCAPED)),
        is_matched: AtomicBool::new(false),
    }
}

/// The host of a full URL, and the rest.
pub(crate) fn split_url(text: &str) -> (Option<&str>, &str) {
    let url = text.split_once("://");
    match url.filter(|(scheme, _)| scheme.bytes().all(|byte| byte.is_ascii_alphabetic())) {
        Some((_, rest)) => {
            let (authority, path) = rest.split_at(rest.find(['/', '?']).unwrap_or(rest.len()));
            (authority.rsplit('@').next(), path)
        }
        None => (None, text),
    }
}

/// A time in a film: `90s`, `1m30s`, `1:30` or `0:01:30.5`.
pub(crate) fn parse_time(text: &str) -> Result<Duration, Cause> {
    if !text.contains(':') {
        let has_months = text.split_inclusive('M').any(|part| part.ends_with('M'));
        require!(
            !has_months,
            "{text:.40} needs a clear unit: m for minutes, or MB for megabytes"
        );
        return Ok(parse_duration(text)?);
    }
    let (fields, mut seconds) = (text.split(':'), 0.0);
    for (place, field) in fields.enumerate() {
        let is_plain = field
            .bytes()
            .all(|byte| byte.is_ascii_digit() || byte == b'.');
        let limit = if place == 0 { 1e6 } else { 60.0 };
        let value = field.parse::<f64>().ok();
        let value = value.filter(|&value| is_plain && place < 3 && value < limit);
        let wrong = || format!("{text:.40} is not a time such as 1:30 or 1:02:30");
        seconds = seconds * 60.0 + value.ok_or_else(wrong)?;
    }
    Ok(Duration::from_secs_f64(seconds))
}
