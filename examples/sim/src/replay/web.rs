//! The viewers of an access log, on the real engine.

use std::ops::Range;
use std::time::Duration;

use anyhow::Result;
use indicatif::ProgressBar;
use mocha_cache::policies::Policy;
use mocha_cache::{Cache, Description, Fetching, Inserted, Read, Size, Track, Viewer};

use super::transit::Transit;
use super::{Measures, cache};
use crate::log::{CHUNK, GRAIN, Object, RUN, SEGMENT_SECONDS, Step, Visit, Visits};

/// The axis of a segmented title counts milliseconds, as the proxy's does.
const TICKS_PER_SECOND: u64 = 1000;

struct Client {
    viewer: Viewer<u64, Size>,
    /// What was fetched for it and lies ahead. It gets that whether the cache kept it or not.
    in_hand: Vec<Range<u64>>,
}

/// A cache in front of an origin that answers at once.
pub(super) struct Web<'a> {
    visits: &'a Visits,
    cache: Cache<u64, Size>,
    clients: Vec<Option<Client>>,
    gaps: Vec<Range<u64>>,
    measures: Measures,
    transit: Transit,
}

impl Visits {
    /// Plays the viewers against a cache of `capacity` bytes, as `mocha-http` would serve them.
    pub fn replay(
        &self,
        policy: Box<dyn Policy>,
        capacity: u64,
        progress: &ProgressBar,
    ) -> Result<Measures> {
        let mut web = Web {
            visits: self,
            cache: cache((capacity / self.sample).max(1))
                .policy(policy)
                .build()?,
            clients: Vec::new(),
            gaps: Vec::new(),
            measures: Measures::default(),
            transit: Transit::default(),
        };
        self.each(progress, |step| web.step(step))?;
        web.measures.replacements = web.cache.stats().evictions;
        web.measures.peak_rate = web.transit.percentile_95();
        Ok(web.measures.scaled(self.sample, self.requested))
    }
}

/// The axis units of one segment, or 1 for a file.
fn unit(object: &Object, sample: u64) -> u64 {
    match object.is_segmented() {
        true => SEGMENT_SECONDS * TICKS_PER_SECOND * sample,
        false => 1,
    }
}

/// The bytes in a span of an object, whose axis counts bytes or segments.
pub(super) fn bytes_in(object: &Object, span: Range<u64>) -> u64 {
    match object.is_segmented() {
        true => object.segments[span.start as usize..span.end as usize]
            .iter()
            .map(|it| it.1)
            .sum(),
        false => span.end - span.start,
    }
}

fn describe(object: &Object, sample: u64) -> Description {
    let mut track = match object.is_segmented() {
        true => Track::timed(object.length * unit(object, sample), TICKS_PER_SECOND, 1),
        false => Track::bytes(object.length).with_fetching(Fetching::Ranges {
            grain: GRAIN,
            run: RUN,
        }),
    };
    if !object.is_segmented() {
        track.units_per_second = (track.units_per_second / sample).max(1);
    }
    Description::new("", vec![track])
}

impl Web<'_> {
    fn step(
        &mut self,
        Step {
            time,
            viewer,
            visit,
        }: Step,
    ) -> Result<()> {
        if self.clients.len() <= viewer {
            self.clients.resize_with(viewer + 1, || None);
        }
        let known = self.clients[viewer].take();
        let Some(visit) = &visit else {
            known
                .into_iter()
                .for_each(|client| client.viewer.leave(time));
            return Ok(());
        };
        let object = &self.visits.objects[visit.object as usize];
        let start = visit.span.start * unit(object, self.visits.sample);
        let is_new = known.is_none();
        let mut client = match known {
            Some(client) => client,
            None => {
                let description = describe(object, self.visits.sample);
                let stream = self.cache.open(object.name, description, time)?;
                Client {
                    viewer: stream.viewer_until(0, start..0, 1, time),
                    in_hand: Vec::new(),
                }
            }
        };
        if !is_new && !visit.follows_on {
            client
                .in_hand
                .retain(|span| span.contains(&visit.span.start));
            client.viewer.seek(start, time);
        }
        let mut hit_bytes = 0;
        let mut part = Visit {
            span: visit.span.start..visit.span.start,
            ..*visit
        };
        loop {
            let end = visit
                .span
                .end
                .min((part.span.end + 1).next_multiple_of(RUN));
            part.span = part.span.end..end;
            part.limit = if end == visit.span.end {
                visit.limit
            } else {
                end
            };
            hit_bytes += self.serve(&mut client, &part, time)?;
            if end == visit.span.end {
                break;
            }
        }
        let bytes = bytes_in(object, visit.span.clone());
        self.measures.reply(bytes, hit_bytes, is_new);
        self.transit.count(0, time);
        self.clients[viewer] = Some(client);
        Ok(())
    }

    /// Sends at most a run, fetches what is missing up to the limit, and returns the bytes hit.
    fn serve(&mut self, client: &mut Client, part: &Visit, now: Duration) -> Result<u64> {
        let object = &self.visits.objects[part.object as usize];
        let (unit, Client { viewer, in_hand }) = (unit(object, self.visits.sample), client);
        let Range { start, end } = part.span;
        let mut gaps = std::mem::take(&mut self.gaps);
        gaps.extend(
            viewer
                .stream()
                .missing(0, 0, start * unit..part.limit * unit),
        );
        let fetches = !gaps.is_empty();
        viewer.advance(start * unit, now);
        viewer.set_limit(if fetches { part.limit * unit } else { 0 }, now);

        let (mut at, mut hit_bytes) = (start, 0);
        while at < end {
            let gap = gaps.iter().map(|gap| gap.start / unit..gap.end / unit);
            at = match in_hand
                .iter()
                .cloned()
                .chain(gap)
                .find(|span| span.contains(&at))
            {
                Some(fetched) => fetched.end,
                None => {
                    let Read::Ready { chunk, .. } = viewer.peek(0, at * unit, now) else {
                        anyhow::bail!("a chunk that is held cannot be read");
                    };
                    let next = chunk.span().end / unit;
                    hit_bytes += bytes_in(object, at..next.min(end));
                    next
                }
            };
        }

        let size = if object.is_segmented() { 1 } else { CHUNK };
        for gap in gaps.drain(..) {
            let (mut at, gap_end) = (gap.start / unit, gap.end / unit);
            while at < gap_end {
                if let Some(fetched) = in_hand.iter().find(|span| span.contains(&at)) {
                    at = fetched.end;
                    continue;
                }
                let span = at..gap_end.min(at + size);
                let bytes = bytes_in(object, span.clone());
                let inserted =
                    viewer
                        .stream()
                        .insert(0, 0, at * unit..span.end * unit, Size(bytes), now)?;
                self.measures.fetched(bytes);
                self.measures.written(if inserted == Inserted::Stored {
                    bytes
                } else {
                    0
                });
                self.transit.count(bytes, now);
                at = span.end;
                in_hand.push(span);
            }
        }
        self.gaps = gaps;
        in_hand.retain(|span| span.end > end);
        viewer.advance(end * unit, now);
        Ok(hit_bytes)
    }
}
