//! The answer to a stock player's PLAY.

use std::time::Duration;

use mocha_rtp_model::{ClockRange, NptRange, RtpInfo, TrackInfo};

use super::Session;
use crate::server::adaptation::Adaptation;
use crate::server::media_clock::{duration, nanos};
use crate::server::output::Route;
use crate::server::scale::{self, Scan};
use crate::server::sender::Sender;
use crate::server::track_sender::TrackSender;
use crate::server::{Cue, Playback, Presentation, Refusal, lead_track};
use crate::wire::{Headers, Response};

impl<P: Presentation> Session<P> {
    pub(in crate::server) fn cue(&self, headers: &Headers) -> Result<Cue, Refusal> {
        let is_reliable = |track: &TrackSender| matches!(track.route, Route::Interleaved(..));
        let mut cue = Cue::read(headers, self.tracks.iter().all(is_reliable))?;
        cue.replay |= self.replay;
        let presentation = &self.opened.presentation;
        // ffmpeg opens every stream with `npt=0-`.
        let goes_back = presentation.rewinds() && cue.npt.start > Some(Duration::ZERO);
        if presentation.duration().is_none() && !goes_back {
            cue.npt = NptRange::default();
        }
        Ok(cue)
    }

    /// Seeks if `cue` has a start, and plays at the scale that `headers` ask for if it can.
    pub(in crate::server) async fn play(
        &mut self,
        mut cue: Cue,
        headers: &Headers,
    ) -> Result<Response, Refusal> {
        let length = self.opened.presentation.duration();
        let scale = scale::requested(headers)?.filter(|_| length.is_some());
        let goes_on = self.goes_on(&cue, headers);
        let resumes = goes_on && scale == self.scan.map(|s| s.scale) && cue.is_like(&self.cue);
        if goes_on {
            self.carry_over(&mut cue, resumes);
        }
        let rewinds = scale.is_some_and(|scale| scale < 0.0);
        check_range(&cue, length, rewinds)?;
        // A stream's last frames may be shown a little after its stated end.
        let is_early = |end| length.is_none_or(|length| end + Duration::from_millis(1) < length);
        cue.npt.end = cue.npt.end.filter(|&end| is_early(end));
        let fresh = (!resumes).then(|| self.seek(&cue, scale)).transpose()?;
        let old = self.sender.take();
        let mut sender = fresh.or(old).expect("only a sender can be resumed");
        (self.playing, self.cue) = (false, cue);
        // A scan stops by itself, and a rewind's end means nothing to normal play.
        let end = cue.npt.end.filter(|_| self.scan.is_none() && !rewinds);
        sender.cseq = headers.cseq().unwrap_or(0) as u8;
        let position = sender.start(&self.tracks, end).await?;
        let range = self.range(&sender, position, end);
        (self.sender, self.playing) = (Some(sender), true);
        let lead = &self.tracks[lead_track(self.tracks.iter().map(|track| track.format))];
        self.adaptation
            .get_or_insert_with(|| Adaptation::new(lead, headers))
            .restart();

        let info = |track: &TrackSender| {
            let timestamp = track.restamper.timestamp(track.ticks(position));
            TrackInfo::new(&track.url, track.restamper.sequence(), timestamp)
        };
        let tracks = self.tracks.iter().map(info).collect();
        let mut response = Response::new(200)
            .with("Range", range)
            .with("RTP-Info", RtpInfo { tracks });
        if headers.get("Scale").is_some() {
            response = response.with("Scale", self.scan.map_or(1.0, |scan| scan.scale));
        }
        if headers.get("Rate-Control").is_some() {
            response = response.with("Rate-Control", if cue.unpaced { "no" } else { "yes" });
        }
        Ok(response)
    }

    /// Whether a PLAY means the place where the last one is.
    fn goes_on(&self, cue: &Cue, headers: &Headers) -> bool {
        let presentation = &self.opened.presentation;
        let stays = if presentation.duration().is_some() {
            cue.npt.start.is_none()
        } else if presentation.rewinds() || self.cue.clock.is_some() {
            headers.get("Range").is_none()
        } else {
            self.playing
        };
        stays && cue.clock.is_none() && self.sender.is_some()
    }

    /// Gives a cue without a start that of the present place.
    fn carry_over(&self, cue: &mut Cue, resumes: bool) {
        let Some(sender) = &self.sender else { return };
        let here = sender.position(&self.tracks);
        if let Some(range) = self.cue.clock {
            let start = sender.playback.clock_at(nanos(here)).unwrap_or(range.start);
            let start = range.end.map_or(start, |end| start.min(end));
            cue.clock = Some(ClockRange { start, ..range });
        } else if !resumes {
            let length = self.opened.presentation.duration();
            cue.npt.start = Some(length.map_or(here, |length| here.min(length)));
        }
    }

    fn seek(&mut self, cue: &Cue, scale: Option<f64>) -> Result<Sender<P::Playback>, Refusal> {
        let selections: Vec<_> = self.tracks.iter().map(|track| track.selection).collect();
        let presentation = &mut self.opened.presentation;
        let scan = scale.filter(|_| cue.clock.is_none()).map(|scale| Scan {
            scale,
            from: cue.npt.start.unwrap_or_default(),
            to: cue.npt.end,
        });
        let scanning = scan.and_then(|scan| presentation.scan(&selections, scan));
        let scan = scan.filter(|_| scanning.is_some());
        let playback = scanning.map_or_else(|| presentation.cue(&selections, cue), Ok)?;
        self.scan = scan;
        let live = presentation.duration().is_none();
        Ok(Sender::new(playback, &self.tracks, live, *cue))
    }

    /// The reply's `Range`, for a play that starts at `position`.
    fn range(&self, sender: &Sender<P::Playback>, position: i64, end: Option<Duration>) -> String {
        let presentation = &self.opened.presentation;
        let length = presentation.duration();
        if let Some(scan) = self.scan {
            return scan
                .range(sender.position(&self.tracks), length)
                .to_string();
        }
        let unasked = presentation
            .recorded()
            .filter(|_| self.cue.npt == NptRange::default());
        if let Some(range) = self.cue.clock.or(unasked)
            && let Some(start) = sender.playback.clock_at(position)
        {
            return ClockRange { start, ..range }.to_string();
        }
        let start = (length.is_some() || presentation.rewinds()).then(|| duration(position));
        let end = end.or(length);
        NptRange { start, end }.to_string()
    }
}

fn check_range(cue: &Cue, length: Option<Duration>, rewinds: bool) -> Result<(), Refusal> {
    if let Some(range) = cue.clock.filter(|r| r.end.is_some_and(|end| end < r.start)) {
        return Err(Refusal::new(457, format!("{range} runs backwards")));
    }
    let (range, from) = (cue.npt, cue.npt.start.unwrap_or_default());
    if length.is_some_and(|length| from > length)
        || range.end.is_some_and(|end| end < from && !rewinds)
    {
        return Err(Refusal::new(457, format!("{range} is outside the stream")));
    }
    Ok(())
}
