//! The renditions that an operator asks for.

use std::fmt;
use std::str::FromStr;

/// A rendition to derive, written as `360p:600k`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Rung {
    height: u16,
    kbps: u32,
}

/// Text that names no rendition.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error(
    "{0:.40} is not a rendition such as 360p:600k, of an even height from 16 to 2160 and 16 to 100000 kbit/s"
)]
pub struct BadRung(String);

impl Rung {
    /// The height of its pictures.
    pub fn height(self) -> u16 {
        self.height
    }

    /// Its bits a second, with the sound and the container.
    pub fn bits_per_second(self) -> u64 {
        u64::from(self.kbps) * 1000
    }

    /// The size of its pictures, for a source of this size.
    pub(super) fn size(self, (width, height): (u16, u16)) -> (u16, u16) {
        let (width, height) = (u32::from(width), u32::from(height.max(1)));
        let pairs = (width * u32::from(self.height) + height) / (2 * height);
        (2 * pairs.clamp(1, 4096) as u16, self.height)
    }

    /// Ten times an H.264 level that allows this height at 60 frames a second, and this rate.
    pub(super) fn level(self) -> u8 {
        match (self.height, self.kbps) {
            (..=480, ..=14_000) => 31,
            (..=720, ..=20_000) => 32,
            (..=1080, ..=50_000) => 42,
            _ => 52,
        }
    }

    /// Its video as a playlist names it: H.264 in the Main profile.
    pub(super) fn codec(self) -> String {
        format!("avc1.4d40{:02x}", self.level())
    }

    /// Its name in URLs.
    pub(super) fn name(self) -> String {
        format!("{}p{}k", self.height, self.kbps)
    }
}

impl FromStr for Rung {
    type Err = BadRung;

    fn from_str(text: &str) -> Result<Self, BadRung> {
        let read = || {
            let lower = text.trim().to_ascii_lowercase();
            let (height, rate) = lower.split_once('p')?;
            let rate = rate.strip_prefix(':').unwrap_or(rate);
            let kbps = match rate.strip_suffix('m') {
                Some(mbps) => (mbps.parse::<f64>().ok()? * 1000.0).round() as u32,
                None => rate.strip_suffix('k')?.parse().ok()?,
            };
            let height: u16 = height.parse().ok()?;
            ((16..=2160).contains(&height)
                && height.is_multiple_of(2)
                && (16..=100_000).contains(&kbps))
            .then_some(Self { height, kbps })
        };
        read().ok_or_else(|| BadRung(format!("\"{}\"", text.escape_debug())))
    }
}

impl fmt::Display for Rung {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}p:{}k", self.height, self.kbps)
    }
}
