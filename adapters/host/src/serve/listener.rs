//! Accepting connections, up to a limit, until told to stop.

use std::future::poll_fn;
use std::io;
use std::net::SocketAddr;
use std::pin::pin;
use std::task::Poll;
use std::time::Duration;

use tokio::net::{TcpListener, TcpSocket, TcpStream};
use tokio::sync::watch;
use tokio::task::JoinSet;
use tokio::time::{Instant, sleep, timeout};

/// Room for a crowd that arrives at once. The system may allow less.
const BACKLOG: u32 = 4096;
/// How long connections get to end when the server stops, and how long a refusal may take.
const FAREWELL: Duration = Duration::from_secs(1);
/// The pause after a failed accept, which usually means that file handles ran out.
const ACCEPT_PAUSE: Duration = Duration::from_millis(50);
const WARNING_INTERVAL: Duration = Duration::from_secs(10);
/// The most connections that are being told that the server is full.
const MAX_REFUSALS: usize = 64;

/// Listens on `address`, and logs `NAME listening on ADDRESS` with the port that was bound.
///
/// # Errors
///
/// If the address is in use or not this machine's.
pub fn listen(name: &str, address: SocketAddr) -> Result<TcpListener, ListenError> {
    bind(name, address, false)
}

/// `[::]` takes IPv4 too, unless that `has_ipv4` of its own.
fn bind(name: &str, address: SocketAddr, has_ipv4: bool) -> Result<TcpListener, ListenError> {
    let listen = || {
        let socket = if address.is_ipv4() {
            TcpSocket::new_v4()
        } else {
            TcpSocket::new_v6()
        }?;
        // On Windows this would let a second server take the port.
        socket.set_reuseaddr(cfg!(unix))?;
        #[cfg(unix)]
        if has_ipv4 && address.is_ipv6() {
            rustix::net::sockopt::set_ipv6_v6only(&socket, true)?;
        }
        socket.bind(address)?;
        socket.listen(BACKLOG)
    };
    let listener = listen().map_err(|cause| ListenError {
        address: address.to_string(),
        cause,
    })?;
    let bound = listener.local_addr().unwrap_or(address);
    tracing::info!("{name} listening on {bound}");
    Ok(listener)
}

/// An address that is in use or not this machine's.
#[derive(Debug, thiserror::Error)]
#[error("cannot listen on {address}: {cause}")]
pub struct ListenError {
    address: String,
    pub(crate) cause: io::Error,
}

/// Runs `serve` as a task for each connection, until `stop` completes.
///
/// Past `limit` connections, `refuse` gets a second to say so. Running out of file handles only
/// delays new connections. At the stop, connections are told through [`Stopping`] and get a second
/// to end.
pub async fn accept<S, R>(
    listener: TcpListener,
    limit: usize,
    stop: impl Future,
    serve: impl FnMut(TcpStream, SocketAddr, Stopping) -> S,
    refuse: impl FnMut(TcpStream) -> R,
) where
    S: Future<Output = ()> + Send + 'static,
    R: Future<Output = ()> + Send + 'static,
{
    let stop = async {
        stop.await;
        FAREWELL
    };
    Listeners::from(listener)
        .accept(limit, stop, serve, refuse)
        .await;
}

/// The sockets of one server.
#[derive(Debug)]
pub struct Listeners(Vec<TcpListener>);

impl From<TcpListener> for Listeners {
    fn from(listener: TcpListener) -> Self {
        Self(vec![listener])
    }
}

impl Listeners {
    /// [Listens](listen) on each address. With the `cli` feature, sockets that systemd has passed
    /// take the place of all of them: they stay open while the program restarts.
    ///
    /// # Errors
    ///
    /// If an address is in use or not this machine's, or what was passed is no listening TCP socket.
    pub fn open(name: &str, addresses: &[SocketAddr]) -> Result<Self, ListenError> {
        #[cfg(feature = "cli")]
        {
            let passed = inherit(name).map_err(|cause| ListenError {
                address: "the sockets that were passed".into(),
                cause,
            })?;
            if !passed.is_empty() {
                return Ok(Self(passed));
            }
        }
        let has_ipv4 = |port| {
            addresses
                .iter()
                .any(|other| other.is_ipv4() && other.port() == port)
        };
        let bound = addresses
            .iter()
            .map(|&address| bind(name, address, has_ipv4(address.port())));
        bound.collect::<Result<_, _>>().map(Self)
    }

