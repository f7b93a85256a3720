//! Setting up a session with a stock origin, and asking it to play.

use std::time::Duration;

use mocha_rtp_model::{ClockRange, NptRange, onvif};

use super::Upstream;
use crate::client::{Client, Error, RTP_AVP};
use crate::proxy::Context;
use crate::proxy::origin::Link;
use crate::server::Refusal;
use crate::wire::{Headers, Request, Url};

/// A range's end cuts by presentation time, so the proxy asks for this much past the stream's.
const OVERSHOOT: Duration = Duration::from_secs(1);

/// What a session is to play.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Order {
    pub(crate) range: Asked,
    /// Ask for ONVIF's replay, if the origin has that.
    pub(crate) replay: bool,
    /// Ask for that at full speed.
    pub(crate) hurried: bool,
    /// Ask for key frames only, at least this far apart.
    pub(crate) key_frames: Option<Duration>,
    /// It is of no use unless its frames may be stored.
    pub(crate) for_the_cache: bool,
}

#[derive(Clone, Copy, Debug)]
pub(crate) enum Asked {
    /// From this normal play time to the end.
    From(Duration),
    Clock(ClockRange),
}

impl Order {
    pub(crate) fn replay_of(range: ClockRange) -> Self {
        Self {
            range: Asked::Clock(range),
            replay: true,
            ..Self::from_time(Duration::ZERO)
        }
    }

    pub(crate) fn from_time(time: Duration) -> Self {
        Self {
            range: Asked::From(time),
            replay: false,
            hurried: false,
            key_frames: None,
            for_the_cache: false,
        }
    }
}

/// A session whose tracks are set up, as far as the origin would.
pub(crate) struct Prepared {
    pub(super) context: Context,
    pub(super) link: Link,
    /// The outline's track for each that was set up.
    pub(super) tracks: Vec<usize>,
    /// A track was refused for a reason that may pass.
    pub(super) is_unlucky: bool,
    /// The headers of the replies to SETUP.
    pub(crate) replies: Vec<Headers>,
    /// The origin has taken `Require: onvif-replay`.
    replays: bool,
}

impl Prepared {
    /// One track that the origin refuses does not stop the others, unless it refuses the player.
    pub(crate) async fn set_up(
        context: &Context,
        mut link: Link,
        order: &Order,
    ) -> Result<Self, Refusal> {
        let (mut tracks, mut replies, mut first_error) = (Vec::new(), Vec::new(), None);
        let (mut replays, mut is_unlucky) = (order.replay, false);
        let count = link.outline.formats.len();
        for (track, control) in link.controls.iter().enumerate().take(count) {
            let profiles: &[_] = match link.outline.is_transport_stream(track) {
                true => &[RTP_AVP, "MP2T/RTP", "MP2T/AVP"],
                false => &[RTP_AVP],
            };
            match set_up(&mut link.client, control, profiles, &mut replays).await {
                Ok(headers) => {
                    tracks.push(track);
                    replies.push(headers);
                }
                Err(error) if error.status().is_some_and(|s| !matches!(s, 401..=403)) => {
                    is_unlucky |= matches!(error.status(), Some(408 | 453 | 500 | 502..=504));
                    first_error.get_or_insert(error);
                }
                Err(error) => return Err(context.origin.refusal(error)),
            }
        }
        let has_media = tracks.iter().any(|track| !link.outline.is_sparse(*track));
        if let Some(error) = first_error {
            if !has_media || (is_unlucky && !tracks.contains(&link.outline.lead)) {
                return Err(context.origin.refusal(error));
            }
            tracing::debug!("a track is left out: {error}");
        }
        let context = context.clone();
        Ok(Self {
            context,
            link,
            tracks,
            is_unlucky,
            replies,
            replays,
        })
    }

    /// Every seek has a session of its own, so no packet from before a seek can follow it.
    pub(crate) async fn play(mut self, order: &Order) -> Result<Upstream, Refusal> {
        let client = &mut self.link.client;
        // Without an end, GStreamer keeps that of an earlier range.
        let range = |extra| match order.range {
            Asked::Clock(range) => range.to_string(),
            Asked::From(from) => {
                let end = self.link.outline.duration.map(|end| end + extra);
                NptRange {
                    start: Some(from),
                    end,
                }
                .to_string()
            }
        };
        let plain = |extra| client.aggregate_request("PLAY").with("Range", range(extra));
        let mut tries = vec![plain(OVERSHOOT), plain(Duration::ZERO)];
        if order.replay {
            let mut replay = plain(Duration::ZERO);
            if self.replays {
                replay = replay.with("Require", onvif::FEATURE);
            }
            if let Some(apart) = order.key_frames {
                replay = replay.with("Frames", intra(apart));
            }
            // Datagrams at full speed would be lost.
            if order.hurried && !client.is_lossy() {
                replay = replay.with("Rate-Control", "no");
            }
            tries.insert(0, replay);
        }
        tries.dedup();
        let mut tries = tries.into_iter().peekable();
        while let Some(request) = tries.next() {
            let hurried = request.headers.get("Rate-Control").is_some();
            match client.request(request).await {
                Ok(reply) => return Ok(Upstream::new(self, order.range, reply.headers, hurried)),
                Err(error) if tries.peek().is_some() && is_about_headers(&error) => {}
                Err(error) => return Err(self.context.origin.refusal(error)),
            }
        }
        unreachable!("the last try returns")
    }
}

fn intra(apart: Duration) -> String {
    match apart.as_millis() {
        0 => "intra".to_owned(),
        millis => format!("intra/{millis}"),
    }
}

/// Whether a request might succeed if it asked for less.
fn is_about_headers(error: &Error) -> bool {
    matches!(
        error.status(),
        Some(400 | 451 | 456 | 457 | 461 | 501 | 551)
    )
}

async fn set_up(
    client: &mut Client,
    control: &Url,
    profiles: &[&str],
    replays: &mut bool,
) -> Result<Headers, Error> {
    let (first, others) = (profiles[0], &profiles[1..]);
    let plain = Request::new("SETUP", control);
    if *replays {
        match client
            .setup_with(plain.clone().with("Require", onvif::FEATURE), first)
            .await
        {
            Err(error) if is_about_headers(&error) => {}
            outcome => return outcome.map(|(.., headers)| headers),
        }
    }
    let mut outcome = client.setup_with(plain.clone(), first).await;
    for profile in others {
        if outcome.as_ref().is_err_and(is_about_headers) {
            outcome = client.setup_with(plain.clone(), profile).await;
        }
    }
    *replays &= outcome.is_err();
    outcome.map(|(.., headers)| headers)
}
