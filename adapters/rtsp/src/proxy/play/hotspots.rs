//! Fast-forward and rewind: the provider's hotspots, one after another.

use std::ops::Range;
use std::sync::Arc;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use mocha_rtp_model::Frame;

use super::stored::{Binding, StoredPlay};
use crate::proxy::catalog::unsigned;
use crate::server::{Refusal, Scan, Selection};

/// Plays the lead track's hotspots, each forwards from the key frame before it, on a timeline that
/// has no gaps. The other tracks are silent.
pub(super) struct HotspotPlay {
    binding: Arc<Binding>,
    lead: (usize, Selection),
    later: Box<dyn Iterator<Item = Range<u64>> + Send>,
    /// The hotspot being played, or the last one.
    pub(super) play: StoredPlay,
    /// Where it ends, until its last frame has gone.
    end: Option<i64>,
    /// The time of its key frame, and what is added to its times. Known from its first frame.
    origin: Option<(i64, i64)>,
    /// The stream's time of the latest picture, and the time between pictures.
    latest: i64,
    frame_ticks: Option<i64>,
    /// When the next hotspot is shown, unless it is the first.
    resume_at: Option<i64>,
}

impl HotspotPlay {
    /// `None` unless the track of `lead`, a slot and its selection, has hotspots.
    pub(super) fn new(
        binding: &Arc<Binding>,
        lead: (usize, Selection),
        scan: Scan,
    ) -> Option<Self> {
        let (title, track) = (binding.title(), lead.1.track);
        let clock = title.outline.formats[track].clock;
        let from = clock.ticks(scan.from);
        let bound = scan
            .to
            .or(title.outline.duration.filter(|_| scan.scale > 0.0));
        let bound = bound.map_or(0, |bound| unsigned(clock.ticks(bound)));
        let hotspots = title.stream.hotspots(track as u16)?;
        let mut later = hotspots
            .scan(unsigned(from), scan.scale)
            .take_while(move |span| (span.start < bound) == (scan.scale > 0.0));
        // With no hotspot on the way, the play is over before it reads anything.
        let first = later.next();
        let end = first.as_ref().map(|span| signed(span.end));
        Some(Self {
            play: play(binding, lead.1, first.unwrap_or(unsigned(from)..0)),
            binding: binding.clone(),
            lead,
            later: Box::new(later),
            end,
            origin: None,
            latest: from,
            frame_ticks: None,
            resume_at: None,
        })
    }

    /// Where in the stream the scan is.
    pub(super) fn position(&self) -> Duration {
        let format = self.play.title().outline.formats[self.lead.1.track];
        format.clock.time(self.latest)
    }

    pub(super) fn set_layers(&mut self, slot: usize, layers: u8) {
        if slot == self.lead.0 {
            self.lead.1.layers = layers;
            self.play.cursor(0).set_layers(layers);
        }
    }

    pub(super) fn poll_frame(
        &mut self,
        slot: usize,
        cx: &mut Context<'_>,
    ) -> Poll<Result<Option<Frame>, Refusal>> {
        if slot != self.lead.0 {
            return Poll::Ready(Ok(None));
        }
        loop {
            let Some(end) = self.end else {
                let Some(span) = self.later.next() else {
                    return Poll::Ready(Ok(None));
                };
                (self.end, self.origin) = (Some(signed(span.end)), None);
                self.play = play(&self.binding, self.lead.1, span);
                continue;
            };
            match ready!(self.play.poll_frame(0, cx))? {
                // The pictures that lead an open group need the group before it.
                Some(frame) if self.origin.is_some_and(|(key, _)| frame.time < key) => {}
                Some(frame) => return Poll::Ready(Ok(Some(self.splice(frame, end)))),
                None => self.end = None,
            }
        }
    }

    /// Moves a frame to the scan's timeline, and ends the hotspot if the frame is its last.
    fn splice(&mut self, mut frame: Frame, end: i64) -> Frame {
        let (key, shift) = *self.origin.get_or_insert_with(|| {
            self.latest = frame.time;
            (frame.time, self.resume_at.map_or(0, |at| at - frame.time))
        });
        let apart = Some((frame.time - self.latest).abs()).filter(|&ticks| ticks > 0);
        self.frame_ticks = self.frame_ticks.into_iter().chain(apart).min();
        self.latest = self.latest.max(frame.time);
        let lasts = self.frame_ticks.unwrap_or(1);
        self.resume_at = Some(self.latest + lasts + shift);
        // Reading one frame more to see the end could fetch a group that is not held.
        if self.latest + lasts + lasts / 2 > end {
            self.end = None;
        }
        (frame.time, frame.due) = (frame.time + shift, frame.due.max(key) + shift);
        frame
    }
}

fn play(binding: &Arc<Binding>, selection: Selection, span: Range<u64>) -> StoredPlay {
    let clock = binding.title().outline.formats[selection.track].clock;
    let from = clock.time(signed(span.start));
    StoredPlay::until(binding.clone(), &[selection], 0, from, span.end)
}

fn signed(position: u64) -> i64 {
    position.try_into().unwrap_or(i64::MAX)
}