    /// The addresses that are bound.
    pub fn addresses(&self) -> Vec<SocketAddr> {
        self.0.iter().flat_map(TcpListener::local_addr).collect()
    }

    async fn next(&mut self) -> io::Result<(TcpStream, SocketAddr)> {
        // Each socket is first in turn.
        let turn = self.0.len().min(1);
        self.0.rotate_left(turn);
        poll_fn(|context| {
            let mut polled = self.0.iter().map(|listener| listener.poll_accept(context));
            polled.find(Poll::is_ready).unwrap_or(Poll::Pending)
        })
        .await
    }

    /// [`accept`] on all the sockets. `stop` gives the time that connections then get to end.
    pub async fn accept<S, R>(
        mut self,
        limit: usize,
        stop: impl Future<Output = Duration>,
        mut serve: impl FnMut(TcpStream, SocketAddr, Stopping) -> S,
        mut refuse: impl FnMut(TcpStream) -> R,
    ) where
        S: Future<Output = ()> + Send + 'static,
        R: Future<Output = ()> + Send + 'static,
    {
        let (running, stopping) = watch::channel(());
        let (mut connections, mut refusals) = (JoinSet::new(), JoinSet::new());
        let mut stop = pin!(stop);
        let mut quiet_until = Instant::now();
        let mut warn = |message: String| {
            if Instant::now() >= quiet_until {
                tracing::warn!("{message}");
                quiet_until = Instant::now() + WARNING_INTERVAL;
            }
        };
        let drain = loop {
            let accepted = tokio::select! {
                biased;
                drain = &mut stop => break drain,
                Some(_) = connections.join_next() => continue,
                Some(_) = refusals.join_next() => continue,
                accepted = self.next() => accepted,
            };
            match accepted {
                Ok((socket, peer)) if connections.len() < limit => {
                    // This fails only on a connection that is already dead.
                    let _ = socket.set_nodelay(true);
                    connections.spawn(serve(socket, peer, Stopping(stopping.clone())));
                }
                Ok((socket, _)) => {
                    warn(format!("refusing connections: {limit} are open"));
                    if refusals.len() < MAX_REFUSALS {
                        refusals.spawn(timeout(FAREWELL, refuse(socket)));
                    }
                }
                Err(error) => {
                    warn(format!("cannot accept connections: {error}"));
                    sleep(ACCEPT_PAUSE).await;
                }
            }
        };
        drop((self, running));
        let _ = timeout(drain, async {
            while connections.join_next().await.is_some() {}
        })
        .await;
        if !connections.is_empty() {
            tracing::info!(
                "cutting {} connection(s) that outlast the drain",
                connections.len()
            );
        }
        connections.shutdown().await;
    }
}

#[cfg(feature = "cli")]
fn inherit(name: &str) -> io::Result<Vec<TcpListener>> {
    let (mut passed, mut listeners) = (listenfd::ListenFd::from_env(), Vec::new());
    for index in 0..passed.len() {
        if let Some(listener) = passed.take_tcp_listener(index)? {
            listener.set_nonblocking(true)?;
            tracing::info!("{name} listening on {}", listener.local_addr()?);
            listeners.push(TcpListener::from_std(listener)?);
        }
    }
    Ok(listeners)
}

/// Tells a connection that its server is stopping.
#[derive(Clone, Debug)]
pub struct Stopping(watch::Receiver<()>);

impl Stopping {
    /// Completes once the server stops, however often it is called.
    pub async fn wait(&mut self) {
        // Nothing is ever sent: the sender's drop is the signal.
        let _ = self.0.changed().await;
    }
}
