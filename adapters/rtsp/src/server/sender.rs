//! Sends a playback's frames when they are due.

use std::future::poll_fn;
use std::task::{Context, Poll};
use std::time::Duration;

use mocha_rtp_model::{Entry, Frame, Shedder};
use tokio::time::{Instant, timeout};

use super::adaptation::Adaptation;
use super::media_clock::{Beat, MediaClock, duration, nanos};
use super::output::{Output, Route};
use super::track_sender::TrackSender;
use super::{Cue, Playback, Refusal, lead_track};

/// Frames due within this long go out together as datagrams, which saves timers.
const BATCH_TIME: Duration = Duration::from_millis(120);
/// A batch ends with the frame that passes this size.
const BATCH_BYTES: usize = 48 << 10;
/// What a frame that is left out counts towards a batch. A player that is behind catches up only
/// if frames are passed over much faster than they come.
const SKIPPED_BYTES: usize = 512;
/// The payload size of a rebuilt superframe, as stock servers have it.
const MERGED_PAYLOAD: usize = 1388;
/// The gap between full batches of datagrams, which nothing else would slow down.
const UDP_GAP: Duration = Duration::from_millis(2);
/// When the source, not the player, is late by this much, the clock waits for it.
const SLIP: Duration = Duration::from_millis(500);
/// How long the reply to PLAY waits for the other tracks once the lead has a frame.
const START_WAIT: Duration = Duration::from_secs(1);
const REPORT_PERIOD: Duration = Duration::from_secs(5);
/// When a track's skew has moved by so many nanoseconds, the next report does not wait.
const SKEW_STEP: i64 = 5_000_000;
/// Players read RTCP first, so a prompt BYE over UDP would cut off the last frames.
const UDP_BYE_DELAY: Duration = Duration::from_secs(1);
/// GStreamer 1.22's jitter buffer can hang for ever on a BYE right behind the last packets.
const TCP_BYE_DELAY: Duration = Duration::from_millis(200);

/// What a sender waits for.
pub(super) enum Wait {
    /// The output to drain.
    Output,
    /// This time, or the playback's waker.
    Until(Instant),
    /// Nothing: it has said BYE.
    Finished,
}

/// One run of frames, from a seek through any number of pauses.
pub(super) struct Sender<P> {
    pub(super) playback: P,
    /// The stream has no end, and its frames go as they come unless the player is in its past.
    endless: bool,
    live: bool,
    cue: Cue,
    /// The low byte of the last PLAY's `CSeq`.
    pub(super) cseq: u8,
    lead: usize,
    queues: Vec<Queue>,
    clock: MediaClock,
    beat: Beat,
    /// The media time at which the current range starts, and at which it ends.
    start: i64,
    end: i64,
    report_at: Instant,
    bye_at: Option<Instant>,
    finished: bool,
    /// The player has held up the output since it was last on time.
    held_up: bool,
}

struct Queue {
    next: Option<Frame>,
    ended: bool,
    /// The source had no frame when it was last asked.
    starved: bool,
    shedder: Shedder,
    /// The skew that the last report told of.
    skew: i64,
    /// With key frames only, the media time before which none goes.
    next_key: i64,
}

impl<P: Playback> Sender<P> {
    pub(super) fn new(playback: P, tracks: &[TrackSender], endless: bool, cue: Cue) -> Self {
        let mid_stream = endless || cue.clock.is_some() || cue.npt.start > Some(Duration::ZERO);
        let queue = |track: &TrackSender| Queue {
            next: None,
            ended: false,
            starved: false,
            shedder: Shedder::new(track.selection.layers, mid_stream),
            skew: 0,
            next_key: i64::MIN,
        };
        Self {
            playback,
            endless,
            live: endless,
            cue,
            cseq: 0,
            lead: lead_track(tracks.iter().map(|track| track.format)),
            queues: tracks.iter().map(queue).collect(),
            clock: MediaClock::start(0, None),
            beat: Beat::new(),
            start: 0,
            end: i64::MAX,
            report_at: Instant::now(),
            bye_at: None,
            finished: false,
            held_up: false,
        }
    }

