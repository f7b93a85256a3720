//! Following the viewers who are playing now.

use super::Demand;
use super::chunks::Location;
use super::edges::{Anchor, Edge};
use super::marks::Mark;
use super::pace::Pace;
use super::sequels::NEAR_END;
use super::track::Track;
use crate::{ViewerEvent, ViewerInfo};

/// Viewers beyond this many count as requests, but are not followed.
const MAX_VIEWERS: usize = 1 << 20;
/// The seconds that a pause is expected to last when it begins.
const PAUSE: f32 = 30.0;
/// A chunk that is fetched at most so many seconds ahead of a viewer is taken to be for it.
const MAX_PREFETCH: f32 = 60.0;
/// A viewer's edge is valued again after this share of the time for which chunks are kept.
const REVALUE_AFTER: f32 = 0.03;

#[derive(Debug)]
pub(super) struct Viewer {
    id: u64,
    /// The host's names for its stream and track.
    watches: (u64, u16),
    /// Tells it from those who had its number before.
    pub(super) run: u32,
    pub(super) track: usize,
    pub(super) edge: usize,
    /// Where this run began.
    pub(super) origin: f32,
    pub(super) position: f32,
    /// The end of what has been fetched ahead for it.
    pub(super) prefetched_to: f32,
    pub(super) layers: u8,
    speed: f32,
    pace: Pace,
    /// The common hazard up to `position`.
    pub(super) hazard: f32,
    /// Up to where the run has been learnt from, and the hazard that it passed on the way.
    learnt: (f32, f32),
    reported: f64,
    valued: f64,
}

impl Viewer {
    pub(super) fn silence(&self, now: f64) -> f32 {
        (now - self.reported).max(0.0) as f32
    }

    /// The seconds until the viewer reaches `position`, if it stays.
    #[inline]
    pub(super) fn seconds_to(&self, position: f32, track: &Track, now: f64) -> f32 {
        let silence = self.silence(now);
        let pace = self.pace.or(track.pace());
        let distance = position - self.position;
        // A pause or a stall is expected to last as long again as it has.
        if self.speed == 0.0 {
            return distance / pace + PAUSE + silence;
        }
        let pace = pace * self.speed;
        if silence > 2.0 + 2.0 * track.grain / pace {
            return distance / pace + silence;
        }
        (distance / pace - silence).max(0.1)
    }

    /// The seconds in which it plays a chunk, unless it has paused.
    pub(super) fn chunk_seconds(&self, track: &Track) -> Option<f32> {
        (self.speed > 0.0).then(|| track.grain / (self.pace.or(track.pace()) * self.speed))
    }

    pub(super) fn shift(&mut self, moved: impl Fn(f32) -> f32) {
        let Self {
            origin,
            position,
            prefetched_to,
            learnt: (learnt, _),
            ..
        } = self;
        for place in [origin, position, prefetched_to, learnt] {
            *place = moved(*place);
        }
    }

    fn adopt(&mut self, info: &ViewerInfo, position: f32, now: f64) {
        self.position = position;
        self.layers = info.layers;
        // Rewinding brings nothing ahead closer, so it counts as a pause.
        let moves = info.speed > 1e-3;
        self.speed = if moves { info.speed.min(1e3) } else { 0.0 } as f32;
        self.reported = now;
    }
}

impl Demand {
    pub(super) fn follow(&mut self, event: ViewerEvent, info: &ViewerInfo, now: f64) {
        let known = self.by_viewer.get(&info.id).map(|&number| number as usize);
        if event == ViewerEvent::Leave {
            if let Some(viewer) = known {
                let end = self.tracks[self.viewers[viewer].track].place(info.position);
                self.silence.count_leaver(true);
                self.end_run(viewer, Some(end), now);
            }
            return;
        }
        if let Some(viewer) = known {
            let Viewer { watches, track, .. } = self.viewers[viewer];
            if event == ViewerEvent::Play && watches == (info.stream, info.track) {
                self.last_track = Some((watches, track));
                return self.play(viewer, info, now);
            }
            self.end_run(viewer, None, now);
        } else if event == ViewerEvent::Play {
            self.silence.came_back();
        }
        let track = self.track_of(info.stream, info.track);
        self.begin_run(track, info, now);
        if event == ViewerEvent::Join {
            self.join(track, now);
        }
    }

    /// Notices a prefetch: a chunk is fetched that no viewer is at, close ahead of one.
    ///
    /// That viewer gets it whether it is kept or not. If that counted as a hit to come, each play
    /// of an unpopular title would flush a window's worth of popular ones.
    #[inline]
    pub(super) fn note_fetch(&mut self, chunk: Location) {
        let track = &self.tracks[chunk.track as usize];
        let (behind, rest) = track.viewers.split_at(track.viewers_behind(chunk.start));
        let is_awaited = rest.first().is_some_and(|next| next.position() < chunk.end);
        if let Some(nearest) = behind.last().filter(|_| !is_awaited)
            && chunk.start - nearest.position() <= MAX_PREFETCH * track.pace()
        {
            let viewer = &mut self.viewers[nearest.number() as usize];
            viewer.prefetched_to = viewer.prefetched_to.max(chunk.end);
        }
    }

