//! The titles that are remembered, and which one to forget for a new one.

use super::Demand;
use super::habits::Visits;
use super::track::Track;

/// So many titles are remembered, however few are held.
pub(super) const MIN_TITLES: usize = 1 << 15;
/// Beyond that, so many for each track that has a chunk held and each viewer.
pub(super) const TITLES_PER_EDGE: usize = 4;
/// The number of idle titles of which the least popular is forgotten.
pub(super) const CANDIDATES: usize = 4;

/// The profiles of a closed title with fewer runs are not worth their memory.
const MIN_RUNS: f32 = 4.0;

#[derive(Debug, Default)]
pub(super) struct Title {
    pub(super) stream: u64,
    /// The host's number for each track and ours, in the order of the former.
    pub(super) tracks: Vec<(u16, u32)>,
    pub(super) visits: Visits,
    /// When its last request came, and a bit for each track that has been joined since.
    pub(super) joined: (f64, u32),
    /// Its viewers, and its tracks that are live or have a chunk held. A title without any is idle.
    pub(super) users: u32,
    pub(super) is_open: bool,
    /// Whether the host reports its viewers. Otherwise requests are inferred from reads.
    pub(super) is_reported: bool,
    /// The reads that are left before one counts as a request, wherever it falls.
    pub(super) allowance: u32,
}

impl Demand {
    /// The number of a stream's title, which is made if need be.
    #[inline]
    pub(super) fn title_of(&mut self, stream: u64) -> usize {
        match self.by_stream.get(&stream) {
            Some(&title) => title as usize,
            None => self.add_title(stream),
        }
    }

    /// The number of a stream's track, which is made if need be.
    #[inline]
    pub(super) fn track_of(&mut self, stream: u64, track: u16) -> usize {
        if let Some((_, number)) = self.last_track.filter(|last| last.0 == (stream, track)) {
            return number;
        }
        let title = self.title_of(stream);
        let tracks = &mut self.titles[title].tracks;
        match tracks.binary_search_by_key(&track, |&(track, _)| track) {
            Ok(index) => tracks[index].1 as usize,
            Err(index) => {
                let number = self.tracks.insert(Track::new(title, track));
                tracks.insert(index, (track, number as u32));
                number
            }
        }
    }

    fn add_title(&mut self, stream: u64) -> usize {
        let limit = MIN_TITLES.max(TITLES_PER_EDGE * self.edges.len());
        let title = if self.titles.len() < limit {
            self.titles.push(Title::default());
            self.titles.len() - 1
        } else {
            self.forget_title()
        };
        self.titles[title].stream = stream;
        self.popularity.reset(title);
        self.by_stream.insert(stream, title as u32);
        title
    }

    /// Frees a title's number. Every title in use has an edge, so most draws find an idle one.
    fn forget_title(&mut self) -> usize {
        let mut least = None;
        let mut candidates = 0;
        let title = loop {
            let title = self.random.below(self.titles.len());
            if self.titles[title].users > 0 {
                continue;
            }
            let worth = (
                self.titles[title].is_open,
                self.popularity.rough_rate(title),
            );
            let found = least.filter(|&(other, _)| other <= worth);
            let found = *least.insert(found.unwrap_or((worth, title)));
            candidates += 1;
            if candidates == CANDIDATES {
                break found.1;
            }
        };
        self.drop_tracks(title);
        let forgotten = std::mem::take(&mut self.titles[title]);
        self.by_stream.remove(&forgotten.stream);
        self.sequels.forget(title);
        title
    }

    pub(super) fn close_title(&mut self, stream: u64, now: f64) {
        let Some(&number) = self.by_stream.get(&stream) else {
            return;
        };
        for index in 0..self.titles[number as usize].tracks.len() {
            let (_, track) = self.titles[number as usize].tracks[index];
            self.stop_airing(track as usize, now);
        }
        let title = &mut self.titles[number as usize];
        title.is_open = false;
        if title.users == 0 && title.visits.runs < MIN_RUNS {
            self.drop_tracks(number as usize);
        }
    }

    fn drop_tracks(&mut self, title: usize) {
        self.titles[title].visits = Visits::default();
        for (_, track) in std::mem::take(&mut self.titles[title].tracks) {
            self.tracks.remove(track as usize);
        }
        (self.offer, self.last_track) = (None, None);
    }
}
