//! What a player says about itself in Common Media Client Data (CTA-5004).

use std::time::Duration;

use http::{HeaderMap, HeaderName};
use percent_encoding::percent_decode_str;
use xxhash_rust::xxh3::xxh3_64;

use super::{fields, key};

/// The query parameter that carries CMCD.
pub const PARAMETER: &str = "CMCD";

/// The header that carries the length of the buffer.
pub static REQUEST_HEADER: HeaderName = HeaderName::from_static("cmcd-request");

/// The header that carries the other keys read here.
pub static SESSION_HEADER: HeaderName = HeaderName::from_static("cmcd-session");

/// The fastest playback rate that is believed.
const MAX_RATE: f64 = 16.0;

/// Whether a `name=value` part of a query is CMCD.
pub fn is_parameter(parameter: &str) -> bool {
    parameter.split('=').next() == Some(PARAMETER)
}

/// The session id in a decoded list of keys.
pub(crate) fn session_in(list: &str) -> Option<&str> {
    let id = list.split(',').find_map(|key| key.strip_prefix("sid="))?;
    Some(id.trim_matches('"')).filter(|id| !id.is_empty())
}

/// Removes the four fields that carry CMCD.
pub fn remove_fields(headers: &mut HeaderMap) {
    for name in ["cmcd-object", "cmcd-request", "cmcd-session", "cmcd-status"] {
        headers.remove(name);
    }
}

/// The keys that tell viewers apart and place them.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Cmcd {
    /// A hash of the session id, `sid`.
    pub session: Option<u64>,
    /// The playback rate, `pr`.
    pub rate: Option<f64>,
    /// What the player has yet to play, `bl`.
    pub buffer: Option<Duration>,
}

impl Cmcd {
    /// Reads the header and the query parameter. What does not parse is left out.
    pub fn of(target: &str, headers: &HeaderMap) -> Self {
        let mut cmcd = Self::default();
        for name in [&SESSION_HEADER, &REQUEST_HEADER] {
            fields::members(headers, name).for_each(|member| cmcd.add(member));
        }
        let encoded = key::parameters(target)
            .find_map(|parameter| parameter.strip_prefix(PARAMETER)?.strip_prefix('='));
        if let Some(encoded) = encoded {
            let list: Vec<u8> = percent_decode_str(encoded).collect();
            fields::split_list(&list).for_each(|member| cmcd.add(member));
        }
        cmcd
    }

    fn add(&mut self, member: &[u8]) {
        match fields::split_once(member, b'=') {
            Some((b"sid", id)) => self.session = Some(xxh3_64(fields::unquoted(id))),
            Some((b"pr", rate)) => {
                let rate = str::from_utf8(rate).ok().and_then(|rate| rate.parse().ok());
                self.rate = rate.filter(|rate| (0.0..=MAX_RATE).contains(rate));
            }
            Some((b"bl", millis)) => {
                let millis = str::from_utf8(millis).ok().and_then(|it| it.parse().ok());
                self.buffer = millis.map(Duration::from_millis);
            }
            _ => {}
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_buffer_is_in_milliseconds() {
        let cmcd = Cmcd::of("/a", &fields::parse("cmcd-request: mtp=48100,bl=21300"));
        assert_eq!(cmcd.buffer, Some(Duration::from_millis(21_300)));
    }

    #[test]
    fn the_header_and_the_query_name_the_same_session() {
        let header = Cmcd::of("/a", &fields::parse("cmcd-session: pr=1.5,sid=\"x,1\""));
        let query = Cmcd::of(
            "/a?b&CMCD=bs%2Cpr%3D1.5%2Csid%3D%22x%2C1%22",
            &HeaderMap::new(),
        );
        assert_eq!(header, query);
        assert_eq!(
            (header.session, header.rate),
            (Some(xxh3_64(b"x,1")), Some(1.5))
        );
    }

    #[test]
    fn an_impossible_rate_is_left_out() {
        for rate in ["NaN", "-1", "1e99", "fast"] {
            let headers = fields::parse(&format!("cmcd-session: pr={rate}"));
            assert_eq!(Cmcd::of("/a", &headers).rate, None);
        }
    }
}
