//! Keeping the secrets in URLs out of logs and pages.

use std::borrow::Cow;
use std::fmt::Write;
use std::hash::{BuildHasher, RandomState};
use std::sync::LazyLock;

/// A longer value may be a token, whatever its name.
const PLAIN_BYTES: usize = 5;
/// A parameter whose name holds one of these is hidden, however short its value.
const SECRET_NAMES: [&str; 14] = [
    "auth", "code", "cred", "hash", "hmac", "jwt", "key", "pass", "pin", "pw", "secret", "sess",
    "sig", "tok",
];

/// `text` without the `user:password@` of its URLs, and with a digest in place of each query value
/// that could be a secret: one of over five bytes, or with a name such as `token`.
///
/// Equal values get equal digests while the process lives, so objects can still be told apart.
///
/// ```
/// let shown = mocha_host::redact("http://me:pw@host/a.mp4?v=2&token=abc");
/// assert!(shown.starts_with("http://host/a.mp4?v=2&token=~") && !shown.ends_with("=abc"));
/// ```
pub fn redact(text: &str) -> Cow<'_, str> {
    if !text.bytes().any(|byte| byte == b'?' || byte == b'@') {
        return text.into();
    }
    let mut shown = String::with_capacity(text.len());
    for word in text.split_inclusive(' ') {
        let url = word.trim_end_matches([' ', '"', ',', ':']);
        let (address, query) = url.split_at(url.find('?').unwrap_or(url.len()));
        shown += &without_credentials(address);
        for parameter in query.split_inclusive(['?', '&']) {
            let body = parameter.strip_suffix(['?', '&']).unwrap_or(parameter);
            push_parameter(&mut shown, body);
            shown += &parameter[body.len()..];
        }
        shown += &word[url.len()..];
    }
    shown.into()
}

fn push_parameter(shown: &mut String, parameter: &str) {
    static DIGESTS: LazyLock<RandomState> = LazyLock::new(RandomState::new);
    // Base64 ends in `=`, so a bare token could pass for a name.
    let named = parameter.split_once('=');
    let named =
        named.filter(|(name, value)| name.len() <= 32 && !value.trim_matches('=').is_empty());
    let (name, value) = named.unwrap_or(("", parameter));
    let is_secret = value.len() > PLAIN_BYTES || {
        let name = name.to_ascii_lowercase();
        SECRET_NAMES.iter().any(|secret| name.contains(secret))
    };
    if is_secret {
        *shown += &parameter[..parameter.len() - value.len()];
        let _ = write!(shown, "~{:012x}", DIGESTS.hash_one(value) >> 16);
    } else {
        *shown += parameter;
    }
}

/// Takes `user:password@` out of a URL.
pub(crate) fn without_credentials(url: &str) -> Cow<'_, str> {
    let stripped = url.split_once("://").and_then(|(scheme, rest)| {
        let at = rest.split(['/', '?', '#']).next()?.rfind('@')?;
        Some(format!("{scheme}://{}", &rest[at + 1..]))
    });
    stripped.map_or(url.into(), Cow::Owned)
}
