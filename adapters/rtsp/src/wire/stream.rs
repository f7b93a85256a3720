//! Messages over an asynchronous byte stream. Both halves are safe to cancel in a `select!`.

use std::io;

use bytes::BytesMut;
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};

use super::{Message, ParseError, Request, Response, encode_data, parse};

/// Why no message could be read.
#[derive(Debug, thiserror::Error)]
pub enum ReadError {
    /// The connection failed, or closed inside a message.
    #[error(transparent)]
    Io(#[from] io::Error),
    /// The peer sent something else.
    #[error(transparent)]
    Parse(#[from] ParseError),
}

/// The reading half of a connection.
#[derive(Debug)]
pub struct Reader<R> {
    source: R,
    buffer: BytesMut,
    /// A player sends little, so only a peer that sends much gets a large buffer.
    last_read: usize,
}

impl<R: AsyncRead + Unpin> Reader<R> {
    /// Reads from `source`.
    pub fn new(source: R) -> Self {
        let buffer = BytesMut::new();
        Self {
            source,
            buffer,
            last_read: 0,
        }
    }

    /// The next message, or `None` once the peer has closed the connection.
    pub async fn next(&mut self) -> Result<Option<Message>, ReadError> {
        loop {
            if let Some(message) = parse(&mut self.buffer)? {
                return Ok(Some(message));
            }
            if self.buffer.capacity() - self.buffer.len() < 2048 {
                self.buffer
                    .reserve((4 * self.last_read).clamp(4 << 10, 16 << 10));
            }
            self.last_read = self.source.read_buf(&mut self.buffer).await?;
            if self.last_read == 0 {
                return match self.buffer.len() {
                    0 => Ok(None),
                    _ => Err(io::Error::from(io::ErrorKind::UnexpectedEof).into()),
                };
            }
        }
    }
}

/// The writing half of a connection. Messages queue until [`flush`](Self::flush); the caller
/// bounds the queue by looking at [`queued`](Self::queued).
#[derive(Debug)]
pub struct Writer<W> {
    sink: W,
    buffer: BytesMut,
}

impl<W: AsyncWrite + Unpin> Writer<W> {
    /// Writes to `sink`.
    pub fn new(sink: W) -> Self {
        let buffer = BytesMut::new();
        Self { sink, buffer }
    }

    /// Queues a request.
    pub fn request(&mut self, request: &Request) {
        request.encode(&mut self.buffer);
    }

    /// Queues a response.
    pub fn response(&mut self, response: &Response) {
        response.encode(&mut self.buffer);
    }

    /// Queues an interleaved packet made of `parts`. Returns false if it is too long to frame.
    pub fn data(&mut self, channel: u8, parts: &[&[u8]]) -> bool {
        encode_data(channel, parts, &mut self.buffer)
    }

    /// The bytes that the socket has not yet taken.
    pub fn queued(&self) -> usize {
        self.buffer.len()
    }

    /// Hands everything queued to the socket.
    pub async fn flush(&mut self) -> io::Result<()> {
        self.sink.write_all_buf(&mut self.buffer).await?;
        self.sink.flush().await
    }
}
