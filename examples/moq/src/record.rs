//! Passes a publisher's groups on as they come, and writes them into a live track of the cache.

use std::collections::BTreeMap;
use std::time::Duration;

use mocha_cache::{Description, Live, Track};
use moq_net::{group, track};
use tokio::task::JoinSet;

use crate::{Host, Stream, frames};

/// The most groups of one track that may be open at once.
const MAX_OPEN: usize = 256;

/// Opens the stream of one track. Its axis counts groups, and nothing is ever fetched.
pub(crate) fn open(host: &Host, key: String) -> anyhow::Result<Stream> {
    let track = Track::timed(0, 1, 1)
        .without_consolidation()
        .live(Live::pushed());
    // A publisher that comes back counts its groups from zero, so each session is a new version.
    let version = host.now().as_nanos().to_string();
    let description = Description::new(version, vec![track]);
    Ok(host.cache().open(key, description, host.now())?)
}

/// Runs until the publisher ends the track. The cache keeps the last `window` of its media time.
pub(crate) async fn record(
    mut source: track::Subscriber,
    live: &track::Producer,
    (host, stream): (&Host, &Stream),
    window: Duration,
) {
    let (mut open, mut starts) = (JoinSet::new(), BTreeMap::new());
    let mut has_ended = false;
    while !(has_ended && open.is_empty()) {
        tokio::select! {
            next = source.recv_group(), if !has_ended && open.len() < MAX_OPEN => match next {
                Ok(Some(group)) => {
                    let sequence = group.sequence;
                    if let Ok(out) = live.create_group(group::Info { sequence }) {
                        open.spawn(copy(group, out, host.clone(), stream.clone()));
                    }
                }
                Ok(None) | Err(_) => has_ended = true,
            },
            Some(done) = open.join_next() => {
                if let Ok(Some((sequence, start))) = done {
                    starts.insert(sequence, start);
                    let oldest = start.saturating_sub(window);
                    while let Some(first) = starts.first_entry().filter(|it| *it.get() < oldest) {
                        stream.expire(0, first.remove_entry().0 + 1, host.now());
                    }
                }
            }
        }
    }
    stream.end_live(0, host.now());
}

/// Gives the group's number and media time, if it came whole.
async fn copy(
    mut group: group::Consumer,
    mut out: group::Producer,
    host: Host,
    stream: Stream,
) -> Option<(u64, Duration)> {
    let (sequence, mut start) = (group.sequence, None);
    // Dropping the writer discards a group that breaks off. The live subscribers do not depend on it.
    let span = sequence..sequence.saturating_add(1);
    let mut writer = stream.segment(0, 0, span, host.now()).ok();
    loop {
        match group.read_frame().await {
            Ok(Some(frame)) => {
                start.get_or_insert(frame.timestamp);
                writer.take_if(|writer| writer.push(frames::encode(&frame), host.now()).is_err());
                let _ = out.write_frame(frame.timestamp, frame.payload);
            }
            Ok(None) => break,
            Err(error) => {
                let _ = out.abort(error);
                return None;
            }
        }
    }
    let _ = writer.map(|writer| writer.finish(host.now()));
    let _ = out.finish();
    Some((sequence, Duration::from_millis(start?.as_millis() as u64)))
}
