//! A player's tracks, and whether they play.

use std::pin::Pin;
use std::task::{Context, Poll};
use std::time::Duration;

use mocha_rtp_model::{NptRange, RtpInfo, TrackInfo};
use tokio::io::ReadBuf;
use tokio::time::{Instant, Sleep, sleep_until};

use super::adaptation::Adaptation;
use super::layered::Layered;
use super::media_clock::duration;
use super::output::{Output, Route};
use super::scale::{self, Scan};
use super::sender::{Sender, Wait};
use super::target::Target;
use super::track_sender::{TrackSender, random};
use super::{Presentation, Refusal, TrackFormat, lead_track};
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

    /// Seeks if `range` has a start, and plays at the scale that `headers` ask for if it can.
    pub(super) async fn play(
        &mut self,
        range: NptRange,
        headers: &Headers,
    ) -> Result<Response, Refusal> {
        let length = self.opened.presentation.duration();
        let NptRange { start, end } = if length.is_some() {
            range
        } else {
            NptRange::default()
        };
        let scale = scale::requested(headers)?.filter(|_| length.is_some());
        // A change of scale without a range goes on from where the stream is.
        let changes = scale != self.scan.map(|scan| scan.scale);
        let here = self.sender.as_ref().filter(|_| changes);
        let here = here.and_then(|sender| Some(sender.position(&self.tracks).min(length?)));
        let start = start.or(here);
        let from = start.unwrap_or_default();
        let rewinds = scale.is_some_and(|scale| scale < 0.0);
        if length.is_some_and(|length| from > length)
            || end.is_some_and(|end| end < from && !rewinds)
        {
            return Err(Refusal::new(457, format!("{range} is outside the stream")));
        }
        // A stream's last frames may be shown a little after its stated end.
        let end = end.filter(|&end| Some(end + Duration::from_millis(1)) < length);
        let resumes = start.is_none() && (length.is_some() || self.playing);
        self.playing = false;
        let mut sender = match self.sender.take().filter(|_| resumes) {
            Some(sender) => sender,
            None => {
                let selections: Vec<_> = self.tracks.iter().map(|track| track.selection).collect();
                let presentation = &mut self.opened.presentation;
                let scan = scale.map(|scale| Scan {
                    scale,
                    from,
                    to: end,
                });
                let scanning = scan.and_then(|scan| presentation.scan(&selections, scan));
                self.scan = scan.filter(|_| scanning.is_some());
                let playback = scanning.map_or_else(|| presentation.play(&selections, from), Ok)?;
                Sender::new(playback, &self.tracks, length.is_none(), from)
            }
        };
        // A scan stops by itself, and a rewind's end means nothing to normal play.
        let end = end.filter(|_| self.scan.is_none() && !rewinds);
        let position = sender.start(&self.tracks, end).await?;
        let scanned = self
            .scan
            .map(|scan| scan.range(sender.position(&self.tracks), length));
        (self.sender, self.playing) = (Some(sender), true);
        let lead = &self.tracks[lead_track(self.tracks.iter().map(|track| track.format))];
        self.adaptation
            .get_or_insert_with(|| Adaptation::new(lead, headers))
            .restart();

        let info = |track: &TrackSender| {
            let timestamp = track.restamper.timestamp(track.ticks(position));
            TrackInfo::new(&track.url, track.restamper.sequence(), timestamp)
        };
        let range = scanned.unwrap_or(NptRange {
            start: length.map(|_| duration(position)),
            end: end.or(length),
        });
        let tracks = self.tracks.iter().map(info).collect();
        let mut response = Response::new(200)
            .with("Range", range)
            .with("RTP-Info", RtpInfo { tracks });
        if headers.get("Scale").is_some() {
            response
                .headers
                .set("Scale", self.scan.map_or(1.0, |scan| scan.scale));
        }
        Ok(response)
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
