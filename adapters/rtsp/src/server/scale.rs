//! The `Scale` header (RFC 2326, section 12.34).

use std::time::Duration;

use mocha_rtp_model::NptRange;

use super::Refusal;
use crate::wire::Headers;

/// Fast-forward or rewind.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Scan {
    /// Above 1 for fast-forward, and at most −1 for rewind.
    pub scale: f64,
    /// Where it starts.
    pub from: Duration,
    /// Where it stops, if before the end of the stream that it moves towards.
    pub to: Option<Duration>,
}

impl Scan {
    /// What is left of the scan at `position`, in a stream of `length`.
    pub(super) fn range(&self, position: Duration, length: Option<Duration>) -> NptRange {
        let last = if self.scale < 0.0 {
            Some(Duration::ZERO)
        } else {
            length
        };
        NptRange {
            start: Some(position),
            end: self.to.or(last),
        }
    }
}

/// The scale that a PLAY asks for, unless it is normal play. Slow motion is not offered.
pub(super) fn requested(headers: &Headers) -> Result<Option<f64>, Refusal> {
    let Some(text) = headers.get("Scale") else {
        return Ok(None);
    };
    match text.trim().parse::<f64>() {
        Ok(scale) if !scale.is_normal() => Err(Refusal::new(400, "Scale is zero or not finite")),
        Ok(scale) if scale < 0.0 => Ok(Some(scale.clamp(-1e6, -1.0))),
        Ok(scale) => Ok((scale > 1.0).then_some(scale.min(1e6))),
        Err(_) => Err(Refusal::new(400, "Scale is not a number")),
    }
}