    fn begin_run(&mut self, number: usize, info: &ViewerInfo, now: f64) {
        self.count_run(number);
        let position = self.tracks[number].settle(info.position);
        self.note_start(number, position, now);
        if self.tracks[number].is_in_sections() {
            self.pass_section(number, position, 0.0, now);
        }
        let track = &mut self.tracks[number];
        if !track.is_described() {
            track.cover(position, info.layers.into());
        }
        let title = track.title;
        let at = track.progress(position, position.min(track.length));
        let duration = track.seconds(track.length);
        match track.broadcast {
            Some(_) => self.tune_in(number, position),
            None => self.habits.begin(&mut track.profile, at.place, duration),
        }
        self.titles[title].is_reported = true;
        if self.viewers.len() >= MAX_VIEWERS {
            return;
        }

        let entry = self.viewers.vacant_entry();
        let mark = Mark::new(position, entry.key() as u32);
        let edge = Edge::new(number, Anchor::Viewer(mark.number()));
        let edge = self.edges.push(edge, f32::INFINITY);
        let viewer = entry.insert(Viewer {
            id: info.id,
            watches: (info.stream, info.track),
            run: self.silence.enrol(mark.number(), now),
            track: number,
            edge,
            origin: position,
            position,
            prefetched_to: 0.0,
            layers: 0,
            speed: 0.0,
            pace: Pace::default(),
            hazard: self.habits.hazard(at),
            learnt: (position, 0.0),
            reported: now,
            valued: now,
        });
        viewer.adopt(info, position, now);
        let track = &mut self.tracks[number];
        track.viewers.insert(track.rank(mark), mark);
        self.by_viewer.insert(info.id, mark.number());
        self.titles[title].users += 1;
        self.revalue(edge, now);
    }

    fn play(&mut self, number: usize, info: &ViewerInfo, now: f64) {
        let holding_seconds = self.holding_ticks() / self.popularity.ticks_per_second(now);
        let viewer = &mut self.viewers[number];
        let track = &mut self.tracks[viewer.track];
        let (from, to) = (viewer.position, track.place(info.position));
        if viewer.speed > 0.0 && to > from {
            let seconds = viewer.silence(now) * viewer.speed;
            self.silence.heard_after(viewer.silence(now));
            viewer.pace.record(to - from, seconds);
            track.pace.record(to - from, seconds);
        }
        viewer.adopt(info, to, now);
        track.move_viewer(Mark::new(from, number as u32), Mark::new(to, number as u32));
        viewer.hazard = self.habits.hazard(track.progress(viewer.origin, to));

        // Learning in steps is cheaper than at each report, and unlike learning only at the end
        // it does not favour the short runs, which end first.
        let learnt = viewer.learnt.0;
        let step = (learnt - viewer.origin).min(track.length / 16.0);
        let is_stale = (now - viewer.valued) as f32 >= REVALUE_AFTER * holding_seconds;
        let (title, near_end) = (track.title, NEAR_END * track.length);
        let (track, origin, edge) = (viewer.track, viewer.origin, viewer.edge);
        if is_stale {
            viewer.valued = now;
            self.revalue(edge, now);
        }
        if from < near_end && near_end <= to {
            self.await_sequel(title, now);
        }
        if self.tracks[track].is_in_sections() {
            self.play_sections(track, origin, from..to, now);
        }
        if to - learnt > step {
            self.learn_up_to(number, to);
        }
    }

    fn learn_up_to(&mut self, viewer: usize, position: f32) {
        let viewer = &mut self.viewers[viewer];
        let track = &mut self.tracks[viewer.track];
        let (learnt, hazard) = viewer.learnt;
        if position > learnt {
            let [from, to] = [learnt, position].map(|at| track.progress(viewer.origin, at));
            let passed = self.habits.pass(&mut track.profile, from, to);
            viewer.learnt = (position, hazard + passed);
            if let Some(live) = &mut track.broadcast {
                live.lags.play(to.watched - from.watched);
                self.lags.play(to.watched - from.watched);
            }
        }
    }

    /// Ends a run that read up to `end`, or else up to its last position.
    pub(super) fn end_run(&mut self, number: usize, end: Option<f32>, now: f64) {
        let viewer = &self.viewers[number];
        let track = &self.tracks[viewer.track];
        let last = viewer.position;
        let end = end.map_or(last, |end| end.max(last));
        // Chunks are read whole, so the viewer lost interest somewhere within the last one.
        let within = (end - viewer.origin).clamp(0.0, track.grain) * self.random.unit();
        let stop = Some(end - within).filter(|_| end < track.length);
        let (is_in_sections, on, origin) = (track.is_in_sections(), viewer.track, viewer.origin);
        self.learn_up_to(number, stop.unwrap_or(track.length));
        if is_in_sections {
            self.play_sections(on, origin, last..end.next_down(), now);
        }

        let viewer = self.viewers.remove(number);
        let track = &mut self.tracks[viewer.track];
        let duration = track.seconds(track.length);
        let exit = stop.map(|stop| (track.progress(viewer.origin, stop), duration));
        self.habits.end(&mut track.profile, viewer.learnt.1, exit);
        self.habits
            .take(&mut track.profile, viewer.layers.into(), track.layers.len());

        let rank = track.rank(Mark::new(last, number as u32));
        track.viewers.remove(rank);
        self.titles[track.title].users -= 1;
        self.by_viewer.remove(&viewer.id);
        self.edges.remove(viewer.edge);
        self.revalue_ahead(viewer.track, rank, now);
    }
}
