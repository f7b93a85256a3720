//! What a cache tells its parent about the viewer behind a request.

use http::{HeaderMap, HeaderName, HeaderValue};

use super::fields;

/// The header that carries a hint.
pub static MOCHA_VIEWER: HeaderName = HeaderName::from_static("mocha-viewer");

/// Room for the longest hint, and for keys that a later release may add.
const MAX_BYTES: usize = 128;

/// A viewer at a cache nearer to it. The request itself says where it is now.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Hint {
    /// Random, and the same for as long as the viewer stays with one stream.
    pub id: u64,
    /// Where it joined or last jumped to. It has played everything from there to the request.
    pub from: u64,
    /// What `from` counts.
    pub unit: Unit,
}

/// What a stream's positions count.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Unit {
    /// Bytes of a file.
    Bytes,
    /// Milliseconds of an HLS or DASH title.
    Milliseconds,
}

impl Hint {
    /// Takes the header out of a request, so that it selects no variant and goes no further.
    /// One that is repeated, too long or incomplete is no hint.
    pub fn take(headers: &mut HeaderMap) -> Option<Self> {
        let lines = headers.get_all(&MOCHA_VIEWER).iter().count();
        let line = headers.remove(&MOCHA_VIEWER)?;
        if lines > 1 || line.len() > MAX_BYTES {
            return None;
        }
        let (mut id, mut from) = (None, None);
        for member in fields::split_list(line.as_bytes()) {
            match fields::split_once(member, b'=') {
                Some((b"id", hex)) => id = u64::from_str_radix(str::from_utf8(hex).ok()?, 16).ok(),
                Some((b"from-byte", at)) => from = Some((fields::number(at)?, Unit::Bytes)),
                Some((b"from-ms", at)) => from = Some((fields::number(at)?, Unit::Milliseconds)),
                _ => {}
            }
        }
        let (id, (from, unit)) = id.zip(from)?;
        Some(Self { id, from, unit })
    }

    /// The header's value.
    pub fn to_value(self) -> HeaderValue {
        let key = match self.unit {
            Unit::Bytes => "from-byte",
            Unit::Milliseconds => "from-ms",
        };
        fields::value(format!("id={:016x}, {key}={}", self.id, self.from))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_longest_hint_reads_back() {
        for unit in [Unit::Bytes, Unit::Milliseconds] {
            let (id, from) = (u64::MAX, u64::MAX);
            let hint = Hint { id, from, unit };
            let mut headers = HeaderMap::from_iter([(MOCHA_VIEWER.clone(), hint.to_value())]);
            assert_eq!(Hint::take(&mut headers), Some(hint));
        }
    }

    #[test]
    fn a_bad_hint_is_taken_out_and_ignored() {
        for value in [
            "",
            "id=1",
            "from-byte=1",
            "id=x, from-byte=1",
            "id=1, from-byte=-1",
            "id=11111111111111111, from-byte=1",
            "id=1, from-byte=1\nmocha-viewer: id=2, from-byte=1",
            &format!("id=1, from-byte=1, {}", "x".repeat(MAX_BYTES)),
        ] {
            let mut headers = fields::parse(&format!("mocha-viewer: {value}"));
            assert_eq!(Hint::take(&mut headers), None, "{value}");
            assert!(headers.is_empty());
        }
    }
}
