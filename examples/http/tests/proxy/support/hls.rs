//! Playlists and their segments.

use std::ops::Range;

use super::{KIB, Origin, Proxy};

pub(crate) const ENDED: &str = "#EXT-X-ENDLIST\n";

/// Segments of 2 s, named by their sequence numbers.
pub(crate) fn playlist(numbers: Range<usize>, end: &str) -> String {
    let segments: String = numbers
        .clone()
        .map(|number| format!("#EXTINF:2.0,\n{number}.ts\n"))
        .collect();
    format!(
        "#EXTM3U\n#EXT-X-TARGETDURATION:2\n#EXT-X-MEDIA-SEQUENCE:{}\n{segments}{end}",
        numbers.start
    )
}

pub(crate) fn segment(path: &str) -> Vec<u8> {
    path.bytes().cycle().take(100 * KIB).collect()
}

/// Plays a segment, lets the prefetches end, and says whether it was a hit.
pub(crate) fn play(proxy: &Proxy, path: &str) -> bool {
    let hit = proxy.get(path).expect(200, segment(path)).is_hit();
    proxy.settle();
    hit
}

pub(crate) fn segments_fetched(origin: &Origin) -> Vec<String> {
    let targets = origin.targets().into_iter();
    targets.filter(|target| target.contains(".ts")).collect()
}
