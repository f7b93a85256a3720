//! Decides which renditions of a title a client is offered.

use std::sync::Arc;

use mocha_http_model::gateway::{Derived, Format, Master, Media, Reference, Rung, Variant, Wishes};
use mocha_http_model::manifest;
use mocha_http_model::rules::key;

use super::make::MAX_INIT_BYTES;
use super::source::Own;
use crate::proxy::Proxy;
use crate::rules::range::ContentRange;

/// How much of a transport stream is read for its format.
const PROBE_BYTES: u64 = 64 << 10;
/// The most variants whose size is read from a segment because the playlist does not state it.
const MAX_PROBES: usize = 4;

pub(super) struct Offer {
    pub(super) master: Master,
    /// It depends on how the cache is doing just now.
    pub(super) is_passing: bool,
}

/// What a media playlist from which renditions can be derived has in its segments.
struct Content {
    format: Format,
    bits_per_second: u64,
}

/// The master playlist for a client that asked for `text`. `None` leaves that as it is.
pub(super) async fn make(
    proxy: &Arc<Proxy>,
    own: &Own<'_>,
    text: &str,
    wishes: &Wishes,
    may_add: bool,
) -> Option<Offer> {
    let gateway = proxy.origin.gateway.as_ref().filter(|_| may_add);
    let rungs = gateway.map_or(&[][..], |gateway| &gateway.rungs);
    let (original, mut master, derivable);
    match Master::read(text) {
        Some(read) => {
            (original, master) = (Some(read.clone()), read);
            derivable = match rungs.is_empty() || master.is_sealed() {
                true => None,
                false => sources(own, &mut master, rungs).await,
            };
        }
        None => {
            // A player may come straight to a playlist that a master of the origin's lists.
            let title = proxy.titles.library.title_with(own.inbound.key());
            if title.is_some_and(|title| {
                !title
                    .key()
                    .starts_with(&*manifest::playlist_of(own.inbound.key()))
            }) {
                return None;
            }
            original = None;
            master = master_for(own, text, rungs).await?;
            let with_source = |&rung| Some((rung, master.source_for(rung)?.clone()));
            derivable = Some(rungs.iter().filter_map(with_source).collect::<Vec<_>>());
        }
    }
    let mut is_passing = false;
    if let Some(derivable) = derivable.filter(|list| can_name(proxy, own, list)) {
        is_passing =
            !derivable.is_empty() && gateway.is_some_and(|gateway| !gateway.workshop.is_open());
        master.add(if is_passing { &[] } else { &derivable });
    } else {
        original.as_ref()?;
    }
    master.limit(wishes);
    #[cfg(feature = "research")]
    if let Some(height) = wishes.accept_height {
        super::accept::choose(own, &mut master, height).await;
        is_passing = true;
    }
    (original.as_ref() != Some(&master)).then_some(Offer { master, is_passing })
}

/// Whether derived objects get keys of their own.
fn can_name(proxy: &Proxy, own: &Own<'_>, derivable: &[(Rung, Variant)]) -> bool {
    derivable.first().is_none_or(|&(rung, _)| {
        let playlist = Derived::playlist(rung, own.inbound.target.as_str());
        let key = proxy.naming.key_of(&own.inbound, &playlist.uri());
        key.is_some_and(|key| Derived::of(&key).is_some())
    })
}

/// A master playlist for a title that has none, if any rung lies below it.
async fn master_for(own: &Own<'_>, text: &str, rungs: &[Rung]) -> Option<Master> {
    let top = rungs.first()?;
    let content = content(own, text).await?;
    let target = key::without(own.inbound.target.as_str(), |parameter| {
        parameter.starts_with("CMCD=") || parameter.starts_with("_HLS_")
    });
    let name = &target[own.inbound.target.path().rfind('/')? + 1..];
    let uri = if name.is_empty() || name.starts_with('?') || name.contains(':') {
        format!("./{name}")
    } else {
        name.to_owned()
    };
    // One segment may be a quiet one, and players take the order of the rates for that of quality.
    let bandwidth = (content.bits_per_second / 10 * 11).max(top.bits_per_second() / 4 * 5);
    let master = Master::of_one(&uri, &content.format, bandwidth);
    rungs
        .iter()
        .any(|&rung| master.source_for(rung).is_some())
        .then_some(master)
}

/// Each rung that can be derived, with its source. `None` if the title is to be left alone.
async fn sources(
    own: &Own<'_>,
    master: &mut Master,
    rungs: &[Rung],
) -> Option<Vec<(Rung, Variant)>> {
    let look_into = async |uri: &str| {
        let playlist = own.follow(&Reference::whole(uri))?;
        let text = playlist.playlist().await?;
        Some((playlist, text))
    };
    let unsized_variants = master
        .variants()
        .filter(|variant| variant.has_video() && variant.size().is_none());
    let unsized_uris: Vec<_> = unsized_variants
        .take(MAX_PROBES)
        .map(|variant| variant.uri().to_owned())
        .collect();
    for uri in unsized_uris {
        if let Some((playlist, text)) = look_into(&uri).await
            && let Some(content) = content(&playlist, &text).await
        {
            master.describe(&uri, &content.format);
        }
    }
    let (mut derivable, mut checked) = (Vec::new(), Vec::new());
    for &rung in rungs {
        let Some(source) = master.source_for(rung) else {
            continue;
        };
        if !checked.contains(&source.uri()) {
            let (playlist, text) = look_into(source.uri()).await?;
            let media = Media::read(&text).filter(|media| !media.is_sealed())?;
            let (segment, _, map) = media.segments().next()?;
            playlist.follow(segment)?;
            map.map_or(source.may_be_h264(), |_| true).then_some(())?;
            checked.push(source.uri());
        }
        derivable.push((rung, source.clone()));
    }
    Some(derivable)
}

/// Reads the start of the segment that a player would take first.
async fn content(playlist: &Own<'_>, text: &str) -> Option<Content> {
    let media = Media::read(text).filter(|media| !media.is_sealed())?;
    let (segment, duration, map) = match media.has_ended() {
        true => media.segments().next()?,
        false => media.segments().last()?,
    };
    let start = playlist
        .follow(segment)?
        .start(PROBE_BYTES)
        .read(PROBE_BYTES)
        .await?;
    let format = match map {
        Some(map) => Format::of(playlist.follow(map)?.read(MAX_INIT_BYTES).await?.body())?,
        None => Format::of(start.body())?,
    };
    // Where the playlist has the sizes, the peak is known.
    let rate = |bytes: u64, seconds: f64| (8.0 * bytes as f64 / seconds.max(0.5)) as u64;
    let listed = media.segments().filter_map(|(segment, duration, _)| {
        segment
            .bytes
            .as_ref()
            .map(|bytes| rate(bytes.end - bytes.start, duration.as_secs_f64()))
    });
    let measured = || {
        Some(rate(
            ContentRange::of(start.headers())?.length,
            duration.as_secs_f64(),
        ))
    };
    Some(Content {
        format,
        bits_per_second: listed.max().or_else(measured)?,
    })
}
