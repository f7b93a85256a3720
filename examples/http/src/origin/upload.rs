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

/// The body of a request to the origin.
#[derive(Debug)]
pub(super) struct Upload {
    body: Incoming,
    room: u64,
    progress: Arc<Mutex<Progress>>,
}

impl Upload {
    /// Passes on at most `limit` bytes of `body`.
    pub(super) fn new(body: Incoming, limit: u64) -> (Self, Arc<Mutex<Progress>>) {
        let progress = Progress {
            moved_at: Instant::now(),
            awaits_client: false,
            refusal: None,
        };
        let progress = Arc::new(Mutex::new(progress));
        (
            Self {
                body,
                room: limit,
                progress: progress.clone(),
            },
            progress,
        )
    }
}

impl Body for Upload {
    type Data = Bytes;
    type Error = &'static str;

    fn poll_frame(
        self: Pin<&mut Self>,
        cx: &mut Context<'_>,
    ) -> Poll<Option<Result<Frame<Bytes>, &'static str>>> {
        let Self {
            body,
            room,
            progress,
        } = self.get_mut();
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
        self.body.is_end_stream()
    }

    fn size_hint(&self) -> SizeHint {
        self.body.size_hint()
    }
}
