//! The library of titles, against a cache that is a map.

mod host;

use std::collections::BTreeSet;
use std::ops::Range;
use std::time::Duration;

use mocha_http_model::manifest::{Known, Location, Medium, Reading};
use mocha_http_model::title::{Outline, Shelf, TrackOutline, timeline};
use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};

use self::host::{Host, NOW, exercise};

const ENDED: &str = "#EXT-X-ENDLIST\n";

fn playlist(first: usize, segments: impl Iterator<Item = (String, u64)>, end: &str) -> String {
    let lines =
        segments.map(|(name, quarters)| format!("#EXTINF:{},\n{name}\n", quarters as f64 / 4.0));
    let lines: String = lines.collect();
    format!("#EXTM3U\n#EXT-X-TARGETDURATION:2\n#EXT-X-MEDIA-SEQUENCE:{first}\n{lines}{end}")
}

fn numbered(numbers: Range<usize>, end: &str) -> String {
    playlist(
        numbers.start,
        numbers.map(|it| (format!("{it}.ts"), 8)),
        end,
    )
}

/// A name that follows from no other.
fn scrambled(number: usize) -> String {
    format!(
        "{:x}.ts",
        (number as u64 + 1).wrapping_mul(0x9e37_79b9_7f4a_7c15)
    )
}

#[test]
fn a_title_of_numbered_segments_takes_the_same_room_however_long_it_is() {
    let room = |count| {
        let mut host = Host::new(usize::MAX);
        host.learn("/a.m3u8", &numbered(0..count, ENDED));
        host.store("/7.ts");
        (
            host.library.bytes(),
            host.cache.outline("/a.m3u8#media").unwrap().meta.len(),
        )
    };
    let (short, long) = (room(10), room(20_000));
    assert!(
        short.0 == long.0 && long.0 < 2000 && long.1 < 100,
        "{long:?}"
    );
}

#[test]
fn what_is_stored_is_found_and_purged_when_the_titles_outgrow_the_budget() {
    const BUDGET: usize = 256 << 10;
    let mut host = Host::new(BUDGET);
    let text = playlist(0, (0..200).map(|it| (scrambled(it), 8)), ENDED);
    let key = |title: usize, number: usize| format!("/{title}/{}", scrambled(number));
    for title in 0..100 {
        host.learn(&format!("/{title}/a.m3u8"), &text);
        if title % 2 == 0 {
            host.store(&key(title, title));
            host.cache.objects.borrow_mut().insert(key(title, 199));
        }
        assert!(host.library.bytes() <= BUDGET);
    }
    for _run in 0..2 {
        assert!((0..100).step_by(2).all(|it| host.is_hit(&key(it, it))));
        assert_eq!((host.slot(&key(0, 1)), host.slot(&key(1, 1))), (None, None));
        assert!(!host.library.has_read("/0/a.m3u8"));
        host.restart();
    }
    host.learn("/6/a.m3u8", &text);
    assert!(host.is_hit(&key(6, 6)) && host.span(&key(6, 7)) == Some(14_000..16_000));

    let (library, cache) = (&host.library, &host.cache);
    assert!(library.purge(&key(0, 0), cache) && !library.purge(&key(0, 0), cache));
    assert!(library.purge_listed("/2/a.m3u8", cache) && !cache.has_object(&key(2, 199)));
    assert!(library.purge_prefix("/4/", cache));
    let hits = [0, 2, 4, 40].map(|title| host.is_hit(&key(title, title)));
    assert_eq!(hits, [false, false, false, true]);
}

#[test]
fn a_title_in_the_first_stored_form_is_found_and_keeps_its_chunks() {
    let mut old = timeline::Timeline::new("/a.m3u8".into(), Medium::Video);
    // As that release rounded `#EXTINF:2.002`.
    old.update(
        Vec::from_iter((0..5).map(|it| (format!("/{it}.ts").into(), 2002))),
        false,
    );
    let mut host = Host::new(usize::MAX);
    let outline = Outline {
        tracks: vec![TrackOutline::default()],
        meta: timeline::encode(&[old]).into(),
    };
    host.cache.open("/a.m3u8#media", outline);
    let slot = ("/a.m3u8#media".into(), 0, 6006, 8008);
    host.cache.chunks.borrow_mut().insert(slot, "/3.ts".into());
    host.restart();
    assert!(host.is_hit("/3.ts"));
    host.learn(
        "/a.m3u8",
        &numbered(0..5, ENDED).replace("INF:2", "INF:2.002"),
    );
    host.restart();
    assert!(host.is_hit("/3.ts"));
}

