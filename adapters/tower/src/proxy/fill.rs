//! Carries out the fetches that the cache asks for.

use std::ops::Range;
use std::sync::Arc;

use mocha_cache::Fetch;

use super::Proxy;
use crate::Key;
use crate::object::Stored;
use crate::origin::{OriginError, Transfer};
use crate::rules::range::{self, Spec};
use crate::title::Titles;

/// Where a fetch failed, for the log.
#[derive(Debug, thiserror::Error)]
#[error("{key} at byte {position}: {error}")]
pub(super) struct FillError {
    key: Key,
    position: u64,
    error: OriginError,
}

impl Proxy {
    pub(super) async fn fetch(self: Arc<Self>, fetch: Fetch<Key>) -> Result<(), FillError> {
        let Fetch {
            stream,
            track,
            parts,
            ..
        } = fetch;
        let start = parts.first().map_or(0, |part| part.span.start);
        let reach = self.options.read_ahead + 2 * self.options.run_size;
        let mut requests = self.audience.requests_for(stream.id(), track, start, reach);
        let is_attended = !requests.is_empty();
        if !is_attended {
            requests.extend(self.unattended(stream.key()));
        }
        let mut requests = requests.into_iter().map(Arc::new);
        let Some(mut inbound) = requests.next() else {
            return Ok(());
        };
        for mut span in parts.into_iter().map(|part| part.span) {
            if Titles::is_title(stream.key()) {
                self.fetch_segments(&inbound, &stream, track, &span).await;
            } else if let Some(stored) = Stored::new(stream.clone(), track)
                && let Some(head) = stored.head().map(Arc::new)
                && !head.indivisible
                && (is_attended || inbound.selects(&head))
            {
                loop {
                    let origin = self.origin.clone();
                    let transfer =
                        Transfer::new(origin, inbound.clone(), head.clone(), span.clone());
                    let transfer = transfer.shared().without_skipping();
                    let Err(failure) = self.fill(stored.clone(), transfer, span.start).await else {
                        break;
                    };
                    // The credentials of one viewer were refused. The next one has its own.
                    match requests.next().filter(|_| failure.error.is_refusal()) {
                        Some(next) => (inbound, span.start) = (next, failure.position),
                        None => return Err(failure),
                    }
                }
            }
        }
        Ok(())
    }

    /// Writes what `transfer` yields into the cache from `position` on.
    pub(super) async fn fill(
        self: &Arc<Self>,
        stored: Stored,
        mut transfer: Transfer,
        mut position: u64,
    ) -> Result<(), FillError> {
        let mut writer = crate::film::Filling::new(self, &stored);
        // A fetch is rounded up, and may outlast the response. What that has sent is held by then.
        let asked = range::requested(&transfer.inbound().headers).unwrap_or_default();
        let ends_a_range = |span: &Range<u64>| {
            let ends_here = |end: u64| span.start < end && end <= span.end;
            (asked.iter()).any(|spec| matches!(spec, Spec::Span(asked) if ends_here(asked.end)))
        };
        let error = loop {
            match transfer.next().await {
                Ok(Some(piece)) => {
                    let span = position..position + piece.len() as u64;
                    position = span.end;
                    let written = if transfer.is_done() || ends_a_range(&span) {
                        writer.close_with(span, piece, self.clock.now())
                    } else {
                        writer.push(span, piece, self.clock.now())
                    };
                    // It fails only if the object was purged meanwhile.
                    if written.is_err() || transfer.is_done() {
                        return Ok(());
                    }
                }
                Ok(None) => return Ok(()),
                Err(error) => break error,
            }
        };
        let now = self.clock.now();
        match error {
            OriginError::Changed => _ = stored.stream.purge(now),
            OriginError::IgnoresRanges => {
                _ = self
                    .catalog
                    .amend(&stored, |head| head.indivisible = true, now)
            }
            _ => {}
        }
        Err(FillError {
            key: stored.stream.key().clone(),
            position,
            error,
        })
    }
}