    /// Waits for the first frames and starts the clock. Returns the media time of the start, which
    /// comes from the frames themselves so that none is earlier than RTP-Info says.
    pub(super) async fn start(
        &mut self,
        tracks: &[TrackSender],
        end: Option<Duration>,
    ) -> Result<i64, Refusal> {
        self.playback.set_end(end);
        self.playback.set_paused(false);
        poll_fn(|cx| self.poll_queue(self.lead, cx)).await?;
        let others = poll_fn(|cx| {
            let mut is_awaited =
                |slot| self.poll_queue(slot, cx).is_pending() && self.playback.expects(slot);
            let waiting = (0..tracks.len()).filter(|&slot| is_awaited(slot));
            if waiting.count() == 0 {
                Poll::Ready(())
            } else {
                Poll::Pending
            }
        });
        let _ = timeout(START_WAIT, others).await;

        // RTP-Info names the next packet, so no gap may come before it.
        for frame in self
            .queues
            .iter_mut()
            .filter_map(|queue| queue.next.as_mut())
        {
            frame.after_loss = false;
        }
        let firsts = self.queues.iter().zip(tracks).filter_map(|(queue, track)| {
            let frame = queue.next.as_ref()?;
            Some(track.nanos(if frame.entry == Entry::None {
                frame.due
            } else {
                frame.time
            }))
        });
        self.start = firsts.min().unwrap_or(self.start);
        self.end = end.map_or(i64::MAX, nanos);
        self.clock = MediaClock::start(self.start, self.playback.clock_at(self.start));
        self.live = self.endless && !self.playback.is_behind();
        (self.report_at, self.bye_at, self.finished) = (Instant::now(), None, false);
        Ok(self.start)
    }

    /// Where in the stream play would go on.
    pub(super) fn position(&self, tracks: &[TrackSender]) -> Duration {
        self.playback.scan_position().unwrap_or_else(|| {
            let next = self.queues[self.lead].next.as_ref();
            let due = next.map(|frame| tracks[self.lead].nanos(frame.due));
            duration(due.unwrap_or_else(|| self.clock.position(Instant::now())))
        })
    }

    /// Whether it has an end, and has yet to say BYE.
    pub(super) fn is_under_way(&self) -> bool {
        !self.finished && (!self.endless || self.cue.clock.is_some_and(|range| range.end.is_some()))
    }

    pub(super) fn pause(&mut self) {
        self.playback.set_paused(true);
    }

    /// Notes that the output could not take all that it was given.
    pub(super) fn blocked(&mut self) {
        self.held_up = !self.cue.unpaced;
    }

    /// Queues the frames and reports that are due, up to a batch.
    pub(super) fn fill(
        &mut self,
        tracks: &mut [TrackSender],
        adaptation: &mut Adaptation,
        output: &mut Output,
        cx: &mut Context<'_>,
    ) -> Wait {
        if self.finished {
            return Wait::Finished;
        }
        let now = Instant::now();
        let udp = tracks
            .iter()
            .any(|track| matches!(track.route, Route::Udp(_)));
        let is_reported = |(slot, queue): (usize, &Queue)| {
            (self.playback.skew(slot) - queue.skew).abs() < SKEW_STEP
        };
        if now >= self.report_at || !self.queues.iter().enumerate().all(is_reported) {
            self.report(tracks, false, output);
            self.report_at = now + REPORT_PERIOD;
        }
        let horizon = if udp {
            now + BATCH_TIME
        } else {
            self.beat.after(now)
        };
        let mut taken = 0;
        while let Some((slot, due)) = self.earliest(tracks, cx) {
            // Nobody waits through what a live source failed to send, or the cache to keep.
            let follows_hole = || {
                self.queues[slot]
                    .next
                    .as_ref()
                    .is_some_and(|frame| frame.after_loss)
            };
            if self.cue.unpaced
                || (self.endless && follows_hole() && due > self.clock.position(now))
            {
                self.clock.set(due, now);
            }
            let early = due - self.clock.position(now);
            if early > nanos(horizon - now) && !self.live {
                let time = now + duration(early).min(REPORT_PERIOD);
                return Wait::Until(if udp {
                    time.min(self.report_at)
                } else {
                    self.beat.at_or_before(time)
                });
            }
            if taken >= BATCH_BYTES {
                return if udp {
                    Wait::Until(now + UDP_GAP)
                } else {
                    Wait::Output
                };
            }
            let late = self.lateness(slot, due, now);
            taken += self.send(slot, &mut tracks[slot], late, adaptation, output);
        }
        if self.queues.iter().any(|queue| queue.starved) {
            return Wait::Until(self.report_at);
        }
        let bye_at = *self
            .bye_at
            .get_or_insert(now + if udp { UDP_BYE_DELAY } else { TCP_BYE_DELAY });
        if now < bye_at {
            return Wait::Until(bye_at);
        }
        self.finish(tracks, output);
        Wait::Finished
    }

    /// Says BYE on every track, without which ffmpeg waits for ever.
    pub(super) fn finish(&mut self, tracks: &[TrackSender], output: &mut Output) {
        if !std::mem::replace(&mut self.finished, true) {
            self.report(tracks, true, output);
            self.pause();
        }
    }