#[test]
fn a_segment_that_two_titles_hold_is_purged_from_both() {
    let mut host = Host::new(usize::MAX);
    host.learn("/a.m3u8", &numbered(0..5, ENDED));
    host.store("/3.ts");
    host.learn("/b.m3u8", &numbered(3..9, ENDED));
    host.store("/8.ts");
    let copy = ("/b.m3u8#media".into(), 0, 0, 2000);
    host.cache.chunks.borrow_mut().insert(copy, "/3.ts".into());
    assert!(host.library.purge_listed("/a.m3u8", &host.cache));
    assert_eq!(
        Vec::from_iter(host.cache.chunks.borrow().values()),
        ["/8.ts"]
    );
}

#[test]
fn a_live_playlist_is_read_from_its_last_known_segment() {
    let mut known = Known::default();
    known.marks.push((String::new(), Medium::Video, 10_097));
    let read = |text: &str| {
        let reading = Reading::of(text.as_bytes(), &Location::new("proxy", "/"), NOW, &known);
        let listing = reading.unwrap().listings.remove(0);
        (listing.count, listing.entries.len())
    };
    assert_eq!(read(&numbered(100..10_100, "")), (10_000, 3));
    assert_eq!(
        read(&numbered(100..10_100, "").replace('\n', "\r\n")),
        (10_000, 3)
    );
    assert_eq!(read(&numbered(100..10_100, ENDED)), (10_000, 10_000));
    assert_eq!(read(&numbered(0..50, "")), (50, 50));
}

#[test]
fn a_day_of_one_channel_takes_the_room_of_its_window() {
    let mut host = Host::new(usize::MAX);
    // Each refresh comes a minute after the last.
    let mut rooms = (0..24 * 60).map(|minute| {
        let window = minute * 3..minute * 3 + 6;
        let segments = window.clone().map(|it| (format!("{it:06}.ts"), 80));
        host.learn("/a.m3u8", &playlist(window.start, segments, ""));
        host.store(&format!("/{:06}.ts", window.end - 1));
        (host.library.bytes(), host.cache.chunks.borrow().len())
    });
    assert_eq!(rooms.nth(60), rooms.last());
}

#[test]
fn a_reply_that_was_overtaken_is_no_restart() {
    let host = Host::new(usize::MAX);
    let second = Duration::from_secs(1);
    host.learn_as_of("/a.m3u8?_HLS_msn=6", &numbered(1..7, ""), NOW..NOW + second);
    host.store("/6.ts");
    host.learn_as_of(
        "/a.m3u8?_HLS_msn=5",
        &numbered(0..6, ""),
        NOW..NOW + second * 2,
    );
    assert!(host.is_hit("/6.ts"));
    host.learn_as_of(
        "/a.m3u8",
        &numbered(0..6, ""),
        NOW + second * 3..NOW + second * 4,
    );
    assert!(!host.is_hit("/6.ts"));
}

#[test]
fn renditions_that_are_first_asked_for_later_share_the_edge() {
    let mut host = Host::new(usize::MAX);
    let variant = |name| format!("#EXT-X-STREAM-INF:BANDWIDTH=1\n{name}/a.m3u8\n");
    host.learn(
        "/m.m3u8",
        &format!("#EXTM3U\n{}{}", variant("x"), variant("y")),
    );
    host.learn("/x/a.m3u8", &numbered(0..5, ""));
    host.learn("/x/a.m3u8", &numbered(50..55, ""));
    host.learn("/y/a.m3u8", &numbered(50..55, ""));
    let spans = ["/x/54.ts", "/y/54.ts"].map(|key| host.span(key));
    assert_eq!(spans, [Some(108_000..110_000), Some(108_000..110_000)]);
}

