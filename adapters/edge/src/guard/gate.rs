//! The requests that are refused before the cache sees them.

use std::sync::Arc;

use http::request::Parts;
use http::{HeaderValue, Method, Response, StatusCode, Uri, Version, header};
use mocha_host::NoRoute;

use super::signed::split_signature;
use crate::route::Route;
use crate::site::host_of;
use crate::words::text;
use crate::{Site, wall_time};

type Refusal = Box<Response<String>>;

/// The route of a request.
pub(crate) fn route_of<'a>(site: &'a Site, request: &mut Parts) -> Result<&'a Arc<Route>, Refusal> {
    if request.method == Method::CONNECT {
        let allowed = "GET, HEAD, POST, PUT, PATCH, DELETE, OPTIONS";
        return Err(wrong_method("this proxy opens no tunnels", allowed));
    }
    match (
        request.headers.get_mut(header::HOST),
        request.uri.authority(),
    ) {
        (None, _) if request.version == Version::HTTP_11 => {
            return Err(text(StatusCode::BAD_REQUEST, "a request needs exactly one Host").into());
        }
        // The URI's host overrides the field (RFC 9112, 3.2.2).
        (Some(field), Some(host)) => {
            *field = host
                .as_str()
                .parse()
                .expect("an authority is a valid field");
        }
        _ => {}
    }
    let (signature, path) = split_signature(request.uri.path());
    let found = site.routes.find(host_of(request), path);
    let found = found.and_then(
        |route| match signature.is_some() && route.signer.is_none() {
            true => Err(NoRoute::NotFound),
            false => Ok(route),
        },
    );
    found.map_err(|cause| {
        let status = match cause {
            NoRoute::NotFound => StatusCode::NOT_FOUND,
            NoRoute::Ambiguous => StatusCode::BAD_REQUEST,
        };
        text(status, &cause.to_string()).into()
    })
}

/// Checks a request whose body has at least `length` bytes, and takes its signature off.
pub(crate) fn admit(route: &Route, request: &mut Parts, length: u64) -> Result<(), Refusal> {
    if let Some(methods) = route
        .methods
        .as_ref()
        .filter(|all| !all.contains(&request.method))
    {
        let allowed: Vec<_> = methods.iter().map(Method::as_str).collect();
        return Err(wrong_method(
            "this route takes no such method",
            &allowed.join(", "),
        ));
    }
    if let Some(signer) = &route.signer {
        let target = request
            .uri
            .path_and_query()
            .map_or("", |target| target.as_str());
        let target = signer.check(target, wall_time());
        let target = target.map_err(|cause| text(StatusCode::FORBIDDEN, &cause.to_string()))?;
        let mut uri = request.uri.clone().into_parts();
        uri.path_and_query = target.parse().ok();
        request.uri = Uri::from_parts(uri)
            .map_err(|_| text(StatusCode::BAD_REQUEST, "the target is no path"))?;
    }
    if let Some(refusal) = route.origin.refusal(request.uri.path()) {
        return Err(refusal.into());
    } else if length > route.origin.limits.max_upload {
        return Err(text(
            StatusCode::PAYLOAD_TOO_LARGE,
            "the request's body is too large",
        )
        .into());
    }
    Ok(())
}

fn wrong_method(cause: &str, allowed: &str) -> Refusal {
    let mut response = text(StatusCode::METHOD_NOT_ALLOWED, cause);
    let allowed = HeaderValue::from_str(allowed).expect("methods are tokens");
    response.headers_mut().insert(header::ALLOW, allowed);
    response.into()
}
