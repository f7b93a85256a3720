//! Getting from the source what the cache asks for.

use std::collections::VecDeque;
use std::io::{self, ErrorKind};
use std::sync::Arc;

use mocha_cache::store::StreamId;
use mocha_cache::{Fetch, Stream};
use parking_lot::Mutex;

use super::Source;
use crate::Host;

const REMEMBERED: usize = 256;

/// The source's latest errors, for the readers whom the cache tells only that a fetch failed.
#[derive(Debug, Default)]
pub(super) struct Failures(Mutex<VecDeque<(StreamId, ErrorKind, String)>>);

impl Failures {
    fn note(&self, stream: StreamId, outcome: &io::Result<()>) {
        let mut latest = self.0.lock();
        if let Err(error) = outcome {
            latest.truncate(REMEMBERED - 1);
            latest.push_front((stream, error.kind(), error.to_string()));
        }
    }

    pub(super) fn of(&self, stream: &Stream<String>) -> io::Error {
        match self.0.lock().iter().find(|(id, ..)| *id == stream.id()) {
            // A reader's caller would take these for the end of the file, or try again for ever.
            Some((_, ErrorKind::UnexpectedEof | ErrorKind::Interrupted, cause)) => {
                io::Error::other(cause.clone())
            }
            Some((_, kind, cause)) => io::Error::new(*kind, cause.clone()),
            None => io::Error::new(ErrorKind::TimedOut, "the source did not answer"),
        }
    }
}

pub(super) fn start(host: &Host<String>, source: Arc<impl Source>, failures: Arc<Failures>) {
    let shared = host.clone();
    host.run_fetches(move |fetch| {
        let (host, source, failures) = (shared.clone(), source.clone(), failures.clone());
        async move {
            let outcome = carry_out(&host, &*source, &fetch).await;
            failures.note(fetch.stream.id(), &outcome);
            outcome
        }
    });
}

async fn carry_out(
    host: &Host<String>,
    source: &impl Source,
    fetch: &Fetch<String>,
) -> io::Result<()> {
    let stream = &fetch.stream;
    for mut span in fetch.parts.iter().map(|part| part.span.clone()) {
        while !span.is_empty() {
            let (info, mut bytes) = source.read(stream.key(), span.clone()).await?;
            host.counters().fetched(bytes.len() as u64);
            if stream
                .description()
                .is_none_or(|known| known.version != info.version)
            {
                stream.purge(host.now());
                return Ok(());
            }
            let (given, asked) = (bytes.len() as u64, span.end - span.start);
            if !(1..=asked).contains(&given) {
                let cause = format!("the source gave {given} bytes for a range of {asked}");
                return Err(io::Error::new(ErrorKind::InvalidData, cause));
            }
            while !bytes.is_empty() {
                // Copied, or one chunk in the cache would keep the source's whole buffer alive.
                let chunk = bytes.split_to(bytes.len().min(256 << 10)).to_vec();
                let covered = span.start..span.start + chunk.len() as u64;
                span.start = covered.end;
                if stream
                    .insert(0, 0, covered, chunk.into(), host.now())
                    .is_err()
                {
                    // It was purged meanwhile, which its readers find out by themselves.
                    return Ok(());
                }
            }
        }
    }
    Ok(())
}
