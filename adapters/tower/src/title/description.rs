//! A title's timelines as the description of its stream.

use mocha_cache::{Description, Fetching, Track};
use mocha_http_model::title::timeline::{self, TICKS_PER_SECOND, Timeline};

/// The version of every title's stream. It names the format of the meta and of the chunks.
const VERSION: &[u8] = b"title 1";

/// Describes a title's stream. Its meta is the timelines, if they fit.
pub fn describe(timelines: &[Timeline]) -> Description {
    let meta = Some(timeline::encode(timelines));
    let meta = meta.filter(|meta| meta.len() + VERSION.len() <= Description::MAX_META_BYTES);
    let track = |timeline: &Timeline| {
        let fetching = Fetching::Ranges {
            grain: 1,
            run: u64::MAX,
        };
        Track::timed(timeline.length, TICKS_PER_SECOND, 1)
            .with_fetching(fetching)
            .without_consolidation()
    };
    Description::new(VERSION, timelines.iter().map(track).collect())
        .with_meta(meta.unwrap_or_default().into_boxed_slice())
}

/// The timelines that [`describe`] stored.
pub fn recover(description: &Description) -> Option<Vec<Timeline>> {
    let lengths: Vec<_> = description
        .tracks
        .iter()
        .map(|track| track.length)
        .collect();
    timeline::decode(meta(description)?, &lengths)
}

/// The key of the playlist or representation that a track of a title stands for.
pub fn track_name(description: &Description, track: u16) -> Option<String> {
    timeline::stored_name(meta(description)?, track)
}

fn meta(description: &Description) -> Option<&[u8]> {
    (description.version == VERSION).then_some(&description.meta)
}
