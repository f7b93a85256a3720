//! What the gateway reads: playlists, their queries, segments, and the indexes of MP4 files.

use mocha_cache::Timing;
use mocha_http_model::gateway::{
    Derived, Format, Initialization, Master, Media, Rung, Segment, Wishes,
};
use mocha_http_model::mp4::{Index, Search};

/// `input` is a playlist, a transport stream or an MP4, plain or fragmented.
pub fn run(input: &[u8]) {
    let rung = "90p:200k".parse().unwrap();
    playlists(&String::from_utf8_lossy(input), rung);
    Format::of(input);
    segment(input, None, rung);
    segment(input, Some(input), rung);
    if let Ok(Ok(made)) = Initialization::read(input).map(|init| init.finish(rung, &encoded(1))) {
        assert_eq!(Format::of(&made).unwrap().size.1, 90);
    }
    if let Search::Found(span) = Search::through(input, 0, input.len() as u64)
        && let Some(index) = Index::read(&input[span.start as usize..span.end as usize], span.start)
        && let Some(timing) = Timing::new(&index.points)
    {
        assert!(timing.time_at(timing.offset_at(timing.duration() / 2)) <= timing.duration());
    }
}

fn playlists(text: &str, rung: Rung) {
    let _ = Wishes::take(text, true);
    if let Some(mut master) = Master::read(text) {
        let added = Vec::from_iter(master.source_for(rung).map(|source| (rung, source.clone())));
        master.add(&added);
        master.limit(&Wishes::take("/?mocha-max-height=100", true).unwrap().0);
        assert!(master.variants().next().is_some());
        Master::read(&master.to_string());
    }
    if let Some(media) = Media::read(text) {
        media.single_file().map(|(_, points)| Timing::new(&points));
        let derived = media
            .derive(rung, |uri| Some(uri.to_owned()))
            .unwrap_or_default();
        derived.lines().for_each(|line| drop(Derived::of(line)));
    }
}

/// What an encoder might make: parameter sets for 160 by 90, and so many frames.
fn encoded(frames: usize) -> Vec<u8> {
    let sets = b"\0\0\x01\x67\x4d\x40\x1f\xda\x0a\x37\xe4\xc0\x44\0\0\x01\x68\xef\x3c\x80";
    [
        &b"\0\0\x01\x09\x10"[..],
        sets,
        b"\0\0\x01\x65",
        &[0x88; 300],
    ]
    .concat()
    .repeat(frames)
}

fn segment(bytes: &[u8], init: Option<&[u8]>, rung: Rung) {
    let Ok(source) = Segment::read(bytes, init) else {
        return;
    };
    let job = source.job(rung);
    assert!(
        job.ffmpeg_arguments()
            .iter()
            .all(|word| !word.contains("NaN") && !word.contains("inf"))
    );
    let made = source.finish(&encoded(job.frames)).unwrap();
    assert_eq!(
        Segment::read(&made, init).unwrap().job(rung).frames,
        job.frames
    );
}
