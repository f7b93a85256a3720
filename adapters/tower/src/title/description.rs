//! A title as the description of its stream.

use mocha_cache::{Description, Fetching, Live, Track};
use mocha_http_model::gateway::Derived;
use mocha_http_model::title::timeline::{self, TICKS_PER_SECOND, Timeline};
use mocha_http_model::title::{Outline, TrackOutline, track_label};

/// The version of every title's stream. It names the format of the chunks.
const VERSION: &[u8] = b"title 1";

fn track(length: u64) -> Track {
    let fetching = Fetching::Ranges {
        grain: 1,
        run: u64::MAX,
    };
    Track::timed(length, TICKS_PER_SECOND, 1)
        .with_fetching(fetching)
        .without_consolidation()
}

pub(super) fn of(outline: Outline) -> Description {
    // The windows of live tracks follow their own playlists, so those stand alone.
    let source = |of: &TrackOutline| {
        let name = Derived::of(&of.name)?.source.uri;
        let mut tracks = (0..).zip(&outline.tracks);
        tracks.find_map(|(number, it)| (*it.name == name && it.window.is_none()).then_some(number))
    };
    let track = |of: &TrackOutline| match (&of.window, source(of)) {
        (Some(_), _) => track(0).live(Live::fetched()),
        (None, Some(source)) => track(of.length).derived_from(source),
        (None, None) => track(of.length),
    };
    Description::new(VERSION, outline.tracks.iter().map(track).collect()).with_meta(outline.meta)
}

pub(super) fn outline(description: &Description) -> Option<Outline> {
    let track = |track: &Track| {
        let mut outline = TrackOutline::default();
        outline.length = track.length;
        outline
    };
    (description.version == VERSION).then(|| Outline {
        tracks: description.tracks.iter().map(track).collect(),
        meta: description.meta.clone(),
    })
}

/// Describes a title's stream in the first stored form. Its meta is the timelines, if they fit.
pub fn describe(timelines: &[Timeline]) -> Description {
    let meta = Some(timeline::encode(timelines));
    let meta = meta.filter(|meta| meta.len() + VERSION.len() <= Description::MAX_META_BYTES);
    let tracks = timelines.iter().map(|timeline| track(timeline.length));
    Description::new(VERSION, tracks.collect())
        .with_meta(meta.unwrap_or_default().into_boxed_slice())
}

/// The timelines that [`describe`] stored.
pub fn recover(description: &Description) -> Option<Vec<Timeline>> {
    let Outline { tracks, meta } = outline(description)?;
    timeline::decode(&meta, &Vec::from_iter(tracks.iter().map(|it| it.length)))
}

/// What to call a track of a title: its height and bit rate, or else its playlist.
pub fn track_name(description: &Description, track: u16) -> Option<String> {
    (description.version == VERSION).then(|| track_label(&description.meta, track))?
}
