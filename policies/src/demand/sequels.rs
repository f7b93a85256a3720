//! Which title follows which, from people who watch one after another and from the host's hints.

use super::Demand;
use crate::RestoreError;
use crate::support::{Map, Reader, Writer};

/// The people whose last title is remembered: between this many and twice as many.
const PEOPLE: usize = 1 << 16;
/// A hint is worth so many people who went on.
const HINT: f32 = 2.0;
/// The tallies are halved at so many people, so that they follow change.
const MEMORY: f32 = 64.0;
/// A viewer is expected at the next title once it has played this share of a track.
pub(super) const NEAR_END: f32 = 0.7;

/// The one title that may follow another, found by Boyer and Moore's majority vote.
#[derive(Clone, Copy, Debug)]
struct Sequel {
    stream: u64,
    /// Those who went on to it, less those who went elsewhere.
    lead: f32,
    /// Those who went anywhere.
    people: f32,
}

#[derive(Debug, Default)]
pub(super) struct Sequels {
    /// By the number of the title before.
    of: Map<u32, Sequel>,
    /// Each person's last stream, in this generation and the one before.
    last: [Map<u64, u64>; 2],
    /// Faded counts of the times that a sequel was foretold, and that it was right.
    foretold: (f32, f32),
}

impl Sequels {
    pub(super) fn forget(&mut self, title: usize) {
        self.of.remove(&(title as u32));
    }

    pub(super) fn save(&self, out: &mut Writer) {
        out.tallies(&[self.foretold.0, self.foretold.1]);
        let mut sequels: Vec<_> = self.of.iter().collect();
        sequels.sort_unstable_by_key(|&(title, _)| title);
        out.count(sequels.len());
        for (&title, sequel) in sequels {
            out.u32(title).u64(sequel.stream);
            out.tallies(&[sequel.lead, sequel.people]);
        }
    }

    pub(super) fn restore(saved: &mut Reader) -> Result<Self, RestoreError> {
        let mut restored = Self {
            foretold: saved.tallies::<2>()?.into(),
            ..Self::default()
        };
        for _ in 0..saved.count()? {
            let (title, stream, [lead, people]) = (saved.u32()?, saved.u64()?, saved.tallies()?);
            let sequel = Sequel {
                stream,
                lead,
                people,
            };
            restored.of.insert(title, sequel);
        }
        Ok(restored)
    }
}

impl Demand {
    pub(super) fn note_person(&mut self, stream: u64, person: u64) {
        let Sequels { of, last, foretold } = &mut self.sequels;
        if last[0].len() >= PEOPLE {
            last.swap(0, 1);
            last[0].clear();
        }
        let before = last[0].insert(person, stream).or(last[1].remove(&person));
        let before = before.filter(|&before| before != stream);
        let Some(&title) = before.and_then(|before| self.by_stream.get(&before)) else {
            return;
        };
        let sequel = of.entry(title).or_insert(Sequel {
            stream,
            lead: 0.0,
            people: 0.0,
        });
        if sequel.lead > 0.0 {
            let right = f32::from(sequel.stream == stream);
            *foretold = (foretold.0 * 0.999 + 1.0, foretold.1 * 0.999 + right);
        } else {
            (sequel.stream, sequel.lead) = (stream, 0.0);
        }
        sequel.lead = (sequel.lead + if sequel.stream == stream { 1.0 } else { -1.0 }).max(0.0);
        sequel.people += 1.0;
        if sequel.people > MEMORY {
            (sequel.lead, sequel.people) = (sequel.lead / 2.0, sequel.people / 2.0);
        }
    }

    pub(super) fn note_hint(&mut self, stream: u64, next: u64) {
        let title = self.title_of(stream) as u32;
        let known = self.sequels.of.get(&title);
        if stream != next && known.is_none_or(|known| known.stream != next) {
            let sequel = Sequel {
                stream: next,
                lead: HINT,
                people: HINT,
            };
            self.sequels.of.insert(title, sequel);
        }
    }

    /// Expects a viewer who nears the end of `title` at its sequel.
    pub(super) fn await_sequel(&mut self, title: usize, now: f64) {
        let Some(&sequel) = self.sequels.of.get(&(title as u32)) else {
            return;
        };
        // Where people go on at random, one who did says nothing about the next.
        let (foretold, right) = self.sequels.foretold;
        let trust = (right + 1.0) / (foretold + 1.0);
        let chance = (sequel.lead - 1.0 + trust) / sequel.people.max(1.0);
        if chance > 0.2 {
            let next = self.title_of(sequel.stream);
            self.popularity.expect(next, chance.min(1.0), now);
        }
    }
}
