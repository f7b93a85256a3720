//! A request's body on its way to the origin.

use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll};

use bytes::Bytes;
use http::StatusCode;
use hyper::body::{Body, Frame, Incoming, SizeHint};
use parking_lot::Mutex;
use tokio::time::Instant;

/// How far an upload has come, so that a silence is blamed on the right side.
#[derive(Clone, Copy, Debug)]
pub(super) struct Progress {
    pub(super) moved_at: Instant,
    pub(super) awaits_client: bool,
    pub(super) refusal: Option<StatusCode>,
}

/// The body of a request to the origin. The default is none.
#[derive(Debug, Default)]
pub(crate) struct Upload(Option<Sending>);

#[derive(Debug)]
struct Sending {
    body: Incoming,
    room: u64,
    progress: Arc<Mutex<Progress>>,
}

impl Upload {
    /// Passes on at most `limit` bytes of `body`.
    pub(crate) fn new(body: Incoming, limit: u64) -> Self {
        Self((!body.is_end_stream()).then(|| Sending {
            body,
            room: limit,
            progress: Arc::new(Mutex::new(Progress {
                moved_at: Instant::now(),
                awaits_client: false,
                refusal: None,
            })),
        }))
    }

    /// There is none without a body.
    pub(super) fn progress(&self) -> Option<Arc<Mutex<Progress>>> {
        Some(self.0.as_ref()?.progress.clone())
    }
}

impl Body for Upload {
    type Data = Bytes;
    type Error = &'static str;

    fn poll_frame(
        self: Pin<&mut Self>,
        cx: &mut Context<'_>,
    ) -> Poll<Option<Result<Frame<Bytes>, &'static str>>> {
        let Some(Sending {
            body,
            room,
            progress,
        }) = &mut self.get_mut().0
        else {
            return Poll::Ready(None);
        };
        let (polled, mut progress) = (Pin::new(body).poll_frame(cx), progress.lock());
        if polled.is_ready() || !progress.awaits_client {
            progress.moved_at = Instant::now();
        }
        progress.awaits_client = polled.is_pending();
        polled.map(|frame| {
            let checked = frame?.or(Err(StatusCode::BAD_REQUEST)).and_then(|frame| {
                let length = frame.data_ref().map_or(0, |data| data.len() as u64);
                *room = room
                    .checked_sub(length)
                    .ok_or(StatusCode::PAYLOAD_TOO_LARGE)?;
                Ok(frame)
            });
            Some(checked.map_err(|status| {
                progress.refusal = Some(status);
                "the request's body was refused"
            }))
        })
    }

    fn is_end_stream(&self) -> bool {
        (self.0.as_ref()).is_none_or(|sending| sending.body.is_end_stream())
    }

    fn size_hint(&self) -> SizeHint {
        (self.0.as_ref()).map_or(SizeHint::with_exact(0), |sending| sending.body.size_hint())
    }
}
