//! The connections to one origin. A request never waits for another's response to end.

use std::collections::HashMap;
use std::io;
use std::path::{Path, PathBuf};
use std::pin::Pin;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, Weak};
use std::task::{Context, Poll};
use std::time::Duration;

use bytes::Bytes;
use http::{HeaderValue, Request, Response, Uri, header};
use hyper::body::{Body, Frame, Incoming, SizeHint};
use hyper::client::conn::{TrySendError, http1};
use parking_lot::Mutex;
use rustls::ClientConfig;
use tokio::time::{Instant, sleep, timeout};

use super::dial::{Dialer, Link, Multiplexed};
use super::{Address, Upload, tls};
use crate::{BoxError, Limits, RouteError};

/// An unused connection is closed after one to two of these.
const IDLE_PERIOD: Duration = Duration::from_secs(15);
const MAX_IDLE: usize = 64;
/// With fewer streams to a connection, a crowd would wait too long for one after another to open.
const FEW_STREAMS: usize = 16;

/// The pools of a site. Routes to one server share one.
#[derive(Debug, Default)]
pub(crate) struct Pools {
    pools: HashMap<(String, Option<PathBuf>), Arc<Pool>>,
    trust: HashMap<Option<PathBuf>, Arc<ClientConfig>>,
}

impl Pools {
    pub(crate) fn get(
        &mut self,
        address: &Address,
        authorities: Option<&Path>,
        limits: &Limits,
    ) -> Result<Arc<Pool>, RouteError> {
        let file = authorities.map(Path::to_owned);
        if (address.is_https() || file.is_some()) && !self.trust.contains_key(&file) {
            self.trust.insert(file.clone(), tls::config(authorities)?);
        }
        let dialer = Dialer {
            address: address.clone(),
            tls: self
                .trust
                .get(&file)
                .filter(|_| address.is_https())
                .cloned(),
            limits: *limits,
        };
        let server = format!("{}://{}", address.scheme, address.authority);
        let pool = self.pools.entry((server, file)).or_insert_with(|| {
            Arc::new(Pool {
                may_share: AtomicBool::new(address.is_https()),
                dialer,
                dialing: Default::default(),
                state: Mutex::default(),
            })
        });
        Ok(pool.clone())
    }
}

#[derive(Debug)]
pub(crate) struct Pool {
    dialer: Dialer,
    /// The next connection may have room for many, so one request opens it while the others wait.
    may_share: AtomicBool,
    dialing: tokio::sync::Mutex<()>,
    state: Mutex<State>,
}

#[derive(Debug, Default)]
struct State {
    idle: Vec<(Instant, http1::SendRequest<Upload>)>,
    shared: Vec<(Instant, Arc<Shared>)>,
    is_swept: bool,
}

#[derive(Debug)]
struct Shared {
    link: Multiplexed,
    open: AtomicUsize,
    /// It has left a request unanswered, so it gets no more.
    is_retired: AtomicBool,
}

/// One stream of an HTTP/2 connection.
#[derive(Debug)]
struct Seat {
    shared: Arc<Shared>,
    /// If it is given up after this time without a response, the connection is suspect.
    answer_due: Option<Instant>,
}

impl Drop for Seat {
    fn drop(&mut self) {
        self.shared.open.fetch_sub(1, Relaxed);
        if self.answer_due.is_some_and(|due| Instant::now() >= due) {
            self.shared.is_retired.store(true, Relaxed);
        }
    }
}

enum Way {
    Single(http1::SendRequest<Upload>),
    Shared(Seat),
}

/// A request that got no response.
#[derive(Debug)]
pub(crate) struct Failure {
    pub(crate) cause: BoxError,
    /// Its body, if the origin has seen nothing of it.
    pub(crate) unsent: Option<Upload>,
}

impl Pool {
    /// Sends a request whose URI is absolute. The caller gives up after about `patience`.
    pub(crate) async fn send(
        self: &Arc<Self>,
        mut request: Request<Upload>,
        patience: Duration,
    ) -> Result<Response<Download>, Failure> {
        let uri = request.uri().clone();
        loop {
            let reused = self.take();
            let is_reused = reused.is_some();
            let way = match reused {
                Some(way) => Ok(way),
                None => self.open().await,
            };
            let outcome = match way {
                Ok(Way::Single(sender)) => self.send_alone(sender, request, &uri).await,
                Ok(Way::Shared(seat)) => seat.send(request, &uri, patience).await,
                Err(cause) => {
                    return Err(Failure {
                        cause,
                        unsent: Some(request.into_body()),
                    });
                }
            };
            let mut error = match outcome {
                Ok(response) => return Ok(response),
                Err(error) => error,
            };
            match error.take_message() {
                Some(unsent) if is_reused => request = unsent,
                unsent => {
                    let (cause, unsent) =
                        (error.into_error().into(), unsent.map(Request::into_body));
                    return Err(Failure { cause, unsent });
                }
            }
        }
    }

