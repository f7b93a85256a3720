//! Resolves the addresses in a manifest as a player would (RFC 3986, 5).

use std::sync::Arc;

use http::uri::{Authority, PathAndQuery};
use oxiri::Iri;
use percent_encoding::{AsciiSet, CONTROLS, utf8_percent_encode};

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

    /// The path and query, if a player would ask this proxy for them. The host is never handed
    /// on, so no address can lead anywhere but to the origin.
    pub fn target(&self) -> Option<String> {
        let scheme = self.url.scheme();
        let ours = (scheme.eq_ignore_ascii_case("http") || scheme.eq_ignore_ascii_case("https"))
            && self.url.authority()?.eq_ignore_ascii_case(&self.host);
        let target = match self.url.query() {
            Some(query) => format!("{}?{query}", self.url.path()),
            None => self.url.path().to_owned(),
        };
        let valid = target.starts_with('/') && target.parse::<PathAndQuery>().is_ok();
        (ours && valid).then_some(target)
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
