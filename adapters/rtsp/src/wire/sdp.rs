//! Session descriptions (RFC 8866), as far as a player or proxy reads them.
//!
//! Only `s=`, `m=`, `b=AS` and `a=` lines are kept. Cameras get the others wrong often enough that
//! `sdp-types` would refuse streams that every player plays, so it is never shown them.

use std::fmt::{self, Display};

/// The most media sections in a description.
pub const MAX_MEDIA: usize = 32;

/// Why a text is no usable session description.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum SdpError {
    /// There is no `m=` line.
    #[error("the session description lists no media")]
    NoMedia,
    /// There are more than [`MAX_MEDIA`].
    #[error("the session description lists more than {MAX_MEDIA} media")]
    TooManyMedia,
    /// An `m=` line is malformed.
    #[error("malformed media line {0:?}")]
    MediaLine(String),
}

/// The `a=` lines of a section, in order. A flag has an empty value.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Attributes(Vec<(String, String)>);

impl Attributes {
    /// The first value of an attribute.
    pub fn get(&self, name: &str) -> Option<&str> {
        let found = self.iter().find(|(key, _)| key.eq_ignore_ascii_case(name));
        found.map(|(_, value)| value)
    }

    /// Every name and value.
    pub fn iter(&self) -> impl Iterator<Item = (&str, &str)> {
        self.0.iter().map(|(name, value)| (&**name, &**value))
    }

    /// Adds an attribute. Control characters become spaces.
    pub fn push(&mut self, name: &str, value: impl Display) {
        self.0.push((clean(name), clean(&value.to_string())));
    }

    /// Replaces an attribute.
    pub fn set(&mut self, name: &str, value: impl Display) {
        self.retain(|key| !key.eq_ignore_ascii_case(name));
        self.push(name, value);
    }

    /// Keeps the attributes whose name passes.
    pub fn retain(&mut self, mut keep: impl FnMut(&str) -> bool) {
        self.0.retain(|(name, _)| keep(name));
    }
}

fn clean(text: &str) -> String {
    text.replace(char::is_control, " ").trim().to_owned()
}

/// A session description.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Sdp {
    /// The `s=` line.
    pub name: String,
    /// The attributes of the whole session.
    pub attributes: Attributes,
    /// The media sections.
    pub media: Vec<Media>,
}

/// One `m=` section.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Media {
    /// Such as `video`.
    pub kind: String,
    /// Such as `RTP/AVP`.
    pub protocol: String,
    /// The payload types, as written.
    pub formats: String,
    /// `b=AS`, in kbit/s.
    pub bandwidth: Option<u32>,
    /// The attributes of this section.
    pub attributes: Attributes,
}

/// What a payload type means.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct RtpMap<'a> {
    /// Such as `H264`.
    pub encoding: &'a str,
    /// Ticks per second, above zero.
    pub clock_rate: u32,
}

impl Media {
    /// An RTP section with one payload type.
    pub fn new(kind: &str, payload_type: u8) -> Self {
        Self {
            kind: kind.to_owned(),
            protocol: "RTP/AVP".to_owned(),
            formats: payload_type.to_string(),
            bandwidth: None,
            attributes: Attributes::default(),
        }
    }

    /// The first payload type.
    pub fn payload_type(&self) -> Option<u8> {
        let first = self.formats.split(' ').next()?;
        first.parse().ok().filter(|&number| number < 128)
    }

    /// The meaning of the first payload type: from `a=rtpmap`, or else from RFC 3551.
    pub fn rtpmap(&self) -> Option<RtpMap<'_>> {
        let (encoding, clock_rate) = match self.about_format("rtpmap") {
            Some(map) => {
                let mut fields = map.split('/').map(str::trim);
                (fields.next()?, fields.next()?.parse().ok()?)
            }
            None => static_payload_type(self.payload_type()?)?,
        };
        (clock_rate > 0).then_some(RtpMap {
            encoding,
            clock_rate,
        })
    }

    /// The `a=fmtp` parameters of the first payload type.
    pub fn fmtp(&self) -> Option<&str> {
        self.about_format("fmtp")
    }

    /// One `a=fmtp` parameter.
    pub fn parameter(&self, name: &str) -> Option<&str> {
        let mut pairs = self.fmtp()?.split(';').filter_map(|p| p.split_once('='));
        let (_, value) = pairs.find(|(key, _)| key.trim().eq_ignore_ascii_case(name))?;
        Some(value.trim())
    }

    fn about_format(&self, attribute: &str) -> Option<&str> {
        let payload_type = self.payload_type()?;
        self.attributes.iter().find_map(|(name, value)| {
            let (format, rest) = value.split_once(' ')?;
            (name.eq_ignore_ascii_case(attribute) && format.parse() == Ok(payload_type))
                .then(|| rest.trim())
        })
    }
}

