//! Answers fetches of past groups from the cache.

use std::collections::VecDeque;
use std::time::Duration;

use mocha_cache::{Read, Viewer};
use moq_net::{Error, group, track};
use tokio::task::JoinSet;
use tokio::time::timeout;

use crate::{Host, Stream, frames};

/// The most fetches of one track that are answered at once, and the most viewers that wait.
const MAX_VIEWERS: usize = 1024;
/// How long a viewer is expected back, and how long a fetch waits for a group that is arriving.
const PATIENCE: Duration = Duration::from_secs(10);

/// Runs until the track is closed.
///
/// A fetch names no subscriber. One that asks for the group after an earlier one's is taken for the
/// same viewer, so the policy sees how far behind the edge people watch.
pub(crate) async fn serve(requests: track::Dynamic, host: Host, stream: Stream) {
    let mut waiting = VecDeque::<(Viewer<String>, Duration)>::new();
    let (mut answers, mut sweep) = (JoinSet::new(), tokio::time::interval(PATIENCE));
    loop {
        tokio::select! {
            request = requests.requested_group(), if answers.len() < MAX_VIEWERS => {
                let Ok(request) = request else { return };
                let sequence = request.sequence();
                let known = waiting.iter().position(|it| it.0.position() == sequence);
                let viewer = match known.and_then(|at| waiting.remove(at)) {
                    Some((viewer, _)) => viewer,
                    None => stream.viewer(0, sequence, 1, host.now()),
                };
                answers.spawn(answer(request, viewer, host.clone()));
            }
            Some(done) = answers.join_next() => {
                waiting.extend(done.ok().flatten().map(|viewer| (viewer, host.now())));
                waiting.drain(..waiting.len().saturating_sub(MAX_VIEWERS));
            }
            _ = sweep.tick() => waiting.retain(|(_, since)| host.now() < *since + PATIENCE),
        }
    }
}

/// Gives the viewer back, moved past the group, if that was sent.
async fn answer(
    request: group::Request,
    mut viewer: Viewer<String>,
    host: Host,
) -> Option<Viewer<String>> {
    let (sequence, skipped) = (request.sequence(), request.frame_start());
    let is_sent = (viewer.stream().window(0)).is_some_and(|window| sequence <= window.edge);
    let read = match is_sent {
        true => timeout(PATIENCE, host.read(&mut viewer, 0, sequence))
            .await
            .ok(),
        false => None,
    };
    let Some(Read::Ready { chunk, .. }) = read else {
        request.reject(Error::NotFound);
        return None;
    };
    let mut out = request.accept(None).ok()?;
    let (mut rest, scale) = (chunk.payload().clone(), out.timescale());
    for frame in std::iter::from_fn(|| frames::take(&mut rest, scale)).skip(skipped as usize) {
        out.write_frame(frame.timestamp, frame.payload).ok()?;
    }
    out.finish().ok()?;
    viewer.advance(chunk.span().end, host.now());
    Some(viewer)
}
