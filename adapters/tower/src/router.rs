//! What a router has done to a request before the cache sees it.

use std::net::SocketAddr;
use std::sync::Arc;

use http::request::Parts;
use http::{Extensions, Uri};

use crate::Peer;

/// The start of the path, which a nested router takes off. The cache puts it back for its own use,
/// so that `/a/film` and `/b/film` are two objects, and takes it off again for the inner service.
#[derive(Clone, Debug, Default)]
pub(crate) struct Mount(Option<Arc<str>>);

impl Mount {
    /// Gives `request` its whole path.
    pub(crate) fn restore(request: &mut Parts) -> Self {
        let Some(prefix) = marks::prefix(&request.extensions) else {
            return Self(None);
        };
        let whole = format!("{prefix}{}", target(&request.uri));
        Self(set_target(&mut request.uri, &whole).map(|()| prefix.into()))
    }

    /// Gives `request` the path that the inner service knows.
    pub(crate) fn strip(&self, mut request: Parts) -> Parts {
        if self.0.is_some()
            && let Some(rest) = self.below(target(&request.uri)).map(str::to_owned)
        {
            set_target(&mut request.uri, &rest);
        }
        request
    }

    /// What the inner service calls `target`, unless that lies outside it.
    pub(crate) fn below<'a>(&self, target: &'a str) -> Option<&'a str> {
        let Some(prefix) = &self.0 else {
            return Some(target);
        };
        let rest = target.strip_prefix(&**prefix)?;
        rest.starts_with('/').then_some(rest)
    }
}

fn target(uri: &Uri) -> &str {
    uri.path_and_query().map_or("/", |target| target.as_str())
}

fn set_target(uri: &mut Uri, target: &str) -> Option<()> {
    let mut parts = uri.clone().into_parts();
    parts.path_and_query = Some(target.parse().ok()?);
    *uri = Uri::from_parts(parts).ok()?;
    Some(())
}

/// The client's address, if the server has recorded it.
pub(crate) fn peer(extensions: &Extensions) -> Option<Peer> {
    extensions.get().copied().or_else(|| {
        let socket = extensions.get().copied();
        let socket: SocketAddr = socket.or_else(|| marks::client(extensions))?;
        Some(socket.ip().into())
    })
}

/// Whether the inner service may be the handler of this path alone. An extension that the cache
/// does not know is taken for the mark of a router.
pub(crate) fn is_routed(extensions: &Extensions) -> bool {
    let known = usize::from(extensions.get::<Peer>().is_some())
        + usize::from(extensions.get::<SocketAddr>().is_some());
    extensions.len() > known && !marks::is_fallback(extensions)
}

#[cfg(feature = "axum")]
mod marks {
    use axum::extract::{ConnectInfo, MatchedPath, NestedPath, OriginalUri};

    use super::{Extensions, SocketAddr};

    pub(super) fn prefix(extensions: &Extensions) -> Option<&str> {
        // A pattern such as `/{tenant}/films` says only how many segments were taken.
        let pattern = extensions.get::<NestedPath>()?.as_str();
        let depth = pattern.trim_end_matches('/').matches('/').count();
        let path = extensions.get::<OriginalUri>()?.path();
        let end = path.match_indices('/').nth(depth);
        Some(end.map_or(path, |(end, _)| &path[..end]))
    }

    pub(super) fn client(extensions: &Extensions) -> Option<SocketAddr> {
        extensions.get().map(|ConnectInfo(client)| *client)
    }

    pub(super) fn is_fallback(extensions: &Extensions) -> bool {
        extensions.get::<OriginalUri>().is_some() && extensions.get::<MatchedPath>().is_none()
    }
}

#[cfg(not(feature = "axum"))]
mod marks {
    use super::{Extensions, SocketAddr};

    pub(super) fn prefix(_: &Extensions) -> Option<&str> {
        None
    }

    pub(super) fn client(_: &Extensions) -> Option<SocketAddr> {
        None
    }

    pub(super) fn is_fallback(_: &Extensions) -> bool {
        false
    }
}
