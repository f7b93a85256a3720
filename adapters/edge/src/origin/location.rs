//! Keeping redirects on the proxy.

use http::uri::Authority;
use http::{HeaderMap, HeaderValue, header};

use super::Address;
use super::address::port_of;

/// Turns each URL that names one of `servers` into a path, which is right for every client.
///
/// The first server has answered, and was asked as `host`.
pub(super) fn rewrite<'a>(
    headers: &mut HeaderMap,
    host: &Authority,
    servers: impl Iterator<Item = &'a Address> + Clone,
) {
    for name in [header::LOCATION, header::CONTENT_LOCATION] {
        if let Some(field) = headers.get_mut(name)
            && let Ok(url) = str::from_utf8(field.as_bytes())
            && let Some(path) = servers
                .clone()
                .find_map(|server| path_on(server, host, url))
            && let Ok(path) = HeaderValue::try_from(path)
        {
            *field = path;
        }
    }
}

fn path_on(server: &Address, asked_as: &Authority, url: &str) -> Option<String> {
    let (scheme, rest) = match url.split_once("//") {
        Some((scheme, rest)) if !scheme.contains('/') => (scheme, Some(rest)),
        _ => ("", None),
    };
    // A redirect to https on the origin would otherwise go round for ever.
    if !scheme.is_empty()
        && !scheme
            .strip_suffix(':')?
            .eq_ignore_ascii_case(server.scheme.as_str())
    {
        return None;
    }
    let target = match rest {
        Some(rest) => {
            let (host, target) = rest.split_at(rest.find(['/', '?', '#']).unwrap_or(rest.len()));
            let host: Authority = host.parse().ok()?;
            let port = port_of(&server.scheme, &host);
            // A server may join the name that it was asked as to the port that it listens on.
            let names = |name: &Authority| {
                name.host().eq_ignore_ascii_case(host.host())
                    && [port_of(&server.scheme, name), server.port()].contains(&port)
            };
            (names(&server.authority) || names(asked_as)).then_some(target)?
        }
        None => url.starts_with('/').then_some(url)?,
    };
    let path = target.strip_prefix(&server.prefix)?;
    Some(match path.as_bytes() {
        // These would be read as another host.
        [b'/', b'/' | b'\\', ..] => format!("/.{path}"),
        [b'/', ..] => path.to_owned(),
        [] | [b'?' | b'#', ..] => format!("/{path}"),
        _ => return None,
    })
}

#[test]
fn only_urls_under_the_origin_become_paths() {
    let server: Address = "http://10.0.0.1:81/base".parse().unwrap();
    for (url, path) in [
        ("http://10.0.0.1:81/base/a?b#c", Some("/a?b#c")),
        ("HTTP://Films.Example/base/a", Some("/a")),
        ("//films.example:81/base?a", Some("/?a")),
        ("/base/a//b", Some("/a//b")),
        (
            "http://10.0.0.1:81/base//other.example",
            Some("/.//other.example"),
        ),
        ("https://films.example/base/a", None),
        ("http://10.0.0.1:82/base/a", None),
        ("http://10.0.0.1:81/basement", None),
        ("http://10.0.0.1:81@other.example/base/a", None),
        ("//other.example/base/a", None),
        ("base/a", None),
    ] {
        let host = Authority::from_static("films.example");
        assert_eq!(path_on(&server, &host, url).as_deref(), path, "{url}");
    }
}
