//! What stays the same in an origin's description from one session to the next.

use std::time::Duration;

use mocha_cache::{Description, Track};
use mocha_rtp_model::NptRange;

use crate::extension::Layout;
use crate::server::{Refusal, TrackFormat, lead_track};
use crate::wire::{Attributes, Media, Sdp};

const MAX_TRACKS: usize = 8;
/// The attributes that say how to decode a track. The rest describe one session of the origin's.
const KEPT: [&str; 7] = [
    "rtpmap",
    "fmtp",
    "framerate",
    "framesize",
    "x-dimensions",
    "ptime",
    "lang",
];

/// A normalised session description: at most one video track, each track in one format.
#[derive(Clone, Debug)]
pub(crate) struct Outline {
    pub(crate) sdp: Sdp,
    pub(crate) formats: Vec<TrackFormat>,
    /// `None` for a live stream.
    pub(crate) duration: Option<Duration>,
    pub(crate) lead: usize,
    /// The layers, if the origin offers them singly.
    pub(crate) layout: Option<Layout>,
}

impl Outline {
    /// Also returns the section of `original` that each track, or each layer, comes from.
    pub(crate) fn of(original: &Sdp) -> Result<(Self, Vec<&Media>), Refusal> {
        let Some(layout) = Layout::read(original) else {
            return Self::of_plain(original);
        };
        let mut plain = original.clone();
        layout.withdraw(&mut plain);
        let (mut outline, _) = Self::of_plain(&plain)?;
        if outline.formats.len() < layout.tracks.len() || outline.duration.is_none() {
            return Err(Refusal::new(
                502,
                "the origin offers layers of tracks that cannot be stored",
            ));
        }
        outline.layout = Some(layout);
        Ok((outline, original.media.iter().collect()))
    }

    /// The description from which [`of`](Self::of) makes this outline again.
    pub(crate) fn to_sdp(&self) -> Sdp {
        let mut sdp = self.sdp.clone();
        self.layout.iter().for_each(|layout| layout.offer(&mut sdp));
        sdp
    }

    fn of_plain(original: &Sdp) -> Result<(Self, Vec<&Media>), Refusal> {
        let (mut sections, mut formats) = (Vec::new(), Vec::<TrackFormat>::new());
        for media in &original.media {
            let Some(format) = TrackFormat::of(media) else {
                continue;
            };
            let second_video = format.video && formats.iter().any(|other| other.video);
            if !second_video && formats.len() < MAX_TRACKS {
                sections.push(media);
                formats.push(format);
            }
        }
        if formats.is_empty() {
            return Err(Refusal::new(502, "the origin describes no RTP track"));
        }
        // Stored files are described as broadcasts that start `now` too. Only the end tells.
        let end = |attributes: &Attributes| attributes.get("range")?.parse::<NptRange>().ok()?.end;
        let longest_track = || {
            sections
                .iter()
                .filter_map(|media| end(&media.attributes))
                .max()
        };
        let duration = end(&original.attributes).or_else(longest_track);
        let duration = duration
            .map(whole_micros)
            .filter(|duration| !duration.is_zero());

        let mut sdp = Sdp {
            name: original.name.clone(),
            ..Sdp::default()
        };
        sdp.attributes.push(
            "range",
            NptRange {
                start: None,
                end: duration,
            },
        );
        sdp.media = sections
            .iter()
            .zip(&formats)
            .map(|(media, format)| normalise(media, format))
            .collect();
        let lead = lead_track(formats.iter().copied());
        Ok((
            Self {
                sdp,
                formats,
                duration,
                lead,
                layout: None,
            },
            sections,
        ))
    }

    /// What two descriptions of the same content have in common.
    pub(crate) fn version(&self) -> String {
        let mut sdp = Sdp {
            name: String::new(),
            ..self.to_sdp()
        };
        // Some servers estimate the bandwidth anew each time.
        sdp.media
            .iter_mut()
            .for_each(|media| media.bandwidth = None);
        sdp.to_string()
    }

    /// The stream as the cache first sees it. Without a layout, layers are added as they turn up.
    pub(crate) fn description(&self) -> Description {
        let track = |(index, format): (usize, &TrackFormat)| {
            if let Some(layout) = self.layout.as_ref().map(|layout| &layout.tracks[index]) {
                let track = Track::timed(layout.length, format.clock.get().into(), 1);
                return track.with_utilities(layout.relative_utilities());
            }
            let length = format.clock.ticks(self.duration.unwrap_or_default()).max(1);
            Track::timed(length.unsigned_abs(), format.clock.get().into(), 1)
        };
        Description::new(
            self.version(),
            self.formats.iter().enumerate().map(track).collect(),
        )
    }

    /// A position of track `from` in the ticks of track `to`.
    pub(crate) fn convert(&self, position: i64, from: usize, to: usize) -> i64 {
        self.formats[to]
            .clock
            .ticks(self.formats[from].clock.time(position))
    }
}

/// Ranges are written to the microsecond, and a stored description must read back the same.
fn whole_micros(time: Duration) -> Duration {
    Duration::new(time.as_secs(), time.subsec_micros() * 1000)
}

fn normalise(media: &Media, format: &TrackFormat) -> Media {
    let mut kept = Media::new(&media.kind, format.payload_type);
    kept.bandwidth = media.bandwidth;
    for (name, value) in media.attributes.iter() {
        let name = name.to_ascii_lowercase();
        let of_format = value.split(' ').next() == Some(&kept.formats);
        if KEPT.contains(&&*name) && (of_format || !matches!(&*name, "rtpmap" | "fmtp")) {
            kept.attributes.push(&name, value);
        }
    }
    kept
}
