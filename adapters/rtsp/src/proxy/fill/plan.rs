//! Where to ask a stock origin to start.

use std::time::Duration;

use mocha_rtp_model::{Codec, Entry, Landmark};

use crate::proxy::catalog::Title;
use crate::server::TrackFormat;
use crate::wire::{Media, RtpMap};

/// A seek goes this far past a key frame, and the longest audio frame further. GStreamer moves a
/// seek back to the start of an audio frame. If that is before the key frame, it sends the whole
/// group before under a single timestamp.
const PAST_KEY: Duration = Duration::from_millis(10);
const OTHER_FRAME: Duration = Duration::from_millis(32);
const AAC_FRAME_TICKS: i64 = 2048;
const MAX_AAC_FRAME: Duration = Duration::from_millis(130);
/// A seek goes this far before a frame that must not be the session's first.
const BEFORE_FRAME: Duration = Duration::from_millis(50);
/// Another track's hole that starts this shortly before is filled by the same session.
const NEARBY: Duration = Duration::from_secs(2);
/// Times this close count as one, whatever the clock rates.
const SAME_TIME: Duration = Duration::from_millis(1);
/// A landmark farther back than this is not worth the wait for an origin that sends in real time.
pub(super) const MAX_RUN_UP: Duration = Duration::from_secs(21);

/// How a session starts.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Plan {
    /// The start of the `Range`.
    pub(crate) seek: Duration,
    /// A time from which the session will bring every track.
    pub(crate) from: Duration,
    /// The session starts at a landmark of the lead track. If that is not there, the content changed.
    pub(crate) must_anchor: bool,
}

impl Plan {
    /// From the key frame at or before `time`, wherever that is.
    pub(crate) fn seek(title: &Title, time: Duration) -> Self {
        let length = title.outline.duration.unwrap_or_default();
        let last = length.saturating_sub(PAST_KEY);
        let tracks = title.outline.sdp.media.iter().zip(&title.outline.formats);
        let audio = tracks.filter(|(_, format)| !format.video);
        let frame = audio
            .map(|(media, format)| audio_frame(media, format))
            .max();
        let past = PAST_KEY + frame.unwrap_or_default();
        let seek = if time.is_zero() {
            time
        } else {
            (time + past).min(last)
        };
        Self {
            seek,
            from: time,
            must_anchor: false,
        }
    }

    /// So as to bring the group that starts at `position`, and anchor there at the latest.
    pub(crate) fn fill(title: &Title, track: usize, position: i64) -> Self {
        let time = title.outline.formats[track].clock.time(position);
        let others = (0..title.outline.formats.len()).filter(|other| *other != track);
        let holes = others.filter_map(|other| {
            Some((
                other,
                title.hole_within(other, time.saturating_sub(NEARBY)..time + SAME_TIME)?,
            ))
        });
        let plans = holes.map(|(other, hole)| Self::reaching(title, other, hole));
        let own = Self::reaching(title, track, position);
        // A key frame's plan covers everything from that frame on, though it seeks a little later.
        plans.fold(
            own,
            |best, plan| if plan.from < best.from { plan } else { best },
        )
    }

    /// The same, but starting `margin` earlier, for an origin that landed too late.
    pub(crate) fn earlier(self, margin: Duration) -> Self {
        let must_anchor = self.must_anchor && margin.is_zero();
        Self {
            seek: self.seek.saturating_sub(margin),
            from: self.from.saturating_sub(margin),
            must_anchor,
        }
    }

    /// As [`fill`](Self::fill), for this track alone.
    pub(crate) fn reaching(title: &Title, track: usize, position: i64) -> Self {
        let (outline, lead) = (&title.outline, title.outline.lead);
        if position <= 0 {
            return Self::seek(title, Duration::ZERO);
        }
        // Its groups start with the lead track's.
        if outline.is_sparse(track) {
            let target = outline.convert(position + 1, track, lead);
            let key = title.landmarks(lead).back_from(target).next();
            let is_near =
                |key: &Landmark| outline.convert(key.position, lead, track) + 1 >= position;
            return Self::reaching(
                title,
                lead,
                key.filter(is_near).map_or(target, |key| key.position),
            );
        }
        let time = outline.formats[track].clock.time(position);
        let is_picture = track == lead && outline.formats[lead].codec != Codec::Opaque;
        let target = outline.convert(position, track, lead);
        // The first audio frame after a seek, and the frames that lead an open key frame, come
        // with wrong timestamps. So only a closed key frame may be a session's first.
        let key = title
            .landmarks(lead)
            .back_from(target)
            .find(|mark| match mark.entry {
                Entry::Closed if is_picture => true,
                Entry::None => false,
                _ => mark.position < target - 2,
            });
        let key = key.map(|mark| outline.formats[lead].clock.time(mark.position));
        let run_up = if is_picture { MAX_RUN_UP } else { BEFORE_FRAME };
        match key.filter(|key| time.saturating_sub(*key) <= run_up) {
            Some(key) if outline.formats[lead].codec != Codec::Opaque => Self {
                must_anchor: true,
                ..Self::seek(title, key)
            },
            _ => {
                let seek = time.saturating_sub(BEFORE_FRAME);
                Self {
                    seek,
                    from: seek,
                    must_anchor: false,
                }
            }
        }
    }
}

/// The longest that one frame of a track is likely to last.
fn audio_frame(media: &Media, format: &TrackFormat) -> Duration {
    let is_aac = |map: RtpMap<'_>| {
        ["MPEG4-GENERIC", "MP4A-LATM"]
            .iter()
            .any(|aac| map.encoding.eq_ignore_ascii_case(aac))
    };
    match media.rtpmap().is_some_and(is_aac) {
        true => format.clock.time(AAC_FRAME_TICKS).min(MAX_AAC_FRAME),
        false => OTHER_FRAME,
    }
}
