//! Tracks that are not watched from their start, such as a day of footage, a file that is read here
//! and there, or a broadcast that the host does not call live.
//!
//! How often such a title is asked for says little about any place in it. So it is cut into
//! sections of a few chunks, and each has a popularity of its own.

use std::ops::Range;

use super::Demand;
use super::chunks::Spot;
use super::edges::{Anchor, Edge};
use super::popularity::Popularity;
use super::titles::{CANDIDATES, MIN_TITLES, TITLES_PER_EDGE};
use super::track::Track;
use crate::support::{Map, mix};

/// The chunks in a section, where viewers are reported.
const CHUNKS: f32 = 4.0;
/// A track of fewer chunks is described well enough by its profile.
const LONG: f32 = 256.0;
/// A track is cut when so many more runs have begun away from its head than are made up for.
const STRAYS: u8 = 6;
/// A run from the head makes up for so many.
const STRAYS_PER_START: u8 = 6;
/// The sections that are valued again at each pass.
const RECENT_PER_PASS: usize = 4;
/// The most sections that one report is taken to enter.
const MAX_ENTERED: usize = 16;
/// Where this share of all runs begin so, one is enough.
const USUAL: f32 = 0.97;
/// Where only reads are reported, a track is cut at so many more than its starts explain.
const STRAY_READS: f32 = 32.0;
/// Where only reads are reported, their tallies are halved at so many.
const READ_MEMORY: f32 = 4096.0;

#[derive(Debug, Default)]
struct Section {
    name: u64,
    held: u32,
    /// The edge at its end, there while any chunk is held.
    edge: Option<usize>,
}

#[derive(Debug, Default)]
pub(super) struct Sections {
    popularity: Popularity,
    sections: Vec<Section>,
    by_name: Map<u64, u32>,
    /// Faded sums of the passes through sections, and of the seconds that their runs had played.
    lead: (f32, f32),
    /// The share of recent runs on long tracks that began away from the head.
    stray_share: f32,
    /// How long chunks last played, as a guess for a track that has had none.
    chunk_seconds: f32,
}

impl Sections {
    /// How long a viewer has played on reaching a section, on average.
    pub(super) fn lead_seconds(&self) -> f32 {
        self.lead.1 / (self.lead.0 + 1.0)
    }
}

impl Track {
    #[inline]
    pub(super) fn is_in_sections(&self) -> bool {
        self.section > 0.0
    }

    #[inline]
    pub(super) fn section_at(&self, position: f32) -> u32 {
        (position / self.section) as u32
    }
}

impl Demand {
    /// Notes where a run begins, and cuts the track into sections if few begin at its head.
    pub(super) fn note_start(&mut self, number: usize, position: f32, now: f64) {
        let track = &mut self.tracks[number];
        let mut chunk = track.head.max(track.grain);
        if chunk > 0.0 {
            self.sections.chunk_seconds = track.seconds(chunk);
        } else {
            chunk = self.sections.chunk_seconds * track.units_per_second;
        }
        if chunk == 0.0 || track.length < LONG * chunk {
            return;
        }
        let is_start = position <= chunk;
        let share = &mut self.sections.stray_share;
        *share += (f32::from(!is_start) - *share) / 32.0;
        track.strays = match is_start {
            true => track.strays.saturating_sub(STRAYS_PER_START),
            false => track.strays.saturating_add(1),
        };
        if track.strays >= STRAYS || !is_start && *share > USUAL {
            self.cut(number, CHUNKS * chunk, now);
        }
    }

    /// The same for a host that reports only reads: there are more than runs from the head explain.
    #[inline]
    pub(super) fn note_reads(&mut self, chunk: Spot, count: f32, now: f64) {
        let track = &mut self.tracks[chunk.track];
        let chunks = track.chunk_number(track.length);
        let (starts, reads) = &mut track.reads;
        *(if chunk.start == 0.0 {
            &mut *starts
        } else {
            &mut *reads
        }) += count;
        if *reads > STRAY_READS + 2.0 * *starts * chunks {
            if !track.is_in_sections() {
                self.titles[track.title].allowance = 0;
                let size = track.head.max(track.grain);
                self.cut(chunk.track, size, now);
            }
        } else if *reads > READ_MEMORY.max(4.0 * chunks) {
            track.reads = (*starts / 2.0, *reads / 2.0);
        }
    }

