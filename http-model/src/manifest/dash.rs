//! DASH media presentation descriptions: templates, timelines and lists of segments.

use std::ops::Range;
use std::str::FromStr;
use std::time::Duration;

use roxmltree::{Document, Node};
use xmlparser::{ElementEnd, Token, Tokenizer};

use super::template::{self, Values};
use super::{
    Expansion, Listed, Location, MAX_RENDITIONS, MAX_SEGMENTS, Manifest, Medium, Rendition,
};

/// How far back a live presentation without a timeline is listed, at most, in seconds.
const LIVE_WINDOW: f64 = 600.0;
/// The most representations, over all periods, times the elements that each may have to search.
const MAX_SEARCH: usize = 200_000_000;
const MAX_DEPTH: usize = 32;
const MAX_ATTRIBUTES: usize = 64;

pub(super) fn read(text: &str, location: &Location, now: Duration) -> Option<Manifest> {
    if !is_modest(text) {
        return None;
    }
    let document = Document::parse(text).ok()?;
    let mpd = Some(document.root_element()).filter(|root| root.has_tag_name("MPD"))?;
    let representations = mpd
        .descendants()
        .filter(|node| node.has_tag_name("Representation"));
    if representations
        .count()
        .saturating_mul(mpd.descendants().len())
        > MAX_SEARCH
    {
        return None;
    }
    let dynamic = mpd.attribute("type") == Some("dynamic");
    let update_period = duration(mpd, "minimumUpdatePeriod").unwrap_or_default();
    let mut manifest = Manifest {
        live: dynamic.then_some(update_period),
        ..Manifest::default()
    };
    let live_edge = dynamic.then(|| live_edge(mpd, now)).flatten();
    let depth = seconds(mpd, "timeShiftBufferDepth").map_or(LIVE_WINDOW, |s| s.min(LIVE_WINDOW));

    let mut expansion = Expansion::default();
    let base = base_of(mpd, location, &mut expansion)?;
    let periods: Vec<_> = children(mpd, "Period").collect();
    let mut start = 0.0;
    for (index, &period) in periods.iter().enumerate() {
        start = seconds(period, "start").unwrap_or(start);
        let end = (seconds(period, "duration").map(|length| start + length))
            .or_else(|| seconds(*periods.get(index + 1)?, "start"))
            .or_else(|| seconds(mpd, "mediaPresentationDuration"));
        // The part of the period, in seconds, in which segments that exist now begin.
        let window = |segment_seconds: f64| match live_edge {
            Some(edge) => {
                let last = (edge - segment_seconds).min(end.unwrap_or(f64::MAX));
                (edge - depth - start).max(0.0)..last - start
            }
            None => 0.0..end.unwrap_or(start) - start,
        };
        let base = base_of(period, &base, &mut expansion)?;
        for set in children(period, "AdaptationSet") {
            let base = base_of(set, &base, &mut expansion)?;
            for node in children(set, "Representation") {
                let representation = Representation {
                    levels: [node, set, period],
                    base: base_of(node, &base, &mut expansion)?,
                };
                let segments = representation.segments(&window, &mut expansion)?;
                add(&mut manifest.renditions, &representation, segments)?;
            }
        }
        start = end.unwrap_or(start);
    }
    Some(manifest)
}

/// Whether the tree is safe to build: the builder recurses for each level, and compares each
/// attribute with all others of its element.
fn is_modest(text: &str) -> bool {
    let (mut depth, mut attributes) = (0usize, 0);
    Tokenizer::from(text).all(|token| {
        match token {
            Ok(Token::ElementStart { .. }) => (depth, attributes) = (depth + 1, 0),
            Ok(Token::Attribute { .. }) => attributes += 1,
            Ok(Token::ElementEnd { end, .. }) if end != ElementEnd::Open => {
                depth = depth.saturating_sub(1);
            }
            Ok(_) => {}
            Err(_) => return false,
        }
        depth <= MAX_DEPTH && attributes <= MAX_ATTRIBUTES
    })
}

