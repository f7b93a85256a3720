//! Draws one body through a spool, at its readers' pace, and stores it.

use bytes::Bytes;

use super::arrival::Arrival;
use super::found::Found;
use super::probe::Probe;
use crate::body::{Spool, SpoolWriter};
use crate::object::{Head, Stored};
use crate::origin::{OriginError, Transfer};
use crate::title::Place;

/// How far behind its front a writer has surely closed its chunks.
const SETTLED: u64 = 1 << 20;

/// Where a spooled body is stored.
#[derive(Debug)]
pub(super) enum Sink {
    /// In its stream, as it comes. With `to_the_end`, even after its readers have left.
    Object { stored: Stored, to_the_end: bool },
    /// Once it is whole: in its title, or else as an object.
    Whole(Option<Place>),
}

impl Probe {
    pub(super) async fn sweep(mut self, arrival: Arrival, sink: Sink) {
        // The cache has timed a prefetch itself.
        if let (Sink::Whole(Some(place)), false) = (&sink, self.speculative) {
            let now = self.proxy.clock.now();
            (place.stream).report_latency(place.track, place.span.clone(), arrival.latency, now);
        }
        let Arrival {
            head,
            origin_status,
            cookies,
            mut transfer,
            ..
        } = arrival;
        let (spool, writer) = Spool::new(self.proxy.spools.clone(), matches!(sink, Sink::Whole(_)));
        let stored = match &sink {
            Sink::Object { stored, .. } => Some(stored.clone()),
            Sink::Whole(_) => None,
        };
        let found = Found {
            spool: Some(spool),
            ..Found::new(head.clone(), stored.clone())
        };
        self.publish(found, origin_status, cookies).await;
        let swept = match sink {
            Sink::Object { stored, to_the_end } => {
                // Each part that the policy refused would cost all the bytes before it again.
                let length = head.length.unwrap_or(u64::MAX);
                let _pin = (to_the_end && length <= self.proxy.options.host.capacity / 2)
                    .then(|| stored.stream.pin(stored.track, 0, 0..length));
                self.stream(&mut transfer, &writer, &stored, to_the_end)
                    .await
            }
            Sink::Whole(place) => self.gather(&mut transfer, &writer, head, place).await,
        };
        match swept {
            Ok(true) => writer.finish(),
            Ok(false) => {}
            Err(error) => {
                (self.proxy.origin).warn(&self.inbound, format_args!("a fetch failed: {error}"));
                if let (OriginError::Changed, Some(stored)) = (error, stored) {
                    stored.stream.purge(self.proxy.clock.now());
                }
            }
        }
    }

    /// Returns whether the body reached its end.
    async fn stream(
        &self,
        transfer: &mut Transfer,
        spool: &SpoolWriter,
        stored: &Stored,
        mut to_the_end: bool,
    ) -> Result<bool, OriginError> {
        let (mut writer, mut position) = (Some(stored.stream.writer(stored.track, 0)), 0);
        while let Some(next) = draw(transfer, spool, to_the_end).await {
            let Some(piece) = next? else { return Ok(true) };
            let (span, now) = (
                position..position + piece.len() as u64,
                self.proxy.clock.now(),
            );
            position = span.end;
            to_the_end &= writer
                .as_mut()
                .is_some_and(|writer| writer.push(span, piece.clone(), now).is_ok());
            // Reading on for nobody is pointless if the policy does not keep what comes.
            to_the_end &= stored
                .holds(position.saturating_sub(2 * SETTLED)..position.saturating_sub(SETTLED));
            // A client that has the last byte may ask again at once, and should find it stored.
            writer.take_if(|_| transfer.is_done());
            spool.push(piece);
        }
        Ok(false)
    }

    /// Returns whether the body reached its end.
    async fn gather(
        &self,
        transfer: &mut Transfer,
        spool: &SpoolWriter,
        mut head: Head,
        place: Option<Place>,
    ) -> Result<bool, OriginError> {
        let last = loop {
            // A segment is wanted whole, and its length is known to fit.
            let next = match place.is_some() && head.length.is_some() && spool.is_gathering() {
                true => transfer.next().await,
                false => match draw(transfer, spool, false).await {
                    Some(next) => next,
                    None => return Ok(false),
                },
            };
            match next? {
                Some(piece) if !transfer.is_done() => spool.push(piece),
                last => break last,
            }
        };
        if let Some(mut pieces) = spool.gathered() {
            pieces.extend(last.clone());
            head.length = Some(pieces.iter().map(|piece| piece.len() as u64).sum());
            let (proxy, key, now) = (&self.proxy, &self.ticket.key, self.proxy.clock.now());
            self.ticket.while_valid(|| match place {
                Some(place) => place.offer(key, &head, &pieces, now),
                None => {
                    _ = proxy
                        .store_head(key, &head)
                        .map(|stored| stored.fill(&pieces, now))
                }
            });
        }
        last.into_iter().for_each(|piece| spool.push(piece));
        Ok(true)
    }
}

/// The transfer's next bytes, when a reader is ready for them. `None` means that all have left,
/// unless the body is to be read `to_the_end`.
async fn draw(
    transfer: &mut Transfer,
    spool: &SpoolWriter,
    to_the_end: bool,
) -> Option<Result<Option<Bytes>, OriginError>> {
    if transfer.is_done() {
        return Some(Ok(None));
    }
    spool.wanted().await;
    tokio::select! {
        biased;
        () = spool.deserted(), if !to_the_end => None,
        next = transfer.next() => Some(next),
    }
}
