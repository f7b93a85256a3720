//! `Cache-Control` (RFC 9111, 5.2; RFC 5861) and `CDN-Cache-Control` (RFC 9213).

use std::time::Duration;

use http::{HeaderMap, HeaderName, HeaderValue, header};
use sfv::{BareItem, Dictionary, Item, ListEntry, Parser};

use super::fields;

/// The directives that an origin has for shared caches in front of it, and not for browsers.
pub static CDN_CACHE_CONTROL: HeaderName = HeaderName::from_static("cdn-cache-control");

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

    /// Reads a response's `CDN-Cache-Control`, or `Cache-Control` if that is absent or invalid.
    pub fn of_response(headers: &HeaderMap) -> Self {
        Self::targeted(headers).unwrap_or_else(|| {
            let mut directives = Self::of(headers);
            // This `no-store` is for caches that do not know the status (RFC 9111, 5.2.2.3).
            directives.no_store &= !must_understand(headers);
            directives
        })
    }

    /// Reads `CDN-Cache-Control`. Where it is valid, `Cache-Control` and `Expires` do not count.
    pub fn targeted(headers: &HeaderMap) -> Option<Self> {
        headers.get(&CDN_CACHE_CONTROL)?;
        let lines = headers.get_all(&CDN_CACHE_CONTROL).into_iter();
        let lines: Vec<_> = lines.map(HeaderValue::as_bytes).collect();
        let members: Dictionary = Parser::new(&lines.join(&b", "[..])).parse().ok()?;
        let mut directives = Self::default();
        for (name, member) in &members {
            let (name, ListEntry::Item(Item { bare_item, .. })) = (name.as_str(), member) else {
                continue;
            };
            let counts_seconds = name.ends_with("age") || name.starts_with("stale-");
            let argument = match bare_item {
                BareItem::Integer(seconds) => Some(seconds.to_string()),
                _ if counts_seconds => return None,
                BareItem::Boolean(false) => continue,
                BareItem::String(names) => Some(names.as_str().to_owned()),
                _ => None,
            };
            directives.add(name.as_bytes(), argument.as_deref().map(str::as_bytes));
        }
        (!members.is_empty()).then_some(directives)
    }

    /// Whether a response is stale from the start, so that the origin sees each request for it.
    pub fn needs_each_request(&self) -> bool {
        self.no_cache || self.s_maxage.or(self.max_age) == Some(Duration::ZERO)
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

/// Whether only a cache that knows the response's status may store it.
pub(crate) fn must_understand(response: &HeaderMap) -> bool {
    fields::members(response, header::CACHE_CONTROL)
        .any(|member| member.eq_ignore_ascii_case(b"must-understand"))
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
    fn a_valid_targeted_field_replaces_cache_control_and_an_invalid_one_is_ignored() {
        for (targeted, seconds, no_store) in [
            ("max-age=7", Some(7), false),
            ("no-store", None, true),
            ("other, max-age=7, no-store=?0", Some(7), false),
            ("max-age=\"7\"", Some(1), false),
            ("max-age=7, &&", Some(1), false),
            ("", Some(1), false),
        ] {
            let lines = format!("cache-control: max-age=1\ncdn-cache-control: {targeted}");
            let found = Directives::of_response(&fields::parse(&lines));
            let expected = (seconds.map(Duration::from_secs), no_store);
            assert_eq!((found.max_age, found.no_store), expected, "{targeted}");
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