/// A representation that keeps its id over several periods is one rendition.
fn add(
    renditions: &mut Vec<Rendition>,
    of: &Representation<'_>,
    segments: Vec<Listed>,
) -> Option<()> {
    let id = of.id();
    match renditions
        .iter_mut()
        .find(|known| known.id.as_deref() == Some(id))
    {
        Some(known) => known.segments.extend(segments),
        None if segments.is_empty() => {}
        None => renditions.push(Rendition {
            id: Some(id.to_owned()),
            medium: of.medium(),
            segments,
        }),
    }
    (renditions.len() <= MAX_RENDITIONS).then_some(())
}

struct Representation<'a> {
    /// The element itself, then those that it inherits from.
    levels: [Node<'a, 'a>; 3],
    base: Location,
}

impl<'a> Representation<'a> {
    fn id(&self) -> &'a str {
        self.levels[0].attribute("id").unwrap_or_default()
    }

    fn medium(&self) -> Medium {
        let named = |name| self.levels.iter().find_map(|level| level.attribute(name));
        match named("contentType")
            .or(named("mimeType"))
            .and_then(|name| name.split('/').next())
        {
            Some("video") | None => Medium::Video,
            Some("audio") => Medium::Audio,
            Some(_) => Medium::Other,
        }
    }

    fn segments(
        &self,
        window: &dyn Fn(f64) -> Range<f64>,
        expansion: &mut Expansion,
    ) -> Option<Vec<Listed>> {
        let inherited = |name| -> Vec<_> {
            self.levels
                .iter()
                .filter_map(|level| children(*level, name).next())
                .collect()
        };
        let (lists, templates) = (inherited("SegmentList"), inherited("SegmentTemplate"));
        let mut segments = Vec::new();
        if let Some(&list) = lists.first() {
            let timing = Timing::of(&lists)?;
            let durations = timing
                .entries(0.0..0.0)?
                .into_iter()
                .map(|entry| entry.duration);
            let durations = durations.chain(std::iter::repeat(timing.duration.unwrap_or(0)));
            for (url, ticks) in children(list, "SegmentURL").zip(durations) {
                // Byte ranges of one file are cached as that file.
                if let (Some(media), None) = (url.attribute("media"), url.attribute("mediaRange")) {
                    expansion.push(&mut segments, &self.base, media, timing.seconds(ticks))?;
                }
            }
        } else if let Some(media) = templates.iter().find_map(|node| node.attribute("media")) {
            let timing = Timing::of(&templates)?;
            let bandwidth = number(&self.levels[..1], "bandwidth").unwrap_or(0);
            for entry in timing.entries(window(timing.seconds(timing.duration.unwrap_or(0))))? {
                let values = Values {
                    id: self.id(),
                    bandwidth,
                    number: entry.number,
                    time: entry.time,
                };
                let address = template::expand(media, values)?;
                expansion.push(
                    &mut segments,
                    &self.base,
                    &address,
                    timing.seconds(entry.duration),
                )?;
            }
        }
        Some(segments)
    }
}

/// When a representation's segments begin, in ticks of `timescale`.
struct Timing<'a> {
    timescale: f64,
    start_number: u64,
    end_number: u64,
    offset: u64,
    duration: Option<u64>,
    timeline: Option<Node<'a, 'a>>,
}

struct Entry {
    number: u64,
    time: u64,
    duration: u64,
}

impl<'a> Timing<'a> {
    fn of(levels: &[Node<'a, 'a>]) -> Option<Self> {
        let timescale: u64 = number(levels, "timescale").unwrap_or(1);
        (timescale > 0).then(|| Self {
            timescale: timescale as f64,
            start_number: number(levels, "startNumber").unwrap_or(1),
            end_number: number(levels, "endNumber").unwrap_or(u64::MAX),
            offset: number(levels, "presentationTimeOffset").unwrap_or(0),
            duration: number(levels, "duration").filter(|&ticks| ticks > 0),
            timeline: levels
                .iter()
                .find_map(|level| children(*level, "SegmentTimeline").next()),
        })
    }

