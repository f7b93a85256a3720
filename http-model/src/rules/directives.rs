//! `Cache-Control` (RFC 9111, 5.2; RFC 5861).

use std::time::Duration;

use http::{HeaderMap, header};

use super::fields;

/// The directives of a request or a response. Of two that conflict, the stricter holds.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Directives {
    /// `no-store`.
    pub no_store: bool,
    /// `no-cache`.
    pub no_cache: bool,
    /// `private`.
    pub private: bool,
    /// `public`.
    pub public: bool,
    /// `must-revalidate`.
    pub must_revalidate: bool,
    /// `proxy-revalidate`.
    pub proxy_revalidate: bool,
    /// `only-if-cached`.
    pub only_if_cached: bool,
    /// `no-cache` or `private` names `Set-Cookie` alone, so the rest may be shared.
    pub cookie_apart: bool,
    /// `max-age`.
    pub max_age: Option<Duration>,
    /// `s-maxage`.
    pub s_maxage: Option<Duration>,
    /// `max-stale`.
    pub max_stale: Option<Duration>,
    /// `min-fresh`.
    pub min_fresh: Option<Duration>,
    /// `stale-if-error`.
    pub stale_if_error: Option<Duration>,
    /// `stale-while-revalidate`.
    pub stale_while_revalidate: Option<Duration>,
}

impl Directives {
    /// Reads `Cache-Control`, or `Pragma` in its absence.
    pub fn of(headers: &HeaderMap) -> Self {
        let mut directives = Self::default();
        if !headers.contains_key(header::CACHE_CONTROL) {
            directives.no_cache = fields::members(headers, header::PRAGMA)
                .any(|member| member.eq_ignore_ascii_case(b"no-cache"));
            return directives;
        }
        for member in fields::members(headers, header::CACHE_CONTROL) {
            let (name, argument) = match fields::split_once(member, b'=') {
                Some((name, argument)) => (name, Some(fields::unquoted(argument.trim_ascii()))),
                None => (member, None),
            };
            directives.add(&name.trim_ascii().to_ascii_lowercase(), argument);
        }
        directives
    }

    fn add(&mut self, name: &[u8], argument: Option<&[u8]>) {
        // A lifetime that does not parse makes the response stale (RFC 9111, 4.2.1).
        let seconds = argument.and_then(fields::seconds).unwrap_or_default();
        let least = |slot: &mut Option<Duration>, new: Duration| {
            *slot = Some(slot.map_or(new, |old| old.min(new)));
        };
        let cookie = argument.is_some_and(|names| names.eq_ignore_ascii_case(b"set-cookie"));
        match name {
            b"no-cache" | b"private" if cookie => self.cookie_apart = true,
            b"no-store" => self.no_store = true,
            b"no-cache" => self.no_cache = true,
            b"private" => self.private = true,
            b"public" => self.public = true,
            b"must-revalidate" => self.must_revalidate = true,
            b"proxy-revalidate" => self.proxy_revalidate = true,
            b"only-if-cached" => self.only_if_cached = true,
            b"max-age" => least(&mut self.max_age, seconds),
            b"s-maxage" => least(&mut self.s_maxage, seconds),
            b"max-stale" if argument.is_none() => least(&mut self.max_stale, Duration::MAX),
            b"max-stale" => least(&mut self.max_stale, seconds),
            b"min-fresh" => self.min_fresh = self.min_fresh.max(Some(seconds)),
            b"stale-if-error" => least(&mut self.stale_if_error, seconds),
            b"stale-while-revalidate" => least(&mut self.stale_while_revalidate, seconds),
            _ => {}
        }
    }

    /// Whether a response may answer requests that carry `Authorization` (RFC 9111, 3.5).
    pub fn allow_authorized(&self) -> bool {
        self.public || self.must_revalidate || self.s_maxage.is_some()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn of(lines: &str) -> Directives {
        Directives::of(&fields::parse(lines))
    }

    #[test]
    fn lifetimes_are_read_in_every_spelling_and_bad_ones_are_zero() {
        for (text, seconds) in [
            ("MAX-AGE=5", 5),
            ("max-age=\"5\"", 5),
            ("x=\"max-age=1, y\", max-age=005", 5),
            ("max-age=9, max-age=5", 5),
            ("max-age=-5", 0),
            ("max-age=5.0", 0),
            ("max-age", 0),
            ("max-age=99999999999999999999999", 1 << 31),
        ] {
            let found = of(&format!("cache-control: {text}")).max_age;
            assert_eq!(found, Some(Duration::from_secs(seconds)), "{text}");
        }
    }

    #[test]
    fn pragma_counts_only_without_cache_control() {
        assert!(of("pragma: no-cache").no_cache);
        assert!(!of("pragma: no-cache\ncache-control: max-age=5").no_cache);
    }

    #[test]
    fn a_list_of_fields_restricts_the_whole_response_unless_it_is_the_cookie() {
        assert!(of("cache-control: private=\"x-user, set-cookie\"").private);
        assert!(!of("cache-control: no-cache=\"Set-Cookie\"").no_cache);
    }
}
