//! A connection of any kind: TCP, TLS or a pipe within the process.

use std::net::{IpAddr, Ipv4Addr, SocketAddr};
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll};
use std::{fmt, io};

use parking_lot::Mutex;
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio::net::TcpStream;

/// A byte stream, perhaps over TCP.
pub(crate) trait Io: AsyncRead + AsyncWrite + Send + Unpin + 'static {
    fn tcp(&self) -> Option<&TcpStream>;
}

impl Io for TcpStream {
    fn tcp(&self) -> Option<&TcpStream> {
        Some(self)
    }
}

#[cfg(feature = "tls")]
impl Io for tokio_rustls::TlsStream<TcpStream> {
    fn tcp(&self) -> Option<&TcpStream> {
        Some(self.get_ref().0)
    }
}

impl Io for Box<dyn Stream> {
    fn tcp(&self) -> Option<&TcpStream> {
        None
    }
}

trait Stream: AsyncRead + AsyncWrite + Send + Unpin {}

impl<T: AsyncRead + AsyncWrite + Send + Unpin> Stream for T {}

/// One clone reads and another writes, in the same task.
#[derive(Clone)]
pub(crate) struct Socket(Arc<Mutex<dyn Io>>);

impl Socket {
    pub(crate) fn new(stream: impl Io) -> Self {
        Self(Arc::new(Mutex::new(stream)))
    }

    /// A stream of which nothing more is known.
    pub(crate) fn over(stream: impl AsyncRead + AsyncWrite + Send + Unpin + 'static) -> Self {
        Self::new(Box::new(stream) as Box<dyn Stream>)
    }

    pub(crate) fn with_tcp<T>(&self, look: impl FnOnce(&TcpStream) -> T) -> Option<T> {
        self.0.lock().tcp().map(look)
    }

    /// This end's address and the peer's, if they have any.
    pub(crate) fn addresses(&self) -> Option<(IpAddr, SocketAddr)> {
        let (local, peer) =
            self.with_tcp(|tcp| tcp.local_addr().ok().zip(tcp.peer_addr().ok()))??;
        let peer = SocketAddr::new(peer.ip().to_canonical(), peer.port());
        Some((local.ip().to_canonical(), peer))
    }
}

/// Stands for the address of a connection that has none.
pub(crate) const NOWHERE: IpAddr = IpAddr::V4(Ipv4Addr::UNSPECIFIED);

impl AsyncRead for Socket {
    fn poll_read(
        self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        Pin::new(&mut *self.0.lock()).poll_read(cx, buffer)
    }
}

impl AsyncWrite for Socket {
    fn poll_write(
        self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        Pin::new(&mut *self.0.lock()).poll_write(cx, bytes)
    }

    fn poll_flush(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut *self.0.lock()).poll_flush(cx)
    }

    fn poll_shutdown(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut *self.0.lock()).poll_shutdown(cx)
    }
}

impl fmt::Debug for Socket {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Socket").finish_non_exhaustive()
    }
}
