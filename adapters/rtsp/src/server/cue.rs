//! What a PLAY asks for.

use std::time::Duration;

use mocha_rtp_model::{ClockRange, NptRange, onvif};

use super::Refusal;
use crate::wire::Headers;

/// What a PLAY asks for, with the headers of ONVIF's replay.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Cue {
    /// The range in normal play time. For a live stream, no start means the newest key frame.
    pub npt: NptRange,
    /// The range in absolute time, which takes the place of `npt`.
    pub clock: Option<ClockRange>,
    /// `Require: onvif-replay`: each frame is to tell when it was recorded.
    pub replay: bool,
    /// `Rate-Control: no`: frames go as fast as the player takes them.
    pub unpaced: bool,
    /// `Frames: intra`: only key frames go, at least this far apart.
    pub key_frames: Option<Duration>,
    /// `Frames: predicted`: no frame goes that nothing refers to.
    pub base_layer: bool,
}

impl Cue {
    /// `reliable` says that the player's transport can hold frames back.
    pub(super) fn read(headers: &Headers, reliable: bool) -> Result<Self, Refusal> {
        let mut cue = Self {
            replay: headers.lists("Require", onvif::FEATURE),
            unpaced: reliable && headers.lists("Rate-Control", "no"),
            ..Self::default()
        };
        let invalid = |error| Refusal::new(457, error);
        match headers.get("Range") {
            Some(range) if range.to_ascii_lowercase().starts_with("clock") => {
                cue.clock = Some(range.parse().map_err(invalid)?);
            }
            Some(range) => cue.npt = range.parse().map_err(invalid)?,
            None => {}
        }
        let frames = headers.get("Frames").unwrap_or("all").to_ascii_lowercase();
        let (kind, millis) = frames.split_once('/').unwrap_or((&frames, "0"));
        match (kind.trim(), millis.trim().parse::<u32>()) {
            ("all", _) => {}
            ("predicted", _) => cue.base_layer = true,
            ("intra", Ok(millis)) => cue.key_frames = Some(Duration::from_millis(millis.into())),
            _ => return Err(Refusal::new(400, "Frames is not intra, predicted or all")),
        }
        Ok(cue)
    }

    /// Whether both ask for the same frames at the same pace.
    pub(super) fn is_like(&self, other: &Self) -> bool {
        let manner = |cue: &Self| (cue.unpaced, cue.key_frames, cue.base_layer);
        manner(self) == manner(other)
    }
}
