//! Where an origin is.

use std::fmt;
use std::str::FromStr;

use http::Uri;
use http::uri::{Authority, Scheme};

/// A scheme, a host and perhaps a path, to which requests' targets are appended.
#[derive(Clone, Debug)]
pub struct Address {
    pub(super) scheme: Scheme,
    pub(super) authority: Authority,
    /// Empty, or a path without a final slash.
    pub(super) prefix: String,
}

impl FromStr for Address {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let expected = || "expected http://HOST[:PORT][/PATH] or the same with https".to_owned();
        let uri: Uri = text.parse().map_err(|_| expected())?;
        let scheme = uri
            .scheme()
            .filter(|scheme| [Scheme::HTTP, Scheme::HTTPS].contains(scheme));
        // What is left of the authority beside the host must be a port, not a user or junk.
        let authority = uri.authority().filter(|authority| {
            let rest = authority.as_str().strip_prefix(authority.host());
            !authority.host().is_empty()
                && rest.is_some_and(|rest| rest.is_empty() || authority.port().is_some())
        });
        match (scheme, authority, uri.query()) {
            (Some(scheme), Some(authority), None) => Ok(Self {
                scheme: scheme.clone(),
                authority: authority.clone(),
                prefix: uri.path().trim_end_matches('/').to_owned(),
            }),
            _ => Err(expected()),
        }
    }
}

impl fmt::Display for Address {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}://{}{}", self.scheme, self.authority, self.prefix)
    }
}

impl Address {
    pub(super) fn port(&self) -> u16 {
        port_of(&self.scheme, &self.authority)
    }

    pub(super) fn is_https(&self) -> bool {
        self.scheme == Scheme::HTTPS
    }

    /// The URI for a request's target, naming `host`. It is built from parts, so no target can
    /// change the host.
    pub(super) fn uri(&self, host: Authority, target: &str) -> Result<Uri, http::Error> {
        let prefix = if target == "*" { "" } else { &self.prefix };
        Uri::builder()
            .scheme(self.scheme.clone())
            .authority(host)
            .path_and_query(format!("{prefix}{target}"))
            .build()
    }

    /// Whether the origin could read `path` as leading out of the prefix.
    pub(crate) fn is_escaped_by(&self, path: &str) -> bool {
        !self.prefix.is_empty() && climbs(path)
    }
}

/// Whether some server would find a `..` in a target's path.
pub(crate) fn climbs(target: &str) -> bool {
    let path = target.split('?').next().unwrap_or(target);
    let path: Vec<u8> = percent_encoding::percent_decode_str(path).collect();
    path.split(|byte| b"/\\;".contains(byte))
        .any(|segment| segment == b"..")
}

pub(super) fn port_of(scheme: &Scheme, host: &Authority) -> u16 {
    host.port_u16()
        .unwrap_or(if *scheme == Scheme::HTTPS { 443 } else { 80 })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn no_target_changes_the_host_or_leaves_the_prefix() {
        let address: Address = "http://origin.example:81/films/".parse().unwrap();
        let uri = address
            .uri(address.authority.clone(), "//other.example/a?b")
            .unwrap();
        assert_eq!(uri, "http://origin.example:81/films//other.example/a?b");
        assert!(
            ["/../x", "/a/%2e%2E%2f..", "/..;/x"]
                .iter()
                .all(|path| address.is_escaped_by(path))
        );
        assert!(!address.is_escaped_by("/a..b/..c"));
    }

    #[test]
    fn anything_but_a_web_address_is_refused() {
        for text in [
            "",
            "host:80",
            "rtsp://h",
            "http://u:p@h",
            "http://h:99999",
            "http://h/?q",
        ] {
            assert!(text.parse::<Address>().is_err(), "{text}");
        }
    }
}
