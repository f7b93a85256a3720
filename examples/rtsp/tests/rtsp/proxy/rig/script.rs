//! What a [`Scripted`](super::Scripted) origin sends: 25 frames a second, each with its number.

use std::ops::Range;
use std::sync::Arc;
use std::time::Duration;

use mocha_rtp_model::ClockTime;
use mocha_rtsp::wire::{Request, Response};

/// A frame's packets, each with its marker bit, and the step at which it is shown.
pub(crate) type Packets = (u32, Vec<(bool, Vec<u8>)>);
type Hook = Arc<dyn Fn(&Request) -> Option<Response> + Send + Sync>;

#[derive(Clone)]
pub(crate) struct Track {
    /// Its media section, without a control attribute.
    pub(crate) section: String,
    pub(crate) payload_type: u8,
    pub(crate) rate: u32,
    /// What is sent at a step, given its number and whether a key frame is due.
    pub(crate) packets: Arc<dyn Fn(u32, bool) -> Packets + Send + Sync>,
    /// The milliseconds by which its sender reports put it later than its RTP-Info does.
    pub(crate) skew: i64,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Axis {
    File,
    Live,
    /// A recording that starts [`at`] second 0, described by its times.
    Clock,
    /// The same, described as if it were live.
    Undescribed,
    /// The same, with the times in the query's `from` and `to`.
    Query,
}

#[derive(Clone)]
pub(crate) struct Script {
    pub(crate) tracks: Vec<Track>,
    pub(crate) axis: Axis,
    pub(crate) frames: u32,
    pub(crate) group: u32,
    /// Steps at which nothing was recorded.
    pub(crate) gap: Range<u32>,
    /// It takes ONVIF's headers, and sends its RTP extension.
    pub(crate) onvif: bool,
    /// Its reply to PLAY repeats the range, wherever it starts.
    pub(crate) echoes: bool,
    pub(crate) reports: bool,
    /// It closes the connection on this method.
    pub(crate) hangs_up_on: &'static str,
    /// For the replies to a method, a header and its value.
    pub(crate) headers: Vec<(&'static str, &'static str, String)>,
    /// Answers a request in the script's place.
    pub(crate) hook: Hook,
}

/// So many seconds after noon on 1 March 2025.
pub(crate) fn at(seconds: f64) -> ClockTime {
    "20250301T120000Z".parse::<ClockTime>().unwrap()
        + Duration::from_millis((seconds * 1e3).round() as u64)
}

/// A payload that ends with the number of its frame.
pub(crate) fn unit(head: &[u8], number: u32) -> Vec<u8> {
    [head, &[0xaa; 100], &(number | 1 << 31).to_be_bytes()].concat()
}

impl Track {
    pub(crate) fn new(
        section: &str,
        rate: u32,
        packets: impl Fn(u32, bool) -> Vec<(bool, Vec<u8>)> + Send + Sync + 'static,
    ) -> Self {
        Self {
            section: section.to_owned(),
            payload_type: section.split_whitespace().nth(3).unwrap().parse().unwrap(),
            rate,
            packets: Arc::new(move |number, key| (number, packets(number, key))),
            skew: 0,
        }
    }

    pub(crate) fn video(
        encoding: &str,
        packets: impl Fn(u32, bool) -> Vec<(bool, Vec<u8>)> + Send + Sync + 'static,
    ) -> Self {
        let section = format!("m=video 0 RTP/AVP 96\r\na=rtpmap:96 {encoding}/90000");
        Self::new(&section, 90_000, packets)
    }

    /// Odd frames are in the upper layer, unless they are key frames.
    pub(crate) fn h264() -> Self {
        Self::video("H264", |number, key| {
            let header = if key {
                0x65
            } else {
                [0x41, 0x01][number as usize % 2]
            };
            vec![(true, unit(&[header, 0x80], number))]
        })
    }

    pub(crate) fn audio() -> Self {
        Self::new("m=audio 0 RTP/AVP 0", 8000, |number, _| {
            vec![(false, unit(&[], number))]
        })
    }

    /// It sends at every step for which `sends` holds.
    pub(crate) fn metadata(sends: fn(u32) -> bool) -> Self {
        let section = "m=application 0 RTP/AVP 107\r\na=rtpmap:107 vnd.onvif.metadata/90000";
        Self::new(section, 90_000, move |number, _| {
            Vec::from_iter(sends(number).then(|| (true, unit(b"<", number))))
        })
    }
}

impl Script {
    /// H.264 with a key frame each second, and sound.
    pub(crate) fn new(axis: Axis, seconds: u32) -> Self {
        Self {
            tracks: vec![Track::h264(), Track::audio()],
            axis,
            frames: 25 * seconds,
            group: 25,
            gap: 0..0,
            onvif: false,
            echoes: false,
            reports: false,
            hangs_up_on: "",
            headers: Vec::new(),
            hook: Arc::new(|_| None),
        }
    }

    pub(crate) fn with(mut self, change: impl FnOnce(&mut Self)) -> Self {
        change(&mut self);
        self
    }

    pub(crate) fn only(self, track: Track) -> Self {
        self.with(|script| script.tracks = vec![track])
    }

    pub(crate) fn saying(self, method: &'static str, name: &'static str, value: &str) -> Self {
        self.with(|script| script.headers.push((method, name, value.to_owned())))
    }

    pub(crate) fn hooked(
        self,
        hook: impl Fn(&Request) -> Option<Response> + Send + Sync + 'static,
    ) -> Self {
        self.with(|script| script.hook = Arc::new(hook))
    }
}
