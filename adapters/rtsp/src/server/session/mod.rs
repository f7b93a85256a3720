//! A player's tracks, and whether they play.

mod play;

use std::pin::Pin;
use std::task::{Context, Poll};
use std::time::Duration;

use tokio::io::ReadBuf;
use tokio::time::{Instant, Sleep, sleep_until};

use super::adaptation::Adaptation;
use super::layered::Layered;
use super::output::{Output, Route};
use super::scale::Scan;
use super::sender::{Sender, Wait};
use super::target::Target;
use super::track_sender::{TrackSender, random};
use super::{Cue, Playback, Presentation, Refusal, TrackFormat};
use crate::extension::Layout;
use crate::wire::{Headers, Message, Response};

/// A peer of the extension is dropped after this long without an acknowledgement, or after the
/// idle time if that is shorter.
const PATIENCE: Duration = Duration::from_secs(20);

/// A stream that a player has opened, and its name.
pub(super) struct Opened<P> {
    pub(super) target: Target,
    pub(super) presentation: P,
    /// What is on offer to a peer that supports the extension.
    pub(super) layout: Option<Layout>,
}

impl<P: Presentation> Opened<P> {
    /// The format of each media section on offer.
    pub(super) fn formats(&self) -> Vec<TrackFormat> {
        let plain = self.presentation.formats();
        let Some(layout) = &self.layout else {
            return plain.to_vec();
        };
        let of_section = |(track, _)| plain.get(usize::from(track)).copied();
        layout.sections().filter_map(of_section).collect()
    }
}

pub(super) struct Session<P: Presentation> {
    pub(super) id: String,
    pub(super) opened: Opened<P>,
    pub(super) tracks: Vec<TrackSender>,
    sender: Option<Sender<P::Playback>>,
    /// What `sender` does, if not normal play.
    scan: Option<Scan>,
    /// What `sender` was asked for.
    cue: Cue,
    /// A SETUP has required ONVIF's replay.
    pub(super) replay: bool,
    adaptation: Option<Adaptation>,
    /// Takes the place of `sender` for a peer that supports the extension.
    layered: Option<Layered>,
    playing: bool,
    timer: Pin<Box<Sleep>>,
    /// When the player last sent RTCP over UDP.
    pub(super) heard_at: Instant,
}

impl<P: Presentation> Session<P> {
    pub(super) fn new(opened: Opened<P>) -> Self {
        Self {
            id: format!("{:016X}", random()),
            opened,
            tracks: Vec::new(),
            sender: None,
            scan: None,
            cue: Cue::default(),
            replay: false,
            adaptation: None,
            layered: None,
            playing: false,
            timer: Box::pin(sleep_until(Instant::now())),
            heard_at: Instant::now(),
        }
    }

    pub(super) fn is_playing(&self) -> bool {
        self.playing
    }

    /// Whether it plays towards an end.
    pub(super) fn is_under_way(&self) -> bool {
        self.playing && self.sender.as_ref().is_some_and(Sender::is_under_way)
    }

