//! Reads an MP4's index out of the cache, once a player has had it fetched.

use std::ops::Range;
use std::sync::Arc;
use std::time::Duration;

use mocha_cache::{Read, Timing};
use mocha_http_model::mp4::{Index, Search};
use tokio::time::{Instant, sleep};

use crate::StreamPin;
use crate::object::{GRAIN, Stored};
use crate::proxy::Proxy;

/// What is kept of a file's start until the index tells how much is needed.
const FIRST_BYTES: u64 = 4 * GRAIN;
/// The pause between looks for the index doubles from the first to the last.
const PAUSES: (Duration, Duration) = (Duration::from_millis(2), Duration::from_millis(500));
/// How long the index is waited for after the file's last viewer has left.
const PATIENCE: Duration = Duration::from_secs(5);
/// The most places at which a file is looked into.
const MAX_STEPS: usize = 16;

struct Reading {
    proxy: Arc<Proxy>,
    stored: Stored,
    /// What is missing is fetched, and not waited for.
    fetches: bool,
    /// So that the index is stored when it passes, whatever the policy makes of a file's end.
    pins: Vec<StreamPin>,
}

/// Starts to wait for the index of a file that starts with these bytes.
pub(super) fn watch(proxy: &Arc<Proxy>, stored: &Stored, start: &[u8]) {
    let search = Search::through(start, 0, stored.length());
    proxy.films.openings.keep(stored, &[], proxy.clock.now());
    let mut reading = Reading::new(proxy, stored, false);
    // A player asks for the end as soon as it has seen the start.
    reading.pin(0..FIRST_BYTES);
    reading.expect(&search);
    proxy.host.spawn(async move {
        if reading.run(search).await.is_none() {
            reading.proxy.films.openings.forget(&reading.stored);
        }
    });
}

/// Fetches and reads the index of a file. Returns whether its timing is known now.
pub(crate) async fn read_now(proxy: &Arc<Proxy>, stored: &Stored) -> bool {
    let mut reading = Reading::new(proxy, stored, true);
    stored.timing().is_some() || reading.run(Search::From(0)).await == Some(true)
}

impl Reading {
    fn new(proxy: &Arc<Proxy>, stored: &Stored, fetches: bool) -> Self {
        Self {
            proxy: proxy.clone(),
            stored: stored.clone(),
            fetches,
            pins: Vec::new(),
        }
    }

    fn pin(&mut self, span: Range<u64>) {
        self.pins
            .extend(self.proxy.films.openings.pin(&self.stored, span));
    }

    fn expect(&mut self, search: &Search) {
        match search {
            Search::Found(span) => self.pin(span.start..span.end.saturating_add(FIRST_BYTES)),
            &Search::From(offset) => self.pin(offset..self.stored.length()),
            Search::Absent => {}
        }
    }

    /// Whether the file has an index, or `None` if that did not come by.
    async fn run(&mut self, mut search: Search) -> Option<bool> {
        let length = self.stored.length();
        for _ in 0..MAX_STEPS {
            search = match search {
                Search::Absent => break,
                Search::From(offset) => {
                    let header = self.bytes(offset..length.min(offset + 16)).await?;
                    Search::through(&header, offset, length)
                }
                Search::Found(span) => {
                    let (bytes, offset) = (self.bytes(span.clone()).await?, span.start);
                    let index = tokio::task::spawn_blocking(move || Index::read(&bytes, offset));
                    if let Some(index) = index.await.ok()? {
                        return Some(self.apply(&index, span).is_some());
                    }
                    Search::From(span.end)
                }
            };
            self.expect(&search);
        }
        Some(false)
    }

    fn apply(&self, index: &Index, at: Range<u64>) -> Option<()> {
        let (stored, now, length) = (&self.stored, self.proxy.clock.now(), self.stored.length());
        let timing =
            Timing::new(&index.points).filter(|timing| timing.offsets().last() <= Some(&length))?;
        // A decoder takes in some frames before it shows the first.
        let lead = timing
            .offset_at(Duration::from_secs(1))
            .min(index.first_frame.start + length / 100);
        let frames = lead.max(index.first_frame.end);
        let chunk_end = match frames {
            ..=FIRST_BYTES => frames.next_power_of_two().max(GRAIN),
            _ => frames.next_multiple_of(FIRST_BYTES),
        };
        let start = 0..chunk_end.min(length);
        let end = at.start.max(start.end)..if at.start < frames {
            0
        } else {
            length.min(at.end + GRAIN)
        };
        let spans: Vec<_> = [start, end]
            .into_iter()
            .filter(|span| !span.is_empty())
            .collect();
        self.proxy.films.openings.keep(stored, &spans, now);
        stored
            .stream
            .set_timing(stored.track, timing, now)
            .then_some(())
    }

    async fn bytes(&self, span: Range<u64>) -> Option<Vec<u8>> {
        let (Stored { stream, track, .. }, host) = (&self.stored, &self.proxy.host);
        let (mut pause, mut watched) = (PAUSES.0, Instant::now());
        while !self.fetches && !self.stored.holds(span.clone()) {
            sleep(pause).await;
            pause = PAUSES.1.min(pause * 2);
            if watched.elapsed() > PATIENCE {
                stream
                    .snapshot()?
                    .tracks
                    .iter()
                    .find(|track| !track.viewers.is_empty())?;
                watched = Instant::now();
            }
        }
        let mut viewer = stream.unreported_viewer(*track, span.clone(), 1, host.now());
        let (mut bytes, mut position) = (Vec::new(), span.start);
        while position < span.end {
            let Read::Ready { chunk, .. } = host.read(&mut viewer, 0, position).await else {
                return None;
            };
            let (start, end) = (chunk.span().start, chunk.span().end.min(span.end));
            bytes.extend_from_slice(
                &chunk.payload()[(position - start) as usize..(end - start) as usize],
            );
            position = end;
        }
        Some(bytes)
    }
}
