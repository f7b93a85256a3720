//! RTSP URLs. The path and query are never decoded, escaped again or normalised: origins sign
//! and compare them as text.

use std::fmt;
use std::str::FromStr;

use percent_encoding::{percent_decode_str, percent_encode_byte};

const DEFAULT_PORT: u16 = 554;
const DEFAULT_TLS_PORT: u16 = 322;

/// A user name and password.
#[derive(Clone, PartialEq, Eq)]
pub struct Credentials {
    /// The user name.
    pub user: String,
    /// The password.
    pub password: String,
}

impl fmt::Debug for Credentials {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Credentials({:?})", self.user)
    }
}

/// Why a text is no RTSP URL. The text is left out, as it may hold a password.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum UrlError {
    /// Another scheme, or none.
    #[error("the URL must start with rtsp:// or rtsps://")]
    Scheme,
    /// A missing or malformed host.
    #[error("the URL has no valid host")]
    Host,
    /// A malformed port.
    #[error("the URL's port is not a number from 1 to 65535")]
    Port,
    /// A control character.
    #[error("the URL holds a control character")]
    Character,
}

/// An `rtsp://` or `rtsps://` URL. It displays without its credentials.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Url {
    secure: bool,
    credentials: Option<Credentials>,
    authority: String,
    host: String,
    port: u16,
    target: String,
}

impl Url {
    /// The host, without the brackets of an IPv6 address.
    pub fn host(&self) -> &str {
        &self.host
    }

    /// Whether the connection is over TLS.
    pub fn is_secure(&self) -> bool {
        self.secure
    }

    /// The port, 554 unless given, or 322 with TLS.
    pub fn port(&self) -> u16 {
        self.port
    }

    /// The credentials, unescaped.
    pub fn credentials(&self) -> Option<&Credentials> {
        self.credentials.as_ref()
    }

    /// The same URL with these credentials.
    #[must_use]
    pub fn with_credentials(self, credentials: Credentials) -> Self {
        let credentials = Some(credentials);
        Self {
            credentials,
            ..self
        }
    }

    /// The same URL with these credentials or none, whatever it has.
    pub(crate) fn signed_by(self, credentials: Option<Credentials>) -> Self {
        Self {
            credentials,
            ..self
        }
    }

    /// The path and query as written, which may be empty.
    pub fn target(&self) -> &str {
        &self.target
    }

    /// The path as written.
    pub fn path(&self) -> &str {
        self.target.split('?').next().unwrap_or_default()
    }

    /// The query as written, without the `?`.
    pub fn query(&self) -> Option<&str> {
        self.target.split_once('?').map(|(_, query)| query)
    }

    /// The same server with another path and query.
    #[must_use]
    pub fn with_target(&self, target: &str) -> Self {
        let rooted = target.is_empty() || target.starts_with(['/', '?']);
        let target = format!("{}{}", if rooted { "" } else { "/" }, escaped(target));
        Self {
            target,
            ..self.clone()
        }
    }

    /// This URL with a request's path and query appended. Two queries are joined by `&`.
    #[must_use]
    pub fn append(&self, target: &str) -> Self {
        let tail = self.with_target(target);
        let mut joined = format!("{}{}", self.path().trim_end_matches('/'), tail.path());
        let queries: Vec<_> = self.query().into_iter().chain(tail.query()).collect();
        if !queries.is_empty() {
            joined = format!("{joined}?{}", queries.join("&"));
        }
        self.with_target(&joined)
    }
}

impl FromStr for Url {
    type Err = UrlError;

    fn from_str(text: &str) -> Result<Self, UrlError> {
        let (secure, rest) = match text.split_once("://") {
            Some((scheme, rest)) if scheme.eq_ignore_ascii_case("rtsp") => (false, rest),
            Some((scheme, rest)) if scheme.eq_ignore_ascii_case("rtsps") => (true, rest),
            _ => return Err(UrlError::Scheme),
        };
        if rest.contains(char::is_control) {
            return Err(UrlError::Character);
        }
        let (authority, target) = rest.split_at(rest.find(['/', '?']).unwrap_or(rest.len()));
        let (credentials, authority) = match authority.rsplit_once('@') {
            Some((userinfo, authority)) => (Some(credentials(userinfo)), authority),
            None => (None, authority),
        };
        let (host, port) = match authority.strip_prefix('[') {
            Some(bracketed) => bracketed.split_once(']').ok_or(UrlError::Host)?,
            None => authority.split_at(authority.find(':').unwrap_or(authority.len())),
        };
        let allowed = |b: u8| b.is_ascii_alphanumeric() || b"-._:%".contains(&b);
        if host.is_empty() || !host.bytes().all(allowed) {
            return Err(UrlError::Host);
        }
        let port = match port {
            "" | ":" if secure => Some(DEFAULT_TLS_PORT),
            "" | ":" => Some(DEFAULT_PORT),
            _ => port.strip_prefix(':').and_then(|port| port.parse().ok()),
        };
        Ok(Self {
            secure,
            credentials,
            authority: authority.to_owned(),
            host: host.to_owned(),
            port: port.filter(|&port| port != 0).ok_or(UrlError::Port)?,
            target: escaped(target),
        })
    }
}

/// Escapes what would break a request line, and leaves the rest as it was written.
fn escaped(target: &str) -> String {
    let mut escaped = String::with_capacity(target.len());
    for character in target.chars() {
        if character == ' ' || character.is_control() {
            let bytes = character.to_string().into_bytes();
            escaped.extend(bytes.into_iter().map(percent_encode_byte));
        } else {
            escaped.push(character);
        }
    }
    escaped
}

fn credentials(userinfo: &str) -> Credentials {
    let (user, password) = userinfo.split_once(':').unwrap_or((userinfo, ""));
    let [user, password] =
        [user, password].map(|text| percent_decode_str(text).decode_utf8_lossy().into_owned());
    Credentials { user, password }
}

impl fmt::Display for Url {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let scheme = if self.secure { "rtsps" } else { "rtsp" };
        write!(f, "{scheme}://{}{}", self.authority, self.target)
    }
}

/// The URL that an SDP `a=control` value names.
///
/// A relative value goes after the whole base, query included. That is not RFC 3986, but it is
/// what ffmpeg and live555 send, and so what servers expect.
pub fn join_control(base: &Url, control: Option<&str>) -> Url {
    match control.map(str::trim) {
        None | Some("" | "*") => base.clone(),
        Some(control) => control.parse().unwrap_or_else(|_| {
            if control.starts_with('/') {
                return base.with_target(control);
            }
            let joined = base.target.ends_with('/') || control.starts_with('?');
            let slash = if joined { "" } else { "/" };
            base.with_target(&format!("{}{slash}{control}", base.target))
        }),
    }
}
