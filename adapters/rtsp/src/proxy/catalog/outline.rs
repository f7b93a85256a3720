//! What stays the same in an origin's description from one session to the next.

use std::time::Duration;

use mocha_cache::{Description, Track};
use mocha_rtp_model::{ClockRange, Codec, NptRange, Slicer};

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

/// Video formats in which every frame is a key frame.
const INTRA_ONLY: [&str; 5] = ["JPEG", "JPEG2000", "RAW", "DV", "JXSV"];
const ONVIF_TRACK: &str = "x-onvif-track";

/// A normalised session description: at most one video track, each track in one format.
#[derive(Clone, Debug)]
pub(crate) struct Outline {
    pub(crate) sdp: Sdp,
    pub(crate) formats: Vec<TrackFormat>,
    /// `None` for a live stream.
    pub(crate) duration: Option<Duration>,
    /// The absolute times that the origin describes it by. They are no part of its version.
    pub(crate) recorded: Option<ClockRange>,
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
        // That is a loudspeaker, unless the server means every track from its own point of view.
        let is_sent_to = |media: &Media| media.attributes.get("sendonly").is_some();
        let all = original.media.iter().all(is_sent_to);
        let is_played = |media: &&Media| all || !is_sent_to(media) || media.kind == "video";
        for media in original.media.iter().filter(is_played) {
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

        let clock = |attributes: &Attributes| {
            let ranges = attributes
                .iter()
                .filter(|(name, _)| name.eq_ignore_ascii_case("range"));
            ranges
                .filter_map(|(_, range)| range.parse::<ClockRange>().ok())
                .last()
        };
        let recorded = clock(&original.attributes).or_else(|| clock(&sections[0].attributes));
        let recorded = recorded.filter(|range| range.end.is_none_or(|end| end > range.start));
        let duration = duration.filter(|_| recorded.is_none_or(|range| range.end.is_none()));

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
            .map(|(media, format)| normalise(media, format, duration.is_none()))
            .collect();
        let lead = lead_track(formats.iter().copied());
        Ok((
            Self {
                sdp,
                formats,
                duration,
                recorded,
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

    /// The same tracks without a length, as a recording has them whichever part is asked for.
    pub(crate) fn timeless(&self) -> Self {
        let mut outline = Self {
            duration: None,
            layout: None,
            ..self.clone()
        };
        outline.sdp.attributes.set("range", NptRange::default());
        outline
    }

    /// Whether a decoder that was set up for these tracks can go on with those of `other`, once it
    /// has been sent their parameter sets.
    pub(crate) fn continues_in(&self, other: &Self) -> bool {
        let essence = |outline: &Self| -> Vec<_> {
            let tracks = outline.sdp.media.iter().zip(&outline.formats);
            let of_track = |(media, format): (&Media, &TrackFormat)| {
                let map = media
                    .attributes
                    .get("rtpmap")
                    .and_then(|map| map.split_once(' '));
                let map = map
                    .map_or(&*media.formats, |(_, map)| map)
                    .to_ascii_lowercase();
                let fmtp = media.fmtp().filter(|_| format.codec == Codec::Opaque);
                (map, format.codec, fmtp.map(str::to_owned))
            };
            tracks.map(of_track).collect()
        };
        other.duration.is_none() && essence(self) == essence(other)
    }

    /// Whether a track is neither picture nor sound, and so may send seldom or never.
    pub(crate) fn is_sparse(&self, track: usize) -> bool {
        let is_audio = self.sdp.media[track].kind.eq_ignore_ascii_case("audio");
        track != self.lead && !is_audio
    }

    /// Whether a track is video in which key frames cannot be told from others.
    pub(crate) fn is_blind(&self, track: usize) -> bool {
        let format = self.formats[track];
        format.video && format.codec == Codec::Opaque && !self.is_encoded_as(track, &INTRA_ONLY)
    }

    pub(crate) fn is_transport_stream(&self, track: usize) -> bool {
        self.is_encoded_as(track, &["MP2T"])
    }

    fn is_encoded_as(&self, track: usize, names: &[&str]) -> bool {
        let map = self.sdp.media[track].rtpmap();
        map.is_some_and(|map| {
            names
                .iter()
                .any(|name| map.encoding.eq_ignore_ascii_case(name))
        })
    }

    /// The track that leads a session in which the origin does not send the `dead` ones.
    pub(crate) fn lead_without(&self, dead: &[usize]) -> usize {
        let mut tracks = [self.lead].into_iter().chain(0..self.formats.len());
        tracks
            .find(|track| !dead.contains(track))
            .unwrap_or(self.lead)
    }

    pub(crate) fn slicer(&self, dead: &[usize], patience: Duration) -> Slicer {
        let (count, lead) = (self.formats.len(), self.lead_without(dead));
        let mut slicer = Slicer::new(count, lead, self.formats[lead].codec, patience);
        let excused = (0..count).filter(|track| dead.contains(track) || self.is_sparse(*track));
        excused.for_each(|track| slicer.excuse(track));
        slicer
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

fn normalise(media: &Media, format: &TrackFormat, endless: bool) -> Media {
    let mut kept = Media::new(&media.kind, format.payload_type);
    kept.bandwidth = media.bandwidth;
    for (name, value) in media.attributes.iter() {
        let name = name.to_ascii_lowercase();
        let of_format = value.split(' ').next() == Some(&kept.formats);
        let is_kept = KEPT.contains(&&*name) || (endless && name == ONVIF_TRACK);
        if is_kept && (of_format || !matches!(&*name, "rtpmap" | "fmtp")) {
            kept.attributes.push(&name, value);
        }
    }
    kept
}
