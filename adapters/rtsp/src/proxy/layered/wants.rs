//! The cache's fetches of one title, merged into the one list that its origin is asked for.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::Duration;

use mocha_cache::{Fetch, FetchId};
use mocha_rtp_model::{LayerRanges, LayerSpan};
use parking_lot::Mutex;
use tokio::sync::{Notify, oneshot};
use tokio::time::Instant;

use super::session;
use crate::proxy::Key;
use crate::proxy::catalog::Title;
use crate::server::Refusal;

/// How long a span stays at the front of the list, and how many can.
const URGENCY: Duration = Duration::from_secs(2);
const MAX_URGENT: usize = 64;

#[derive(Debug, Default)]
pub(crate) struct Wants {
    state: Mutex<State>,
    pub(super) changed: Notify,
}

#[derive(Debug, Default)]
struct State {
    /// Oldest first.
    fetches: Vec<Want>,
    /// What has not arrived of the last list, or `None` if that list is out of date.
    asked: Option<Vec<LayerSpan>>,
    /// What viewers need soon, and since when.
    urgent: VecDeque<(LayerSpan, Instant)>,
    has_session: bool,
    failure: Option<Refusal>,
}

#[derive(Debug)]
struct Want {
    id: FetchId,
    parts: Vec<LayerSpan>,
    /// Dropping it ends the fetch.
    _done: oneshot::Sender<()>,
}

/// A fetch that is on the list for as long as this lives.
#[derive(Debug)]
pub(crate) struct Waiting {
    title: Arc<Title>,
    id: FetchId,
    done: oneshot::Receiver<()>,
}

impl Waiting {
    /// Lists `fetch` at once, so that the cancelling of the one it replaces leaves no gap in which
    /// the origin would give up a chunk that is half sent.
    pub(crate) fn new(title: Arc<Title>, fetch: &Fetch<Key>) -> Self {
        let (_done, done) = oneshot::channel();
        let (id, track) = (fetch.id, fetch.track);
        let mut state = title.wants.state.lock();
        // Some of it may have arrived since the cache made the fetch.
        let parts = fetch.parts.iter().flat_map(|part| {
            let (layer, missing) = (
                part.layer,
                fetch.stream.missing(track, part.layer, part.span.clone()),
            );
            missing.map(move |span| LayerSpan { track, layer, span })
        });
        let parts: Vec<_> = parts.collect();
        state.fetches.retain(|want| Some(want.id) != fetch.replaces);
        state
            .fetches
            .extend((!parts.is_empty()).then_some(Want { id, parts, _done }));
        state.asked = None;
        let had_session = std::mem::replace(&mut state.has_session, true);
        drop(state);
        match had_session {
            true => title.wants.changed.notify_one(),
            false => title.context.host.spawn(session::run(title.clone())),
        }
        Self { title, id, done }
    }

    /// Returns when all of the fetch has arrived, or the origin has failed.
    pub(crate) async fn finished(mut self) {
        let _ = (&mut self.done).await;
    }
}

impl Drop for Waiting {
    fn drop(&mut self) {
        let mut state = self.title.wants.state.lock();
        if let Some(at) = state.fetches.iter().position(|want| want.id == self.id) {
            state.fetches.remove(at);
            state.asked = None;
            self.title.wants.changed.notify_one();
        }
    }
}

impl Wants {
    /// Why the last session with the origin failed.
    pub(crate) fn failure(&self) -> Refusal {
        let failure = self.state.lock().failure.clone();
        failure.unwrap_or_else(|| Refusal::new(504, "the origin did not send what was asked for"))
    }

    /// Moves a span that a viewer needs soon to the front, as far as any fetch wants it. In the
    /// window's order, an upper layer that is due now would follow many seconds of the base layer.
    pub(crate) fn hurry(&self, span: LayerSpan) {
        let mut state = self.state.lock();
        let mut parts = state.fetches.iter().flat_map(|want| &want.parts);
        let wanted = parts.any(|part| part.overlaps(&span));
        if state.urgent.iter().any(|(other, _)| *other == span) {
            return;
        }
        if state.urgent.len() == MAX_URGENT {
            state.urgent.pop_front();
        }
        state.urgent.push_back((span, Instant::now()));
        if wanted {
            state.asked = None;
            self.changed.notify_one();
        }
    }

    pub(super) fn is_empty(&self) -> bool {
        self.state.lock().fetches.is_empty()
    }

    /// The list to ask for, unless the origin is still at work on the same. Each fetch's most
    /// urgent part comes before any fetch's second, and a newer fetch before an older.
    pub(super) fn poll_request(&self) -> Option<LayerRanges> {
        let mut state = self.state.lock();
        if state
            .asked
            .as_ref()
            .is_some_and(|asked| !asked.is_empty() || state.fetches.is_empty())
        {
            return None;
        }
        let ranked = state
            .fetches
            .iter()
            .rev()
            .flat_map(|want| want.parts.iter().enumerate());
        let mut ranked: Vec<_> = ranked.collect();
        ranked.sort_by_key(|&(rank, _)| rank);
        let mut rest: Vec<_> = ranked.into_iter().map(|(_, part)| part.clone()).collect();
        let mut first = Vec::new();
        state.urgent.retain(|(_, since)| since.elapsed() < URGENCY);
        for (urgent, _) in &state.urgent {
            first.extend(
                rest.iter()
                    .filter(|part| part.overlaps(urgent))
                    .map(|part| LayerSpan {
                        span: part.span.start.max(urgent.span.start)
                            ..part.span.end.min(urgent.span.end),
                        ..*part
                    }),
            );
            subtract(&mut rest, urgent);
        }
        let mut ranges = LayerRanges::default();
        for part in first.into_iter().chain(rest) {
            // What overlaps or does not fit is asked for once this list has arrived.
            let _ = ranges.push(part);
        }
        state.asked = Some(ranges.as_slice().to_vec());
        Some(ranges)
    }

    pub(super) fn on_arrival(&self, chunk: &LayerSpan) {
        let mut state = self.state.lock();
        state
            .asked
            .iter_mut()
            .for_each(|asked| subtract(asked, chunk));
        state.fetches.retain_mut(|want| {
            subtract(&mut want.parts, chunk);
            !want.parts.is_empty()
        });
    }

    /// A new connection knows nothing of the last list.
    pub(super) fn on_connect(&self) {
        self.state.lock().asked = None;
    }

    /// Lets the session go, unless something is wanted. Returns whether it may end.
    pub(super) fn retire(&self) -> bool {
        let mut state = self.state.lock();
        state.has_session = !state.fetches.is_empty();
        !state.has_session
    }

    /// Ends the session and every fetch.
    pub(super) fn fail(&self, refusal: Refusal) {
        *self.state.lock() = State {
            failure: Some(refusal),
            ..State::default()
        };
    }
}

fn subtract(ranges: &mut Vec<LayerSpan>, chunk: &LayerSpan) {
    let remains = |range: LayerSpan| {
        let spans = match range.overlaps(chunk) {
            true => [
                range.span.start..chunk.span.start,
                chunk.span.end..range.span.end,
            ],
            false => [range.span.clone(), 0..0],
        };
        let spans = spans.into_iter().filter(|span| !span.is_empty());
        spans.map(move |span| LayerSpan { span, ..range })
    };
    *ranges = ranges.drain(..).flat_map(remains).collect();
}
