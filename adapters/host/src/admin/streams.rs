//! Listing and purging streams.

use std::cmp::Reverse;
use std::ops::Range;

use mocha_cache::{Axis, Key, StreamSnapshot};
use serde::Serialize;

use super::{Admin, PurgeHook};
use crate::lists::path_list::split_url;
use crate::redact::{redact, without_credentials};

const DEFAULT_STREAMS: usize = 1000;
const MOST_STREAMS: usize = 10_000;

/// The query of `GET /streams`.
pub(super) struct Selection {
    /// Text that the name must contain.
    filter: String,
    /// Whether streams that only describe others are listed.
    minor: bool,
    offset: usize,
    limit: usize,
    /// Gaps under this fraction of a track are closed, and viewers that near are shown as one.
    resolution: Option<u64>,
}

impl Selection {
    pub(super) fn parse(query: &str) -> Result<Self, String> {
        let mut selection = Self {
            filter: String::new(),
            minor: true,
            offset: 0,
            limit: DEFAULT_STREAMS,
            resolution: None,
        };
        for (name, value) in form_urlencoded::parse(query.as_bytes()) {
            let number = |least: usize, most: usize| {
                let number = value
                    .parse()
                    .ok()
                    .filter(|number| (least..=most).contains(number));
                number.ok_or_else(|| format!("{name} must be a number from {least} to {most}"))
            };
            match &*name {
                "filter" => selection.filter = value.to_string(),
                "minor" => selection.minor = number(0, 1)? == 1,
                "offset" => selection.offset = number(0, u32::MAX as usize)?,
                "limit" => selection.limit = number(0, MOST_STREAMS)?,
                "resolution" => selection.resolution = Some(number(1, 100_000)? as u64),
                _ => {}
            }
        }
        Ok(selection)
    }
}

#[derive(Serialize)]
pub(super) struct Listing {
    total: usize,
    streams: Vec<StreamRow>,
}

#[derive(Serialize)]
struct StreamRow {
    key: String,
    stored_bytes: u64,
    tracks: Vec<TrackRow>,
}

#[derive(Serialize)]
struct TrackRow {
    name: Option<String>,
    axis: &'static str,
    length: u64,
    units_per_second: u64,
    /// For a file whose index is known, the seconds at which 101 evenly spaced offsets play.
    #[serde(skip_serializing_if = "Option::is_none")]
    seconds: Option<Vec<f64>>,
    layers: Vec<LayerRow>,
    viewers: Vec<ViewerRow>,
}

#[derive(Serialize)]
struct LayerRow {
    held: u64,
    spans: Vec<[u64; 2]>,
}

#[derive(Serialize)]
struct ViewerRow {
    position: u64,
    layers: u8,
    speed: f64,
    count: u64,
}

/// The selected streams: those with most viewers first, then the largest.
pub(super) fn list<K: Key>(admin: &Admin<K>, selection: &Selection) -> Listing {
    let mut ranked: Vec<_> = (admin.host.cache().streams().into_iter())
        .filter(|stream| {
            selection.minor
                || !stream
                    .description()
                    .is_some_and(|found| (admin.is_minor)(&found))
        })
        .map(|stream| (name(admin, stream.key()), stream))
        .filter(|(name, _)| name.contains(&selection.filter))
        .filter_map(|(name, stream)| {
            let snapshot = stream.snapshot()?;
            let viewers: usize = snapshot
                .tracks
                .iter()
                .map(|track| track.viewers.len())
                .sum();
            Some((
                (Reverse(viewers), Reverse(snapshot.stored_bytes), name),
                stream,
            ))
        })
        .collect();
    ranked.sort_unstable_by(|a, b| a.0.cmp(&b.0));
    Listing {
        total: ranked.len(),
        streams: (ranked
            .into_iter()
            .skip(selection.offset)
            .take(selection.limit))
        .filter_map(|((.., name), stream)| {
            Some(row(admin, name, stream.snapshot()?, selection.resolution))
        })
        .collect(),
    }
}

