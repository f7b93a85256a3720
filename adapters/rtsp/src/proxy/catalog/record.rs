//! What the cache keeps about a stream beside its chunks: all that a hit needs of the origin.

use std::time::Duration;

use bytes::Bytes;
use mocha_cache::Description;
use mocha_rtp_model::ClockRange;
use serde::{Deserialize, Serialize};

use super::Outline;
use super::standing::Standing;
use crate::proxy::Context;
use crate::wire::Sdp;

/// A record of another format is a miss.
const FORMAT: u32 = 1;
/// A check that seems to lie this little ahead is from a run whose clock was a little ahead.
const CLOCK_SLACK_MS: u64 = 1000;

/// A stream's meta, stored as JSON.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Record {
    format: u32,
    sdp: String,
    #[serde(flatten)]
    pub(super) standing: Standing,
    /// When the origin last confirmed the content, in milliseconds since 1970.
    checked: u64,
    /// The origin that did. Another's content must be compared before it is played.
    #[serde(default)]
    origin: Option<String>,
    /// The fingerprint of the lead track's first frame, which outlasts that frame's eviction.
    pub(crate) opening: Option<u64>,
    /// It is stored in slices, by absolute time.
    #[serde(default)]
    pub(super) is_recording: bool,
    /// The `clock` range by which the origin last described it.
    #[serde(default)]
    recorded: Option<String>,
}

pub(super) fn millis(time: Duration) -> u64 {
    time.as_millis().try_into().unwrap_or(u64::MAX)
}

impl Record {
    pub(super) fn new(context: &Context, outline: &Outline, standing: Standing) -> Self {
        let mut record = Self {
            format: FORMAT,
            sdp: outline.to_sdp().to_string(),
            standing,
            checked: 0,
            origin: None,
            opening: None,
            is_recording: outline.duration.is_none(),
            recorded: None,
        };
        record.set_checked(context);
        record
    }

    pub(crate) fn decode(meta: &[u8]) -> Option<(Self, Outline)> {
        let record = serde_json::from_slice::<Self>(meta)
            .ok()
            .filter(|record| record.format == FORMAT)?;
        let (outline, _) = Outline::of(&Sdp::parse(record.sdp.as_bytes()).ok()?).ok()?;
        Some((record, outline))
    }

    pub(crate) fn encode(&self) -> Bytes {
        serde_json::to_vec(self)
            .expect("strings and numbers are valid JSON")
            .into()
    }

    /// The time since the last check. After the clock was set back, it counts as endless.
    pub(crate) fn age(&self, context: &Context) -> Duration {
        let is_ours = |origin: &String| *origin == context.origin.identity();
        let now = millis(context.now());
        match self.origin.as_ref().is_none_or(is_ours) && self.checked <= now + CLOCK_SLACK_MS {
            true => Duration::from_millis(now.saturating_sub(self.checked)),
            false => Duration::MAX,
        }
    }

    pub(crate) fn set_checked(&mut self, context: &Context) {
        self.checked = millis(context.now());
        self.origin = Some(context.origin.identity());
    }

    pub(super) fn recorded(&self) -> Option<ClockRange> {
        self.recorded.as_ref()?.parse().ok()
    }

    pub(super) fn set_recorded(&mut self, range: Option<ClockRange>) {
        self.recorded = range.map(|range| range.to_string());
    }
}

/// A track's name on the admin page, such as "video H264".
pub(crate) fn track_name(description: &Description, track: u16) -> Option<String> {
    let (_, outline) = Record::decode(&description.meta)?;
    let media = outline.sdp.media.get(usize::from(track))?;
    Some(format!("{} {}", media.kind, media.rtpmap()?.encoding))
}
