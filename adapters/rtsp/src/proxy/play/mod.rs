//! The proxy as the server's [`Source`].

mod cursor;
mod following;
mod held;
mod hotspots;
mod place;
mod playback;
mod progress;
mod stored;

use std::sync::Arc;
use std::time::Duration;

use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use hotspots::HotspotPlay;
use mocha_rtp_model::{ClockRange, Sharing};
use playback::{Frames, Play};
use stored::{Binding, StoredPlay};

use super::catalog::{Asker, Catalog, Listing, Outline};
use super::layered::TitleChunks;
use super::live::{Channel, LiveViewer};
use super::replay::{Addressing, Recording, ReplayViewer};
use super::via::Via;
use crate::extension::Layout;
use crate::server::{
    Chunks, Cue, Presentation, Refusal, Scan, Selection, Source, TrackFormat, lead_track,
};
use crate::wire::{Credentials, Headers, Request, Sdp, Url};

#[derive(Debug)]
pub(crate) struct Gateway(pub(crate) Arc<Catalog>);

/// A stream that one player has opened.
#[derive(Debug)]
pub(crate) struct Offer {
    catalog: Arc<Catalog>,
    outline: Arc<Outline>,
    subject: Subject,
    asker: Asker,
    /// The player has passed the origin's check.
    passed: bool,
    /// The origin has refused the player the live stream, though perhaps not its recording.
    times_only: bool,
}

#[derive(Debug)]
#[allow(clippy::large_enum_variant, reason = "one for each offer to a player")]
enum Subject {
    Stored(Arc<Binding>),
    Recorded(Recording),
    Live(Arc<Channel>),
}

impl Gateway {
    async fn offer(
        &self,
        host: Option<&str>,
        target: &str,
        headers: &Headers,
    ) -> Result<Offer, Refusal> {
        let asker = Asker {
            target: target.to_owned(),
            credentials: basic_credentials(headers),
            via: Via::of(headers),
        };
        let (listing, passed) = self.0.open(host, &asker).await?;
        let outline = listing.remote().outline.clone();
        let times_only = matches!(listing, Listing::Recorder(_));
        let subject = match listing {
            Listing::Stored(title) => Subject::Stored(Binding::new(self.0.clone(), title)),
            Listing::Recorded(recording) => Subject::Recorded(recording),
            Listing::Live(channel) | Listing::Recorder(channel) => Subject::Live(channel),
        };
        let catalog = self.0.clone();
        Ok(Offer {
            catalog,
            outline,
            subject,
            asker,
            passed,
            times_only,
        })
    }
}

impl Source for Gateway {
    type Presentation = Offer;

    async fn open(&self, target: &str, headers: &Headers) -> Result<Offer, Refusal> {
        self.offer(None, target, headers).await
    }

    async fn open_request(&self, target: &str, request: &Request) -> Result<Offer, Refusal> {
        let url = request.url.parse::<Url>().ok();
        let host = url.as_ref().map(|url| match url.host() {
            address if address.contains(':') => format!("[{address}]"),
            name => name.to_owned(),
        });
        self.offer(host.as_deref(), target, &request.headers).await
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

    fn frames(&self, tracks: &[Selection], cue: &Cue) -> Result<Frames, Refusal> {
        let recording = match (&self.subject, cue.clock) {
            (Subject::Recorded(recording), _) => recording.clone(),
            (Subject::Stored(binding), Some(_)) => self
                .catalog
                .recording_of(&binding.title().remote, &self.asker)?,
            (Subject::Stored(binding), None) => {
                let own = Recording::of_file(binding.title(), self.asker.clone());
                if !own.title.is_cached_file() {
                    own
                } else {
                    let from = cue.npt.start.unwrap_or_default();
                    let play = StoredPlay::new(binding.clone(), tracks, self.lead(tracks), from);
                    return Ok(Frames::Stored(
                        play,
                        Box::new((self.asker.clone(), tracks.to_vec(), *cue)),
                    ));
                }
            }
            (Subject::Live(channel), Some(range)) if !self.is_in_window(channel, range, cue) => {
                self.catalog.recording_of(&channel.remote, &self.asker)?
            }
            (Subject::Live(_), _) if self.times_only => {
                return Err(Refusal::new(457, "the origin plays only absolute times"));
            }
            (Subject::Live(channel), _) => {
                return Ok(Frames::Live(LiveViewer::new(
                    channel.clone(),
                    self.asker.clone(),
                    tracks,
                    cue,
                )));
            }
        };
        ReplayViewer::new(recording, tracks, cue).map(Frames::Replay)
    }

    /// Whether absolute times of a live stream are for its time-shift, and not for its recorder.
    fn is_in_window(&self, channel: &Channel, range: ClockRange, cue: &Cue) -> bool {
        let has_recorder = cue.replay || self.outline.recorded.is_some();
        !self.times_only && self.rewinds() && (!has_recorder || channel.has_kept(range.start))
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
        match &self.subject {
            Subject::Recorded(recording) => Some(recording.duration()),
            _ => self.outline.duration,
        }
    }

    fn recorded(&self) -> Option<ClockRange> {
        match &self.subject {
            Subject::Recorded(Recording {
                addressing: Addressing::Clock,
                range,
                ..
            }) => *range,
            _ => None,
        }
    }

    fn rewinds(&self) -> bool {
        matches!(&self.subject, Subject::Live(channel)
            if channel.window() > 0 && channel.remote.sharing() == Sharing::Stored)
    }

    fn play(&mut self, tracks: &[Selection], from: Duration) -> Result<Play, Refusal> {
        let mut cue = Cue::default();
        cue.npt.start = Some(from).filter(|_| self.duration().is_some());
        self.cue(tracks, &cue)
    }

    fn cue(&mut self, tracks: &[Selection], cue: &Cue) -> Result<Play, Refusal> {
        Ok(Play::new(self.frames(tracks, cue)?, self.passed))
    }

    fn scan(&mut self, tracks: &[Selection], scan: Scan) -> Option<Play> {
        let (Subject::Stored(binding), lead) = (&self.subject, self.lead(tracks)) else {
            return None;
        };
        let play = HotspotPlay::new(binding, (lead, tracks[lead]), scan);
        let play = play.filter(|_| binding.title().is_cached_file())?;
        Some(Play::new(Frames::Hotspots(play), self.passed))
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
