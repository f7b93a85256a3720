//! Matches replies to requests while packets arrive, and keeps the session alive.

use std::collections::VecDeque;
use std::future::poll_fn;
use std::net::IpAddr;
use std::time::Duration;

use socket2::SockRef;
use tokio::net::TcpStream;
use tokio::time::{Instant, sleep_until, timeout};

use super::auth::Authenticator;
use super::tracks::{Route, Tracks};
use super::{Error, Event, Options, Protocol, Trust};
use crate::wire::{Message, NOWHERE, Reader, Request, Response, Socket, Url, Writer};

/// The most bytes of packets kept while a reply is awaited; the oldest go first.
const MAX_EARLY_BYTES: usize = 8 << 20;
/// Reports and answers are dropped while this much waits for a server that does not read.
const MAX_QUEUED_BYTES: usize = 256 << 10;
const MAX_PENDING: usize = 256;
/// The session time-out of a server that names none (RFC 2326, section 12.37).
const DEFAULT_SESSION_SECONDS: u64 = 60;

#[derive(Debug)]
struct Pending {
    id: u32,
    cseq: u32,
    request: Request,
    deadline: Instant,
    retried: bool,
    keep_alive: bool,
}

#[derive(Debug)]
pub(super) struct Session {
    id: String,
    period: Duration,
    refresh_at: Instant,
}

/// A connection to an RTSP server. It does its work only while one of its methods is awaited.
#[derive(Debug)]
pub struct Client {
    pub(super) url: Url,
    /// The URL of the whole presentation, for PLAY and its like.
    pub(super) aggregate: Url,
    pub(super) options: Options,
    pub(super) local: IpAddr,
    pub(super) server: IpAddr,
    pub(super) tracks: Tracks,
    pub(super) session: Option<Session>,
    writer: Writer<Socket>,
    reader: Reader<Socket>,
    auth: Authenticator,
    cseq: u32,
    pending: VecDeque<Pending>,
    early: VecDeque<Event>,
    early_bytes: usize,
    /// Chosen by the answer to the first keep-alive, which is OPTIONS.
    keep_alive_method: Option<&'static str>,
}

impl Client {
    /// Connects to the server of `url`, the only host that this client will ever contact.
    pub async fn connect(url: &Url, options: Options) -> Result<Self, Error> {
        Self::dial(url, options, &Trust::default()).await
    }

    /// [`connect`](Self::connect), with these authorities for an `rtsps://` server's certificate.
    #[cfg(feature = "tls")]
    pub async fn connect_with(url: &Url, options: Options, trust: &Trust) -> Result<Self, Error> {
        Self::dial(url, options, trust).await
    }

    pub(crate) async fn dial(
        url: &Url,
        mut options: Options,
        trust: &Trust,
    ) -> Result<Self, Error> {
        let socket = timeout(options.timeout, open(url, trust))
            .await
            .map_err(|_| Error::Timeout(options.timeout))?
            .map_err(|cause| Error::Connect {
                server: format!("{}:{}", url.host(), url.port()),
                cause,
            })?;
        // Datagrams would carry the media in the clear.
        if url.is_secure() {
            options.protocol = Protocol::Tcp;
        }
        Ok(Self::over(socket, url, options))
    }

    /// Whether packets come as datagrams.
    pub(crate) fn is_lossy(&self) -> bool {
        self.options.protocol == Protocol::Udp
    }

    pub(crate) fn over(socket: Socket, url: &Url, mut options: Options) -> Self {
        let addresses = socket.addresses().map(|(local, peer)| (local, peer.ip()));
        if addresses.is_none() {
            options.protocol = Protocol::Tcp;
        }
        let (local, server) = addresses.unwrap_or((NOWHERE, NOWHERE));
        Self {
            url: url.clone(),
            aggregate: url.clone(),
            options,
            local,
            server,
            tracks: Tracks::default(),
            session: None,
            writer: Writer::new(socket.clone()),
            reader: Reader::new(socket),
            auth: Authenticator::new(url.credentials().cloned()),
            cseq: 0,
            pending: VecDeque::new(),
            early: VecDeque::new(),
            early_bytes: 0,
            keep_alive_method: None,
        }
    }

