//! Serves a request that states the quality and the age that it accepts from the cheapest source
//! that has both (Sen, Gupta and Reisslein).

use std::time::Duration;

use http::{HeaderValue, StatusCode, header};
use mocha_cache::policies::{Acceptable, Source};
use mocha_http_model::gateway::{Derived, Master, Media, Reference, Variant, playlist_text};
use mocha_http_model::manifest;

use super::source::Own;
use crate::rules::directives::Directives;
use crate::rules::fields;

/// How many segments of a rendition are looked for in the cache.
const SAMPLES: usize = 8;
/// How many of the lowest renditions that are high enough compete.
const MAX_CANDIDATES: usize = 16;

/// Leaves only the rendition of at least `height` that takes the fewest bytes from the origin. What
/// is held counts if it is as young as the request's `max-age`. If none is as high, the highest do.
pub(super) async fn choose(own: &Own<'_>, master: &mut Master, height: u64) {
    let height_of = |variant: &Variant| variant.size().map_or(0, |(_, height)| u64::from(height));
    let wanted = master
        .variants()
        .map(height_of)
        .max()
        .unwrap_or_default()
        .min(height);
    let mut ranked: Vec<_> = master
        .variants()
        .filter(|variant| variant.has_video())
        .collect();
    ranked.sort_by_key(|variant| (height_of(variant) < wanted, variant.bandwidth()));
    ranked.truncate(MAX_CANDIDATES);

    let (mut sources, mut uris) = (Vec::new(), Vec::new());
    for &variant in &ranked {
        // A derived segment that is not held takes its source from the origin.
        let is_derived = Derived::of(variant.uri()).is_some();
        let dearest = ranked
            .iter()
            .map(|variant| variant.bandwidth())
            .max()
            .filter(|_| is_derived);
        let (layers, cost) = (
            u8::from(height_of(variant) >= wanted),
            dearest.unwrap_or(variant.bandwidth()),
        );
        let held = held(own, variant)
            .await
            .map(|(missing, age)| Source::new(layers, age, (cost as f64 * missing) as u64));
        for source in held
            .into_iter()
            .chain([Source::new(layers, Duration::ZERO, cost)])
        {
            sources.push(source);
            uris.push(variant.uri());
        }
    }
    let max_age = Directives::of(&own.inbound.headers)
        .max_age
        .unwrap_or(Duration::MAX);
    if let Some(index) = Acceptable::new(1, max_age).cheapest(&sources) {
        let uri = uris[index].to_owned();
        master.keep_only(&uri);
    }
}

/// The share of a rendition that this client would miss, and the age of the oldest of the rest.
async fn held(master: &Own<'_>, variant: &Variant) -> Option<(f64, Duration)> {
    let playlist = master.held_only(variant.uri())?;
    let body = playlist.read(manifest::MAX_BYTES).await?.into_body();
    let text = playlist_text(&body);
    let media = Media::read(&text)?;
    let step = media.segments().count().div_ceil(SAMPLES).max(1);
    let samples: Vec<&Reference> = media
        .segments()
        .step_by(step)
        .map(|(segment, ..)| segment)
        .collect();
    let mut ages = Vec::new();
    for segment in &samples {
        let first = segment.bytes.as_ref().map_or(0, |bytes| bytes.start);
        let response = playlist
            .held_only(&segment.uri)?
            .range(first..first + 1)
            .send()
            .await;
        if response.status() == StatusCode::PARTIAL_CONTENT {
            let age = response
                .headers()
                .get(header::AGE)
                .map(HeaderValue::as_bytes);
            ages.push(age.and_then(fields::seconds).unwrap_or_default());
        }
    }
    Some((
        1.0 - ages.len() as f64 / samples.len() as f64,
        ages.into_iter().max()?,
    ))
}
