//! DASH media presentation descriptions: templates, timelines and lists of segments.

mod representation;
mod template;
mod timing;

use std::str::FromStr;
use std::time::Duration;

use roxmltree::{Document, Node};
use xmlparser::{ElementEnd, Token, Tokenizer};
use xxhash_rust::xxh3::xxh3_64;

use self::representation::Representation;
use self::timing::{Period, Present};
use super::{
    Expansion, Known, Listing, Location, MAX_DURATION, MAX_RENDITIONS, MAX_SEGMENTS, Pace, Reading,
};

/// How far ahead a live template is listed, in seconds, beyond two update periods and at most.
const LEAST_HORIZON: f64 = 30.0;
const MAX_HORIZON: f64 = 3600.0;
/// The most representations, over all periods, times the elements that each may have to search.
const MAX_SEARCH: usize = 200_000_000;
const MAX_DEPTH: usize = 32;
const MAX_ATTRIBUTES: usize = 64;

pub(super) fn read(
    text: &str,
    location: &Location,
    now: Duration,
    known: &Known,
) -> Option<Reading> {
    if !is_modest(text) {
        return None;
    }
    let document = Document::parse(text).ok()?;
    let mpd = Some(document.root_element()).filter(|root| root.has_tag_name("MPD"))?;
    let is_representation = |node: &Node<'_, '_>| node.has_tag_name("Representation");
    let representations = mpd.descendants().filter(is_representation).count();
    if representations.saturating_mul(mpd.descendants().len()) > MAX_SEARCH {
        return None;
    }
    let is_live = mpd.attribute("type") == Some("dynamic");
    let update_period = duration(mpd, "minimumUpdatePeriod").map(|it| it.min(MAX_DURATION));
    let epoch = epoch(mpd).filter(|_| is_live);
    let present = epoch.map(|epoch| Present {
        edge: now.as_secs_f64() - epoch.as_secs_f64(),
        depth: seconds(mpd, "timeShiftBufferDepth").unwrap_or(f64::MAX),
        horizon: update_period.map_or(MAX_HORIZON, |period| {
            MAX_HORIZON.min(period.as_secs_f64() * 2.0 + LEAST_HORIZON)
        }),
        most: (MAX_SEGMENTS / 4 / representations.max(1)) as u64,
    });

    let (mut reading, mut expansion) = (Reading::default(), Expansion::default());
    let base = base_of(mpd, location, &mut expansion)?;
    let periods: Vec<_> = children(mpd, "Period").collect();
    let mut start = 0.0;
    for (index, &node) in periods.iter().enumerate() {
        start = seconds(node, "start").unwrap_or(start);
        let end = (seconds(node, "duration").map(|length| start + length))
            .or_else(|| seconds(*periods.get(index + 1)?, "start"))
            .or_else(|| seconds(mpd, "mediaPresentationDuration"));
        let period = Period {
            start,
            end,
            present,
        };
        let base = base_of(node, &base, &mut expansion)?;
        for set in children(node, "AdaptationSet") {
            let base = base_of(set, &base, &mut expansion)?;
            for own in children(set, "Representation") {
                let representation = Representation {
                    levels: [own, set, node],
                    base: base_of(own, &base, &mut expansion)?,
                };
                let is_its = |id: &str, medium| {
                    (id, medium) == (representation.id(), representation.medium())
                };
                let known = known.marks.iter().find(|it| is_live && is_its(&it.0, it.1));
                let from = known.map_or(0, |(.., mark)| *mark);
                let listing = listing_of(&mut reading.listings, &representation)?;
                representation.list(&period, from, listing, &mut expansion)?;
                reading.files.extend(representation.files(&mut expansion)?);
            }
        }
        start = end.unwrap_or(start);
    }
    reading.listings.retain(|listing| listing.count > 0);
    let stamp = epoch.map_or(0, |epoch| xxh3_64(&epoch.as_millis().to_le_bytes()));
    let mut longest = Duration::ZERO;
    for listing in &mut reading.listings {
        listing.epoch = epoch;
        for entry in &mut listing.entries {
            (entry.stamp, longest) = (stamp, longest.max(entry.duration));
        }
    }
    reading.pace = is_live.then(|| Pace {
        period: update_period.unwrap_or_default(),
        segment: longest,
        part: None,
        blocks: false,
    });
    Some(reading)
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

/// A representation that keeps its id and its medium over several periods is one rendition.
fn listing_of<'a>(
    listings: &'a mut Vec<Listing>,
    of: &Representation<'_>,
) -> Option<&'a mut Listing> {
    let (id, medium) = (of.id(), of.medium());
    let is_same = |known: &Listing| known.id.as_deref() == Some(id) && known.medium == medium;
    let at = listings.iter().position(is_same).unwrap_or_else(|| {
        listings.retain(|listing| listing.count > 0);
        listings.push(Listing::new(Some(id.to_owned()), medium, of.look()));
        listings.len() - 1
    });
    listings.get_mut(at).filter(|_| at < MAX_RENDITIONS)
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

/// The time since 1970 at which a live presentation began.
fn epoch(mpd: Node<'_, '_>) -> Option<Duration> {
    let text = mpd.attribute("availabilityStartTime")?.trim();
    let start = chrono::DateTime::parse_from_rfc3339(text)
        .or_else(|_| chrono::DateTime::parse_from_rfc3339(&format!("{text}Z")));
    let milliseconds = start.ok()?.timestamp_millis().try_into().ok()?;
    Some(Duration::from_millis(milliseconds))
}