#[test]
fn a_live_mpd_keeps_its_segments_over_periods_and_when_it_ends() {
    let period = |start: u64, count: u64| {
        format!(
            "<Period start='PT{start}S'><AdaptationSet><Representation id='v'>\
             <SegmentTemplate media='{start}-$Time$' timescale='48000'><SegmentTimeline>\
             <S t='0' d='96256' r='{}'/></SegmentTimeline></SegmentTemplate></Representation></AdaptationSet></Period>",
            count - 1
        )
    };
    let live = "type='dynamic' availabilityStartTime='1970-01-01T00:00:00Z'";
    let mut host = Host::new(usize::MAX);
    let keys = [
        "/999000-192512",
        "/999000-385024",
        "/999010-0",
        "/999010-96256",
    ];
    for (kind, periods, new) in [
        (live, period(999_000, 3), &keys[..1]),
        (live, period(999_000, 5) + &period(999_010, 1), &keys[1..3]),
        (live, period(999_000, 5) + &period(999_010, 2), &keys[3..]),
        ("", period(999_000, 5) + &period(999_010, 2), &[]),
    ] {
        host.learn("/a.mpd", &format!("<MPD {kind}>{periods}</MPD>"));
        new.iter().for_each(|key| host.store(key));
    }
    assert_eq!(keys.map(|key| host.is_hit(key)), [true; 4]);
    assert_eq!(host.span(keys[3]), Some(999_012_005..999_014_011));
}

#[test]
fn periods_that_have_left_a_live_mpd_give_their_tracks_to_later_ones() {
    let period = |number: u64| {
        format!(
            "<Period start='PT{}S' duration='PT10S'><AdaptationSet><Representation id='{number}'>\
             <SegmentTemplate media='{number}-$Number$' duration='5'/></Representation></AdaptationSet></Period>",
            number * 10
        )
    };
    let mut host = Host::new(usize::MAX);
    for number in 0..300 {
        let periods = period(number) + &period(number + 1);
        let live = "type='dynamic' availabilityStartTime='1970-01-01T00:00:00Z'";
        host.learn("/a.mpd", &format!("<MPD {live}>{periods}</MPD>"));
        host.store(&format!("/{}-2", number + 1));
    }
    assert!(host.is_hit("/299-2") && host.is_hit("/300-2"));
    assert_eq!(host.span("/300-2"), Some(3_005_000..3_010_000));
    assert_eq!(host.cache.chunks.borrow().len(), 3);
}

const LOW_LATENCY: &str = "#EXTM3U\n#EXT-X-TARGETDURATION:2\n#EXT-X-MEDIA-SEQUENCE:7\n#EXT-X-DEFINE:NAME=\"v\",VALUE=\"x\"\n\
    #EXT-X-SKIP:SKIPPED-SEGMENTS=1\n#EXTINF:2,\n{$v}8.ts\n#EXT-X-GAP\n#EXTINF:2,\nx9.ts\n#EXTINF:2,\n#EXT-X-BYTERANGE:5@0\nall\n\
    #EXT-X-PART:DURATION=1,URI=\"all\",BYTERANGE=\"2@5\"\n#EXT-X-PRELOAD-HINT:TYPE=PART,URI=\"all\",BYTERANGE-START=7\n";
const DYNAMIC: &str = "<MPD type='dynamic' availabilityStartTime='1970-01-12T13:46:00Z' minimumUpdatePeriod='PT1S'>\
    <Period start='PT2S'><AdaptationSet><Representation id='v'><SegmentTemplate media='$Time$' timescale='10' startNumber='3'>\
    <SegmentTimeline><S t='10' d='20' r='2'/><S d='90' r='-1'/></SegmentTimeline></SegmentTemplate></Representation></AdaptationSet></Period></MPD>";

proptest! {
    #![proptest_config(Config { cases: 1000, rng_seed: RngSeed::Fixed(2), failure_persistence: None, ..Config::default() })]

    #[test]
    fn no_series_of_damaged_manifests_panics_or_loses_a_chunk(
        versions in prop::collection::vec((
            prop::sample::select(&[LOW_LATENCY, LOW_LATENCY, DYNAMIC][..]),
            prop::collection::vec((any::<prop::sample::Index>(), prop::sample::select(
                &["", "0", "1", "9", "18446744073709551615", "-1", "\n", "\n#EXT-X-ENDLIST\n"][..]
            )), 0..3),
        ), 1..5),
    ) {
        let mut input = Vec::new();
        for (sample, edits) in versions {
            let mut text = sample.to_owned();
            for (at, inserted) in edits {
                let digits = Vec::from_iter(text.match_indices(|it: char| it.is_ascii_digit()).map(|it| it.0));
                let at = *at.get(&digits);
                text.replace_range(at..=at, inserted);
            }
            input.extend(text.bytes().chain([0]));
        }
        exercise(&input);
    }
}

