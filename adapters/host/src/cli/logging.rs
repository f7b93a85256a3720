//! The log: one line per event on standard error, written by a thread of its own so that a
//! reader who falls behind never stalls a viewer.

use std::collections::HashMap;
use std::io::{self, Write};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::mpsc::{SyncSender, sync_channel};
use std::time::{Duration, Instant};

use anyhow::Context;
use parking_lot::Mutex;
use tracing::callsite::Identifier;
use tracing::{Event, Level, Subscriber};
use tracing_subscriber::filter::Targets;
use tracing_subscriber::prelude::*;
use tracing_subscriber::{Layer, layer};

use crate::{Throttle, redact};

const QUEUED_LINES: usize = 4096;
const LINE_BYTES: usize = 2048;
/// How long a program that has ended waits for its last lines to be read.
const FLUSH_TIMEOUT: Duration = Duration::from_secs(1);

#[derive(Debug)]
pub(crate) struct Log {
    lines: SyncSender<String>,
    backlog: Arc<Backlog>,
}

#[derive(Debug, Default)]
struct Backlog {
    unwritten: AtomicU64,
    dropped: AtomicU64,
}

/// Sends the process's `tracing` events to standard error.
pub(crate) fn start() -> anyhow::Result<Arc<Log>> {
    let filter = std::env::var("MOCHA_LOG")
        .ok()
        .filter(|text| !text.is_empty());
    let filter: Targets = filter
        .as_deref()
        .unwrap_or("info")
        .parse()
        .context("MOCHA_LOG")?;
    let (lines, queue) = sync_channel::<String>(QUEUED_LINES);
    let backlog = Arc::<Backlog>::default();
    let log = Arc::new(Log {
        lines,
        backlog: Arc::clone(&backlog),
    });
    std::thread::Builder::new()
        .name("log".into())
        .spawn(move || {
            for mut line in queue {
                match backlog.dropped.swap(0, Relaxed) {
                    0 => {}
                    dropped => {
                        line +=
                            &format!("{dropped} log lines were dropped: standard error is slow\n")
                    }
                }
                let _ = io::stderr().write_all(line.as_bytes());
                backlog.unwritten.fetch_sub(1, Relaxed);
            }
        })?;
    let format = tracing_subscriber::fmt::layer()
        .with_target(false)
        .with_writer(Arc::clone(&log));
    let floods = Floods {
        sites: Mutex::default(),
        log: Arc::clone(&log),
    };
    tracing::subscriber::set_global_default(
        tracing_subscriber::registry()
            .with(format)
            .with(floods)
            .with(filter),
    )?;
    Ok(log)
}

/// Limits the warnings from each place in the code.
struct Floods {
    sites: Mutex<HashMap<Identifier, Throttle>>,
    log: Arc<Log>,
}

impl<S: Subscriber> Layer<S> for Floods {
    fn event_enabled(&self, event: &Event<'_>, _: layer::Context<'_, S>) -> bool {
        let site = event.metadata();
        if *site.level() != Level::WARN {
            return true;
        }
        let admitted = self
            .sites
            .lock()
            .entry(site.callsite())
            .or_default()
            .admit();
        if let Some(skipped @ 1..) = admitted {
            let note = format!("{skipped} warnings like the next one were left out");
            let _ = (&*self.log).write_all(note.as_bytes());
        }
        admitted.is_some()
    }
}

impl Log {
    pub(crate) fn flush(&self) {
        let started = Instant::now();
        while self.backlog.unwritten.load(Relaxed) > 0 && started.elapsed() < FLUSH_TIMEOUT {
            std::thread::sleep(Duration::from_millis(1));
        }
    }
}

/// The formatter writes each event in one call.
impl Write for &Log {
    fn write(&mut self, event: &[u8]) -> io::Result<usize> {
        let text = String::from_utf8_lossy(event.strip_suffix(b"\n").unwrap_or(event));
        self.backlog.unwritten.fetch_add(1, Relaxed);
        if self
            .lines
            .try_send(one_line(&redact(&text)) + "\n")
            .is_err()
        {
            self.backlog.unwritten.fetch_sub(1, Relaxed);
            self.backlog.dropped.fetch_add(1, Relaxed);
        }
        Ok(event.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

/// Cuts `text` to a bounded length, and escapes whatever could forge a line or drive a terminal.
pub(crate) fn one_line(text: &str) -> String {
    let mut line = String::new();
    for character in text.chars() {
        if line.len() >= LINE_BYTES {
            return line + "…";
        }
        // Line and paragraph separators, and the marks that reverse the direction of text.
        if character.is_control()
            || matches!(character, '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}')
        {
            line.extend(character.escape_default());
        } else {
            line.push(character);
        }
    }
    line
}
