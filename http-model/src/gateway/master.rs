//! Adds renditions to a master playlist, and leaves others out.

use std::fmt;

use super::query::{LISTED, with_parameter};
use super::tag::{self, Attributes};
use super::{Derived, Format, Rung, Wishes};
use crate::manifest::MAX_RENDITIONS;

const STREAM: &str = "#EXT-X-STREAM-INF";
const I_FRAMES: &str = "#EXT-X-I-FRAME-STREAM-INF";
const MEDIA: &str = "#EXT-X-MEDIA";
/// What a derived variant has in common with its source.
const INHERITED: [&str; 6] = [
    "AUDIO",
    "SUBTITLES",
    "CLOSED-CAPTIONS",
    "FRAME-RATE",
    "PATHWAY-ID",
    "PROGRAM-ID",
];
/// Bits a second for sound in a playlist of its own, whose rate no master states.
const AUDIO_ALLOWANCE: u64 = 128_000;
/// How the names of video codecs start.
const VIDEO_CODECS: [&str; 6] = ["avc", "hvc", "hev", "dvh", "vp0", "av01"];

/// A master playlist. It prints as its text.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Master(Vec<Entry>);

#[derive(Clone, Debug, PartialEq, Eq)]
enum Entry {
    Variant(Variant),
    /// The key frames of a variant. Its address is among its attributes.
    IFrames(Variant),
    Media(Attributes),
    Other(String),
}

/// One choice that a master playlist offers.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Variant {
    attributes: Attributes,
    uri: String,
}

fn is_video_codec(codec: &str) -> bool {
    VIDEO_CODECS.iter().any(|start| codec.starts_with(start))
}

impl Variant {
    fn new(attributes: &str, uri: &str) -> Self {
        Self {
            attributes: Attributes::read(attributes),
            uri: uri.to_owned(),
        }
    }

    /// The address of its media playlist, as written.
    pub fn uri(&self) -> &str {
        &self.uri
    }

    /// Its width and height, if they are stated.
    pub fn size(&self) -> Option<(u16, u16)> {
        let (width, height) = self.attributes.get("RESOLUTION")?.split_once(['x', 'X'])?;
        Some((width.parse().ok()?, height.parse().ok()?))
    }

    /// Its peak bits a second, or 0 if they are not stated.
    pub fn bandwidth(&self) -> u64 {
        let stated = self.attributes.get("BANDWIDTH");
        stated
            .and_then(|rate| rate.parse().ok())
            .unwrap_or_default()
    }

    /// Whether it has pictures, as far as the playlist tells.
    pub fn has_video(&self) -> bool {
        self.attributes.get("CODECS").is_none()
            || self.size().is_some()
            || self.codecs().any(is_video_codec)
    }

    /// Whether its pictures are H.264, unless the playlist is silent.
    pub fn may_be_h264(&self) -> bool {
        self.codecs()
            .filter(|codec| is_video_codec(codec))
            .all(|codec| codec.starts_with("avc"))
    }

    fn codecs(&self) -> impl Iterator<Item = &str> {
        let codecs = self.attributes.get("CODECS");
        codecs
            .into_iter()
            .flat_map(|list| list.split(','))
            .map(str::trim)
    }

    fn fits(&self, wishes: &Wishes) -> bool {
        let height = self.size().map_or(0, |(_, height)| u64::from(height));
        wishes.max_height.is_none_or(|most| height <= most)
            && wishes
                .max_kbps
                .is_none_or(|most| self.bandwidth() <= most.saturating_mul(1000))
    }
}

impl Master {
    /// Reads a playlist. `None` if it is no master playlist, or has over 1,024 variants.
    pub fn read(text: &str) -> Option<Self> {
        let (mut entries, mut pending) = (Vec::new(), None);
        for line in tag::lines(text)? {
            entries.push(match tag::split(line) {
                (STREAM, attributes) => {
                    pending = Some(attributes);
                    continue;
                }
                (I_FRAMES, attributes) => Entry::IFrames(Variant::new(attributes, "")),
                (MEDIA, attributes) => Entry::Media(Attributes::read(attributes)),
                _ if line.starts_with('#') => Entry::Other(line.to_owned()),
                _ => Entry::Variant(Variant::new(pending.take()?, line)),
            });
        }
        let master = Self(entries);
        (1..=4 * MAX_RENDITIONS)
            .contains(&master.variants().count())
            .then_some(master)
    }

    /// A master playlist for the one media playlist at `uri`, whose rate is `bandwidth`.
    pub fn of_one(uri: &str, format: &Format, bandwidth: u64) -> Self {
        let mut variant = Variant::new("", uri);
        variant.attributes.set("BANDWIDTH", bandwidth);
        let mut master = Self(vec![
            Entry::Other("#EXTM3U".into()),
            Entry::Variant(variant),
        ]);
        master.describe(uri, format);
        master
    }

    /// Its variants, in order.
    pub fn variants(&self) -> impl Iterator<Item = &Variant> {
        self.0.iter().filter_map(|entry| match entry {
            Entry::Variant(variant) => Some(variant),
            _ => None,
        })
    }

