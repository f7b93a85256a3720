//! One viewer's way through one track, group by group: from the cache where that has the group,
//! and otherwise from a session with the origin.

use std::sync::Arc;
use std::task::{Context, Poll, ready};

use mocha_cache::Viewer;
use mocha_rtp_model::{Frame, Landmark};

use super::following::{Event, Following};
use super::held::{self, Held, Lookup};
use super::place::Place;
use super::progress::Progress;
use crate::proxy::Key;
use crate::proxy::catalog::{Title, unsigned};
use crate::proxy::fill::Patience;
use crate::proxy::layered::{Grace, hurry};
use crate::server::{Refusal, Selection};

pub(super) struct Cursor {
    title: Arc<Title>,
    track: usize,
    /// The layers that the player takes.
    layers: u8,
    viewer: Option<Viewer<Key>>,
    /// Nothing is prefetched from the first on, and no group is read from the second on.
    prefetch_limit: u64,
    limit: u64,
    /// No group is looked for past this position yet, lest a silent track run ahead of the others.
    pub(super) horizon: i64,
    patience: Patience,
    has_begun: bool,
    /// The player has been told that the next group lies past the limit.
    is_at_limit: bool,
    /// The group being read, or looked for.
    place: Place,
    stage: Stage,
    following: Option<Following>,
    progress: Progress,
    /// Sessions that have failed since the last frame.
    failures: usize,
    /// The origin has failed this viewer, who no longer waits for upper layers.
    makes_do: bool,
    /// Runs while upper layers are awaited from an origin that sends them singly.
    grace: Grace,
}

enum Stage {
    /// The lead track has yet to say where to start.
    Unstarted,
    Looking,
    Held(Held),
    Relayed,
    Ended,
}

impl Cursor {
    pub(super) fn new(title: Arc<Title>, Selection { track, layers }: Selection) -> Self {
        Self {
            progress: Progress::new(title.outline.formats[track]),
            title,
            track,
            layers,
            viewer: None,
            prefetch_limit: u64::MAX,
            limit: u64::MAX,
            horizon: i64::MAX,
            patience: Patience::default(),
            has_begun: false,
            is_at_limit: false,
            place: Place::At(0),
            stage: Stage::Unstarted,
            following: None,
            failures: 0,
            makes_do: false,
            grace: Grace::default(),
        }
    }

    pub(super) fn start(&mut self, place: Place) {
        let (stream, now) = (&self.title.stream, self.title.context.now());
        self.viewer = Some(stream.viewer_until(
            self.track as u16,
            unsigned(place.position())..self.prefetch_limit,
            self.layers,
            now,
        ));
        self.look_for(place, 0);
    }

    pub(super) fn set_limit(&mut self, limit: u64) {
        (self.limit, self.is_at_limit) = (limit, false);
        self.prefetch_until(limit);
    }

    pub(super) fn prefetch_until(&mut self, limit: u64) {
        self.prefetch_limit = limit;
        if let Some(viewer) = &mut self.viewer {
            viewer.set_limit(limit, self.title.context.now());
        }
    }

    /// How far the viewer has got. At the end of the track, that is beyond everything.
    pub(super) fn reach(&self) -> Option<i64> {
        (!matches!(self.stage, Stage::Ended) && !self.is_at_limit).then(|| self.place.position())
    }

    /// Where the current group starts.
    pub(super) fn group_start(&self) -> i64 {
        self.place.position()
    }

    /// Whether the latest frame was in the cache before this viewer asked.
    pub(super) fn is_hit(&self) -> bool {
        matches!(self.stage, Stage::Held(Held { hit: true, .. }))
    }

    /// Takes effect at the next group.
    pub(super) fn set_layers(&mut self, layers: u8) {
        self.layers = layers;
        if let Some(viewer) = &mut self.viewer {
            viewer.set_layers(layers, self.title.context.now());
        }
    }

