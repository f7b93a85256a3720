//! What counts as one request for a title.

use super::Demand;
use super::chunks::Location;

/// Viewers who join different tracks within so many seconds are one person's sound and picture.
const TOGETHER: f64 = 1.0;
/// The most requests that one report of many reads is taken for.
const MAX_REQUESTS: u32 = 16;
/// Without a read of the first chunk, so many reads count as a request.
const READS_PER_REQUEST: u32 = 512;
/// The same for a track in sections. Its requests only keep the clock of ticks going evenly.
const READS_PER_TICK: u32 = 16;
/// A title's profiles are halved at so many runs, so that they follow change.
const PROFILE_MEMORY: f32 = 1024.0;

impl Demand {
    /// Counts a viewer who joins a track.
    pub(super) fn join(&mut self, track: usize, now: f64) {
        let track = &self.tracks[track];
        let (number, bit) = (track.title, 1 << (track.name % 32));
        let title = &mut self.titles[number];
        let (since, tracks) = title.joined;
        if tracks != 0 && tracks & bit == 0 && now - since <= TOGETHER {
            title.joined.1 |= bit;
            return;
        }
        title.joined = (now, bit);
        self.count_request(number, now);
        self.sweep_after_join(now);
    }

    fn count_request(&mut self, number: usize, now: f64) {
        let title = &mut self.titles[number];
        self.choice.request(&mut title.visits, title.tracks.len());
        self.popularity.request(number, now);
    }

    /// Counts a run for its title, before the track's profile counts it.
    pub(super) fn count_run(&mut self, track: usize) {
        let track = &self.tracks[track];
        let title = &mut self.titles[track.title];
        let tracks = title.tracks.iter();
        let before = tracks.map(|&(_, track)| self.tracks[track as usize].profile.runs);
        self.choice
            .run(&mut title.visits, track.name.into(), before);
        if title.visits.runs > PROFILE_MEMORY {
            title.visits.fade(0.5);
            for &(_, track) in &title.tracks {
                self.tracks[track as usize].profile.fade(0.5);
            }
        }
    }

    /// Counts reads of a chunk. They matter only where the host reports no viewers.
    #[inline]
    pub(super) fn read(&mut self, chunk: Location, count: u32, now: f64) {
        let spot = chunk.spot();
        let track = &self.tracks[spot.track];
        if self.titles[track.title].is_reported {
            return;
        }
        if track.broadcast.is_some() {
            // Each read is a run of one chunk.
            for _ in (0..count.min(MAX_REQUESTS)).filter(|_| spot.layer == 0) {
                self.count_run(spot.track);
                self.tune_in(spot.track, spot.start);
                self.count_request(self.tracks[spot.track].title, now);
            }
            return;
        }
        if spot.layer == 0 {
            self.note_reads(spot, count as f32, now);
            if self.tracks[spot.track].is_in_sections() {
                for _ in 0..count.min(MAX_REQUESTS) {
                    self.pass_section(spot.track, spot.start, 0.0, now);
                }
            }
        }
        let track = &mut self.tracks[spot.track];
        let title = &mut self.titles[track.title];
        let number = track.chunk_number(spot.start);
        (self.unreported).read(&mut track.profile, spot.layer, number, count as f32);
        let requests = if spot.layer == 0 && spot.start == 0.0 {
            count.min(MAX_REQUESTS)
        } else {
            title.allowance = title.allowance.saturating_sub(count);
            u32::from(title.allowance == 0)
        };
        if requests > 0 {
            title.allowance = match track.is_in_sections() {
                true => READS_PER_TICK,
                false => READS_PER_REQUEST.max(track.chunk_number(track.length) as u32),
            };
            self.infer_requests(spot.track, requests, now);
        }
    }

    fn infer_requests(&mut self, track: usize, requests: u32, now: f64) {
        let number = self.tracks[track].title;
        for _ in 0..requests {
            self.count_run(track);
            self.unreported.request(&mut self.tracks[track].profile);
            self.count_request(number, now);
        }
        self.sweep_after_read(now);
    }
}
