//! Accepting connections, up to a limit, until told to stop.

use std::net::SocketAddr;
use std::pin::pin;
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
    let listen = || {
        let socket = if address.is_ipv4() {
            TcpSocket::new_v4()
        } else {
            TcpSocket::new_v6()
        }?;
        // On Windows this would let a second server take the port.
        socket.set_reuseaddr(cfg!(unix))?;
        socket.bind(address)?;
        socket.listen(BACKLOG)
    };
    let listener = listen().map_err(|cause| ListenError { address, cause })?;
    let bound = listener.local_addr().unwrap_or(address);
    tracing::info!("{name} listening on {bound}");
    Ok(listener)
}

/// An address that is in use or not this machine's.
#[derive(Debug, thiserror::Error)]
#[error("cannot listen on {address}: {cause}")]
pub struct ListenError {
    address: SocketAddr,
    pub(crate) cause: std::io::Error,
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
    loop {
        let accepted = tokio::select! {
            biased;
            _ = &mut stop => break,
            Some(_) = connections.join_next() => continue,
            Some(_) = refusals.join_next() => continue,
            accepted = listener.accept() => accepted,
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
    }
    drop((listener, running));
    let _ = timeout(FAREWELL, async {
        while connections.join_next().await.is_some() {}
    })
    .await;
    connections.shutdown().await;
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
