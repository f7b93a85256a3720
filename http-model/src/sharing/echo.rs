//! Notices where a reply repeats a part of its request that the key leaves out.

use std::borrow::Cow;
use std::io::Read;

use flate2::read::MultiGzDecoder;
use http::{HeaderMap, HeaderName, HeaderValue, header};
use memchr::memmem;
use percent_encoding::{NON_ALPHANUMERIC, percent_decode_str, utf8_percent_encode};

use crate::rules::fields::{self, FORWARDED_HOST, FORWARDED_PROTO};
use crate::rules::{cmcd, vary};
use crate::{ClientRequest, manifest};

/// A shorter value turns up by chance, so it counts only after its parameter's name.
const TELLING_BYTES: usize = 6;

/// What to look for in the reply to one request.
#[derive(Debug)]
pub struct Echoes {
    /// The spellings of the query parameters that are left out of the key.
    tokens: Vec<Vec<u8>>,
    /// Their names, as they stand in a query.
    names: Vec<String>,
    /// The starts of URLs on the host that the origin was told of.
    hosts: Vec<String>,
    /// The fields in which the client itself said what URL it had asked for.
    claims: Vec<HeaderName>,
}

impl Echoes {
    /// What the origin could repeat from `request`.
    pub fn of(request: &ClientRequest) -> Self {
        let (mut tokens, mut names) = (Vec::new(), Vec::new());
        for parameter in request.left_out() {
            let Some((name, value)) = parameter.split_once('=').filter(|it| !it.1.is_empty())
            else {
                continue;
            };
            names.extend(['?', '&'].map(|before| format!("{before}{name}=")));
            let decoded = percent_decode_str(value).decode_utf8_lossy();
            let encoded = utf8_percent_encode(&decoded, NON_ALPHANUMERIC).to_string();
            let session = cmcd::session_in(&decoded).filter(|_| cmcd::is_parameter(parameter));
            for spelling in [value, &decoded, &encoded].into_iter().chain(session) {
                tokens.push(match spelling.len() < TELLING_BYTES {
                    true => format!("{name}={spelling}").into_bytes(),
                    false => spelling.into(),
                });
            }
        }
        let host = request.host().to_ascii_lowercase();
        let bare = host.rsplit_once(':').map(|(bare, _)| format!("//{bare}/"));
        let whole = (!host.is_empty()).then(|| format!("//{host}"));
        let is_claim = |(name, value): &(&HeaderName, &HeaderValue)| {
            let value = value.as_bytes().to_ascii_lowercase();
            let has = |part: &str| memmem::find(&value, part.as_bytes()).is_some();
            fields::tells_of_url(name)
                && (*name != header::FORWARDED || has("host") || has("proto"))
        };
        Self {
            tokens,
            names,
            hosts: whole.into_iter().chain(bare).collect(),
            claims: (request.headers.iter().filter(is_claim))
                .map(|(name, _)| name.clone())
                .collect(),
        }
    }

    /// Takes out of a reply's headers those that repeat a whole parameter, as a link to the same
    /// URL does. They are for one client.
    pub fn take_personal(&self, headers: &mut HeaderMap) -> HeaderMap {
        let names = headers
            .iter()
            .filter(|(_, value)| self.has_parameter(value));
        let names: Vec<_> = names.map(|(name, _)| name.clone()).collect();
        let mut personal = HeaderMap::new();
        for name in names {
            for value in headers.get_all(&name) {
                personal.append(&name, value.clone());
            }
            headers.remove(name);
        }
        personal
    }

    /// Whether a header has a token in another form. It cannot just be taken out: a client could
    /// then remove any header from what others get, by sending its value as a token.
    pub fn taints(&self, headers: &HeaderMap) -> bool {
        // The version of a file may be both in its URL and in its tag.
        let exempt = [
            header::ETAG,
            header::SET_COOKIE,
            header::CONTENT_RANGE,
            header::CONTENT_LENGTH,
        ];
        headers.iter().any(|(name, value)| {
            self.has_token(value.as_bytes()) && !exempt.contains(name) && !self.has_parameter(value)
        })
    }

