//! HLS playlists (RFC 8216).

use std::time::Duration;

use m3u8_rs::{AlternativeMediaType, MasterPlaylist, MediaPlaylist, MediaPlaylistType, Playlist};

use super::{Expansion, Location, MAX_DURATION, MAX_SEGMENTS, Manifest, Medium, Rendition};

pub(super) fn read(text: &str, location: &Location) -> Option<Manifest> {
    // The parser takes a kilobyte for each segment, so count before it runs.
    let lines = || text.lines().map(str::trim).filter(|line| !line.is_empty());
    if lines().count() > MAX_SEGMENTS {
        return None;
    }
    // It also needs every line trimmed and ended.
    let text: String = lines().flat_map(|line| [line, "\n"]).collect();
    match m3u8_rs::parse_playlist(text.as_bytes()).ok()? {
        (_, Playlist::MasterPlaylist(master)) => read_master(&master, location),
        (_, Playlist::MediaPlaylist(media)) => read_media(&media, location),
    }
}

fn read_master(master: &MasterPlaylist, location: &Location) -> Option<Manifest> {
    let variants = master.variants.iter().filter(|variant| !variant.is_i_frame);
    let variants = variants.map(|variant| (&variant.uri, Medium::Video));
    let alternatives = master.alternatives.iter().filter_map(|media| {
        let medium = match media.media_type {
            AlternativeMediaType::Video => Medium::Video,
            AlternativeMediaType::Audio => Medium::Audio,
            _ => Medium::Other,
        };
        Some((media.uri.as_ref()?, medium))
    });
    let (mut manifest, mut expansion) = (Manifest::default(), Expansion::default());
    // Alternatives come first, since an audio playlist may be listed as a variant too.
    for (reference, medium) in alternatives.chain(variants) {
        let target = expansion.join(location, reference)?.target();
        manifest
            .playlists
            .extend(target.map(|target| (target, medium)));
    }
    Some(manifest)
}

fn read_media(media: &MediaPlaylist, location: &Location) -> Option<Manifest> {
    let (mut segments, mut expansion) = (Vec::new(), Expansion::default());
    // Byte ranges of one file are cached as that file, whose viewers are followed by position.
    for segment in media
        .segments
        .iter()
        .filter(|segment| segment.byte_range.is_none())
    {
        expansion.push(
            &mut segments,
            location,
            &segment.uri,
            segment.duration.into(),
        )?;
    }
    let ended = media.end_list || media.playlist_type == Some(MediaPlaylistType::Vod);
    // A low-latency playlist changes with every part, many times a segment.
    let segment_tags = media
        .segments
        .iter()
        .flat_map(|segment| &segment.unknown_tags);
    let mut tags = media.unknown_tags.iter().chain(segment_tags);
    let period = match tags.any(|tag| tag.tag.starts_with("X-PART")) {
        true => Duration::ZERO,
        false => Duration::from_secs(media.target_duration).min(MAX_DURATION),
    };
    Some(Manifest {
        playlists: Vec::new(),
        renditions: vec![Rendition {
            id: None,
            medium: Medium::Video,
            segments,
        }],
        live: (!ended).then_some(period),
    })
}