    async fn send_alone(
        self: &Arc<Self>,
        mut sender: http1::SendRequest<Upload>,
        mut request: Request<Upload>,
        uri: &Uri,
    ) -> Result<Response<Download>, TrySendError<Request<Upload>>> {
        let host = uri
            .authority()
            .and_then(|host| HeaderValue::from_str(host.as_str()).ok());
        request
            .headers_mut()
            .extend(host.map(|host| (header::HOST, host)));
        *request.uri_mut() = uri
            .path_and_query()
            .cloned()
            .map_or_else(Uri::default, Uri::from);
        let response = sender.try_send_request(request).await?;
        let pool = Arc::downgrade(self);
        tokio::spawn(async move {
            if let (Ok(()), Some(pool)) = (sender.ready().await, pool.upgrade()) {
                pool.keep(|state| {
                    if state.idle.len() < MAX_IDLE {
                        state.idle.push((Instant::now(), sender));
                    }
                });
            }
        });
        Ok(response.map(|body| Download { body, _seat: None }))
    }

    /// A connection that is open and has room.
    fn take(&self) -> Option<Way> {
        let mut state = self.state.lock();
        state.shared.retain(|(_, shared)| shared.is_usable());
        for (used, shared) in &mut state.shared {
            if shared.open.load(Relaxed) < shared.link.streams().unwrap_or(0) {
                *used = Instant::now();
                return Some(Way::Shared(shared.seat()));
            }
        }
        let mut idle = std::iter::from_fn(|| state.idle.pop());
        Some(Way::Single(idle.find(|(_, sender)| sender.is_ready())?.1))
    }

    async fn open(self: &Arc<Self>) -> Result<Way, BoxError> {
        let open = async {
            let turn = self.dialing.lock().await;
            let _turn = self.may_share.load(Relaxed).then_some(turn);
            if let Some(way) = self.take() {
                return Ok(way);
            }
            let link = self.dialer.dial().await?;
            let is_roomy =
                matches!(&link, Link::Shared(link) if link.streams() >= Some(FEW_STREAMS));
            self.may_share.store(is_roomy, Relaxed);
            Ok(match link {
                Link::Single(sender) => Way::Single(sender),
                Link::Shared(link) => {
                    let (open, is_retired) = Default::default();
                    let shared = Arc::new(Shared {
                        link,
                        open,
                        is_retired,
                    });
                    let seat = shared.seat();
                    self.keep(|state| state.shared.push((Instant::now(), shared)));
                    Way::Shared(seat)
                }
            })
        };
        let late = |_| Err(io::Error::from(io::ErrorKind::TimedOut).into());
        timeout(self.dialer.limits.connect_timeout, open)
            .await
            .unwrap_or_else(late)
    }

    /// Adds a connection, and sees that it is closed once it is unused.
    fn keep(self: &Arc<Self>, add: impl FnOnce(&mut State)) {
        let mut state = self.state.lock();
        add(&mut state);
        if !std::mem::replace(&mut state.is_swept, true) {
            tokio::spawn(sweep(Arc::downgrade(self)));
        }
    }
}

async fn sweep(pool: Weak<Pool>) {
    loop {
        sleep(IDLE_PERIOD).await;
        let Some(pool) = pool.upgrade() else { return };
        let mut state = pool.state.lock();
        state.idle.retain(|(used, _)| used.elapsed() < IDLE_PERIOD);
        (state.shared)
            .retain(|(used, shared)| used.elapsed() < IDLE_PERIOD || shared.open.load(Relaxed) > 0);
    }
}

impl Shared {
    fn is_usable(&self) -> bool {
        !self.is_retired.load(Relaxed) && !self.link.sender.is_closed()
    }

    fn seat(self: &Arc<Self>) -> Seat {
        self.open.fetch_add(1, Relaxed);
        Seat {
            shared: self.clone(),
            answer_due: None,
        }
    }
}

impl Seat {
    async fn send(
        mut self,
        mut request: Request<Upload>,
        uri: &Uri,
        patience: Duration,
    ) -> Result<Response<Download>, TrySendError<Request<Upload>>> {
        request.headers_mut().remove(header::HOST);
        *request.uri_mut() = uri.clone();
        self.answer_due = Instant::now().checked_add(patience / 2);
        let response = self.shared.link.sender.clone().try_send_request(request);
        let response = response.await.inspect_err(|error| {
            self.shared
                .is_retired
                .fetch_or(error.message().is_some(), Relaxed);
        })?;
        self.answer_due = None;
        Ok(response.map(|body| Download {
            body,
            _seat: Some(self),
        }))
    }
}

/// A response's body. It holds its place on the connection until it is dropped.
#[derive(Debug)]
pub(crate) struct Download {
    body: Incoming,
    _seat: Option<Seat>,
}

impl Body for Download {
    type Data = Bytes;
    type Error = hyper::Error;

    fn poll_frame(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
    ) -> Poll<Option<hyper::Result<Frame<Bytes>>>> {
        Pin::new(&mut self.body).poll_frame(cx)
    }

    fn is_end_stream(&self) -> bool {
        self.body.is_end_stream()
    }

    fn size_hint(&self) -> SizeHint {
        self.body.size_hint()
    }
}
