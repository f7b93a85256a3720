//! What `demand` has learnt, as bytes.

use super::Demand;
use super::habits::{Choice, Habits, Profile, Unreported};
use super::live::Lags;
use super::popularity::Popularity;
use super::sequels::Sequels;
use super::titles::Title;
use super::track::Track;
use crate::RestoreError;
use crate::support::{Reader, Writer};

/// Format 1 ends after the titles.
const FORMAT: u8 = 2;
/// No tally comes near this, and products of those below it do not overflow.
const MAX_TALLY: f32 = 1e12;

impl Writer {
    /// Sums that cannot be negative.
    pub(super) fn tallies(&mut self, tallies: &[f32]) -> &mut Self {
        for tally in tallies {
            self.f32(if *tally > 0.0 {
                tally.min(MAX_TALLY)
            } else {
                0.0
            });
        }
        self
    }
}

impl Reader<'_> {
    pub(super) fn tally(&mut self) -> Result<f32, RestoreError> {
        let tally = Some(self.f32()?).filter(|tally| (0.0..=MAX_TALLY).contains(tally));
        tally.ok_or(RestoreError::Damaged)
    }

    pub(super) fn tallies<const N: usize>(&mut self) -> Result<[f32; N], RestoreError> {
        let mut tallies = [0.0; N];
        for tally in &mut tallies {
            *tally = self.tally()?;
        }
        Ok(tallies)
    }
}

impl Demand {
    /// The titles' histories, which are most of the state, are copied now and encoded later.
    pub(super) fn to_bytes(&self) -> impl FnOnce() -> Vec<u8> + Send + use<> {
        let mut first = Writer::new(FORMAT);
        self.habits.save(&mut first);
        self.choice.save(&mut first);
        self.unreported.save(&mut first);
        let (popularity, mut out) = (self.popularity.clone(), Writer::part());
        for title in &self.titles {
            out.u64(title.stream).u8(title.is_reported.into());
            out.tallies(&[title.visits.requests, title.visits.runs]);
            out.count(title.tracks.len());
            for &(number, track) in &title.tracks {
                out.u16(number);
                self.tracks[track as usize].profile.save(&mut out);
            }
        }
        self.lags.save(&mut out);
        self.sequels.save(&mut out);
        move || {
            popularity.save(&mut first);
            first.append(&out);
            first.finish()
        }
    }

    pub(super) fn from_bytes(state: &[u8]) -> Result<Self, RestoreError> {
        let format = if state.starts_with(&[1]) { 1 } else { FORMAT };
        let mut saved = Reader::new(state, format)?;
        let mut demand = Self {
            habits: Habits::restore(&mut saved)?,
            choice: Choice::restore(&mut saved)?,
            unreported: Unreported::restore(&mut saved)?,
            popularity: Popularity::restore(&mut saved)?,
            ..Self::default()
        };
        for number in 0..demand.popularity.titles() {
            let mut title = Title {
                stream: saved.u64()?,
                is_reported: saved.u8()? != 0,
                ..Title::default()
            };
            [title.visits.requests, title.visits.runs] = saved.tallies()?;
            for _ in 0..saved.count()? {
                let name = saved.u16()?;
                let mut track = Track::new(number, name);
                track.profile = Profile::restore(&mut saved)?;

                title
                    .tracks
                    .push((name, demand.tracks.insert(track) as u32));
            }
            let is_repeat = demand.by_stream.insert(title.stream, number as u32);
            if is_repeat.is_some() || !title.tracks.is_sorted_by(|a, b| a.0 < b.0) {
                return Err(RestoreError::Damaged);
            }
            demand.titles.push(title);
        }
        if format > 1 {
            demand.lags = Lags::restore(&mut saved)?;
            demand.sequels = Sequels::restore(&mut saved)?;
        }
        saved.finish()?;
        Ok(demand)
    }

    /// Takes over the chunks of a policy that was already in use when its state was restored.
    pub(super) fn inherit(&mut self, old: &Self, now: f64) {
        for (slot, held) in old.chunks.iter() {
            let Some(mut chunk) = *held else {
                continue;
            };
            let from = &old.tracks[chunk.track as usize];
            let number = self.track_of(old.titles[from.title].stream, from.name);
            self.tracks[number].shape_like(from);
            chunk.track = number as u32;
            let value = self.value(chunk.spot(), now);
            self.hold(slot, chunk, value);
        }
    }
}
