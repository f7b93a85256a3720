//! Opening a connection to an origin.

use std::fmt;
use std::future::poll_fn;
use std::io;
use std::pin::Pin;
use std::sync::Arc;
use std::task::Poll;
use std::time::Duration;

use http::Uri;
use hyper::client::conn::{http1, http2};
use hyper_util::client::legacy::connect::HttpConnector;
use hyper_util::rt::{TokioExecutor, TokioIo, TokioTimer};
use parking_lot::Mutex;
use rustls::ClientConfig;
use rustls::pki_types::ServerName;
use tokio::net::TcpStream;
use tokio_rustls::TlsConnector;
use tokio_rustls::client::TlsStream;
use tower_service::Service;

use super::{Address, Upload};
use crate::{BoxError, Limits};

const HEAD_BYTES: usize = 64 << 10;
/// The shortest field has a letter, a colon and the end of its line.
const MAX_FIELDS: usize = HEAD_BYTES / 4;
/// What a paused viewer's stream can hold.
const STREAM_WINDOW: u32 = 2 << 20;
/// So few that paused viewers never use up the window that all streams share.
const MAX_STREAMS: usize = 256;

type Driver = http2::Connection<TokioIo<TlsStream<TcpStream>>, Upload, TokioExecutor>;

pub(super) enum Link {
    Single(http1::SendRequest<Upload>),
    Shared(Multiplexed),
}

/// An HTTP/2 connection.
pub(super) struct Multiplexed {
    pub(super) sender: http2::SendRequest<Upload>,
    /// Only this knows the origin's settings. It is gone once the connection takes no requests.
    driver: Arc<Mutex<Option<Driver>>>,
}

impl Multiplexed {
    /// How many streams it takes at once, unless it has ended.
    pub(super) fn streams(&self) -> Option<usize> {
        Some(
            self.driver
                .lock()
                .as_ref()?
                .current_max_send_streams()
                .min(MAX_STREAMS),
        )
    }
}

impl fmt::Debug for Multiplexed {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Multiplexed").finish_non_exhaustive()
    }
}

#[derive(Debug)]
pub(super) struct Dialer {
    pub(super) address: Address,
    pub(super) tls: Option<Arc<ClientConfig>>,
    pub(super) limits: Limits,
}

impl Dialer {
    pub(super) async fn dial(&self) -> Result<Link, BoxError> {
        let mut tcp = HttpConnector::new();
        tcp.enforce_http(false);
        tcp.set_nodelay(true);
        // It shares this among a name's addresses, so that one dead address hides no other.
        tcp.set_connect_timeout(Some(self.limits.connect_timeout));
        let host = &self.address.authority;
        let uri: Uri = self.address.uri(host.clone(), "/")?;
        let socket = tcp.call(uri).await?.into_inner();
        let Some(tls) = self.tls.clone() else {
            return single(socket).await;
        };
        let name = ServerName::try_from(host.host().trim_matches(['[', ']']).to_owned())?;
        let socket = TlsConnector::from(tls).connect(name, socket).await?;
        match socket.get_ref().1.alpn_protocol() {
            Some(b"h2") => self.shared(socket).await,
            _ => single(socket).await,
        }
    }

    async fn shared(&self, socket: TlsStream<TcpStream>) -> Result<Link, BoxError> {
        let patience = self.limits.origin_timeout;
        let (sender, driver) = http2::Builder::new(TokioExecutor::new())
            .timer(TokioTimer::new())
            // A silent connection is closed while there is still time to ask on another.
            .keep_alive_interval(patience / 4)
            .keep_alive_timeout((patience / 2).max(Duration::from_secs(1)))
            .initial_stream_window_size(STREAM_WINDOW)
            .initial_connection_window_size(STREAM_WINDOW * 2 * MAX_STREAMS as u32)
            .initial_max_send_streams(0)
            // HTTP/2 counts 32 more bytes for each field.
            .max_header_list_size((HEAD_BYTES + 32 * MAX_FIELDS) as u32)
            .handshake(TokioIo::new(socket))
            .await?;
        let driver = Arc::new(Mutex::new(Some(driver)));
        let link = Multiplexed {
            sender,
            driver: driver.clone(),
        };
        tokio::spawn(poll_fn(move |cx| {
            let mut driver = driver.lock();
            driver.take_if(|driver| Pin::new(driver).poll(cx).is_ready());
            if driver.is_some() {
                Poll::Pending
            } else {
                Poll::Ready(())
            }
        }));
        // Streams beyond the origin's limit would be refused, and nothing signals its arrival.
        while link
            .streams()
            .ok_or(io::Error::from(io::ErrorKind::ConnectionReset))?
            == 0
        {
            tokio::time::sleep(Duration::from_millis(1)).await;
        }
        Ok(Link::Shared(link))
    }
}

async fn single<S>(socket: S) -> Result<Link, BoxError>
where
    S: tokio::io::AsyncRead + tokio::io::AsyncWrite + Unpin + Send + 'static,
{
    let mut builder = http1::Builder::new();
    let (sender, driver) = builder
        .max_headers(MAX_FIELDS)
        .handshake(TokioIo::new(socket))
        .await?;
    tokio::spawn(driver);
    Ok(Link::Single(sender))
}