    /// Whether the server asked for the URL's credentials.
    pub fn was_challenged(&self) -> bool {
        self.auth.was_challenged()
    }

    /// Queues a request without waiting. Its reply comes from [`next`](Self::next), in its place
    /// among the interleaved packets. `CSeq`, `Session` and `Authorization` are added.
    pub fn send(&mut self, request: Request) -> Result<u32, Error> {
        self.start(request, false)
    }

    /// Makes a request and waits for a 2xx reply. Packets that arrive first are kept for `next`.
    pub async fn request(&mut self, request: Request) -> Result<Response, Error> {
        let method = request.method.clone();
        let awaited = self.send(request)?;
        loop {
            match self.receive().await? {
                Event::Reply { id, response } if id == awaited => {
                    if response.is_success() {
                        return Ok(response);
                    }
                    let response = Box::new(response);
                    return Err(Error::Status { method, response });
                }
                event => {
                    self.early_bytes += weight(&event);
                    self.early.push_back(event);
                    while self.early_bytes > MAX_EARLY_BYTES {
                        self.pop_early();
                    }
                }
            }
        }
    }

    /// The next packet or reply. Safe to cancel.
    pub async fn next(&mut self) -> Result<Event, Error> {
        match self.pop_early() {
            Some(event) => Ok(event),
            None => self.receive().await,
        }
    }

    /// Whether a track's RTCP may have been overtaken by the RTP packet that was just returned.
    pub fn may_have_rtcp(&self, track: usize) -> bool {
        let Some(Route::Udp { sockets, .. }) = self.tracks.routes.get(track) else {
            return false;
        };
        // The socket itself is asked, since the runtime's idea of it can be out of date.
        !self.early.is_empty() || SockRef::from(&sockets.rtcp).peek_sender().is_ok()
    }

    /// Sends an RTCP packet, or drops it if the way is blocked.
    pub fn send_rtcp(&mut self, track: usize, packet: &[u8]) {
        match self.tracks.routes.get(track) {
            Some(&Route::Interleaved(_, channel)) if self.writer.queued() < MAX_QUEUED_BYTES => {
                self.writer.data(channel, &[packet]);
            }
            Some(Route::Udp {
                sockets,
                rtcp_to: Some(address),
                ..
            }) => drop(sockets.rtcp.try_send_to(packet, *address)),
            _ => {}
        }
    }

    fn pop_early(&mut self) -> Option<Event> {
        let event = self.early.pop_front()?;
        self.early_bytes -= weight(&event);
        Some(event)
    }

    fn start(&mut self, request: Request, keep_alive: bool) -> Result<u32, Error> {
        if self.pending.len() >= MAX_PENDING {
            return Err(Error::Protocol("has left too many requests unanswered"));
        }
        let id = self.cseq.wrapping_add(1);
        self.transmit(Pending {
            id,
            cseq: id,
            request,
            deadline: Instant::now() + self.options.timeout,
            retried: false,
            keep_alive,
        });
        Ok(id)
    }

    fn transmit(&mut self, mut pending: Pending) {
        self.cseq = self.cseq.wrapping_add(1);
        pending.cseq = self.cseq;
        let headers = &mut pending.request.headers;
        headers.set("CSeq", self.cseq);
        headers.set("User-Agent", concat!("mocha/", env!("CARGO_PKG_VERSION")));
        if let Some(session) = &mut self.session {
            headers.set("Session", &session.id);
            session.refresh_at = Instant::now() + session.period;
        }
        self.auth.sign(&mut pending.request);
        self.writer.request(&pending.request);
        self.pending.push_back(pending);
    }

    async fn receive(&mut self) -> Result<Event, Error> {
        loop {
            let deadline = self.pending.iter().map(|pending| pending.deadline).min();
            let refresh = self.session.as_ref().map(|session| session.refresh_at);
            let alarm = deadline.into_iter().chain(refresh).min();
            tokio::select! {
                biased;
                flushed = self.writer.flush(), if self.writer.queued() > 0 => flushed?,
                () = ring(alarm) => self.on_alarm()?,
                message = self.reader.next() => {
                    if let Some(event) = self.on_message(message?.ok_or(Error::Closed)?) {
                        return Ok(event);
                    }
                }
                event = poll_fn(|cx| self.tracks.poll_udp(self.server, cx)) => return Ok(event),
            }
        }
    }

