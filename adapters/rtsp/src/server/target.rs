//! What a request's URL asks for.

use percent_encoding::percent_decode_str;

use super::Refusal;
use crate::wire::Url;

/// The control attribute of track N is this and N.
pub(super) const CONTROL: &str = "stream=";
const LAYERS: &str = "mocha-layers";
const MAX_TARGET: usize = 4096;

/// A stream's name, and the player's cap on its layers.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct Target {
    /// The path and query as written, less `mocha-layers`.
    pub(super) name: String,
    pub(super) layers: u8,
}

impl Target {
    pub(super) fn parse(url: &str) -> Result<Self, Refusal> {
        if url.len() > MAX_TARGET {
            return Err(Refusal::new(
                414,
                format!("the URL has over {MAX_TARGET} bytes"),
            ));
        }
        let parsed = (!url.starts_with('/'))
            .then(|| url.parse::<Url>())
            .transpose();
        let parsed = parsed.map_err(|error| Refusal::new(400, error))?;
        let target = parsed.as_ref().map_or(url, Url::target);
        let (path, query) = target.split_once('?').unwrap_or((target, ""));
        // The origin would resolve these, and leave the path that the operator gave.
        if percent_decode_str(path)
            .decode_utf8_lossy()
            .split(['/', '\\'])
            .any(|segment| segment == "..")
        {
            return Err(Refusal::new(400, "the path has a `..` segment"));
        }

        let (mut layers, mut kept) = (u8::MAX, Vec::new());
        for pair in query.split('&') {
            match pair.split_once('=').unwrap_or((pair, "")) {
                (LAYERS, value) => {
                    let count = value.parse::<u32>().ok().filter(|&count| count > 0);
                    let count = count
                        .ok_or_else(|| Refusal::new(400, format!("{LAYERS} must be 1 or more")))?;
                    layers = count.try_into().unwrap_or(u8::MAX);
                }
                _ => kept.push(pair),
            }
        }
        let (path, query) = (if path.is_empty() { "/" } else { path }, kept.join("&"));
        let name = if query.is_empty() {
            path.to_owned()
        } else {
            format!("{path}?{query}")
        };
        Ok(Self { name, layers })
    }

    /// Reads a SETUP's URL. Players put the track's control after the query, or before it.
    pub(super) fn parse_track(url: &str) -> Result<(Self, Option<usize>), Refusal> {
        let split = |text| {
            let (stream, last) = str::rsplit_once(text, '/')?;
            Some((stream, last.strip_prefix(CONTROL)?.parse().ok()?))
        };
        if let Some((stream, track)) = split(url) {
            return Ok((Self::parse(stream)?, Some(track)));
        }
        let (path, query) = url.split_once('?').unwrap_or((url, ""));
        match split(path) {
            Some((stream, track)) => {
                let query = query.strip_suffix('/').unwrap_or(query);
                Ok((Self::parse(&format!("{stream}?{query}"))?, Some(track)))
            }
            None => Ok((Self::parse(url)?, None)),
        }
    }

    /// Whether a SETUP for `other` means this stream. Some players leave out the query.
    pub(super) fn covers(&self, other: &Self) -> bool {
        self.name == other.name || self.name.split('?').next() == Some(&other.name)
    }
}