    /// Whether nothing may be derived from it: it is encrypted, or its addresses have variables.
    pub fn is_sealed(&self) -> bool {
        let seals =
            |line: &str| matches!(tag::split(line).0, "#EXT-X-SESSION-KEY" | "#EXT-X-DEFINE");
        self.0
            .iter()
            .any(|entry| matches!(entry, Entry::Other(line) if seals(line)))
    }

    /// States the size and codecs of the variants at `uri`.
    pub fn describe(&mut self, uri: &str, format: &Format) {
        for entry in &mut self.0 {
            if let Entry::Variant(Variant {
                attributes,
                uri: its,
            }) = entry
                && its == uri
            {
                attributes.set(
                    "RESOLUTION",
                    format_args!("{}x{}", format.size.0, format.size.1),
                );
                // The segments do not tell the codec of sound that is in another playlist.
                if let Some(codecs) = &format.codecs
                    && attributes
                        .get("CODECS")
                        .or(attributes.get("AUDIO"))
                        .is_none()
                {
                    attributes.set_quoted("CODECS", codecs);
                }
            }
        }
    }

    /// The variant to derive `rung` from: the smallest that is higher, or as high at over one and
    /// a half times the rate. `None` also if the playlist has such a rendition already.
    pub fn source_for(&self, rung: Rung) -> Option<&Variant> {
        // An encoder of 8 bits would spoil high dynamic range.
        let standard = |variant: &&Variant| {
            variant
                .attributes
                .get("VIDEO-RANGE")
                .is_none_or(|range| range == "SDR")
        };
        let ranked = self.variants().filter(standard).filter_map(|variant| {
            let (_, height) = variant.size().filter(|size| size.1 >= rung.height())?;
            Some(((height, variant.bandwidth()), variant))
        });
        let ((height, bandwidth), source) = ranked.min_by_key(|(rank, _)| *rank)?;
        (height > rung.height() || bandwidth > rung.bits_per_second() * 3 / 2).then_some(source)
    }

    /// Marks the origin's playlists as [listed](Wishes::is_listed), and then offers each rung as
    /// derived from its source.
    pub fn add(&mut self, rungs: &[(Rung, Variant)]) {
        for entry in &mut self.0 {
            match entry {
                Entry::Variant(variant) => variant.uri = with_parameter(&variant.uri, LISTED, "1"),
                Entry::Media(attributes) => {
                    if let Some(uri) = attributes.get("URI") {
                        attributes.set_quoted("URI", &with_parameter(uri, LISTED, "1"));
                    }
                }
                _ => {}
            }
        }
        for (rung, source) in rungs {
            let variant = self.derive(*rung, source);
            self.0.push(Entry::Variant(variant));
        }
    }

    fn derive(&self, rung: Rung, source: &Variant) -> Variant {
        let group = source.attributes.get("AUDIO");
        let has_own_audio = self.0.iter().any(|entry| {
            matches!(entry, Entry::Media(media) if media.get("TYPE") == Some("AUDIO")
                && media.get("GROUP-ID") == group && media.get("URI").is_some())
        });
        let mut attributes = source.attributes.clone();
        attributes.retain(&INHERITED);
        attributes.set(
            "BANDWIDTH",
            rung.bits_per_second() + u64::from(has_own_audio) * AUDIO_ALLOWANCE,
        );
        if let Some((width, height)) = source.size().map(|size| rung.size(size)) {
            attributes.set("RESOLUTION", format_args!("{width}x{height}"));
        }
        if source.codecs().next().is_some() {
            let others = source.codecs().filter(|codec| !is_video_codec(codec));
            attributes.set_quoted(
                "CODECS",
                &others.fold(rung.codec(), |list, codec| list + "," + codec),
            );
        }
        Variant {
            attributes,
            uri: Derived::playlist(rung, &source.uri).uri(),
        }
    }

    /// Leaves out what is above the limits. If no video fits, the smallest stays.
    pub fn limit(&mut self, wishes: &Wishes) {
        let has_video = self.variants().any(Variant::has_video);
        let main = || {
            self.variants()
                .filter(|variant| variant.has_video() == has_video)
        };
        let last_resort = main()
            .min_by_key(|variant| {
                (
                    wishes.max_height.and(variant.size()).map(|size| size.1),
                    variant.bandwidth(),
                )
            })
            .filter(|_| !main().any(|variant| variant.fits(wishes)))
            .cloned();
        self.0.retain(|entry| match entry {
            Entry::Variant(variant) => {
                variant.fits(wishes) || Some(variant) == last_resort.as_ref()
            }
            Entry::IFrames(variant) => variant.fits(wishes),
            _ => true,
        });
    }

    /// Leaves out every variant but those at `uri`.
    pub fn keep_only(&mut self, uri: &str) {
        self.0
            .retain(|entry| !matches!(entry, Entry::Variant(variant) if variant.uri != uri));
    }
}

impl fmt::Display for Master {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.iter().try_for_each(|entry| match entry {
            Entry::Variant(Variant { attributes, uri }) => {
                writeln!(f, "{STREAM}:{attributes}\n{uri}")
            }
            Entry::IFrames(variant) => writeln!(f, "{I_FRAMES}:{}", variant.attributes),
            Entry::Media(attributes) => writeln!(f, "{MEDIA}:{attributes}"),
            Entry::Other(line) => writeln!(f, "{line}"),
        })
    }
}
