//! The access log, written by a thread of its own so that a stalled file never stalls a viewer.

mod line;

use std::fs::OpenOptions;
use std::io::{self, Write};
use std::ops::Range;
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Duration;

use parking_lot::{Condvar, Mutex};

pub use self::line::Access;
use crate::{Counter, Counters, FileError, Throttle};

/// Lines are dropped while this much waits to be written.
const BACKLOG_BYTES: usize = 8 << 20;
/// How long lines gather before a write.
const GATHER: Duration = Duration::from_millis(20);
/// After a batch of this size they gather for longer. Waking the thread costs more than writing
/// such a batch, and the backlog is still far off.
const BUSY_BYTES: Range<usize> = 16 << 10..1 << 20;
const GATHER_WHEN_BUSY: Duration = Duration::from_millis(150);
const FLUSH_TIMEOUT: Duration = Duration::from_secs(1);

type Sink = Box<dyn Write + Send>;

/// One JSON object a line. Clones share the log, which is off until it is [opened](Self::open).
///
/// Lines that the file cannot take in time are dropped, and counted as `access_log_dropped`.
#[derive(Clone, Debug)]
pub struct AccessLog(Arc<Handle>);

#[derive(Debug)]
struct Handle {
    is_on: AtomicBool,
    dropped: Counter,
    shared: Arc<Shared>,
}

#[derive(Debug, Default)]
struct Shared {
    state: Mutex<State>,
    changed: Condvar,
}

#[derive(Debug, Default)]
struct State {
    lines: Vec<u8>,
    /// Names the thread that may take lines. One that is stuck in an older file ends when it is back.
    writer: u64,
    is_writing: bool,
}

impl AccessLog {
    /// A log that is off.
    pub fn new(counters: &Counters) -> Self {
        let help = "Lines that the access log could not take.";
        Self(Arc::new(Handle {
            is_on: AtomicBool::new(false),
            dropped: counters.counter("access_log_dropped", help),
            shared: Arc::default(),
        }))
    }

    /// From now on appends to the file at `path`, which is made if need be. `-` is standard output,
    /// and `None` turns the log off. Call it again after the file has been moved away.
    ///
    /// # Errors
    ///
    /// If the file cannot be opened. The log then goes on as before.
    pub fn open(&self, path: Option<&Path>) -> Result<(), FileError> {
        let (shared, dropped) = (Arc::clone(&self.0.shared), self.0.dropped.clone());
        let refusal = |path, error| FileError::new("write the access log to", path, error);
        let sink = path.map(|path| sink(path).map_err(|error| refusal(path, error)));
        let sink = sink.transpose()?;
        let mut state = self.0.shared.state.lock();
        let writer = state.writer + 1;
        if let Some((sink, path)) = sink.zip(path) {
            let thread = std::thread::Builder::new().name("access-log".into());
            let work = move || shared.work(writer, sink, &dropped);
            thread.spawn(work).map_err(|error| refusal(path, error))?;
        }
        state.writer = writer;
        self.0.is_on.store(path.is_some(), Relaxed);
        self.0.shared.changed.notify_all();
        Ok(())
    }

    /// Whether lines are written at all.
    #[inline]
    pub fn is_on(&self) -> bool {
        self.0.is_on.load(Relaxed)
    }

    /// Queues a line. It never waits for the file.
    pub fn write(&self, access: &Access<'_>) {
        if !self.is_on() {
            return;
        }
        let mut state = self.0.shared.state.lock();
        match state.lines.len() {
            BACKLOG_BYTES.. => return self.0.dropped.add(1),
            0 => _ = self.0.shared.changed.notify_all(),
            _ => {}
        }
        access.write(&mut state.lines);
    }

    /// Blocks until the queued lines are written, for at most a second.
    pub fn flush(&self) {
        let Shared { state, changed } = &*self.0.shared;
        let is_behind =
            |state: &mut State| self.is_on() && (state.is_writing || !state.lines.is_empty());
        changed.wait_while_for(&mut state.lock(), is_behind, FLUSH_TIMEOUT);
    }
}

impl Drop for Handle {
    fn drop(&mut self) {
        self.shared.state.lock().writer += 1;
        self.shared.changed.notify_all();
    }
}

impl Shared {
    fn work(&self, writer: u64, mut sink: Sink, dropped: &Counter) {
        let (mut batch, warnings) = (Vec::new(), Throttle::default());
        loop {
            let mut state = self.state.lock();
            let is_idle = |state: &mut State| state.writer == writer && state.lines.is_empty();
            self.changed.wait_while(&mut state, is_idle);
            if state.writer != writer {
                return;
            }
            std::mem::swap(&mut state.lines, &mut batch);
            state.is_writing = true;
            drop(state);
            if let Err(error) = sink.write_all(&batch).and_then(|()| sink.flush()) {
                dropped.add(batch.iter().filter(|&&byte| byte == b'\n').count() as u64);
                if warnings.admit().is_some() {
                    tracing::warn!("cannot write the access log: {error}");
                }
            }
            let is_busy = BUSY_BYTES.contains(&batch.len());
            batch.clear();
            self.state.lock().is_writing = false;
            self.changed.notify_all();
            std::thread::sleep(if is_busy { GATHER_WHEN_BUSY } else { GATHER });
        }
    }
}

fn sink(path: &Path) -> io::Result<Sink> {
    if path == Path::new("-") {
        return Ok(Box::new(io::stdout()));
    }
    let mut options = OpenOptions::new();
    #[cfg(unix)]
    {
        use std::os::unix::fs::{FileTypeExt, OpenOptionsExt};
        // Opening a named pipe only to write would wait for its reader.
        let is_pipe = path
            .metadata()
            .is_ok_and(|found| found.file_type().is_fifo());
        options.read(is_pipe).mode(0o640);
    }
    Ok(Box::new(options.append(true).create(true).open(path)?))
}
