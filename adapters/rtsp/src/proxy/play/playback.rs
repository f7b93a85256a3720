//! One play, of whichever kind of stream.

use std::task::{Context, Poll};
use std::time::Duration;

use mocha_host::Counting;
use mocha_rtp_model::{ClockTime, Frame};

use super::hotspots::HotspotPlay;
use super::stored::StoredPlay;
use crate::proxy::catalog::{Asker, Remote, unshared};
use crate::proxy::live::LiveViewer;
use crate::proxy::replay::{Recording, ReplayViewer};
use crate::server::{Cue, Playback, Refusal, Selection};

pub(crate) struct Play {
    frames: Frames,
    passed: bool,
    /// The bytes that were sent from the origin and from the cache.
    sent: [u64; 2],
    _viewer: Counting,
}

#[allow(
    clippy::large_enum_variant,
    reason = "one for each play, and polled for every frame"
)]
pub(super) enum Frames {
    /// With what it takes to play the file from the origin alone, should that forbid storing it.
    Stored(StoredPlay, Box<(Asker, Vec<Selection>, Cue)>),
    Hotspots(HotspotPlay),
    Replay(ReplayViewer),
    Live(LiveViewer),
}

impl Frames {
    fn remote(&self) -> &Remote {
        match self {
            Self::Stored(play, _) | Self::Hotspots(HotspotPlay { play, .. }) => {
                &play.title().remote
            }
            Self::Replay(viewer) => &viewer.title().remote,
            Self::Live(viewer) => &viewer.place.channel.remote,
        }
    }
}

impl Play {
    pub(super) fn new(frames: Frames, passed: bool) -> Self {
        Self {
            _viewer: frames.remote().context.host.counters().viewer(),
            frames,
            passed,
            sent: [0; 2],
        }
    }
}

impl Playback for Play {
    fn poll_frame(
        &mut self,
        slot: usize,
        cx: &mut Context<'_>,
    ) -> Poll<Result<Option<Frame>, Refusal>> {
        let frame = match &mut self.frames {
            Frames::Stored(play, request) => match play.poll_frame(slot, cx) {
                Poll::Ready(Err(refusal)) if refusal == unshared() && !play.has_landed() => {
                    let (asker, tracks, cue) = &**request;
                    let own = Recording::of_file(play.title().clone(), asker.clone());
                    self.frames = Frames::Replay(ReplayViewer::new(own, tracks, cue)?);
                    return self.poll_frame(slot, cx);
                }
                frame => frame,
            },
            Frames::Hotspots(scan) => scan.poll_frame(slot, cx),
            Frames::Replay(viewer) => viewer.poll_frame(slot, cx),
            Frames::Live(viewer) => viewer.poll_frame(slot, cx),
        };
        // The origin may start to protect a stream while it plays.
        let is_frame = matches!(frame, Poll::Ready(Ok(Some(_))));
        if is_frame && !self.passed && self.frames.remote().is_guarded() {
            return Poll::Ready(Err(Refusal::new(401, "the origin wants credentials")));
        }
        frame
    }

    fn scan_position(&self) -> Option<Duration> {
        match &self.frames {
            Frames::Hotspots(scan) => Some(scan.position()),
            _ => None,
        }
    }

    fn set_layers(&mut self, slot: usize, layers: u8) {
        match &mut self.frames {
            Frames::Stored(play, _) => play.cursor(slot).set_layers(layers),
            Frames::Hotspots(scan) => scan.set_layers(slot, layers),
            Frames::Replay(ReplayViewer { out, .. }) | Frames::Live(LiveViewer { out, .. }) => {
                out.set_layers(slot, layers)
            }
        }
    }

    fn set_end(&mut self, end: Option<Duration>) {
        if let Frames::Stored(play, _) = &mut self.frames {
            play.set_end(end);
        }
    }

    fn clock_at(&self, nanos: i64) -> Option<ClockTime> {
        match &self.frames {
            Frames::Replay(viewer) => viewer.has_clock().then(|| viewer.out.clock_at(nanos)),
            Frames::Live(viewer) => Some(viewer.out.clock_at(nanos)),
            _ => None,
        }
    }

    fn skew(&self, slot: usize) -> i64 {
        match &self.frames {
            Frames::Live(viewer) => viewer.place.skews[slot],
            _ => 0,
        }
    }

    fn is_behind(&self) -> bool {
        !matches!(&self.frames, Frames::Live(viewer) if !viewer.place.is_behind)
    }

    fn expects(&self, slot: usize) -> bool {
        match &self.frames {
            Frames::Stored(play, _) => play.expects(slot),
            Frames::Hotspots(_) => true,
            Frames::Replay(ReplayViewer { out, .. }) | Frames::Live(LiveViewer { out, .. }) => {
                let track = out.selections().nth(slot).map(|(track, _)| track);
                !out.is_hit(out.lead)
                    && track.is_some_and(|track| !self.frames.remote().outline.is_sparse(track))
            }
        }
    }

    fn cache_status(&self) -> &'static str {
        match self.sent {
            [_, 0] => "miss",
            [0, _] => "hit",
            _ => "partial",
        }
    }

    fn set_paused(&mut self, paused: bool) {
        match &mut self.frames {
            Frames::Stored(play, _) | Frames::Hotspots(HotspotPlay { play, .. }) => {
                play.set_paused(paused)
            }
            Frames::Replay(viewer) => viewer.set_paused(paused),
            Frames::Live(viewer) => viewer.set_paused(paused),
        }
    }

    fn count_sent(&mut self, slot: usize, bytes: usize) {
        let hit = match &mut self.frames {
            Frames::Stored(play, _) => play.cursor(slot).is_hit(),
            Frames::Hotspots(scan) => scan.play.cursor(0).is_hit(),
            Frames::Replay(ReplayViewer { out, .. }) | Frames::Live(LiveViewer { out, .. }) => {
                out.is_hit(slot)
            }
        };
        self.sent[usize::from(hit)] += bytes as u64;
        self.frames
            .remote()
            .context
            .host
            .counters()
            .served(bytes as u64, hit);
    }
}
