//! The inner service, with its types erased.

use std::any::Any;
use std::fmt;
use std::future::poll_fn;
use std::pin::Pin;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, Once};

use bytes::{Buf, Bytes};
use http::request::Parts;
use http::{Request, Response};
use http_body_util::BodyExt;
use http_body_util::combinators::UnsyncBoxBody;
use parking_lot::Mutex;
use tower_service::Service;
use xxhash_rust::xxh3::xxh3_64;

use super::EmptyBodies;
use crate::BoxError;
use crate::router::Mount;

pub(crate) type InnerBody = UnsyncBoxBody<Bytes, BoxError>;
pub(crate) type Exchange =
    Pin<Box<dyn Future<Output = Result<Response<InnerBody>, BoxError>> + Send>>;
/// Sends a request with the client's own body.
pub(crate) type Upload = Box<dyn FnOnce(Parts) -> Exchange + Send>;

/// A service that the layer was put around.
pub(crate) struct Inner<S> {
    /// Locked only to be cloned, so that it need not be `Sync`.
    service: Mutex<S>,
    bodies: Arc<EmptyBodies>,
    paths: Paths,
}

impl<S> Inner<S> {
    pub(crate) fn new(service: S, bodies: Arc<EmptyBodies>) -> Arc<Self> {
        Arc::new(Self {
            service: Mutex::new(service),
            bodies,
            paths: Paths::default(),
        })
    }

    /// Whether the cache can make requests with a body of type `B`.
    pub(crate) fn can_ask<B: 'static>(&self) -> bool {
        static WARNING: Once = Once::new();
        let known = self.bodies.maker::<B>().is_some();
        if !known {
            let body = std::any::type_name::<B>();
            WARNING.call_once(|| {
                tracing::warn!("nothing is cached: give Builder::empty_body for {body}")
            });
        }
        known
    }

    pub(crate) fn call<B, R>(&self, request: Request<B>) -> Exchange
    where
        S: Service<Request<B>, Response = Response<R>> + Clone + Send + 'static,
        S::Error: Into<BoxError>,
        S::Future: Send,
        B: Send + 'static,
        R: http_body::Body<Data: Buf, Error: Into<BoxError>> + Send + 'static,
    {
        let mut service = self.service.lock().clone();
        Box::pin(async move {
            poll_fn(|cx| service.poll_ready(cx))
                .await
                .map_err(Into::into)?;
            let response = service.call(request).await.map_err(Into::into)?;
            Ok(response.map(|body| AsBytes(Box::pin(body)).boxed_unsync()))
        })
    }
}

/// A body with `Bytes` for data and boxed errors. Unlike `map_frame`, it keeps the size hint.
struct AsBytes<R>(Pin<Box<R>>);

impl<R: http_body::Body<Data: Buf, Error: Into<BoxError>>> http_body::Body for AsBytes<R> {
    type Data = Bytes;
    type Error = BoxError;

    fn poll_frame(
        mut self: Pin<&mut Self>,
        cx: &mut std::task::Context<'_>,
    ) -> std::task::Poll<Option<Result<http_body::Frame<Bytes>, BoxError>>> {
        let to_bytes = |mut data: R::Data| data.copy_to_bytes(data.remaining());
        self.0
            .as_mut()
            .poll_frame(cx)
            .map_ok(|frame| frame.map_data(to_bytes))
            .map_err(Into::into)
    }

    fn is_end_stream(&self) -> bool {
        self.0.is_end_stream()
    }

    fn size_hint(&self) -> http_body::SizeHint {
        self.0.size_hint()
    }
}

/// Notices that a service is asked for more than one path. It holds the hash of the first.
#[derive(Default)]
struct Paths(AtomicU64);

impl Paths {
    const SEVERAL: u64 = 1;

    fn note(&self, path: &str) {
        let seen = self.0.load(Relaxed);
        if seen != Self::SEVERAL {
            let hash = xxh3_64(path.as_bytes()) | 2;
            if seen != hash {
                self.0
                    .store(if seen == 0 { hash } else { Self::SEVERAL }, Relaxed);
            }
        }
    }
}

trait Erased: Any + Send + Sync {
    fn paths(&self) -> &Paths;
}

impl<S: Send + 'static> Erased for Inner<S> {
    fn paths(&self) -> &Paths {
        &self.paths
    }
}

/// Where the requests go that the cache makes on a client's behalf.
#[derive(Clone)]
pub(crate) struct Upstream {
    inner: Arc<dyn Erased>,
    send: fn(&dyn Any, Parts) -> Option<Exchange>,
    pub(crate) mount: Mount,
}

impl Upstream {
    pub(crate) fn new<S, B, R>(inner: &Arc<Inner<S>>) -> Self
    where
        S: Service<Request<B>, Response = Response<R>> + Clone + Send + 'static,
        S::Error: Into<BoxError>,
        S::Future: Send,
        B: Send + 'static,
        R: http_body::Body<Data: Buf, Error: Into<BoxError>> + Send + 'static,
    {
        Self {
            inner: inner.clone(),
            mount: Mount::default(),
            send: |inner, parts| {
                let inner: &Inner<S> = inner.downcast_ref()?;
                Some(inner.call(Request::from_parts(parts, inner.bodies.maker::<B>()?())))
            },
        }
    }

    /// Sends a request without a body.
    pub(crate) fn send(&self, parts: Parts) -> Exchange {
        let unknown =
            || -> Exchange { Box::pin(async { Err("its type of body is unknown".into()) }) };
        (self.send)(&*self.inner, self.mount.strip(parts)).unwrap_or_else(unknown)
    }

    /// Notes that a router has sent a client's request for `path` here.
    pub(crate) fn note(&self, path: &str) {
        self.inner.paths().note(path);
    }

    /// Whether it has been sent several paths. The handler of one route has not, and would give
    /// its own content for any other.
    pub(crate) fn reads_paths(&self) -> bool {
        self.inner.paths().0.load(Relaxed) == Paths::SEVERAL
    }
}

impl fmt::Debug for Upstream {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Upstream").finish_non_exhaustive()
    }
}
