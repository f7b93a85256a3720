//! What the cache holds of a title, and the landmarks in it.

use std::ops::Range;
use std::time::Duration;

use mocha_rtp_model::StoredGroup;

use super::{Title, unsigned};

/// Landmarks are read from held chunks this far ahead of a session: more than the longest group.
const LEARN_TIME: Duration = Duration::from_secs(22);
/// And this far behind, for the other tracks' holes.
const LOOK_BACK: Duration = Duration::from_secs(3);

impl Title {
    pub(crate) fn learn(&self, track: usize, group: &StoredGroup) {
        let mut landmarks = self.landmarks(track);
        [group.first]
            .into_iter()
            .chain(group.next)
            .for_each(|mark| landmarks.insert(mark));
    }

    /// Reads the landmarks of the groups in memory just before `position` and for a while after it.
    pub(crate) fn learn_around(&self, track: usize, position: i64) {
        let Range { start: mut at, end } = self.surroundings(track, position);
        while at < end {
            if let Some(chunk) = self.stream.peek(track as u16, 0, at) {
                StoredGroup::all(chunk.payload()).for_each(|group| self.learn(track, &group));
                at = chunk.span().end;
                continue;
            }
            match self.stream.missing(track as u16, 0, at..end).next() {
                Some(gap) => at = gap.end,
                None => break,
            }
        }
    }

    /// As [`learn_around`](Self::learn_around), and waits for the disk to give the groups at
    /// `position` and at the edges of holes, where a session must find its anchors.
    pub(crate) async fn load_around(&self, track: usize, position: i64) {
        self.learn_around(track, position);
        let span = self.surroundings(track, position);
        let holes: Vec<_> = self.stream.missing(track as u16, 0, span).collect();
        let unknown = |edge: &u64| {
            i64::try_from(*edge).is_ok_and(|edge| self.landmarks(track).get(edge).is_none())
        };
        let before = holes
            .iter()
            .map(|hole| hole.start)
            .filter(unknown)
            .map(|start| start.saturating_sub(1));
        let after = holes.iter().map(|hole| hole.end).filter(unknown);
        let places: Vec<_> = before
            .chain(after)
            .chain(Some(unsigned(position)).filter(unknown))
            .collect();
        for place in places {
            if let Some(chunk) = self
                .context
                .host
                .peek(&self.stream, track as u16, 0, place)
                .await
            {
                StoredGroup::all(chunk.payload()).for_each(|group| self.learn(track, &group));
            }
        }
    }

    /// [`load_around`](Self::load_around) in every track.
    pub(crate) async fn load_all_around(&self, time: Duration) {
        for (track, format) in self.outline.formats.iter().enumerate() {
            self.load_around(track, format.clock.ticks(time)).await;
        }
    }

    fn surroundings(&self, track: usize, position: i64) -> Range<u64> {
        let clock = self.outline.formats[track].clock;
        unsigned(position - clock.ticks(LOOK_BACK))
            ..unsigned(position.saturating_add(clock.ticks(LEARN_TIME)))
    }

    fn lacks(&self, track: usize, layer: u8, span: Range<u64>) -> bool {
        self.stream
            .missing(track as u16, layer, span)
            .next()
            .is_some()
    }

    pub(crate) fn layers(&self, track: usize) -> u8 {
        let description = self.stream.description();
        description
            .and_then(|description| Some(description.tracks.get(track)?.layers()))
            .unwrap_or(1)
    }

    pub(crate) fn holds_layer(&self, track: usize, layer: u8, position: i64) -> bool {
        !self.lacks(track, layer, unsigned(position)..unsigned(position) + 1)
    }

    /// Whether every layer of a track is held at `time`.
    pub(crate) fn holds(&self, track: usize, time: Duration) -> bool {
        let position = self.outline.formats[track].clock.ticks(time);
        (0..self.layers(track)).all(|layer| self.holds_layer(track, layer, position))
    }

    pub(super) fn holds_all(&self) -> bool {
        let whole =
            |track| (0..self.layers(track)).all(|layer| !self.lacks(track, layer, 0..u64::MAX));
        (0..self.outline.formats.len()).all(whole)
    }

    pub(crate) fn holds_nothing(&self) -> bool {
        let empty = |track| {
            (0..self.layers(track)).all(|layer| self.stream.held(track as u16, layer).is_empty())
        };
        (0..self.outline.formats.len()).all(empty)
    }

    /// The landmark within `times` at which a track's base layer stops being held.
    pub(crate) fn hole_within(&self, track: usize, times: Range<Duration>) -> Option<i64> {
        let [start, end] =
            [times.start, times.end].map(|time| self.outline.formats[track].clock.ticks(time));
        self.learn_around(track, start);
        let gap = self
            .stream
            .missing(track as u16, 0, unsigned(start)..unsigned(end))
            .last()?;
        let position = i64::try_from(gap.start).ok()?;
        self.landmarks(track)
            .get(position)
            .map(|mark| mark.position)
    }
}
