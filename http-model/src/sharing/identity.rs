//! What an origin can tell one client from another by.

use http::{HeaderName, header};
use ring::digest::{Context, SHA256};

use crate::ClientRequest;
use crate::rules::cmcd;
use crate::rules::conditional::CONDITIONS;

/// Words in the name of a field that carries a credential.
const SECRET_WORDS: [&str; 8] = [
    "auth", "cookie", "jwt", "key", "secret", "session", "sign", "token",
];

/// Digests of a request, as the origin would see it. Each is zero if there is nothing to digest.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Identity {
    /// The query parameters that are left out of the key.
    pub(super) tokens: u128,
    /// `Authorization`, `Cookie` and their like.
    pub(super) secrets: u128,
    /// The names of the fields that an ordinary player does not send.
    pub(super) shape: u128,
    /// Their values.
    pub(super) unusual: u128,
    /// The address, the page and the program that ask.
    pub(super) place: u128,
    /// The site of that page, which a check against hotlinking goes by.
    pub(super) site: u128,
}

enum Field {
    Ordinary,
    Place,
    Secret,
    Unusual,
}

impl Field {
    fn of(name: &HeaderName) -> Self {
        let text = name.as_str();
        let ordinary = CONDITIONS.contains(name)
            || ["accept", "cmcd-", "sec-ch-", "sec-fetch-"]
                .iter()
                .any(|start| text.starts_with(start));
        match text {
            _ if ordinary => Self::Ordinary,
            "cache-control"
            | "content-length"
            | "dnt"
            | "icy-metadata"
            | "pragma"
            | "priority"
            | "sec-gpc"
            | "traceparent"
            | "tracestate"
            | "upgrade-insecure-requests"
            | "via"
            | "x-playback-session-id"
            | "x-request-id" => Self::Ordinary,
            "forwarded" | "host" | "origin" | "referer" | "user-agent" | "x-real-ip" => Self::Place,
            _ if text.starts_with("x-forwarded-") => Self::Place,
            _ if SECRET_WORDS.iter().any(|word| text.contains(word)) => Self::Secret,
            _ => Self::Unusual,
        }
    }
}

impl Identity {
    /// That of `request`.
    pub fn of(request: &ClientRequest) -> Self {
        let address = request.address.map(|address| address.to_string());
        let [mut secrets, mut shape, mut unusual, mut place] = [const { Vec::new() }; 4];
        place.extend(address.iter().map(|address| ("", address.as_bytes())));
        for (name, value) in &request.headers {
            let field = (name.as_str(), value.as_bytes());
            match Field::of(name) {
                Field::Ordinary => {}
                Field::Place => place.push(field),
                Field::Secret => secrets.push(field),
                Field::Unusual => {
                    shape.push((field.0, &[][..]));
                    unusual.push(field);
                }
            }
        }
        let pages = [header::ORIGIN, header::REFERER].into_iter();
        let sites = pages.filter_map(|name| {
            let mut parts = request
                .headers
                .get(name)?
                .as_bytes()
                .split(|&byte| byte == b'/');
            Some(("", parts.clone().nth(2).or(parts.next())?))
        });
        let tokens = request.left_out().filter(|each| !cmcd::is_parameter(each));
        Self {
            tokens: digest(tokens.map(|token| ("", token.as_bytes())).collect()),
            secrets: digest(secrets),
            shape: digest(shape),
            unusual: digest(unusual),
            place: digest(place),
            site: digest(sites.collect()),
        }
    }

    /// Whether it has anything that an origin may take for a credential.
    pub fn has_credentials(&self) -> bool {
        (self.tokens, self.secrets, self.shape) != (0, 0, 0)
    }

    /// Whether it has a field that is named like a credential or a signature.
    pub fn has_secret_field(&self) -> bool {
        self.secrets != 0
    }

    /// Whether it has any field that an ordinary player does not send.
    pub fn has_own_fields(&self) -> bool {
        (self.secrets, self.shape) != (0, 0)
    }

    /// Whether both have the same credentials and the same kinds of field. What the origin refuses
    /// to one, it will then most likely refuse to the other.
    pub fn is_like(&self, other: &Self) -> bool {
        (self.tokens, self.secrets, self.shape) == (other.tokens, other.secrets, other.shape)
    }

    /// Whether they differ only in where they ask from.
    pub(super) fn asks_as(&self, other: &Self) -> bool {
        self.is_like(other) && self.unusual == other.unusual
    }
}

pub(super) fn is_secret(name: &HeaderName) -> bool {
    matches!(Field::of(name), Field::Secret)
}

/// Whether the origin's refusal of `request` would hold for everybody.
pub(super) fn is_impersonal(request: &ClientRequest) -> bool {
    let has = |name: &HeaderName| request.headers.contains_key(name);
    // Where tokens are left out of keys, a request without one is refused for that.
    request.route.keys.ignored().is_empty()
        && request.left_out().next().is_none()
        && !Identity::of(request).has_credentials()
        && !has(&header::REFERER)
        && !has(&header::ORIGIN)
        && (request.is_from_tier() || !has(&crate::rules::fields::FORWARDED_FOR))
}

/// It is cryptographic, so that no client can craft a request that stands for another's.
fn digest(mut fields: Vec<(&str, &[u8])>) -> u128 {
    if fields.is_empty() {
        return 0;
    }
    fields.sort_by_key(|(name, _)| *name);
    let mut digest = Context::new(&SHA256);
    for (name, value) in fields {
        for part in [name.as_bytes(), b":", value, b"\n"] {
            digest.update(part);
        }
    }
    let digest = digest.finish();
    u128::from_le_bytes(*digest.as_ref().first_chunk().expect("SHA-256 has 32 bytes"))
}
