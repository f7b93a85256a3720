//! An origin that writes exactly what a test tells it to.

use std::io::{self, BufReader, Read, Write};
use std::net::{SocketAddr, TcpListener, TcpStream};
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::SeqCst};
use std::thread;

use bytes::Bytes;
use parking_lot::Mutex;

use super::{Fields, content, eventually, read_head};

#[derive(Clone, Debug)]
pub(crate) struct Request {
    /// How many came before it.
    pub(crate) number: usize,
    pub(crate) method: String,
    pub(crate) target: String,
    pub(crate) headers: Fields,
    pub(crate) body: Vec<u8>,
}

impl Request {
    pub(crate) fn range(&self) -> Option<Range<usize>> {
        let (first, last) = self
            .headers
            .get("range")?
            .strip_prefix("bytes=")?
            .split_once('-')?;
        Some(first.parse().ok()?..last.parse::<usize>().map_or(usize::MAX, |last| last + 1))
    }

    /// The same request, as an origin that ignores a field sees it.
    pub(crate) fn with(&self, name: &str, value: &str) -> Self {
        let mut request = self.clone();
        request.headers.set(name, value);
        request
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Framing {
    Length,
    Chunked,
    Close,
}

/// Holds the origin back until a test opens it.
#[derive(Clone, Debug, Default)]
pub(crate) struct Gate(Arc<AtomicBool>);

impl Gate {
    pub(crate) fn open(&self) {
        self.0.store(true, SeqCst);
    }

    pub(crate) fn is_open(&self) -> bool {
        self.0.load(SeqCst)
    }

    pub(crate) fn wait(&self) {
        eventually("the gate opens", || self.is_open());
    }
}

#[derive(Clone, Debug)]
pub(crate) struct Reply {
    pub(crate) status: u16,
    pub(crate) headers: Fields,
    pub(crate) body: Bytes,
    framing: Framing,
    cut_after: Option<usize>,
    pause_after: Option<(usize, Gate)>,
    follows: Option<PathBuf>,
}

impl Reply {
    pub(crate) fn new(status: u16, body: impl Into<Bytes>) -> Self {
        Self {
            status,
            headers: Fields::default(),
            body: body.into(),
            framing: Framing::Length,
            cut_after: None,
            pause_after: None,
            follows: None,
        }
    }

    /// Closes the connection without a word.
    pub(crate) fn hang_up() -> Self {
        Self::new(0, "")
    }

    pub(crate) fn with(mut self, name: &str, value: &str) -> Self {
        self.headers.set(name, value);
        self
    }

    pub(crate) fn framed(self, framing: Framing) -> Self {
        Self { framing, ..self }
    }

    pub(crate) fn cut_after(self, bytes: usize) -> Self {
        Self {
            cut_after: Some(bytes).filter(|bytes| *bytes < self.body.len()),
            ..self
        }
    }

    pub(crate) fn pause_after(self, bytes: usize, gate: &Gate) -> Self {
        Self {
            pause_after: Some((bytes, gate.clone())),
            ..self
        }
    }

    /// Sends a file while ffmpeg writes it, which it does under another name.
    pub(crate) fn following(self, path: &Path) -> Self {
        Self {
            follows: Some(path.to_owned()),
            ..self.framed(Framing::Chunked)
        }
    }

    /// Returns whether the connection can take another request.
    fn write(
        mut self,
        request: &Request,
        stream: &mut TcpStream,
        sent: &AtomicUsize,
    ) -> io::Result<bool> {
        if self.status == 0 {
            return Ok(false);
        }
        match self.framing {
            Framing::Length
                if self.status == 304 || self.headers.get("content-length").is_some() => {}
            Framing::Length => self
                .headers
                .set("Content-Length", &self.body.len().to_string()),
            Framing::Chunked => self.headers.set("Transfer-Encoding", "chunked"),
            Framing::Close => self.headers.set("Connection", "close"),
        }
        let lines: String = self
            .headers
            .0
            .iter()
            .map(|(name, value)| format!("{name}: {value}\r\n"))
            .collect();
        stream.write_all(format!("HTTP/1.1 {} Mock\r\n{lines}\r\n", self.status).as_bytes())?;
        if request.method == "HEAD" {
            return Ok(true);
        }
        if let Some(path) = &self.follows {
            let mut done = 0;
            eventually("the file is whole", || {
                let is_whole = path.exists();
                let bytes = std::fs::read(path).or(std::fs::read(path.with_added_extension("tmp")));
                let bytes = bytes.unwrap_or_default();
                if let Some(new) = bytes.get(done..).filter(|new| !new.is_empty()) {
                    done = bytes.len();
                    return write_chunk(stream, new).is_err();
                }
                is_whole
            });
        }
        let body = &self.body[..self.cut_after.unwrap_or(self.body.len())];
        let pause = self
            .pause_after
            .as_ref()
            .map_or(0, |(bytes, _)| body.len().min(*bytes));
        for (index, half) in [&body[..pause], &body[pause..]].into_iter().enumerate() {
            if let (1, Some((_, gate))) = (index, &self.pause_after) {
                gate.wait();
            }
            for piece in half.chunks(64 << 10) {
                sent.fetch_add(piece.len(), SeqCst);
                match self.framing {
                    Framing::Chunked => write_chunk(stream, piece)?,
                    _ => stream.write_all(piece)?,
                }
            }
        }
        if self.framing == Framing::Chunked && self.cut_after.is_none() {
            stream.write_all(b"0\r\n\r\n")?;
        }
        Ok(self.cut_after.is_none() && self.framing != Framing::Close)
    }
}

fn write_chunk(stream: &mut TcpStream, piece: &[u8]) -> io::Result<()> {
    stream.write_all(&[format!("{:x}\r\n", piece.len()).as_bytes(), piece, b"\r\n"].concat())
}

/// A file as a correct server has it. Clones share it, so a test can change it under the origin.
#[derive(Clone, Debug)]
pub(crate) struct File(Arc<Mutex<Reply>>);

impl File {
    /// Version 1 of a film that is fresh for an hour.
    pub(crate) fn new(length: usize) -> Self {
        Self::of(content(1, length))
    }

    pub(crate) fn of(body: impl Into<Bytes>) -> Self {
        let reply = Reply::new(200, body)
            .with("ETag", "\"1\"")
            .with("Content-Type", "video/mp4");
        Self(Arc::new(Mutex::new(
            reply.with("Cache-Control", "max-age=3600"),
        )))
    }

    pub(crate) fn with(self, name: &str, value: &str) -> Self {
        self.0.lock().headers.set(name, value);
        self
    }

    pub(crate) fn body(&self) -> Bytes {
        self.0.lock().body.clone()
    }

    /// Replaces every byte, and the tag if there is one.
    pub(crate) fn change(&self, version: u64) {
        let mut file = self.0.lock();
        file.body = content(version, file.body.len()).into();
        if let Some(old) = file.headers.get("etag") {
            let weak = if old.starts_with("W/") { "W/" } else { "" };
            file.headers.set("ETag", &format!("{weak}\"{version}\""));
        }
    }

    pub(crate) fn answer(&self, request: &Request) -> Reply {
        let whole = self.0.lock().clone();
        let matches = |condition, validator| {
            request
                .headers
                .get(condition)
                .map(|asked| Some(asked) == whole.headers.get(validator))
        };
        let (length, body) = (whole.body.len(), whole.body.clone());
        if matches("if-none-match", "etag").or(matches("if-modified-since", "last-modified"))
            == Some(true)
        {
            return Reply {
                status: 304,
                body: Bytes::new(),
                ..whole
            };
        }
        match request.range() {
            None => whole,
            Some(range) if range.start >= length => {
                Reply::new(416, "").with("Content-Range", &format!("bytes */{length}"))
            }
            Some(Range { start, end }) => {
                let end = end.min(length);
                let part = Reply {
                    status: 206,
                    body: body.slice(start..end),
                    ..whole
                };
                part.with(
                    "Content-Range",
                    &format!("bytes {start}-{}/{length}", end - 1),
                )
            }
        }
    }
}

#[derive(Debug, Default)]
struct State {
    requests: Mutex<Vec<Request>>,
    sent: AtomicUsize,
    replying: AtomicUsize,
    stopped: AtomicBool,
}

#[derive(Debug)]
pub(crate) struct Origin {
    address: SocketAddr,
    state: Arc<State>,
}

impl Origin {
    pub(crate) fn start(script: impl Fn(&Request) -> Reply + Send + Sync + 'static) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let (address, state, script) = (
            listener.local_addr().unwrap(),
            Arc::<State>::default(),
            Arc::new(script),
        );
        let shared = state.clone();
        thread::spawn(move || {
            for stream in listener
                .incoming()
                .flatten()
                .take_while(|_| !shared.stopped.load(SeqCst))
            {
                let (state, script) = (shared.clone(), script.clone());
                thread::spawn(move || serve(stream, &state, &*script));
            }
        });
        Self { address, state }
    }

    pub(crate) fn url(&self) -> String {
        format!("http://{}", self.address)
    }

    pub(crate) fn requests(&self) -> Vec<Request> {
        self.state.requests.lock().clone()
    }

    pub(crate) fn targets(&self) -> Vec<String> {
        self.requests()
            .into_iter()
            .map(|request| request.target)
            .collect()
    }

    /// The bytes of bodies that it has begun to write.
    pub(crate) fn sent(&self) -> usize {
        self.state.sent.load(SeqCst)
    }

    pub(crate) fn is_idle(&self) -> bool {
        self.state.replying.load(SeqCst) == 0
    }
}

impl Drop for Origin {
    fn drop(&mut self) {
        self.state.stopped.store(true, SeqCst);
        let _ = TcpStream::connect(self.address);
    }
}

fn serve(mut stream: TcpStream, state: &State, script: &dyn Fn(&Request) -> Reply) -> Option<()> {
    stream.set_nodelay(true).ok()?;
    let mut input = BufReader::new(stream.try_clone().ok()?);
    loop {
        let (head, mut fields) = (read_head(&mut input), [httparse::EMPTY_HEADER; 128]);
        let mut parsed = httparse::Request::new(&mut fields);
        parsed
            .parse(&head)
            .ok()
            .filter(|status| status.is_complete() && !state.stopped.load(SeqCst))?;
        let headers = Fields::parse(parsed.headers);
        let mut body = vec![
            0;
            headers
                .get("content-length")
                .map_or(0, |length| length.parse().unwrap())
        ];
        input.read_exact(&mut body).ok()?;
        if headers.get("transfer-encoding").is_some() {
            super::client::read_chunks(&mut input, &mut body)?;
        }
        let mut requests = state.requests.lock();
        let (method, target) = (parsed.method?.to_owned(), parsed.path?.to_owned());
        let request = Request {
            number: requests.len(),
            method,
            target,
            headers,
            body,
        };
        requests.push(request.clone());
        state.replying.fetch_add(1, SeqCst);
        drop(requests);
        let goes_on = script(&request).write(&request, &mut stream, &state.sent);
        state.replying.fetch_sub(1, SeqCst);
        goes_on.ok().filter(|goes_on| *goes_on)?;
    }
}
