//! Resolves the addresses in a manifest as a player would (RFC 3986, 5).

use std::sync::Arc;

use http::uri::{Authority, PathAndQuery};
use oxiri::Iri;
use percent_encoding::{AsciiSet, CONTROLS, percent_decode_str, utf8_percent_encode};

/// What players escape before they send an address.
const ESCAPED: &AsciiSet = &CONTROLS.add(b' ').add(b'"').add(b'<').add(b'>').add(b'`');

/// An address as the player sees it.
#[derive(Clone, Debug)]
pub struct Location {
    url: Iri<String>,
    /// The name under which the player reached the proxy.
    host: Arc<str>,
}

impl Location {
    /// The address of a request for `target`, a path and query, with this `Host`.
    pub fn new(host: &str, target: &str) -> Self {
        let host = host.parse::<Authority>().map_or("host.invalid", |_| host);
        Self {
            url: Iri::parse_unchecked(format!("http://{host}{target}")),
            host: host.into(),
        }
    }

    /// Where `reference` leads from here.
    pub fn join(&self, reference: &str) -> Self {
        let reference = utf8_percent_encode(reference.trim(), ESCAPED).to_string();
        Self {
            url: self.url.resolve_unchecked(&reference),
            host: self.host.clone(),
        }
    }

    /// The path and query, if a player would ask for them on the manifest's own host.
    pub fn target(&self) -> Option<String> {
        self.address().filter(|address| address.starts_with('/'))
    }

    /// Where `reference` leads: a path and query on the manifest's host, or else a full HTTP URL.
    pub(super) fn resolve(&self, reference: &str) -> Option<String> {
        self.join(reference).address()
    }

    /// The value of a parameter in the query, decoded.
    pub(super) fn parameter(&self, name: &str) -> Option<String> {
        let mut parameters = self.url.query()?.split('&');
        let value = parameters.find_map(|each| each.strip_prefix(name)?.strip_prefix('='))?;
        Some(percent_decode_str(value).decode_utf8_lossy().into_owned())
    }

    fn address(&self) -> Option<String> {
        let (scheme, host) = (self.url.scheme(), self.url.authority()?);
        let is_http = scheme.eq_ignore_ascii_case("http") || scheme.eq_ignore_ascii_case("https");
        let target = match self.url.query() {
            Some(query) => format!("{}?{query}", self.url.path()),
            None => self.url.path().to_owned(),
        };
        let valid = target.starts_with('/') && target.parse::<PathAndQuery>().is_ok();
        match is_http && valid && !host.contains('@') {
            true if host.eq_ignore_ascii_case(&self.host) => Some(target),
            true => Some(format!("{scheme}://{host}{target}")),
            false => None,
        }
    }

    pub(crate) fn host(&self) -> &str {
        &self.host
    }

    pub(super) fn text_len(&self) -> usize {
        self.url.as_str().len()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_addresses_on_the_proxy_resolve() {
        let base = Location::new("cdn.example", "/a/b/list.m3u8?t=1");
        for (reference, target) in [
            ("1.ts", Some("/a/b/1.ts")),
            ("../c/1.ts?x=1#y", Some("/a/c/1.ts?x=1")),
            ("../../../../1.ts", Some("/1.ts")),
            ("é 1.ts", Some("/a/b/%C3%A9%201.ts")),
            ("https://CDN.example/1.ts", Some("/1.ts")),
            ("//other.example/1.ts", None),
            ("http://cdn.example@other.example/1.ts", None),
            ("file:///1.ts", None),
        ] {
            assert_eq!(
                base.join(reference).target().as_deref(),
                target,
                "{reference}"
            );
        }
    }
}
