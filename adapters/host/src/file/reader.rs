//! One open file.

use std::io::{self, ErrorKind, SeekFrom};
use std::pin::Pin;
use std::task::{Context, Poll, ready};

use mocha_cache::{Read, Stream, Viewer};
use tokio::io::{AsyncRead, AsyncSeek, ReadBuf};

use super::FileCache;
use super::read_ahead::{ReadAhead, Step};

/// One version of a file, as `AsyncRead + AsyncSeek`. Readers of the same file share fetches.
///
/// It reads ahead only while reads are sequential, by up to 8 MiB. Once the file is purged or found
/// to have changed, reads fail with [`ErrorKind::StaleNetworkFileHandle`]. After any other error
/// they may be tried again.
#[derive(Debug)]
pub struct CachedFile {
    viewer: Viewer<String>,
    ahead: ReadAhead,
    position: u64,
    length: u64,
    pub(super) files: FileCache,
}

impl CachedFile {
    pub(super) fn new(files: FileCache, stream: &Stream<String>, length: u64) -> Self {
        Self {
            viewer: stream.viewer_until(0, 0..0, 1, files.host().now()),
            ahead: ReadAhead::default(),
            position: 0,
            length,
            files,
        }
    }

    /// The file's length in bytes.
    pub fn length(&self) -> u64 {
        self.length
    }

    pub(super) fn move_to(&mut self, target: SeekFrom) -> io::Result<u64> {
        let position = match target {
            SeekFrom::Start(position) => Some(position),
            SeekFrom::End(offset) => self.length.checked_add_signed(offset),
            SeekFrom::Current(offset) => self.position.checked_add_signed(offset),
        };
        let outside = || {
            io::Error::new(
                ErrorKind::InvalidInput,
                "a seek to a negative or overflowing position",
            )
        };
        self.position = position.ok_or_else(outside)?;
        Ok(self.position)
    }

    fn steer(&mut self, wanted: u64) {
        let host = self.files.host();
        match self.ahead.plan(self.position, wanted) {
            Step::Stay => {}
            Step::Extend(limit) => {
                self.viewer.advance(self.position, host.now());
                self.viewer.set_limit(limit, host.now());
            }
            Step::Jump(limit) => {
                // Or all between one of the places and the other's limit would be fetched.
                self.viewer.set_limit(0, host.now());
                self.viewer.seek(self.position, host.now());
                self.viewer.set_limit(limit, host.now());
            }
        }
    }
}

impl AsyncRead for CachedFile {
    fn poll_read(
        self: Pin<&mut Self>,
        context: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        let this = self.get_mut();
        let wanted = (buffer.remaining() as u64).min(this.length.saturating_sub(this.position));
        if wanted == 0 {
            return Poll::Ready(Ok(()));
        }
        this.steer(wanted);
        let host = this.files.host();
        let read = host.poll_read(context, &mut this.viewer, 0, this.position);
        if read.is_pending() && host.is_stopped() {
            return Poll::Ready(Err(io::Error::other("the cache was shut down")));
        }
        Poll::Ready(match ready!(read) {
            Read::Ready { chunk, hit } => {
                let rest = &chunk.payload()[(this.position - chunk.span().start) as usize..];
                let given = wanted.min(rest.len() as u64);
                buffer.put_slice(&rest[..given as usize]);
                this.position += given;
                this.ahead.note(this.position, given);
                host.counters().served(given, hit);
                Ok(())
            }
            Read::Failed => Err(this.files.0.failures.of(this.viewer.stream())),
            _ => Err(io::Error::new(
                ErrorKind::StaleNetworkFileHandle,
                "the file has changed or was purged",
            )),
        })
    }
}

impl AsyncSeek for CachedFile {
    fn start_seek(self: Pin<&mut Self>, target: SeekFrom) -> io::Result<()> {
        self.get_mut().move_to(target).map(drop)
    }

    fn poll_complete(self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<io::Result<u64>> {
        Poll::Ready(Ok(self.position))
    }
}
