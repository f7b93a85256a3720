//! Carries out the fetches that the cache asks for.

use std::sync::Arc;

use mocha_cache::Fetch;

use super::Proxy;
use crate::Key;
use crate::object::Stored;
use crate::origin::{OriginError, Transfer};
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
        &self,
        stored: Stored,
        mut transfer: Transfer,
        mut position: u64,
    ) -> Result<(), FillError> {
        let mut writer = crate::film::Filling::new(&stored);
        let error = loop {
            match transfer.next().await {
                Ok(Some(piece)) => {
                    let span = position..position + piece.len() as u64;
                    position = span.end;
                    if transfer.is_done() {
                        // This fails only if the object was purged meanwhile.
                        let _ = writer.finish_with(span, piece, self.clock.now());
                        return Ok(());
                    } else if writer.push(span, piece, self.clock.now()).is_err() {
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
