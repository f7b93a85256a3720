//! URLs that are good until a time, for one path or for all under a prefix.

use std::borrow::Cow;
use std::time::Duration;

use mocha_http_model::rules::key;
use percent_encoding::percent_decode_str;
use ring::hmac;

use crate::origin::climbs;

const EXPIRES: &str = "mocha-expires=";
const PREFIX: &str = "mocha-prefix=";
const SIGNATURE: &str = "mocha-signature=";
/// Begins a first segment of `EXPIRES,PREFIX,SIGNATURE`.
const IN_PATH: &str = "/mocha-signed=";

/// Signs URLs and checks them.
///
/// A signature is the HMAC-SHA256, in hex, of `path\nEXPIRES\nPATH` or of `prefix\nEXPIRES\nPREFIX`.
/// `EXPIRES` is in seconds since 1970, and the path is without its percent escapes. Neither the
/// host nor the rest of the query is covered.
///
/// ```
/// use std::time::Duration;
///
/// let signer = mocha_edge::UrlSigner::new("a key that nobody could guess");
/// let url = signer.sign("/a.mp4?v=2", 1000);
/// assert_eq!(signer.check(&url, Duration::from_secs(999)).unwrap(), "/a.mp4?v=2");
/// assert!(signer.check(&url, Duration::from_secs(1000)).is_err());
/// ```
#[derive(Clone, Debug)]
pub struct UrlSigner(Vec<hmac::Key>);

/// Why a URL is refused.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Unsigned {
    /// It has no signature.
    #[error("the URL needs a signature")]
    Missing,
    /// The signature is not for this path and time, or not by a known key.
    #[error("the URL's signature is wrong")]
    Wrong,
    /// The signature was right.
    #[error("the URL has expired")]
    Expired,
}

impl UrlSigner {
    /// Signs and checks with `key`.
    pub fn new(key: impl AsRef<[u8]>) -> Self {
        Self(Vec::new()).also(key)
    }

    /// Also accepts what `key` has signed, so that keys can be changed without a gap.
    pub fn also(mut self, key: impl AsRef<[u8]>) -> Self {
        self.0.push(hmac::Key::new(hmac::HMAC_SHA256, key.as_ref()));
        self
    }

    /// `target`, a path and query, with a signature for that path in its query.
    pub fn sign(&self, target: &str, expires: u64) -> String {
        let signature = self.signature("path", expires, &decoded_path(target));
        let joint = if target.contains('?') { '&' } else { '?' };
        format!("{target}{joint}{EXPIRES}{expires}&{SIGNATURE}{signature}")
    }

    /// `target` with a signature for all paths that start with `prefix`, if its own does.
    ///
    /// The signature is the first segment of the path, so a playlist's relative URLs inherit it.
    pub fn sign_prefix(&self, target: &str, prefix: &str, expires: u64) -> Option<String> {
        let prefix = decoded_path(prefix);
        let (length, signature) = (prefix.len(), self.signature("prefix", expires, &prefix));
        (decoded_path(target).starts_with(&prefix))
            .then(|| format!("{IN_PATH}{expires},{length},{signature}{target}"))
    }

    /// Checks a path and query at `now`, the time since 1970. Gives them without the signature.
    ///
    /// # Errors
    ///
    /// If the signature is missing, wrong or expired.
    pub fn check(&self, target: &str, now: Duration) -> Result<String, Unsigned> {
        let (segment, rest) = split_signature(target);
        let [expires, length, signature] = match segment {
            Some(segment) => {
                let mut parts = segment.splitn(3, ',');
                [(); 3].map(|()| parts.next())
            }
            None => [EXPIRES, PREFIX, SIGNATURE]
                .map(|name| key::parameters(target).find_map(|each| each.strip_prefix(name))),
        };
        let (expires, signature) = expires.zip(signature).ok_or(Unsigned::Missing)?;
        let expires: u64 = expires.parse().or(Err(Unsigned::Wrong))?;
        let path = decoded_path(rest);
        let message = match length {
            None => message("path", expires, &path),
            Some(_) if climbs(rest) => return Err(Unsigned::Wrong),
            Some(length) => {
                let prefix = length.parse().ok().and_then(|length| path.get(..length));
                message("prefix", expires, prefix.ok_or(Unsigned::Wrong)?)
            }
        };
        let mut tag = [0; 32];
        hex::decode_to_slice(signature, &mut tag).or(Err(Unsigned::Wrong))?;
        if !self
            .0
            .iter()
            .any(|key| hmac::verify(key, &message, &tag).is_ok())
        {
            return Err(Unsigned::Wrong);
        } else if now.as_secs() >= expires {
            return Err(Unsigned::Expired);
        }
        let is_ours = |each: &str| {
            [EXPIRES, PREFIX, SIGNATURE]
                .iter()
                .any(|name| each.starts_with(name))
        };
        Ok(key::without(rest, is_ours).into_owned())
    }