    pub(super) fn set_paused(&mut self, paused: bool) {
        if let Some(viewer) = &mut self.viewer {
            viewer.set_speed(if paused { 0.0 } else { 1.0 }, self.title.context.now());
        }
        if paused {
            self.leave_feed();
        }
    }

    pub(super) fn poll_frame(
        &mut self,
        cx: &mut Context<'_>,
    ) -> Poll<Result<Option<Frame>, Refusal>> {
        loop {
            let frame = match (&mut self.stage, &mut self.following) {
                (Stage::Unstarted, _) => return Poll::Pending,
                (Stage::Ended, _) => return Poll::Ready(Ok(None)),
                (Stage::Looking, _)
                    if self.has_begun
                        && unsigned(self.place.position()) >= self.limit
                        && !self.is_at_limit =>
                {
                    // An empty frame shows that nothing more is due, and needs no group.
                    self.is_at_limit = true;
                    return Poll::Ready(Ok(Some(self.progress.stand_in(self.place.position()))));
                }
                (Stage::Looking, _) if self.place.position() > self.horizon => {
                    return Poll::Pending;
                }
                (Stage::Held(held), _) => {
                    let frame = held.frames.next();
                    match held.next.filter(|_| frame.is_none()) {
                        Some(first) => self.look_for(Place::Group { first, exact: true }, 0),
                        None if frame.is_none() => self.end(),
                        None => {}
                    }
                    Ok(frame)
                }
                (Stage::Relayed, Some(following)) => {
                    let event = ready!(following.poll_frame(cx));
                    self.on_event(event, true)
                }
                (Stage::Looking | Stage::Relayed, _) => ready!(self.poll_group(cx)),
            };
            let Some(frame) = frame.inspect_err(|_| self.end())? else {
                continue;
            };
            if let Some(viewer) = self
                .viewer
                .as_mut()
                .filter(|viewer| unsigned(frame.due) > viewer.position())
            {
                viewer.advance(unsigned(frame.due), self.title.context.now());
            }
            if let Some(frame) = self.progress.deliver(frame) {
                (self.failures, self.has_begun) = (0, true);
                self.patience.reset();
                return Poll::Ready(Ok(Some(frame)));
            }
        }
    }

    /// Finds the group at `self.place`.
    fn poll_group(&mut self, cx: &mut Context<'_>) -> Poll<Result<Option<Frame>, Refusal>> {
        if self.title.outline.layout.is_some() {
            return self.poll_layered_group(cx);
        }
        // While its session has no anchor, a viewer's position means nothing to the cache.
        let floats =
            self.following.is_some() && matches!(self.place, Place::Group { exact: false, .. });
        let mut thin = None;
        if let Some(viewer) = self.viewer.as_mut().filter(|_| !floats) {
            viewer.set_waker(cx.waker());
            match held::look_up(
                &self.title,
                viewer,
                &mut self.place,
                self.progress.layers,
                u8::MAX,
            )? {
                Lookup::Thin(_) | Lookup::Failed(_) if self.progress.is_mid_group() => {}
                Lookup::Thin(held) | Lookup::Failed(Some(held)) if !self.makes_do => {
                    thin = Some(held)
                }
                Lookup::Whole(held) | Lookup::Thin(held) | Lookup::Failed(Some(held)) => {
                    return Poll::Ready(self.enter_held(held));
                }
                Lookup::Loading => return Poll::Pending,
                Lookup::Missing | Lookup::Failed(None) => {}
            }
        }
        self.title.check_current()?;
        if self.following.is_none() {
            ready!(self.patience.poll_pause(cx));
            self.following = Following::start(&self.title, self.track, self.place, self.failures);
        }
        let event = match &mut self.following {
            Some(following) => ready!(following.poll_group(self.place, cx)),
            None => Event::Broken(Some(Refusal::new(
                502,
                "the origin does not play what is asked for",
            ))),
        };
        Poll::Ready(match (self.on_event(event, thin.is_none()), thin) {
            (Err(refusal), Some(held)) if self.title.check_current().is_ok() => {
                tracing::debug!(
                    stream = self.title.path(),
                    "playing the layers held: {refusal}"
                );
                self.makes_do = true;
                self.enter_held(held)
            }
            (outcome, _) => outcome,
        })
    }

