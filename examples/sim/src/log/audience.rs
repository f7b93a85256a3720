//! Tells which requests are one viewer's, and how far ahead of each the proxy would fetch.
//!
//! The times and sizes here are the defaults of `mocha-http`.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::io;
use std::time::Duration;

use mocha_cache::prefetch::{Piece, ReadAhead};
use slab::Slab;

use super::entry::Entry;
use super::reply::Offset;
use super::sample::shrunk;
use super::spool::Spool;
use super::{GRAIN, Object, RUN, SEGMENT_SECONDS, Step, Visit};
use crate::Map;

/// How long a viewer is expected back after a whole reply, after a segment, and after breaking off.
const AFTER_REPLY: Duration = Duration::from_secs(15);
const AFTER_SEGMENT: Duration = Duration::from_secs(20);
const AFTER_BREAK: Duration = Duration::from_secs(2);
/// How far ahead of a client a file is fetched, before rounding up to the end of a run.
const READ_AHEAD: u64 = 2 << 20;
/// The most viewers of one object that are kept for one client.
const MAX_PER_CLIENT: usize = 64;

/// A client's hash and an object's number.
type Name = (u64, u32);

struct Viewer {
    name: Name,
    /// Where its last reply began and ended, and where it last jumped away from.
    began: u64,
    reached: u64,
    left: Option<u64>,
    ahead: ReadAhead,
    expires: Duration,
    /// When the agenda looks at it next.
    due: Duration,
    /// Whether it has read anything that the sample keeps, and played on since then.
    plays_on: Option<bool>,
}

/// The viewers of one object behind one name, oldest first.
#[derive(Default)]
struct Client {
    viewers: Vec<usize>,
    /// The name has been seen to stand for several people.
    several: bool,
}

pub(super) struct Audience<'a> {
    objects: &'a mut [Object],
    sample: u64,
    clients: Map<Name, Client>,
    viewers: Slab<Viewer>,
    agenda: BinaryHeap<Reverse<(Duration, usize)>>,
    now: Duration,
    steps: Spool<6>,
}

impl<'a> Audience<'a> {
    pub(super) fn new(objects: &'a mut [Object], sample: u64) -> io::Result<Self> {
        Ok(Self {
            objects,
            sample,
            clients: Map::default(),
            viewers: Slab::new(),
            agenda: BinaryHeap::new(),
            now: Duration::ZERO,
            steps: Spool::new()?,
        })
    }

    pub(super) fn request(&mut self, entry: &Entry, now: Duration) -> io::Result<()> {
        let now = now.max(self.now);
        self.let_go(now)?;
        self.now = now;
        let (name, start) = ((entry.client, entry.object), self.start_of(entry));
        let object = &mut self.objects[entry.object as usize];
        let is_segment = object.is_segmented();
        let end = start + if is_segment { 1 } else { entry.bytes };
        object.length = object.length.max(end);
        // Without offsets the length is only a guess, so nobody is known to have reached it.
        let is_over = end == object.length && entry.offset != Offset::Unknown;

        let known = self.take(name, start, if is_segment { 0 } else { GRAIN });
        let number = known.unwrap_or_else(|| {
            self.viewers.insert(Viewer {
                name,
                began: start,
                reached: start,
                left: None,
                ahead: ReadAhead::default(),
                expires: now,
                due: Duration::MAX,
                plays_on: None,
            })
        });
        self.clients.entry(name).or_default().viewers.push(number);
        let (viewer, object) = (
            &mut self.viewers[number],
            &self.objects[entry.object as usize],
        );
        let follows_on = known.is_some() && viewer.reached == start;
        if known.is_some() && !follows_on {
            viewer.left = Some(viewer.reached);
        }
        (viewer.began, viewer.reached) = (start, end);

        let asked = entry
            .asked
            .unwrap_or(object.length)
            .max(entry.bytes)
            .min(object.length - start);
        let (limit, patience) = if is_segment {
            let piece = Piece::new(Duration::from_secs(SEGMENT_SECONDS), follows_on);
            (
                end + u64::from(viewer.ahead.request(piece, now)),
                AFTER_SEGMENT,
            )
        } else {
            let pieces = (viewer.ahead).request(Piece::new(Duration::ZERO, follows_on), now);
            // One range says nothing of a next.
            let pieces = if follows_on { pieces } else { 0 };
            viewer.ahead.limit(pieces);
            let beyond = (asked * u64::from(pieces)).min(READ_AHEAD);
            let wanted = (start + asked + beyond).next_multiple_of(GRAIN);
            let patience = if entry.bytes < asked {
                AFTER_BREAK
            } else {
                AFTER_REPLY
            };
            (
                wanted.min((end + READ_AHEAD).next_multiple_of(RUN)),
                patience,
            )
        };

        let [start, end, limit] =
            [start, end, limit.min(object.length)].map(|at| shrunk(object, at, self.sample));
        viewer.plays_on = viewer.plays_on.map(|plays_on| plays_on && follows_on);
        if start < limit {
            let follows_on = viewer.plays_on.replace(true) == Some(true);
            let visit = Some(Visit {
                object: entry.object,
                span: start..end,
                limit,
                follows_on,
            });
            self.steps.push(
                Step {
                    time: now,
                    viewer: number,
                    visit,
                }
                .into(),
            )?;
        }
        viewer.expires = now + patience;
        if is_over && !is_segment {
            return self.leave(number, now);
        }
        if viewer.expires < viewer.due {
            viewer.due = viewer.expires;
            self.agenda.push(Reverse((viewer.due, number)));
        }
        Ok(())
    }