    fn signature(&self, kind: &str, expires: u64, path: &[u8]) -> String {
        hex::encode(hmac::sign(&self.0[0], &message(kind, expires, path)))
    }
}

/// The signature in a target's first segment, if any, and what follows it.
pub(crate) fn split_signature(target: &str) -> (Option<&str>, &str) {
    let Some(rest) = target.strip_prefix(IN_PATH) else {
        return (None, target);
    };
    match rest.find(['/', '?']).map(|end| rest.split_at(end)) {
        Some((segment, rest)) if rest.starts_with('/') => (Some(segment), rest),
        _ => (Some(""), "/"),
    }
}

fn decoded_path(target: &str) -> Cow<'_, [u8]> {
    percent_decode_str(target.split('?').next().unwrap_or(target)).into()
}

fn message(kind: &str, expires: u64, path: &[u8]) -> Vec<u8> {
    [format!("{kind}\n{expires}\n").as_bytes(), path].concat()
}

#[cfg(test)]
mod tests {
    use super::*;

    const KEY: &str = "0123456789abcdef";
    const NOW: Duration = Duration::from_secs(100);

    #[test]
    fn signatures_are_those_of_openssl() {
        // printf 'path\n200\n/café.mp4' | openssl dgst -sha256 -hmac 0123456789abcdef
        let path = "0476fdbd43757faf63fc13eab18deb8962c1701b55bcc3d0c26d08846e2eb26f";
        let prefix = "9a7379c771bb254a377bf0cf23c5c964aa04bf6b1ec53263459fb010dd785aba";
        let signer = UrlSigner::new(KEY);
        assert_eq!(
            signer.sign("/caf%C3%A9.mp4", 200),
            format!("/caf%C3%A9.mp4?mocha-expires=200&mocha-signature={path}")
        );
        assert_eq!(
            signer.sign_prefix("/a/b.m3u8", "/a/", 200).unwrap(),
            format!("/mocha-signed=200,3,{prefix}/a/b.m3u8")
        );
        let in_query =
            format!("/a/1.ts?mocha-prefix=3&v=1&mocha-expires=200&mocha-signature={prefix}");
        assert_eq!(signer.check(&in_query, NOW).unwrap(), "/a/1.ts?v=1");
    }

    #[test]
    fn no_changed_byte_passes() {
        let signer = UrlSigner::new("another key").also(KEY);
        let older = UrlSigner::new(KEY);
        for url in [
            older.sign("/a/b", 200),
            older.sign_prefix("/a/", "/a/", 200).unwrap(),
        ] {
            assert!(signer.check(&url, NOW).is_ok());
            for at in 0..url.len() {
                let other = if &url[at..=at] == "1" { "2" } else { "1" };
                for changed in [
                    [&url[..at], other, &url[at + 1..]].concat(),
                    url[..at].to_owned(),
                ] {
                    assert!(signer.check(&changed, NOW).is_err(), "{changed}");
                }
            }
        }
    }

    #[test]
    fn a_signature_reaches_no_further_than_it_says() {
        let signer = UrlSigner::new(KEY);
        let folder = signer.sign_prefix("/a/", "/a/", 200).unwrap();
        assert_eq!(
            signer.check(&format!("{folder}b/c..ts"), NOW).unwrap(),
            "/a/b/c..ts"
        );
        for way_out in ["../b", "%2e%2E/b", "..%2fb", "..;/b", "..%5cb"] {
            assert_eq!(
                signer.check(&format!("{folder}{way_out}"), NOW),
                Err(Unsigned::Wrong)
            );
        }
        let as_prefix = signer.sign("/a", 200).replace("/a?", "/ab?mocha-prefix=2&");
        assert_eq!(signer.check(&as_prefix, NOW), Err(Unsigned::Wrong));
        assert_eq!(signer.sign_prefix("/b", "/a/", 200), None);
    }
}