fn name(style: usize, number: usize) -> String {
    match style {
        0 => format!("{number}.ts"),
        1 => format!("720p/{:03}.ts?v=1", number + 95),
        2 => format!("7.ts?t={}", number * number),
        3 => format!("{}-{}.ts", number / 7, number % 7),
        _ => scrambled(number),
    }
}

proptest! {
    #![proptest_config(Config { cases: 32, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() })]

    /// The model is the list itself: a segment starts where those before it end.
    #[test]
    fn a_playlist_that_changes_keeps_exactly_the_chunks_that_it_still_lists(
        versions in prop::collection::vec(prop::collection::vec((0..5usize, 0..40usize, 7..9u64, 1..12usize), 1..6), 1..4),
    ) {
        let (mut host, mut held) = (Host::new(usize::MAX), BTreeSet::new());
        for runs in versions {
            let mut seen = BTreeSet::new();
            let listed = runs.iter().flat_map(|&(style, first, quarters, count)| {
                (first..first + count).map(move |it| (name(style, it), quarters + it as u64 % 9 / 8))
            });
            let listed = [("first.ts".to_owned(), 8)].into_iter().chain(listed);
            let listed: Vec<_> = listed.filter(|(name, _)| seen.insert(name.clone())).collect();
            host.learn("/a.m3u8", &playlist(0, listed.iter().cloned(), ENDED));
            let (mut position, mut now_held) = (0, BTreeSet::new());
            for (name, quarters) in &listed {
                let (key, end) = (format!("/{name}"), position + quarters * 250);
                prop_assert_eq!(host.span(&key), Some(position..end));
                prop_assert_eq!(host.is_hit(&key), held.contains(&(key.clone(), position, end)));
                host.store(&key);
                now_held.insert((key, std::mem::replace(&mut position, end), end));
            }
            held = now_held;
            prop_assert_eq!(host.cache.chunks.borrow().len(), held.len());
            host.restart();
            for key in (0..5).flat_map(|style| (0..52).map(move |it| name(style, it))) {
                prop_assert_eq!(host.is_hit(&format!("/{key}")), seen.contains(&key));
            }
        }
    }

    #[test]
    fn a_window_slides_along_one_axis_through_delta_updates_and_restarts(
        style in 0..5usize,
        window in 3..50usize,
        steps in prop::collection::vec((0..3usize, any::<bool>(), prop::bool::weighted(0.1)), 1..60),
    ) {
        let quarters = |number: usize| 7 + (number as u64 % 3);
        let start = |number: usize| (0..number).map(quarters).sum::<u64>() * 250;
        let (mut host, mut end) = (Host::new(usize::MAX), 3);
        for (step, (growth, is_delta, restarts)) in steps.into_iter().enumerate() {
            end += growth * step.min(1);
            let first = end.saturating_sub(window);
            let from = if is_delta && step > 0 { end - 3 } else { first };
            let text = playlist(first, (from..end).map(|it| (name(style, it), quarters(it))), "");
            let skip = format!("#EXT-X-SKIP:SKIPPED-SEGMENTS={}\n#EXTINF", from - first);
            host.learn("/a.m3u8", &text.replacen("#EXTINF", &skip, 1));
            (end - 3..end).for_each(|it| host.store(&format!("/{}", name(style, it))));
            if restarts {
                host.restart();
            }
            for number in 0..end + 2 {
                let key = format!("/{}", name(style, number));
                let is_known = (first.saturating_sub(32)..end).contains(&number);
                prop_assert_eq!(host.span(&key), is_known.then(|| start(number)..start(number + 1)));
                prop_assert_eq!(host.is_hit(&key), is_known);
            }
        }
    }
}