fn row<K: Key>(
    admin: &Admin<K>,
    key: String,
    stream: StreamSnapshot<K>,
    resolution: Option<u64>,
) -> StreamRow {
    let tracks = (0..)
        .zip(&stream.description.tracks)
        .zip(stream.tracks)
        .map(|((number, shape), track)| {
            let step = resolution.map_or(0, |resolution| shape.length / resolution);
            let viewers = track.viewers.iter().map(|viewer| ViewerRow {
                position: viewer.position,
                layers: viewer.layers,
                speed: viewer.speed,
                count: 1,
            });
            TrackRow {
                name: (admin.track_name)(&stream.description, number)
                    .map(|name| redact(&name).into_owned()),
                axis: if shape.axis == Axis::Bytes {
                    "bytes"
                } else {
                    "time"
                },
                length: shape.length,
                units_per_second: shape.units_per_second,
                seconds: shape.timing.as_ref().map(|timing| {
                    let time = |part| {
                        timing.time_at((shape.length as f64 * f64::from(part) / 100.0) as u64)
                    };
                    (0..=100)
                        .map(|part| time(part).as_millis() as f64 / 1000.0)
                        .collect()
                }),
                layers: track
                    .held
                    .iter()
                    .map(|held| layer_row(held, step))
                    .collect(),
                viewers: gathered(viewers.collect(), step),
            }
        });
    StreamRow {
        key,
        stored_bytes: stream.stored_bytes,
        tracks: tracks.collect(),
    }
}

fn layer_row(held: &[Range<u64>], step: u64) -> LayerRow {
    let mut spans: Vec<[u64; 2]> = Vec::new();
    for span in held {
        match spans.last_mut() {
            Some([_, end]) if span.start.saturating_sub(*end) < step => *end = span.end,
            _ => spans.push([span.start, span.end]),
        }
    }
    LayerRow {
        held: held.iter().map(|span| span.end - span.start).sum(),
        spans,
    }
}

fn gathered(mut viewers: Vec<ViewerRow>, step: u64) -> Vec<ViewerRow> {
    viewers.sort_by_key(|viewer| viewer.position);
    viewers.dedup_by(|next, first| {
        let near = next.position - first.position < step;
        if near {
            first.count += 1;
            first.layers = first.layers.max(next.layers);
        }
        near
    });
    viewers
}

/// Purges what the host's hook finds, and the streams that are listed as `key`.
pub(super) fn purge<K: Key>(admin: &Admin<K>, key: &str) -> bool {
    purge_with(admin, admin.purge.as_deref(), key, |name, key| name == key)
}

/// The same for all that starts with `prefix`.
pub(super) fn purge_prefix<K: Key>(admin: &Admin<K>, prefix: &str) -> bool {
    purge_with(
        admin,
        admin.purge_prefix.as_deref(),
        prefix,
        |name, prefix| name.starts_with(prefix),
    )
}

/// A name counts with or without its secrets.
fn purge_with<K: Key>(
    admin: &Admin<K>,
    hook: Option<&PurgeHook>,
    typed: &str,
    matches: fn(&str, &str) -> bool,
) -> bool {
    // A hook knows whether the URL's host matters.
    let path = Some(split_url(typed).1).filter(|path| !path.is_empty() && hook.is_none());
    let mut found = hook.is_some_and(|hook| hook(typed));
    for stream in admin.host.cache().streams() {
        let name = (admin.stream_name)(stream.key());
        let is_meant = matches(&without_credentials(&name), typed)
            || matches(&redact(&name), typed)
            || path.is_some_and(|path| matches(&name, path));
        found |= is_meant && stream.purge(admin.host.now());
    }
    found
}

fn name<K>(admin: &Admin<K>, key: &K) -> String {
    redact(&(admin.stream_name)(key)).into_owned()
}