    fn has_parameter(&self, value: &HeaderValue) -> bool {
        let has = |name: &String| memmem::find(value.as_bytes(), name.as_bytes()).is_some();
        self.has_token(value.as_bytes()) && self.names.iter().any(has)
    }

    /// Makes a reply vary on the host and scheme, if one of its links is built from them.
    pub fn key_links(&self, headers: &mut HeaderMap) {
        let links = [header::LOCATION, header::CONTENT_LOCATION, header::LINK];
        let mut links = links.iter().flat_map(|name| headers.get_all(name));
        if links.any(|link| self.has_host(link.as_bytes())) {
            self.vary_on_host(headers);
        }
    }

    /// Whether a body with these headers is text, which [`key_body`](Self::key_body) should see.
    pub fn may_be_in(&self, headers: &HeaderMap) -> bool {
        let kind = headers.get(header::CONTENT_TYPE).map(HeaderValue::as_bytes);
        let kind = kind.unwrap_or_default().to_ascii_lowercase();
        let is = |word: &str| memmem::find(&kind, word.as_bytes()).is_some();
        let is_text = ["text/", "json", "xml", "javascript"].into_iter().any(is);
        is_text && !is("event-stream") && (self.has_clients_words() || is("json"))
    }

    /// Whether the request has a token, or its own claim of a host, for the origin to repeat.
    pub fn has_clients_words(&self) -> bool {
        !self.claims.is_empty() || !self.tokens.is_empty()
    }

    /// Makes a reply vary on the host and scheme, if its `body` is built from them. Returns whether
    /// the body is free of tokens, so that other clients may have it.
    pub fn key_body(&self, headers: &mut HeaderMap, body: &[u8]) -> bool {
        let Some(text) = decoded(headers, body) else {
            self.vary_on_host(headers);
            return self.tokens.is_empty();
        };
        if self.has_host(&text) {
            self.vary_on_host(headers);
        }
        !self.has_token(&text)
    }

    fn has_token(&self, text: &[u8]) -> bool {
        (self.tokens.iter()).any(|token| memmem::find(text, token).is_some())
    }

    fn has_host(&self, text: &[u8]) -> bool {
        // A claim of a path shows in relative URLs too.
        let is_of_path = |name: &HeaderName| {
            ["prefix", "uri", "url"]
                .iter()
                .any(|end| name.as_str().ends_with(end))
        };
        self.claims.iter().any(is_of_path)
            || memmem::find_iter(text, b"//").any(|at| {
                let starts_with = |host: &String| {
                    let start = text[at..].get(..host.len());
                    start.is_some_and(|start| start.eq_ignore_ascii_case(host.as_bytes()))
                };
                // There is no telling what an origin makes of a client's own claim.
                !self.claims.is_empty() || self.hosts.iter().any(starts_with)
            })
    }

    fn vary_on_host(&self, headers: &mut HeaderMap) {
        for name in [&FORWARDED_HOST, &FORWARDED_PROTO]
            .into_iter()
            .chain(&self.claims)
        {
            vary::add(headers, name.clone());
        }
    }
}

/// The text of a body, unless its coding is unknown or it unpacks to more than a manifest may have.
fn decoded<'a>(headers: &HeaderMap, body: &'a [u8]) -> Option<Cow<'a, [u8]>> {
    match headers.get(header::CONTENT_ENCODING) {
        None => Some(body.into()),
        Some(coding) if coding.as_bytes().eq_ignore_ascii_case(b"gzip") => {
            let mut text = Vec::new();
            let mut reader = MultiGzDecoder::new(body).take(manifest::MAX_BYTES + 1);
            let length = reader.read_to_end(&mut text).ok()?;
            (length as u64 <= manifest::MAX_BYTES).then_some(text.into())
        }
        Some(_) => None,
    }
}