fn static_payload_type(number: u8) -> Option<(&'static str, u32)> {
    Some(match number {
        0 => ("PCMU", 8000),
        3 => ("GSM", 8000),
        4 => ("G723", 8000),
        8 => ("PCMA", 8000),
        9 => ("G722", 8000),
        10 | 11 => ("L16", 44_100),
        14 => ("MPA", 90_000),
        18 => ("G729", 8000),
        26 => ("JPEG", 90_000),
        31 => ("H261", 90_000),
        32 => ("MPV", 90_000),
        33 => ("MP2T", 90_000),
        34 => ("H263", 90_000),
        _ => return None,
    })
}

impl Sdp {
    /// Reads a description, passing over the lines that it does not keep.
    pub fn parse(bytes: &[u8]) -> Result<Self, SdpError> {
        let (mut name, mut kept, mut sections) = (String::new(), String::from("v=0\n"), 0);
        for line in String::from_utf8_lossy(bytes).lines().map(clean) {
            let line = match line.split_once('=') {
                Some(("s", text)) if sections == 0 => {
                    text.trim().clone_into(&mut name);
                    continue;
                }
                Some(("a", text)) if !text.is_empty() && !text.starts_with(':') => line,
                Some(("b", text)) if is_bandwidth(text) => line,
                Some(("m", text)) => {
                    sections += 1;
                    media_line(text)?
                }
                _ => continue,
            };
            kept.extend([&line, "\n"]);
        }
        match sections {
            0 => return Err(SdpError::NoMedia),
            1..=MAX_MEDIA => {}
            _ => return Err(SdpError::TooManyMedia),
        }
        let session = sdp_types::Session::parse(kept.as_bytes())
            .map_err(|error| SdpError::MediaLine(error.to_string()))?;
        let media = session.medias.into_iter().map(|media| Media {
            bandwidth: (media.bandwidths.last()).and_then(|b| b.bandwidth.try_into().ok()),
            attributes: Attributes::from_parsed(&media.attributes),
            kind: media.media,
            protocol: media.proto,
            formats: media.fmt,
        });
        Ok(Self {
            name,
            attributes: Attributes::from_parsed(&session.attributes),
            media: media.collect(),
        })
    }
}

fn is_bandwidth(text: &str) -> bool {
    let kbps = text.strip_prefix("AS:");
    kbps.is_some_and(|kbps| kbps.parse::<u32>().is_ok())
}

/// An `m=` line with single spaces and without its port, which RTSP does not use.
fn media_line(line: &str) -> Result<String, SdpError> {
    match *line.split_whitespace().collect::<Vec<_>>() {
        [kind, _port, protocol, ref formats @ ..] if !formats.is_empty() => {
            Ok(format!("m={kind} 0 {protocol} {}", formats.join(" ")))
        }
        _ => Err(SdpError::MediaLine(line.chars().take(60).collect())),
    }
}

impl Attributes {
    fn from_parsed(parsed: &[sdp_types::Attribute]) -> Self {
        let mut attributes = Self::default();
        for line in parsed {
            attributes.push(&line.attribute, line.value.as_deref().unwrap_or_default());
        }
        attributes
    }

    fn to_parsed(&self) -> Vec<sdp_types::Attribute> {
        let line = |(name, value)| match value {
            "" => sdp_types::Attribute::new(name),
            _ => sdp_types::Attribute::with_value(name, value),
        };
        self.iter().map(line).collect()
    }
}

impl Display for Attributes {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.iter().try_for_each(|(name, value)| match value {
            "" => write!(f, "a={name}\r\n"),
            _ => write!(f, "a={name}:{value}\r\n"),
        })
    }
}

/// Equal descriptions give equal text, so it can stand for the version of a stream.
impl Display for Sdp {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        use sdp_types::{Bandwidth, BandwidthType, Connection, Origin, Session, Time};

        let name = Some(clean(&self.name)).filter(|name| !name.is_empty());
        let origin = Origin::with_ip_addr(0, 0, super::NOWHERE);
        let mut session = Session::new(origin, name.as_deref().unwrap_or("-"));
        session.connection = Some(Connection::from_ip_addr(super::NOWHERE));
        session.times = vec![Time::new(0, 0)];
        session.attributes = self.attributes.to_parsed();
        for media in &self.media {
            let bandwidth = |kbps: u32| Bandwidth::new(BandwidthType::As, kbps.into());
            session.medias.push(sdp_types::Media {
                media: media.kind.clone(),
                port: 0,
                num_ports: None,
                proto: media.protocol.clone(),
                fmt: media.formats.clone(),
                media_title: None,
                connections: Vec::new(),
                bandwidths: media.bandwidth.map(bandwidth).into_iter().collect(),
                key: None,
                attributes: media.attributes.to_parsed(),
            });
        }
        let mut text = Vec::new();
        session.write(&mut text).map_err(|_| fmt::Error)?;
        f.write_str(&String::from_utf8_lossy(&text))
    }
}