    pub(super) fn cache_status(&self) -> &'static str {
        self.sender
            .as_ref()
            .map_or("", |sender| sender.playback.cache_status())
    }

    /// Adds a track, or gives one another route.
    pub(super) fn set_up(&mut self, track: TrackSender) {
        self.tracks
            .retain(|other| other.selection.track != track.selection.track);
        self.tracks.push(track);
        (self.sender, self.adaptation, self.layered) = (None, None, None);
    }

    /// Answers a PLAY, if the peer was offered the layers singly.
    pub(super) fn play_layers(&mut self, headers: &Headers) -> Option<Result<Response, Refusal>> {
        let layout = self.opened.layout.as_ref()?;
        if self.layered.is_none() {
            let (_, chunks) = self.opened.presentation.layers()?;
            self.layered = Some(Layered::new(layout.clone(), &self.tracks, chunks));
        }
        let answer = self.layered.as_mut()?.play(headers);
        self.playing |= answer.is_ok();
        Some(answer)
    }

    pub(super) fn pause(&mut self) {
        self.playing = false;
        if let Some(sender) = &mut self.sender {
            sender.pause();
        }
        if let Some(layered) = &mut self.layered {
            layered.pause();
        }
    }

    /// Says BYE, if the session plays.
    pub(super) fn finish(&mut self, output: &mut Output) {
        if let Some(sender) = self.sender.as_mut().filter(|_| self.playing) {
            sender.finish(&self.tracks, output);
        }
        if let Some(layered) = &mut self.layered {
            layered.finish(output);
        }
    }

    /// Takes what the player sends beside requests: RTCP, and answers to the server's pings.
    pub(super) fn on_feedback(&mut self, message: &Message) {
        match (message, &mut self.adaptation) {
            (Message::Data { payload, .. }, _) => self.on_rtcp(payload),
            (Message::Response(response), Some(adaptation)) => {
                response
                    .headers
                    .cseq()
                    .into_iter()
                    .for_each(|cseq| adaptation.on_reply(cseq));
            }
            _ => {}
        }
    }

    fn on_rtcp(&mut self, packet: &[u8]) {
        match (&mut self.layered, &mut self.adaptation) {
            (Some(layered), _) => layered.on_rtcp(packet),
            (None, Some(adaptation)) => adaptation.on_rtcp(packet),
            (None, None) => {}
        }
    }

    /// Sends what is due. Ready only if the connection fails.
    pub(super) fn poll_send(
        &mut self,
        output: &mut Output,
        idle: Duration,
        cx: &mut Context<'_>,
    ) -> Poll<std::io::Error> {
        self.poll_reports(cx);
        let mut filled = false;
        loop {
            match output.poll_flush(cx) {
                Poll::Ready(Ok(())) => {}
                Poll::Ready(Err(error)) => return Poll::Ready(error),
                Poll::Pending => {
                    self.sender.iter_mut().for_each(Sender::blocked);
                    return Poll::Pending;
                }
            }
            if !self.playing || std::mem::replace(&mut filled, true) {
                return Poll::Pending;
            }
            let wait = match self.fill(output, idle, cx) {
                Ok(wait) => wait,
                Err(error) => return Poll::Ready(error),
            };
            match wait {
                // Requests get a turn between batches.
                Wait::Output => cx.waker().wake_by_ref(),
                Wait::Until(time) => {
                    self.timer.as_mut().reset(time);
                    if self.timer.as_mut().poll(cx).is_ready() {
                        cx.waker().wake_by_ref();
                    }
                }
                Wait::Finished => {}
            }
        }
    }

    fn fill(
        &mut self,
        output: &mut Output,
        idle: Duration,
        cx: &mut Context<'_>,
    ) -> std::io::Result<Wait> {
        if let Some(layered) = &mut self.layered {
            return layered.fill(output, idle.min(PATIENCE), cx);
        }
        let (Some(sender), Some(adaptation)) = (&mut self.sender, &mut self.adaptation) else {
            return Ok(Wait::Finished);
        };
        adaptation.measure(output);
        let before = output.total();
        let wait = sender.fill(&mut self.tracks, adaptation, output, cx);
        if output.total() > before && !matches!(wait, Wait::Finished) {
            adaptation.on_batch(&self.tracks[0].url, output);
        }
        Ok(wait)
    }

    /// Reads the player's RTCP, which shows that it is still there.
    fn poll_reports(&mut self, cx: &mut Context<'_>) {
        for slot in 0..self.tracks.len() {
            let Route::Udp(sockets) = self.tracks[slot].route.clone() else {
                continue;
            };
            let mut datagram = [0; 1500];
            let mut datagram = ReadBuf::new(&mut datagram);
            while let Poll::Ready(result) = sockets.rtcp.poll_recv(cx, &mut datagram) {
                if result.is_ok() {
                    self.heard_at = Instant::now();
                    self.on_rtcp(datagram.filled());
                }
                datagram.clear();
            }
        }
    }
}
