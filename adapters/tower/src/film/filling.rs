//! Cuts the start of an MP4 into small chunks, so that keeping its first frames takes little room.

use std::ops::Range;
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use mocha_cache::{InsertError, Writer};
use mocha_http_model::mp4;

use crate::Key;
use crate::object::{GRAIN, Stored};
use crate::proxy::Proxy;

const CUTS: [u64; 3] = [GRAIN, 2 * GRAIN, 4 * GRAIN];

/// A [`Writer`] for a stored file.
pub(crate) struct Filling<'a> {
    proxy: &'a Arc<Proxy>,
    stored: &'a Stored,
    writer: Writer<Key>,
    is_film: bool,
}

impl<'a> Filling<'a> {
    pub(crate) fn new(proxy: &'a Arc<Proxy>, stored: &'a Stored) -> Self {
        Self {
            proxy,
            stored,
            writer: stored.stream.writer(stored.track, 0),
            is_film: stored.timing().is_some(),
        }
    }

    /// Closes a chunk at each cut within the piece, and leaves the rest of it.
    fn cut(
        &mut self,
        span: &mut Range<u64>,
        piece: &mut Bytes,
        now: Duration,
    ) -> Result<(), InsertError> {
        if span.start == 0 && mp4::is_mp4(piece) {
            self.is_film = true;
            // Before the policy is asked, which may refuse it.
            super::started(self.proxy, self.stored, piece);
        }
        for cut in CUTS {
            if self.is_film && span.start < cut && cut <= span.end {
                let next = self.stored.stream.writer(self.stored.track, 0);
                let before = piece.split_to((cut - span.start) as usize);
                std::mem::replace(&mut self.writer, next).finish_with(
                    span.start..cut,
                    before,
                    now,
                )?;
                span.start = cut;
            }
        }
        Ok(())
    }

    pub(crate) fn push(
        &mut self,
        mut span: Range<u64>,
        mut piece: Bytes,
        now: Duration,
    ) -> Result<(), InsertError> {
        self.cut(&mut span, &mut piece, now)?;
        if span.is_empty() {
            Ok(())
        } else {
            self.writer.push(span, piece, now)
        }
    }

    /// Adds a piece and closes its chunk, so that viewers get it only once it is held.
    pub(crate) fn close_with(
        &mut self,
        mut span: Range<u64>,
        mut piece: Bytes,
        now: Duration,
    ) -> Result<(), InsertError> {
        self.cut(&mut span, &mut piece, now)?;
        if span.is_empty() {
            Ok(())
        } else {
            let next = self.stored.stream.writer(self.stored.track, 0);
            std::mem::replace(&mut self.writer, next).finish_with(span, piece, now)
        }
    }
}
