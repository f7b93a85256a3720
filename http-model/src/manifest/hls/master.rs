//! Master playlists.

use super::Scope;
use super::line::{self, Line};
use crate::manifest::{Look, Medium, Playlist, Reading};

pub(super) fn read(text: &[u8], mut scope: Scope<'_>) -> Option<Reading> {
    let (mut reading, mut variants, mut next) = (Reading::default(), Vec::new(), None);
    let playlist = |address: Option<String>, medium, look| {
        address.map(|address| Playlist {
            address,
            medium,
            look,
        })
    };
    for line in line::lines(text) {
        match Line::of(&line) {
            Line::Tag("EXT-X-DEFINE", list) => _ = scope.define(list),
            Line::Tag("EXT-X-STREAM-INF", list) => next = Some(look(list)),
            Line::Tag("EXT-X-MEDIA", list) => {
                let medium = match line::attribute(list, "TYPE") {
                    Some("VIDEO") => Medium::Video,
                    Some("AUDIO") => Medium::Audio,
                    _ => Medium::Other,
                };
                let found = playlist(scope.uri_in(list)?, medium, Look::default());
                reading.playlists.extend(found);
            }
            Line::Tag(
                "EXT-X-I-FRAME-STREAM-INF" | "EXT-X-SESSION-KEY" | "EXT-X-SESSION-DATA",
                list,
            ) => reading.files.extend(scope.uri_in(list)?),
            Line::Address(reference) => {
                if let Some(look) = next.take() {
                    variants.extend(playlist(scope.resolve(reference)?, Medium::Video, look));
                }
            }
            _ => {}
        }
    }
    // Alternatives come first, since an audio playlist may be listed as a variant too.
    reading.playlists.append(&mut variants);
    reading.variables = scope.variables;
    Some(reading)
}

fn look(list: &str) -> Look {
    let size = line::attribute(list, "RESOLUTION").and_then(|size| size.split_once(['x', 'X']));
    Look {
        height: size.and_then(|(_, it)| it.parse().ok()).unwrap_or(0),
        bandwidth: line::number(list, "BANDWIDTH").unwrap_or(0),
    }
}