    /// Finds the group when the cache's fetches bring single layers, so nothing is relayed. Once
    /// the origin has been too slow, the viewer takes the layers that have come in time.
    fn poll_layered_group(&mut self, cx: &mut Context<'_>) -> Poll<Result<Option<Frame>, Refusal>> {
        let Some(viewer) = &mut self.viewer else {
            return Poll::Pending;
        };
        viewer.set_waker(cx.waker());
        let (layers, awaited) = (
            self.progress.layers,
            if self.makes_do { 1 } else { u8::MAX },
        );
        let held = match held::look_up(&self.title, viewer, &mut self.place, layers, awaited)? {
            Lookup::Loading | Lookup::Missing => return Poll::Pending,
            Lookup::Failed(None) => return Poll::Ready(Err(self.title.wants.failure())),
            Lookup::Whole(held) => held,
            Lookup::Thin(held) if self.makes_do => held,
            Lookup::Thin(_) if self.grace.poll_expired(cx).is_pending() => {
                hurry(&self.title, viewer.track(), layers, viewer.position());
                return Poll::Pending;
            }
            Lookup::Thin(held) | Lookup::Failed(Some(held)) => {
                self.makes_do = true;
                viewer.set_essential_layers(1, self.title.context.now());
                held
            }
        };
        self.grace.end_wait();
        if let Some(next) = held.next.filter(|_| !self.makes_do) {
            hurry(&self.title, viewer.track(), layers, unsigned(next.position));
        }
        Poll::Ready(self.enter_held(held))
    }

    fn on_event(&mut self, event: Event, patient: bool) -> Result<Option<Frame>, Refusal> {
        match event {
            Event::Frame(frame) => return Ok(Some(frame)),
            Event::Entered { first, exact } => {
                self.has_begun |= self.title.outline.is_sparse(self.track);
                self.enter(Stage::Relayed, first, exact);
            }
            Event::Next {
                first,
                exact,
                shift,
            } => self.look_for(Place::Group { first, exact }, shift),
            Event::End => self.end(),
            Event::Broken(refusal) => {
                self.leave_feed();
                let timeout = self.title.context.origin.route.options.timeout;
                if let Some(refusal) = refusal.as_ref().filter(|_| patient && self.has_begun)
                    && self.patience.retries(refusal, timeout)
                {
                    return Ok(None);
                }
                self.failures += 1;
                return refusal.map_or(Ok(None), Err);
            }
        }
        Ok(None)
    }

    fn look_for(&mut self, place: Place, shift: i64) {
        (self.place, self.stage) = (place, Stage::Looking);
        self.progress.next_group(place, self.layers, shift);
    }

    fn enter(&mut self, stage: Stage, first: Landmark, exact: bool) {
        self.progress.arrive(self.place, first);
        (self.stage, self.place) = (stage, Place::Group { first, exact });
    }

    fn enter_held(&mut self, held: Held) -> Result<Option<Frame>, Refusal> {
        if held.thin {
            self.progress.layers = held.frames.layers();
        }
        let first = held.first;
        self.has_begun |= self.title.outline.is_sparse(self.track);
        self.following = None;
        self.enter(Stage::Held(held), first, true);
        Ok(None)
    }

    /// Gives up the feed. A group that was being read from it is looked for again.
    fn leave_feed(&mut self) {
        if self.following.take().is_some() {
            self.stage = Stage::Looking;
            self.progress.rewind();
        }
    }

    fn end(&mut self) {
        (self.stage, self.following) = (Stage::Ended, None);
        if let Some(viewer) = self.viewer.take() {
            viewer.leave(self.title.context.now());
        }
    }
}
