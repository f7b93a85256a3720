//! A title as the meta of its stream.
//!
//! That is the byte 7, with which no deflated text begins, and then deflated: the tracks' names and
//! looks, the hosts, the manifests, and each track's runs and live state. Numbers are LEB128, and a
//! text or list follows its length. Any other meta is in the form of [`timeline::encode`].

use std::io::{Read, Write};
use std::ops::Range;
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use flate2::Compression;
use flate2::read::DeflateDecoder;
use flate2::write::DeflateEncoder;

use super::Outline;
use super::contents::{Contents, Document};
use super::live::{Clock, Cursor, Live};
use super::run::{Counter, MAX_DIGITS, Run};
use super::segments::Segments;
use super::series::Series;
use super::timeline::{self, MAX_INFLATED};
use super::track::{RETIRED, Track};
use crate::manifest::{Look, Medium};

const FORMAT: u8 = 7;
/// The most that a stream's description has room for.
const MAX_META: usize = (1 << 20) - 64;
/// The most segments in a stored track: a day of them at ten a second.
const MAX_STORED_SEGMENTS: usize = 1 << 20;

/// If the whole title does not fit, only the runs that the cache `holds` some of are stored.
pub(super) fn encode(contents: &Contents, holds: impl Fn(u16, Range<u64>) -> bool) -> Bytes {
    let fits = |meta: &Vec<u8>| meta.len() <= MAX_META;
    let meta = Some(write(contents, |_, _| true)).filter(fits);
    let meta = meta.or_else(|| Some(write(contents, holds)).filter(fits));
    meta.unwrap_or_default().into_boxed_slice().into()
}

fn write(contents: &Contents, wanted: impl Fn(u16, Range<u64>) -> bool) -> Vec<u8> {
    let mut out = Output(Vec::new());
    out.list(&contents.tracks, |out, track| {
        out.text(&track.name);
        out.numbers([track.medium as u64, track.look.height, track.look.bandwidth]);
    });
    out.list(&contents.hosts, |out, host| out.text(host));
    out.list(&contents.documents, |out, document| {
        out.text(&document.name);
        out.list(&document.links, |out, link| out.text(link));
        out.list(&document.variables, |out, (name, value)| {
            out.text(name);
            out.text(value);
        });
    });
    for (number, track) in (0..).zip(&contents.tracks) {
        out.numbers([track.length]);
        let runs = track.segments.runs_from(0);
        let runs: Vec<_> = runs.filter(|run| wanted(number, run.extent())).collect();
        out.list(&runs, |out, run| out.run(run));
        out.list(track.live.as_slice(), |out, live| out.live(live));
    }
    let mut encoder = DeflateEncoder::new(vec![FORMAT], Compression::fast());
    let done = encoder.write_all(&out.0).and_then(|()| encoder.finish());
    done.expect("a Vec takes any bytes")
}

pub(super) fn decode(outline: &Outline) -> Option<Contents> {
    let Some(plain) = inflate(&outline.meta) else {
        return decode_timelines(outline);
    };
    let input = &mut Input(&plain);
    let mut contents = Contents {
        tracks: input.list(Input::track)?,
        hosts: input.list(|input| input.text().map(Arc::from))?,
        documents: input.list(Input::document)?,
        ..Contents::default()
    };
    for track in &mut contents.tracks {
        track.length = input.number()?;
        let runs = input.list(Input::run)?;
        let is_in_order = runs.is_sorted_by(|one, next| one.extent().end <= next.extent().start);
        track.segments = Some(Segments::from_iter(runs))
            .filter(|segments| is_in_order && segments.len() <= MAX_STORED_SEGMENTS)?;
        track.live = input.list(Input::live)?.pop().map(Box::new);
    }
    (contents.tracks.len() == outline.tracks.len()).then_some(contents)
}

fn decode_timelines(outline: &Outline) -> Option<Contents> {
    let lengths: Vec<_> = outline.tracks.iter().map(|track| track.length).collect();
    let mut contents = Contents::default();
    for timeline in timeline::decode(&outline.meta, &lengths)? {
        let mut track = Track::new(timeline.name, timeline.medium);
        track.length = timeline.length;
        for segment in timeline.segments.iter().filter(|it| !it.span.is_empty()) {
            track.segments.push(&segment.key, segment.span.clone());
        }
        contents.tracks.push(track);
    }
    Some(contents)
}

/// What to call a track of the title with this meta, such as `720p, 2500 kbit/s`. One whose
/// manifest gives no height has its key in place of that.
pub fn track_label(meta: &[u8], track: u16) -> Option<String> {
    let Some(plain) = inflate(meta) else {
        return timeline::stored_name(meta, track);
    };
    let tracks = Input(&plain).list(Input::track)?;
    let track = tracks
        .get(usize::from(track))
        .filter(|it| *it.name != *RETIRED)?;
    let what = match (track.look.height, track.medium) {
        (0, Medium::Audio) => format!("audio {}", track.name.rsplit('/').next()?),
        (0, _) => track.name.to_string(),
        (height, _) => format!("{height}p"),
    };
    Some(match track.look.bandwidth / 1000 {
        0 => what,
        rate => format!("{what}, {rate} kbit/s"),
    })
}

fn inflate(meta: &[u8]) -> Option<Vec<u8>> {
    let mut plain = Vec::new();
    let mut decoder = DeflateDecoder::new(meta.strip_prefix(&[FORMAT])?).take(MAX_INFLATED);
    decoder.read_to_end(&mut plain).ok().map(|_| plain)
}

