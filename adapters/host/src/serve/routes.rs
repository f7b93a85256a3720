//! Choosing a route by host and path.

use std::borrow::Cow;

use percent_encoding::percent_decode_str;

/// Values by host and path prefix. Among the routes for a request's host, the longest prefix wins,
/// and between equal ones, the route that names the host.
///
/// ```
/// let mut routes = mocha_host::Routes::default();
/// routes.insert(None, "/", "anything")?;
/// routes.insert(Some("video.example"), "/films/", "films")?;
/// assert_eq!(routes.find(Some("Video.Example:443"), "/%66ilms/a.mp4"), Ok(&"films"));
/// assert_eq!(routes.find(Some("other.example"), "/films/a.mp4"), Ok(&"anything"));
/// # Ok::<(), mocha_host::InvalidRoute>(())
/// ```
#[derive(Clone, Debug)]
pub struct Routes<T>(Vec<Route<T>>);

#[derive(Clone, Debug)]
struct Route<T> {
    host: Option<String>,
    /// Without escapes.
    prefix: Vec<u8>,
    value: T,
}

/// Why a request has no route.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum NoRoute {
    /// None is for this host and path.
    #[error("no route is for this host and path")]
    NotFound,
    /// An origin could read the path as one of another route, whose checks it would then escape.
    #[error("the path could be read as another route's")]
    Ambiguous,
}

/// A route that could never be chosen.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct InvalidRoute(String);

impl<T> Routes<T> {
    /// Adds a route for `host`, or for any.
    ///
    /// # Errors
    ///
    /// If the host is no bare name, the prefix is no plain path, or that route is there already.
    pub fn insert(
        &mut self,
        host: Option<&str>,
        prefix: &str,
        value: T,
    ) -> Result<(), InvalidRoute> {
        let is_name = |host: &str| {
            let is_allowed = |byte: u8| byte.is_ascii_alphanumeric() || b"-._[]:".contains(&byte);
            let bare = bare_host(host);
            !bare.is_empty() && bare == host.trim_end_matches('.') && host.bytes().all(is_allowed)
        };
        if let Some(host) = host.filter(|host| !is_name(host)) {
            let wanted = "a name such as video.example, with no scheme, port or wildcard";
            return Err(InvalidRoute(format!("the host {host:?} is not {wanted}")));
        }
        let decoded: Vec<u8> = percent_decode_str(prefix).collect();
        if prefix.contains(['?', '#', '*']) || resolved(&decoded, true) != decoded {
            let wanted = "a plain path such as /films/";
            return Err(InvalidRoute(format!(
                "the prefix {prefix:?} is not {wanted}"
            )));
        }
        let host = host.map(|host| bare_host(host).to_ascii_lowercase());
        if (self.0.iter()).any(|route| route.host == host && route.prefix == decoded) {
            return Err(InvalidRoute(
                "another route has this host and prefix".into(),
            ));
        }
        let rank = (decoded.len(), host.is_some());
        let place =
            (self.0).partition_point(|other| (other.prefix.len(), other.host.is_some()) > rank);
        self.0.insert(
            place,
            Route {
                host,
                prefix: decoded,
                value,
            },
        );
        Ok(())
    }

    /// The route for a request. `host` may have a port, and `path` is as it was sent, without a query.
    ///
    /// # Errors
    ///
    /// If there is none, or it would be another once `..`, `//`, `\` or `;` in the path is resolved.
    pub fn find(&self, host: Option<&str>, path: &str) -> Result<&T, NoRoute> {
        if let [
            Route {
                host: None,
                prefix,
                value,
            },
        ] = &self.0[..]
            && prefix == b"/"
        {
            return Ok(value);
        }
        let host = host.map(bare_host).unwrap_or_default();
        let place = |path: &[u8]| {
            self.0.iter().position(|route| {
                path.starts_with(&route.prefix)
                    && (route.host.as_ref()).is_none_or(|name| name.eq_ignore_ascii_case(host))
            })
        };
        let path: Cow<'_, [u8]> = percent_decode_str(if path == "*" { "/" } else { path }).into();
        let found = place(&path).ok_or(NoRoute::NotFound)?;
        let is_plain =
            (path.windows(2)).all(|pair| !matches!(pair, [b'/', b'.' | b'/'] | [_, b'\\' | b';']));
        // Origins differ in whether a backslash or a semicolon means anything.
        let agrees = |lenient| place(&resolved(&path, lenient)) == Some(found);
        match is_plain || agrees(false) && agrees(true) {
            true => Ok(&self.0[found].value),
            false => Err(NoRoute::Ambiguous),
        }
    }

    /// Every route's value.
    pub fn values(&self) -> impl Iterator<Item = &T> {
        self.0.iter().map(|route| &route.value)
    }
}

impl<T> Default for Routes<T> {
    fn default() -> Self {
        Self(Vec::new())
    }
}

/// A host without its port and its final dot.
fn bare_host(host: &str) -> &str {
    let with_port = host
        .rsplit_once(':')
        .filter(|(_, port)| !port.contains(']'));
    with_port
        .map_or(host, |(name, _)| name)
        .trim_end_matches('.')
}

/// The path without empty and dot segments. A `lenient` server also takes a backslash for a slash,
/// and drops what follows a semicolon in a segment.
fn resolved(path: &[u8], lenient: bool) -> Vec<u8> {
    let (mut kept, mut is_folder) = (Vec::new(), false);
    for segment in path.split(|&byte| byte == b'/' || lenient && byte == b'\\') {
        let name = segment.split(|&byte| lenient && byte == b';').next();
        is_folder = matches!(name, Some(b"" | b"." | b".."));
        match name {
            Some(b"..") => _ = kept.pop(),
            _ if is_folder => {}
            name => kept.extend(name),
        }
    }
    kept.extend(is_folder.then_some(&b""[..]));
    [&b"/"[..], &kept.join(&b'/')].concat()
}