    fn seconds(&self, ticks: u64) -> f64 {
        ticks as f64 / self.timescale
    }

    /// Every segment of the timeline, or without one, those that begin within `window`.
    fn entries(&self, window: Range<f64>) -> Option<Vec<Entry>> {
        let ticks = |seconds: f64| (seconds * self.timescale).round() as u64;
        let mut entries = Vec::new();
        let mut run = |number: u64, time: u64, duration: u64, count: u64| {
            let count = count.min(self.end_number.saturating_add(1).saturating_sub(number));
            let end = time.checked_add(duration.checked_mul(count)?)?;
            (count <= (MAX_SEGMENTS - entries.len()) as u64).then(|| {
                entries.extend((0..count).map(|index| Entry {
                    number: number + index,
                    time: time + index * duration,
                    duration,
                }));
                (number + count, end)
            })
        };
        if let Some(timeline) = self.timeline {
            let (mut next, mut time) = (self.start_number, 0);
            let mut elements = children(timeline, "S").peekable();
            while let Some(element) = elements.next() {
                time = number(&[element], "t").unwrap_or(time);
                let duration: u64 = number(&[element], "d").filter(|&ticks| ticks > 0)?;
                let count = match u64::try_from(number::<i64>(&[element], "r").unwrap_or(0)) {
                    Ok(repeats) => repeats + 1,
                    // A negative count repeats until the next element or the period's end.
                    Err(_) => (elements.peek().and_then(|&next| number(&[next], "t")))
                        .unwrap_or(self.offset.saturating_add(ticks(window.end)))
                        .saturating_sub(time)
                        .div_ceil(duration),
                };
                (next, time) = run(next, time, duration, count)?;
            }
        } else if let Some(duration) = self.duration {
            let (first, end) = (
                ticks(window.start) / duration,
                ticks(window.end).div_ceil(duration),
            );
            let time = self.offset.checked_add(first * duration)?;
            run(
                self.start_number.checked_add(first)?,
                time,
                duration,
                end.saturating_sub(first),
            )?;
        }
        Some(entries)
    }
}

fn children<'a>(node: Node<'a, 'a>, name: &'static str) -> impl Iterator<Item = Node<'a, 'a>> {
    node.children()
        .filter(move |child| child.tag_name().name() == name)
}

fn base_of(node: Node<'_, '_>, outer: &Location, expansion: &mut Expansion) -> Option<Location> {
    let reference = children(node, "BaseURL")
        .next()
        .and_then(|base| base.text());
    expansion.join(outer, reference.unwrap_or_default())
}

/// The attribute `name` of the innermost of `levels` that has it.
fn number<T: FromStr>(levels: &[Node<'_, '_>], name: &str) -> Option<T> {
    levels
        .iter()
        .find_map(|level| level.attribute(name))?
        .trim()
        .parse()
        .ok()
}

fn duration(node: Node<'_, '_>, name: &str) -> Option<Duration> {
    iso8601::duration(node.attribute(name)?.trim())
        .ok()
        .map(Duration::from)
}

fn seconds(node: Node<'_, '_>, name: &str) -> Option<f64> {
    duration(node, name).map(|duration| duration.as_secs_f64())
}

/// How many seconds a live presentation has been running.
fn live_edge(mpd: Node<'_, '_>, now: Duration) -> Option<f64> {
    let text = mpd.attribute("availabilityStartTime")?.trim();
    let start = chrono::DateTime::parse_from_rfc3339(text)
        .or_else(|_| chrono::DateTime::parse_from_rfc3339(&format!("{text}Z")));
    Some(now.as_secs_f64() - start.ok()?.timestamp_millis() as f64 / 1000.0)
}
