//! Empty request bodies of whatever type the inner service takes.
//!
//! The layer leaves the type of requests as it is, so that a service that compiles without the
//! layer compiles with it. A bound of `Default` would shut out hyper's `Incoming`, so the type is
//! looked up instead.

use std::any::Any;
use std::convert::Infallible;

use bytes::Bytes;
use http_body_util::combinators::{BoxBody, UnsyncBoxBody};
use http_body_util::{Empty, Full};

use crate::BoxError;

/// The embedder's own makers, each an `fn() -> B`.
#[derive(Debug, Default)]
pub(crate) struct EmptyBodies(Vec<Box<dyn Any + Send + Sync>>);

impl EmptyBodies {
    pub(crate) fn add<B: 'static>(&mut self, make: fn() -> B) {
        self.0.push(Box::new(make));
    }

    pub(crate) fn maker<B: 'static>(&self) -> Option<fn() -> B> {
        let known = default::<Full<Bytes>, B>()
            .or_else(default::<Empty<Bytes>, B>)
            .or_else(default::<String, B>)
            .or_else(default::<(), B>)
            .or_else(default::<Vec<u8>, B>)
            .or_else(default::<Bytes, B>)
            .or_else(default::<Full<&[u8]>, B>)
            .or_else(boxed::<Infallible, B>)
            .or_else(boxed::<BoxError, B>)
            .or_else(boxed::<std::io::Error, B>);
        #[cfg(feature = "axum")]
        let known = known
            .or_else(default::<axum::body::Body, B>)
            .or_else(|| same(|| http_body_util::Limited::new(axum::body::Body::empty(), 0)))
            .or_else(boxed::<axum::Error, B>);
        #[cfg(feature = "hyper")]
        let known = known
            .or_else(|| same(incoming::empty))
            .or_else(|| same(|| http_body_util::Limited::new(incoming::empty(), 0)))
            .or_else(boxed::<hyper::Error, B>);
        known.or_else(|| self.0.iter().find_map(|make| make.downcast_ref().copied()))
    }
}

/// `make`, if `T` is `B`.
fn same<T: 'static, B: 'static>(make: fn() -> T) -> Option<fn() -> B> {
    (&make as &dyn Any).downcast_ref().copied()
}

fn default<T: Default + 'static, B: 'static>() -> Option<fn() -> B> {
    same(T::default)
}

fn boxed<E: 'static, B: 'static>() -> Option<fn() -> B> {
    default::<BoxBody<Bytes, E>, B>().or_else(default::<UnsyncBoxBody<Bytes, E>, B>)
}

/// Only a connection makes an `Incoming`, so one reads a request from a constant.
#[cfg(feature = "hyper")]
mod incoming {
    use std::cell::Cell;
    use std::convert::Infallible;
    use std::future::pending;
    use std::io;
    use std::pin::{Pin, pin};
    use std::task::{Context, Poll, Waker};

    use http::{Request, Response};
    use hyper::body::Incoming;
    use hyper::rt::{Read, ReadBufCursor, Write};
    use hyper::server::conn::http1::Builder;
    use hyper::service::service_fn;

    pub(super) fn empty() -> Incoming {
        let body = Cell::new(None);
        let keep = service_fn(|request: Request<Incoming>| {
            body.set(Some(request.into_body()));
            pending::<Result<Response<String>, Infallible>>()
        });
        let wire = Constant(b"GET / HTTP/1.1\r\n\r\n");
        let connection = Builder::new()
            .header_read_timeout(None)
            .serve_connection(wire, keep);
        let _ = pin!(connection).poll(&mut Context::from_waker(Waker::noop()));
        body.take()
            .expect("the whole request is read in the first poll")
    }

    struct Constant(&'static [u8]);

    impl Read for Constant {
        fn poll_read(
            mut self: Pin<&mut Self>,
            _: &mut Context<'_>,
            mut buffer: ReadBufCursor<'_>,
        ) -> Poll<io::Result<()>> {
            if self.0.is_empty() {
                return Poll::Pending;
            }
            buffer.put_slice(std::mem::take(&mut self.0));
            Poll::Ready(Ok(()))
        }
    }

    impl Write for Constant {
        fn poll_write(
            self: Pin<&mut Self>,
            _: &mut Context<'_>,
            bytes: &[u8],
        ) -> Poll<io::Result<usize>> {
            Poll::Ready(Ok(bytes.len()))
        }

        fn poll_flush(self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<io::Result<()>> {
            Poll::Ready(Ok(()))
        }

        fn poll_shutdown(self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<io::Result<()>> {
            Poll::Ready(Ok(()))
        }
    }

    #[test]
    fn it_has_ended_before_it_is_read() {
        assert!(http_body::Body::is_end_stream(&empty()));
    }
}