    fn start_of(&self, entry: &Entry) -> u64 {
        let object = &self.objects[entry.object as usize];
        match entry.offset {
            Offset::At(number) if object.is_segmented() => object
                .segments
                .partition_point(|segment| segment.0 < number)
                as u64,
            Offset::At(start) => start,
            Offset::FromEnd(_) => object.length.saturating_sub(entry.bytes),
            Offset::Unknown => {
                let client = self.clients.get(&(entry.client, entry.object));
                let latest = client.and_then(|client| client.viewers.last());
                latest.map_or(0, |&viewer| self.viewers[viewer].reached)
            }
        }
    }

    /// The viewer whom a request at `start` follows on from, or who has jumped there.
    fn take(&mut self, name: Name, start: u64, slack: u64) -> Option<usize> {
        let client = self.clients.get_mut(&name)?;
        let mut viewers = client.viewers.iter().map(|&viewer| &self.viewers[viewer]);
        let place = viewers
            .clone()
            .rposition(|viewer| viewer.reached == start)
            .or_else(|| {
                client.several |= viewers.clone().any(|viewer| viewer.left == Some(start));
                let near = viewers
                    .clone()
                    .rposition(|viewer| start > 0 && viewer.reached.abs_diff(start) <= slack);
                let (count, plays_again) =
                    (viewers.len(), start == 0 && viewers.next_back()?.began > 0);
                near.or(match client.several || plays_again {
                    true => (count >= MAX_PER_CLIENT).then_some(0),
                    false => count.checked_sub(1),
                })
            });
        Some(client.viewers.remove(place?))
    }

    /// Lets the viewers leave whose next request is overdue at `until`.
    fn let_go(&mut self, until: Duration) -> io::Result<()> {
        while let Some(&Reverse((due, number))) = self.agenda.peek().filter(|next| next.0.0 < until)
        {
            self.agenda.pop();
            match self
                .viewers
                .get_mut(number)
                .filter(|viewer| viewer.due == due)
            {
                Some(viewer) if viewer.expires > due => {
                    viewer.due = viewer.expires;
                    self.agenda.push(Reverse((viewer.due, number)));
                }
                Some(_) => self.leave(number, due)?,
                None => {}
            }
        }
        Ok(())
    }

    fn leave(&mut self, number: usize, time: Duration) -> io::Result<()> {
        let viewer = self.viewers.remove(number);
        let client = self.clients.entry(viewer.name).or_default();
        client.viewers.retain(|&other| other != number);
        if client.viewers.is_empty() {
            self.clients.remove(&viewer.name);
        }
        match viewer.plays_on {
            Some(_) => self.steps.push(
                Step {
                    time,
                    viewer: number,
                    visit: None,
                }
                .into(),
            ),
            None => Ok(()),
        }
    }

    pub(super) fn finish(mut self) -> io::Result<Spool<6>> {
        self.steps.flush()?;
        Ok(self.steps)
    }
}