    fn cut(&mut self, number: usize, size: f32, now: f64) {
        let track = &self.tracks[number];
        if !track.is_in_sections() && track.broadcast.is_none() && size > 0.0 {
            self.refile(number, track.base, now, |track| track.section = size);
            // What is held has been read.
            let marks = self.tracks[number]
                .layers
                .iter()
                .take(1)
                .flat_map(|base| base.chunks.iter());
            let mut held: Vec<_> = marks.map(|mark| (mark.position() / size) as u32).collect();
            held.dedup();
            for &section in held.iter().rev().take(MAX_ENTERED).rev() {
                self.pass_section(number, (section as f32 + 0.5) * size, 0.0, now);
            }
        }
    }

    /// Counts a reader who comes to the section at `position`, having played for `lead` seconds.
    pub(super) fn pass_section(&mut self, track: usize, position: f32, lead: f32, now: f64) {
        let section = self.section_of(track, position);
        let sections = &mut self.sections;
        sections.popularity.request(section, now);
        sections.lead = (
            sections.lead.0 * 0.999 + 1.0,
            sections.lead.1 * 0.999 + lead,
        );
        // A forecast falls fastest just after a request.
        for _ in 0..RECENT_PER_PASS {
            let recent = self.sections.popularity.sample_recent();
            if let Some(edge) = recent.and_then(|recent| self.sections.sections[recent].edge) {
                self.revalue(edge, now);
            }
        }
        self.sweep_next(now);
    }

    /// Counts the sections that a run from `origin` enters as it plays a stretch.
    pub(super) fn play_sections(
        &mut self,
        number: usize,
        origin: f32,
        played: Range<f32>,
        now: f64,
    ) {
        let track = &self.tracks[number];
        let (size, lead) = (track.section, track.seconds(played.end - origin).max(0.0));
        let entered = track.section_at(played.start)..track.section_at(played.end);
        for before in entered.rev().take(MAX_ENTERED) {
            self.pass_section(number, (before as f32 + 1.5) * size, lead, now);
        }
    }

    /// The passes per second through the section of a chunk.
    pub(super) fn section_rate(&mut self, chunk: Spot, now: f64) -> f32 {
        let section = self.section_of(chunk.track, chunk.start);
        let popularity = &mut self.sections.popularity;
        popularity.rate(section) * popularity.ticks_per_second(now)
    }

    pub(super) fn hold_in_section(&mut self, chunk: Spot, value: f32) {
        let anchor = Anchor::Section(self.tracks[chunk.track].section_at(chunk.start));
        let section = self.section_of(chunk.track, chunk.start);
        let section = &mut self.sections.sections[section];
        section.held += 1;
        let push = || self.edges.push(Edge::new(chunk.track, anchor), value);
        let edge = *section.edge.get_or_insert_with(push);
        if value < self.edges.key(edge) {
            self.edges.set_key(edge, value);
        }
    }

    pub(super) fn release_in_section(&mut self, chunk: Spot) {
        let section = self.section_of(chunk.track, chunk.start);
        let section = &mut self.sections.sections[section];
        section.held -= 1;
        if let Some(edge) = section.edge.take_if(|_| section.held == 0) {
            self.edges.remove(edge);
        }
    }

    /// The number of the section at `position`, which is made if need be.
    fn section_of(&mut self, number: usize, position: f32) -> usize {
        let track = &self.tracks[number];
        // Two tracks that exist at once never share a name, and so never an edge.
        let name = (number as u64) << 32
            | u64::from(track.section_at(position) ^ mix(self.titles[track.title].stream) as u32);
        let table = &mut self.sections;
        if let Some(&section) = table.by_name.get(&name) {
            return section as usize;
        }
        let count = table.sections.len();
        let section = if count < MIN_TITLES.max(TITLES_PER_EDGE * self.edges.len()) {
            table.sections.push(Section::default());
            count
        } else {
            // Every section in use has an edge, so most draws find an idle one.
            let idle = std::iter::repeat_with(|| self.random.below(count))
                .filter(|&section| table.sections[section].held == 0);
            let rate = |section: &usize| table.popularity.rough_rate(*section);
            let least = idle
                .take(CANDIDATES)
                .min_by(|a, b| rate(a).total_cmp(&rate(b)));
            let least = least.expect("the draws never end");
            table.by_name.remove(&table.sections[least].name);
            least
        };
        table.sections[section].name = name;
        table.popularity.reset(section);
        table.by_name.insert(name, section as u32);
        section
    }
}