struct Output(Vec<u8>);

impl Output {
    fn numbers(&mut self, numbers: impl IntoIterator<Item = u64>) {
        for mut number in numbers {
            while number >= 0x80 {
                self.0.push(number as u8 | 0x80);
                number >>= 7;
            }
            self.0.push(number as u8);
        }
    }

    fn text(&mut self, text: &str) {
        self.numbers([text.len() as u64]);
        self.0.extend_from_slice(text.as_bytes());
    }

    fn list<T>(&mut self, items: &[T], mut each: impl FnMut(&mut Self, &T)) {
        self.numbers([items.len() as u64]);
        items.iter().for_each(|item| each(self, item));
    }

    /// The first value, the count, and the step. After a step of zero come all the steps.
    fn series(&mut self, series: &Series) {
        self.numbers([series.get(0), series.len() as u64]);
        match series {
            Series::Even { step, .. } => self.numbers([*step]),
            Series::Listed(values) => {
                self.numbers([0]);
                self.numbers(values.windows(2).map(|pair| pair[1] - pair[0]));
            }
        }
    }

    fn run(&mut self, run: &Run) {
        self.text(&run.text);
        self.series(&run.bounds);
        self.list(run.counter.as_slice(), |out, counter| {
            out.numbers([counter.at as u64, counter.width as u64]);
            out.series(&counter.numbers);
        });
    }

    fn live(&mut self, live: &Live) {
        let last = &live.last;
        self.numbers([live.first, live.has_ended.into(), live.doubted]);
        self.numbers([
            last.mark,
            last.span.start,
            last.span.end,
            last.stamp,
            last.key,
        ]);
        self.list(live.clock.as_slice(), |out, clock| {
            out.numbers([clock.epoch.as_millis() as u64, clock.origin]);
        });
        self.list(&Vec::from_iter(&live.passing), |out, (key, edge)| {
            out.text(key);
            out.numbers([*edge]);
        });
    }
}

struct Input<'a>(&'a [u8]);

impl<'a> Input<'a> {
    fn number(&mut self) -> Option<u64> {
        let mut number = 0;
        for shift in (0..64).step_by(7) {
            let byte = *self.0.split_off_first()?;
            number |= u64::from(byte & 0x7f) << shift;
            if byte < 0x80 {
                return Some(number);
            }
        }
        None
    }

    fn size(&mut self) -> Option<usize> {
        self.number()?.try_into().ok()
    }

    fn text(&mut self) -> Option<&'a str> {
        let length = self.size()?;
        str::from_utf8(self.0.split_off(..length)?).ok()
    }

    fn list<T>(&mut self, mut each: impl FnMut(&mut Self) -> Option<T>) -> Option<Vec<T>> {
        let count = self.size().filter(|count| *count <= MAX_STORED_SEGMENTS)?;
        let mut items: Vec<_> = (0..count).map(|_| each(self)).collect::<Option<_>>()?;
        items.shrink_to_fit();
        Some(items)
    }

    fn track(&mut self) -> Option<Track> {
        let name = self.text()?.into();
        let medium = *[Medium::Video, Medium::Audio, Medium::Other].get(self.size()?)?;
        let look = Look {
            height: self.number()?,
            bandwidth: self.number()?,
        };
        Some(Track {
            look,
            ..Track::new(name, medium)
        })
    }

    fn document(&mut self) -> Option<Document> {
        Some(Document {
            name: self.text()?.into(),
            is_read: false,
            links: self.list(|input| input.text().map(Arc::from))?,
            variables: self.list(|input| Some((input.text()?.into(), input.text()?.into())))?,
        })
    }

    fn series(&mut self) -> Option<Series> {
        let (first, len, step) = (self.number()?, self.size()?, self.number()?);
        let steps = len.checked_sub(1).filter(|it| *it <= MAX_STORED_SEGMENTS)?;
        if step > 0 {
            first.checked_add(step.checked_mul(steps as u64)?)?;
            return Some(Series::Even { first, step, len });
        }
        let mut values = vec![first];
        for index in 0..steps {
            values.push(values[index].checked_add(self.number().filter(|step| *step > 0)?)?);
        }
        Some(Series::Listed(values))
    }

    fn run(&mut self) -> Option<Run> {
        let (text, bounds) = (self.text()?, self.series()?);
        let counter = self.list(|input| {
            Some(Counter {
                at: input.size().filter(|at| text.is_char_boundary(*at))?,
                width: input.size().filter(|width| *width <= MAX_DIGITS)?,
                numbers: input.series()?,
            })
        });
        let counter = counter?.pop();
        (bounds.len() == counter.as_ref().map_or(1, |it| it.numbers.len()) + 1).then(|| Run {
            text: text.into(),
            counter,
            bounds,
        })
    }

    fn live(&mut self) -> Option<Live> {
        let clock = |input: &mut Self| {
            Some(Clock {
                epoch: Duration::from_millis(input.number()?),
                origin: input.number()?,
            })
        };
        let passing = |input: &mut Self| Some((input.text()?.into(), input.number()?));
        Some(Live {
            first: self.number()?,
            has_ended: self.number()? == 1,
            doubted: self.number()?,
            last: Cursor {
                mark: self.number()?,
                span: self.number()?..self.number()?,
                stamp: self.number()?,
                key: self.number()?,
            },
            clock: self.list(clock)?.pop(),
            passing: self.list(passing)?.into(),
            ..Live::default()
        })
    }
}
