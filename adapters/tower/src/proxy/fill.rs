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
        let request = self.audience.request_for(stream.id(), track, start);
        let Some(inbound) = request
            .or_else(|| self.unattended(stream.key()))
            .map(Arc::new)
        else {
            return Ok(());
        };
        for span in parts.into_iter().map(|part| part.span) {
            if Titles::is_title(stream.key()) {
                self.fetch_segments(&inbound, &stream, track, &span).await;
            } else if let Some(stored) = Stored::new(stream.clone(), track)
                && let Some(head) = stored
                    .head()
                    .filter(|head| !head.indivisible && head.matches(&inbound.headers))
            {
                let start = span.start;
                let transfer =
                    Transfer::new(self.origin.clone(), inbound.clone(), Arc::new(head), span);
                self.fill(stored, transfer.shared().without_skipping(), start)
                    .await?;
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
        let mut writer = stored.stream.writer(stored.track, 0);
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