    fn on_alarm(&mut self) -> Result<(), Error> {
        let now = Instant::now();
        // Some servers never answer a keep-alive, and stream on all the same.
        self.pending.retain(|p| !p.keep_alive || p.deadline > now);
        if self.pending.iter().any(|pending| pending.deadline <= now) {
            return Err(Error::Timeout(self.options.timeout));
        }
        if self.session.as_ref().is_some_and(|s| s.refresh_at <= now) {
            let method = self.keep_alive_method.unwrap_or("OPTIONS");
            self.start(Request::new(method, &self.aggregate), true)?;
        }
        Ok(())
    }

    fn on_message(&mut self, message: Message) -> Option<Event> {
        match message {
            Message::Data { channel, payload } => self.tracks.on_channel(channel, payload),
            Message::Response(response) => self.on_response(response),
            Message::Request(request) => {
                let ping = matches!(&*request.method, "OPTIONS" | "GET_PARAMETER");
                let response = Response::new(if ping { 200 } else { 501 });
                if self.writer.queued() < MAX_QUEUED_BYTES {
                    let cseq = request.headers.cseq()?;
                    self.writer.response(&response.with("CSeq", cseq));
                }
                None
            }
        }
    }

    fn on_response(&mut self, response: Response) -> Option<Event> {
        // Error replies often lack a CSeq; replies come in order, so it is the oldest request's.
        let answers = |p: &Pending| response.headers.cseq().is_none_or(|cseq| cseq == p.cseq);
        let position = self.pending.iter().position(answers)?;
        let mut pending = self.pending.remove(position)?;
        if !pending.retried && self.auth.challenged(&response) {
            pending.retried = true;
            self.transmit(pending);
            return None;
        }
        if pending.keep_alive {
            // Some servers hang up on GET_PARAMETER, and for others OPTIONS does not count.
            let offered = response.headers.lists("Public", "GET_PARAMETER");
            let method = match self.keep_alive_method {
                None if offered || !response.is_success() => "GET_PARAMETER",
                Some(method) if response.is_success() => method,
                _ => "OPTIONS",
            };
            self.keep_alive_method = Some(method);
            if method != pending.request.method {
                self.session.as_mut()?.refresh_at = Instant::now();
            }
            return None;
        }
        if pending.request.method == "SETUP" && response.is_success() {
            self.session = session_of(&response).or(self.session.take());
        }
        let id = pending.id;
        Some(Event::Reply { id, response })
    }
}

#[cfg_attr(not(feature = "tls"), expect(unused_variables))]
async fn open(url: &Url, trust: &Trust) -> std::io::Result<Socket> {
    let stream = TcpStream::connect((url.host(), url.port())).await?;
    stream.set_nodelay(true)?;
    match url.is_secure() {
        false => Ok(Socket::new(stream)),
        #[cfg(feature = "tls")]
        true => Ok(Socket::new(trust.connect(url.host(), stream).await?)),
        #[cfg(not(feature = "tls"))]
        true => Err(std::io::Error::other("rtsps:// needs the feature `tls`")),
    }
}

fn session_of(response: &Response) -> Option<Session> {
    let mut parameters = response.headers.get("Session")?.split(';');
    let seconds = parameters.find_map(|p| p.trim().strip_prefix("timeout=")?.parse().ok());
    let seconds = seconds.filter(|&seconds| seconds > 0);
    let period = Duration::from_secs(seconds.unwrap_or(DEFAULT_SESSION_SECONDS).min(120)) / 3;
    Some(Session {
        id: response.headers.session()?.to_owned(),
        period,
        refresh_at: Instant::now() + period,
    })
}

fn weight(event: &Event) -> usize {
    size_of::<Event>()
        + match event {
            Event::Rtp { packet, .. } | Event::Rtcp { packet, .. } => packet.len(),
            Event::Reply { response, .. } => response.body.len(),
        }
}

async fn ring(alarm: Option<Instant>) {
    match alarm {
        Some(at) => sleep_until(at).await,
        None => std::future::pending().await,
    }
}
