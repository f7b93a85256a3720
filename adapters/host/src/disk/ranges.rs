//! Reading a track of bytes, from memory, straight from disk, or from the origin.

use std::fmt;
use std::future::poll_fn;
use std::ops::Range;
use std::pin::Pin;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use bytes::Bytes;
use mocha_cache::{Key, Read, Ticket, Viewer};

use super::tickets::TicketRead;
use crate::Host;

/// Reads ranges of a track of bytes for one viewer. What is only on disk is read as far as it was
/// asked for, verified, and not kept in memory unless it proves popular.
///
/// ```
/// # use mocha_cache::{Description, Track};
/// # use mocha_host::{Host, RangeReader, Settings};
/// # #[tokio::main(flavor = "current_thread")]
/// # async fn main() -> Result<(), Box<dyn std::error::Error>> {
/// # let host = Host::open(&Settings::new(1 << 20), |builder| builder).await?;
/// # let film = host.cache().open(1u32, Description::new("v1", vec![Track::bytes(5)]), host.now())?;
/// film.insert(0, 0, 0..5, "hello".into(), host.now())?;
/// let (mut viewer, mut reader) = (film.viewer(0, 0, 1, host.now()), RangeReader::default());
/// let (bytes, hit) = reader.read(&host, &mut viewer, 1..4).await.expect("it is stored");
/// assert_eq!((&bytes[..], hit), (&b"ell"[..], true));
/// # Ok(()) }
/// ```
#[derive(Default)]
pub struct RangeReader {
    waiting: Option<Box<(Ticket, TicketRead)>>,
    /// A position at which a ticket has failed, and the whole chunk is being read.
    failed_at: Option<u64>,
}

impl RangeReader {
    /// Some bytes from the start of `span` in the base layer, and whether they are a hit. It is
    /// cancel safe.
    ///
    /// # Errors
    ///
    /// With what [`Viewer::read`] gave in place of a chunk. A track whose axis is not its bytes
    /// gives [`Read::NoSuchTrack`].
    pub async fn read<K: Key>(
        &mut self,
        host: &Host<K>,
        viewer: &mut Viewer<K>,
        span: Range<u64>,
    ) -> Result<(Bytes, bool), Read> {
        poll_fn(|context| self.poll_read(context, host, viewer, span.clone(), host.now())).await
    }

    /// [`read`](Self::read), for a hand-written future or body.
    ///
    /// # Errors
    ///
    /// As for [`read`](Self::read).
    pub fn poll_read<K: Key>(
        &mut self,
        context: &mut Context<'_>,
        host: &Host<K>,
        viewer: &mut Viewer<K>,
        span: Range<u64>,
        now: Duration,
    ) -> Poll<Result<(Bytes, bool), Read>> {
        viewer.take_tickets();
        let wanted = span
            .end
            .saturating_sub(span.start)
            .try_into()
            .unwrap_or(usize::MAX);
        if let Some((ticket, mut bytes)) = ready!(self.poll_ticket(context, host, viewer, &span)) {
            bytes.truncate(wanted);
            return Poll::Ready(Ok((bytes, viewer.settle(&ticket, now))));
        }
        let mut read = viewer.read(0, span.start, now);
        if matches!(read, Read::Pending) {
            read = ready!(host.poll_read(context, viewer, 0, span.start));
        }
        self.failed_at = None;
        Poll::Ready(match read {
            Read::Ready { chunk, hit } if chunk.size() == chunk.span().end - chunk.span().start => {
                let mut bytes = chunk
                    .payload()
                    .slice((span.start - chunk.span().start) as usize..);
                bytes.truncate(wanted);
                Ok((bytes, hit))
            }
            Read::Ready { .. } => Err(Read::NoSuchTrack),
            read => Err(read),
        })
    }

    fn poll_ticket<K: Key>(
        &mut self,
        context: &mut Context<'_>,
        host: &Host<K>,
        viewer: &Viewer<K>,
        span: &Range<u64>,
    ) -> Poll<Option<(Ticket, Bytes)>> {
        let wanted = (viewer.stream().id(), viewer.track(), span.start);
        // The caller may have moved on.
        let is_wanted =
            |ticket: &Ticket| (ticket.stream(), ticket.track(), ticket.span().start) == wanted;
        let (ticket, mut read) = match self.waiting.take().filter(|waiting| is_wanted(&waiting.0)) {
            Some(waiting) => *waiting,
            None if self.failed_at == Some(span.start) => return Poll::Ready(None),
            None => match viewer.ticket(0, span.clone()) {
                Some(ticket) => {
                    let read = host.read_ticket(&ticket);
                    (ticket, read)
                }
                None => return Poll::Ready(None),
            },
        };
        let Poll::Ready(bytes) = Pin::new(&mut read).poll(context) else {
            self.waiting = Some(Box::new((ticket, read)));
            return Poll::Pending;
        };
        self.failed_at = bytes.is_none().then_some(span.start);
        Poll::Ready(bytes.map(|bytes| (ticket, bytes)))
    }
}

impl fmt::Debug for RangeReader {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("RangeReader").finish_non_exhaustive()
    }
}
