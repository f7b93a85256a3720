//! What the cache keeps about a stream beside its chunks: all that a hit needs of the origin.

use std::time::{Duration, SystemTime};

use bytes::Bytes;
use mocha_cache::Description;
use serde::{Deserialize, Serialize};

use super::Outline;
use crate::wire::Sdp;

/// A record of another format is a miss.
const FORMAT: u32 = 1;

/// The first request for which the origin asks for credentials.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Protection {
    Open,
    Describe,
    /// SETUP or PLAY.
    Play,
}

/// A stream's meta, stored as JSON.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Record {
    format: u32,
    sdp: String,
    pub(crate) protection: Protection,
    /// When the origin last confirmed the content, in milliseconds since 1970.
    checked: u64,
    /// The fingerprint of the lead track's first frame, which outlasts that frame's eviction.
    pub(crate) opening: Option<u64>,
}

fn millis_now() -> u64 {
    let now = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default();
    now.as_millis().try_into().unwrap_or(u64::MAX)
}

impl Record {
    pub(crate) fn new(outline: &Outline, protection: Protection) -> Self {
        Self {
            format: FORMAT,
            sdp: outline.to_sdp().to_string(),
            protection,
            checked: millis_now(),
            opening: None,
        }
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
    pub(crate) fn age(&self) -> Duration {
        millis_now()
            .checked_sub(self.checked)
            .map_or(Duration::MAX, Duration::from_millis)
    }

    pub(crate) fn set_checked(&mut self) {
        self.checked = millis_now();
    }
}

/// A track's name on the admin page, such as "video H264".
pub(crate) fn track_name(description: &Description, track: u16) -> Option<String> {
    let (_, outline) = Record::decode(&description.meta)?;
    let media = outline.sdp.media.get(usize::from(track))?;
    Some(format!("{} {}", media.kind, media.rtpmap()?.encoding))
}