    fn report(&mut self, tracks: &[TrackSender], last: bool, output: &mut Output) {
        let position = self.clock.position(Instant::now());
        for (slot, track) in tracks.iter().enumerate() {
            let skew = self.playback.skew(slot);
            self.queues[slot].skew = skew;
            track.report(
                position,
                self.clock.wall_clock(position + skew),
                last,
                output,
            );
        }
    }

    /// Makes sure that a queue has its next frame, unless it has ended.
    fn poll_queue(&mut self, slot: usize, cx: &mut Context<'_>) -> Poll<Result<(), Refusal>> {
        let queue = &mut self.queues[slot];
        if queue.next.is_some() || queue.ended {
            return Poll::Ready(Ok(()));
        }
        let polled = self.playback.poll_frame(slot, cx);
        queue.starved = polled.is_pending();
        // A player that has had all there is holds nothing up.
        self.held_up &= !(queue.starved && slot == self.lead);
        polled.map(|result| {
            queue.ended = !matches!(result, Ok(Some(_)));
            result.map(|frame| queue.next = frame)
        })
    }

    /// The slot whose next frame is due first, and when.
    fn earliest(&mut self, tracks: &[TrackSender], cx: &mut Context<'_>) -> Option<(usize, i64)> {
        for (slot, track) in tracks.iter().enumerate() {
            if let Poll::Ready(Err(refusal)) = self.poll_queue(slot, cx) {
                tracing::warn!(
                    track = track.selection.track,
                    "a track ends early: {refusal}"
                );
                if slot == self.lead {
                    self.end = self.end.min(self.clock.position(Instant::now()));
                }
            }
        }
        let nexts = self.queues.iter().zip(tracks).enumerate();
        let dues = nexts.filter_map(|(slot, (queue, track))| {
            Some((slot, track.nanos(queue.next.as_ref()?.due)))
        });
        dues.filter(|&(_, due)| due < self.end)
            .min_by_key(|&(_, due)| due)
    }

    /// How far the player has made a frame late. The clock gives way to any other delay.
    fn lateness(&mut self, slot: usize, due: i64, now: Instant) -> Duration {
        let late = self.clock.position(now) - due;
        if slot == self.lead {
            self.held_up &= late > nanos(SLIP);
            if (late > nanos(SLIP) && !self.held_up) || (late < 0 && self.live) {
                self.clock.set(due, now);
            }
        }
        if self.held_up {
            duration(late)
        } else {
            Duration::ZERO
        }
    }

    /// Sends what the shedder leaves of a slot's next frame. Returns its share of the batch.
    fn send(
        &mut self,
        slot: usize,
        track: &mut TrackSender,
        late: Duration,
        adaptation: &mut Adaptation,
        output: &mut Output,
    ) -> usize {
        let queue = &mut self.queues[slot];
        let Some(mut frame) = queue.next.take() else {
            return 0;
        };
        let wanted = queue.shedder.wanted();
        let carried = if self.cue.unpaced {
            u8::MAX
        } else if slot == self.lead {
            adaptation.layers_for(&frame, track)
        } else {
            adaptation.on_other_frame(&frame);
            u8::MAX
        };
        frame.keep_layers(queue.shedder.layers_for(&frame, late, carried));
        if self.cue.base_layer {
            frame.keep_layers(1);
        }
        if let Some(apart) = self.cue.key_frames.filter(|_| track.format.video) {
            let time = track.nanos(frame.time);
            match frame.entry == Entry::None || time < queue.next_key {
                true => frame.pieces.clear(),
                false => queue.next_key = time + nanos(apart),
            }
        }
        if queue.shedder.wanted() != wanted {
            self.playback.set_layers(slot, queue.shedder.wanted());
        }
        if !track.format.video {
            // Its first frame may have come too late to have a say in RTP-Info.
            frame.time = frame.time.max(track.ticks(self.start));
        }
        self.playback.count_sent(slot, frame.size());
        track.format.codec.merge_layers(&mut frame, MERGED_PAYLOAD);
        let first = track.restamper.sequence();
        frame
            .replay
            .take_if(|_| !self.cue.replay && self.cue.clock.is_none());
        if let Some(replay) = &mut frame.replay {
            replay.cseq = self.cseq;
        }
        track.send(&frame, output);
        if slot == self.lead {
            adaptation.on_packets(first, track.restamper.sequence(), frame.size());
        }
        match frame.size() {
            0 => SKIPPED_BYTES,
            size => size,
        }
    }
}
