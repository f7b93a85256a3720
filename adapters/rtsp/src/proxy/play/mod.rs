//! The proxy as the server's [`Source`].

mod cursor;
mod following;
mod held;
mod hotspots;
mod place;
mod progress;
mod stored;

use std::sync::Arc;
use std::task::{Context, Poll};
use std::time::Duration;

use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use hotspots::HotspotPlay;
use mocha_host::Counting;
use mocha_rtp_model::Frame;
use stored::{Binding, StoredPlay};

use super::catalog::{Catalog, Listing, Outline, Remote};
use super::layered::TitleChunks;
use super::live::{Channel, Relay};
use super::via::Via;
use crate::extension::Layout;
use crate::server::{
    Chunks, Playback, Presentation, Refusal, Scan, Selection, Source, TrackFormat, lead_track,
};
use crate::wire::{Credentials, Headers, Sdp};

#[derive(Debug)]
pub(crate) struct Gateway(pub(crate) Arc<Catalog>);

/// A stream that one player has opened.
#[derive(Debug)]
pub(crate) struct Offer {
    outline: Arc<Outline>,
    subject: Subject,
    /// The player has passed the origin's check.
    passed: bool,
}

#[derive(Debug)]
enum Subject {
    Stored(Arc<Binding>),
    Live(Arc<Channel>),
}

pub(crate) struct Play {
    frames: Frames,
    passed: bool,
    _viewer: Counting,
}

enum Frames {
    Stored(StoredPlay),
    Hotspots(HotspotPlay),
    Live(Relay),
}

impl Source for Gateway {
    type Presentation = Offer;

    async fn open(&self, target: &str, headers: &Headers) -> Result<Offer, Refusal> {
        let (listing, passed) = self
            .0
            .open(
                target,
                basic_credentials(headers).as_ref(),
                &Via::of(headers),
            )
            .await?;
        let outline = listing.remote().outline.clone();
        let subject = match listing {
            Listing::Stored(title) => Subject::Stored(Binding::new(self.0.clone(), title)),
            Listing::Live(channel) => Subject::Live(channel),
        };
        Ok(Offer {
            outline,
            subject,
            passed,
        })
    }
}

fn basic_credentials(headers: &Headers) -> Option<Credentials> {
    let (scheme, encoded) = headers.get("Authorization")?.split_once(' ')?;
    let decoded = BASE64_STANDARD
        .decode(encoded.trim())
        .ok()
        .filter(|_| scheme.eq_ignore_ascii_case("Basic"))?;
    let (user, password) = str::from_utf8(&decoded).ok()?.split_once(':')?;
    Some(Credentials {
        user: user.to_owned(),
        password: password.to_owned(),
    })
}

impl Offer {
    fn lead(&self, tracks: &[Selection]) -> usize {
        lead_track(
            tracks
                .iter()
                .map(|selection| self.formats()[selection.track]),
        )
    }

    fn start(&self, frames: Frames) -> Play {
        let _viewer = frames.remote().context.host.counters().viewer();
        Play {
            frames,
            passed: self.passed,
            _viewer,
        }
    }
}

impl Presentation for Offer {
    type Playback = Play;

    fn sdp(&self) -> &Sdp {
        &self.outline.sdp
    }

    fn formats(&self) -> &[TrackFormat] {
        &self.outline.formats
    }

    fn duration(&self) -> Option<Duration> {
        self.outline.duration
    }

    fn play(&mut self, tracks: &[Selection], from: Duration) -> Result<Play, Refusal> {
        let lead = self.lead(tracks);
        let frames = match &self.subject {
            Subject::Stored(binding) => {
                Frames::Stored(StoredPlay::new(binding.clone(), tracks, lead, from))
            }
            Subject::Live(channel) => Frames::Live(Relay::new(
                channel.clone(),
                tracks.iter().map(|selection| selection.track),
                lead,
            )),
        };
        Ok(self.start(frames))
    }

    fn scan(&mut self, tracks: &[Selection], scan: Scan) -> Option<Play> {
        let (Subject::Stored(binding), lead) = (&self.subject, self.lead(tracks)) else {
            return None;
        };
        let play = HotspotPlay::new(binding, (lead, tracks[lead]), scan)?;
        Some(self.start(Frames::Hotspots(play)))
    }

    fn layers(&self) -> Option<(Layout, Box<dyn Chunks>)> {
        let (Some(layout), Subject::Stored(binding)) = (&self.outline.layout, &self.subject) else {
            return None;
        };
        Some((
            layout.clone(),
            Box::new(TitleChunks::new(binding.title(), self.passed)),
        ))
    }
}

impl Frames {
    fn remote(&self) -> &Remote {
        match self {
            Self::Stored(play) => &play.title().remote,
            Self::Hotspots(scan) => &scan.play.title().remote,
            Self::Live(relay) => &relay.channel.remote,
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
            Frames::Stored(play) => play.poll_frame(slot, cx),
            Frames::Hotspots(scan) => scan.poll_frame(slot, cx),
            Frames::Live(relay) => relay.poll_frame(slot, cx),
        };
        // The origin may start to protect a stream while it plays.
        if !self.passed && self.frames.remote().is_guarded() {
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
            Frames::Stored(play) => play.cursor(slot).set_layers(layers),
            Frames::Hotspots(scan) => scan.set_layers(slot, layers),
            Frames::Live(_) => {}
        }
    }

    fn set_paused(&mut self, paused: bool) {
        if let Frames::Stored(play) | Frames::Hotspots(HotspotPlay { play, .. }) = &mut self.frames
        {
            play.set_paused(paused);
        }
    }

    fn count_sent(&mut self, slot: usize, bytes: usize) {
        let hit = match &mut self.frames {
            Frames::Stored(play) => play.cursor(slot).is_hit(),
            Frames::Hotspots(scan) => scan.play.cursor(0).is_hit(),
            Frames::Live(_) => false,
        };
        self.frames
            .remote()
            .context
            .host
            .counters()
            .served(bytes as u64, hit);
    }
}
