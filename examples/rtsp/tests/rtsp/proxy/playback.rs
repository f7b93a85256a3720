//! Misses, hits, partial hits, seeks and pauses.

use std::time::Duration;

use mocha_rtsp::client::Protocol;
use tokio::join;
use tokio::time::Instant;

use super::rig::{Clip, Fault, Player, Quirks, TestProxy, eventually, rig, rig_with};

#[tokio::test(start_paused = true)]
async fn a_miss_is_stored_and_the_hit_is_paced_without_the_origin() {
    let scenario = async |protocol| {
        let clip = Clip::SHORT;
        let (mut origin, proxy) =
            rig_with(clip, Quirks::default(), |s| s.origin_transport = protocol).await;
        let watch = async || {
            Player::try_open(&proxy.url("/a"), protocol)
                .await
                .unwrap()
                .watch("npt=0-")
                .await
        };
        watch().await.assert_whole(&clip);
        let counters = proxy.host.counters();
        let size = counters.served_bytes();
        assert_eq!((counters.hit_bytes(), counters.origin_bytes()), (0, size));
        assert_eq!(origin.state().starts, [0]);

        origin.stop().await;
        let started = Instant::now();
        watch().await.assert_whole(&clip);
        assert!(
            started.elapsed() > Duration::from_millis(900),
            "BYE comes after the clip's 900 ms"
        );
        assert_eq!(
            (counters.served_bytes(), counters.hit_bytes()),
            (2 * size, size)
        );
        eventually("the viewers have left", || counters.viewers() == 0).await;
    };
    join!(scenario(Protocol::Tcp), scenario(Protocol::Udp));
}

#[tokio::test(start_paused = true)]
async fn a_miss_is_relayed_before_its_first_group_is_complete() {
    let clip = Clip {
        group: 501,
        ..Clip::of(1002)
    };
    let (origin, proxy) = rig(clip, Quirks::default()).await;
    let mut player = Player::open(&proxy.url("/a")).await;
    player.play("npt=0-").await;
    player.read(3).await;
    assert!(origin.state().frames_sent < clip.group);
    drop(player);
    eventually("the fetch is cancelled", || origin.state().connections == 0).await;
    assert!(origin.state().frames_sent < clip.group);
}

#[tokio::test(start_paused = true)]
async fn sender_reports_put_audio_and_video_on_one_clock() {
    let (_origin, proxy) = rig(Clip::SHORT, Quirks::default()).await;
    let reports = proxy.watch("/a").await.reports;
    assert!(
        [0, 1]
            .iter()
            .all(|track| reports.iter().filter(|report| report.0 == *track).count() >= 2)
    );
    assert!(
        reports
            .iter()
            .all(|(_, offset)| (offset - reports[0].1).abs() < 0.001),
        "{reports:?}"
    );
}

#[tokio::test(start_paused = true)]
async fn a_layer_cap_drops_non_reference_frames_and_is_no_part_of_the_name() {
    let clip = Clip::SHORT;
    let (origin, proxy) = rig(clip, Quirks::default()).await;
    let capped = proxy.watch("/a?x=1&mocha-layers=1").await;
    capped.assert_video(&clip.base_layer());
    assert_eq!(capped.audio, clip.audio());
    let (capped, all) = join!(proxy.watch("/a?mocha-layers=1&x=1"), proxy.watch("/a?x=1"));
    capped.assert_video(&clip.base_layer());
    all.assert_whole(&clip);
    assert_eq!(origin.state().starts, [0]);
    assert!(
        origin
            .state()
            .requests
            .iter()
            .all(|(_, url)| !url.contains("mocha"))
    );
}

#[tokio::test(start_paused = true)]
async fn a_partial_hit_fetches_only_the_rest() {
    let scenario = async |clip: Clip, quirks| {
        let (origin, proxy) = rig(clip, quirks).await;
        let mut player = Player::open(&proxy.url("/a")).await;
        origin.state().quirks.fault = Some(Fault::Stall(59));
        player.play("npt=0-").await;
        player.read(59).await;
        eventually("the origin stalls", || {
            origin.state().quirks.fault.is_none()
        })
        .await;
        drop(player);
        eventually("the fetch has ended", || origin.state().connections == 0).await;
        assert_eq!(proxy.held("/a", 0), [(0, 54)]);

        proxy.watch("/a").await.assert_whole(&clip);
        assert_eq!(origin.state().starts, [0, 54]);
        proxy.watch("/a").await.assert_whole(&clip);
        assert_eq!(origin.state().frames_sent, 59 + 18);
    };
    let clip = Clip::of(72);
    join!(
        scenario(clip, Quirks::default()),
        scenario(
            Clip {
                silent: true,
                ..clip
            },
            Quirks::default()
        ),
        scenario(
            Clip {
                audio_frames: 0,
                ..clip
            },
            Quirks::default()
        ),
        scenario(clip, Quirks::with(|q| q.no_rtp_info = true)),
        scenario(clip, Quirks::with(|q| q.strict_range = true)),
    );
}

/// Large enough that no chunks are joined, so that a test can evict single groups.
const BULKY: Clip = Clip {
    frame_size: 9000,
    ..Clip::of(72)
};

#[tokio::test(start_paused = true)]
async fn holes_in_any_track_or_layer_are_merged_without_a_seam() {
    let scenario = async |track, layer, start, end, quirks| {
        let (mut origin, proxy) = rig(BULKY, quirks).await;
        proxy.watch("/a").await;
        proxy.evict("/a", track, layer, start, end);
        let before = origin.state().starts.len();
        proxy.watch("/a").await.assert_whole(&BULKY);
        assert!(origin.state().starts.len() > before, "nothing was evicted");
        origin.stop().await;
        proxy.watch("/a").await.assert_whole(&BULKY);
    };
    let plain = Quirks::default();
    join!(
        scenario(0, 0, 0, 360, plain),
        scenario(0, 0, 540, 900, plain),
        scenario(0, 1, 540, 1440, plain),
        scenario(1, 0, 1000, 1440, plain),
        scenario(0, 0, 540, 900, Quirks::with(|q| q.hurried = true)),
        scenario(0, 0, 540, 900, Quirks::with(|q| q.lands_late = true)),
    );
}

#[tokio::test(start_paused = true)]
async fn without_the_origin_what_is_held_still_plays() {
    let (mut origin, proxy) = rig(BULKY, Quirks::default()).await;
    proxy.watch("/a").await;
    proxy.evict("/a", 0, 1, 360, 1440);
    proxy.evict("/a", 0, 0, 1080, 1440);
    origin.stop().await;
    let expected = [&BULKY.video()[..18], &BULKY.base_layer()[10..30]].concat();
    proxy.watch("/a").await.assert_video(&expected);
}

#[tokio::test(start_paused = true)]
async fn a_layer_that_is_missing_in_one_part_of_a_group_stays_out_until_the_next_key_frame() {
    // The first group has 6.3 MB, and so two parts.
    let clip = Clip {
        group: 63,
        frame_size: 100_000,
        ..Clip::of(72)
    };
    let (mut origin, proxy) = rig(clip, Quirks::default()).await;
    proxy.watch("/a").await;
    origin.stop().await;
    proxy.evict("/a", 0, 1, 0, 880);
    assert_eq!(proxy.held("/a", 1), [(44, 72)]);
    let expected = [&clip.base_layer()[..32], &clip.video()[63..]].concat();
    proxy.watch("/a").await.assert_video(&expected);
}

#[tokio::test(start_paused = true)]
async fn a_seek_starts_at_the_key_frame_before_on_a_miss_and_on_a_hit() {
    let clip = Clip::SHORT;
    let (mut origin, proxy) = rig(clip, Quirks::default()).await;
    let seek = async |range| Player::open(&proxy.url("/a")).await.watch(range).await;
    seek("npt=0.45-").await.assert_from(&clip, 18);
    assert_eq!(proxy.held("/a", 0), [], "the position was only a hint");
    proxy.watch("/a").await.assert_whole(&clip);
    origin.stop().await;
    let (between, on_key, bounded) =
        join!(seek("npt=0.45-"), seek("npt=0.54-"), seek("npt=0.18-0.54"));
    between.assert_from(&clip, 18);
    on_key.assert_from(&clip, 27);
    bounded.assert_video(&clip.video()[9..27]);
}

#[tokio::test(start_paused = true)]
async fn a_relayed_seek_joins_the_cache_when_it_meets_a_held_frame() {
    let (origin, proxy) = rig(BULKY, Quirks::default()).await;
    proxy.watch("/a").await;
    eventually("the fetch has ended", || origin.state().connections == 0).await;
    proxy.evict("/a", 0, 0, 0, 900);
    let hits = proxy.host.counters().hit_bytes();
    let mut player = Player::open(&proxy.url("/a")).await;
    player.play("npt=0.4-").await;
    player.finish().await.assert_from(&BULKY, 18);
    assert!(proxy.host.counters().hit_bytes() - hits >= 27 * 9000);
}

#[tokio::test(start_paused = true)]
async fn a_pause_loses_and_repeats_nothing() {
    let clip = Clip::of(72);
    let scenario = async |proxy: &TestProxy, range, first| {
        let mut player = Player::open(&proxy.url("/a")).await;
        player.play(range).await;
        player.read(12).await;
        assert_eq!(player.request("PAUSE").await.status, 200);
        assert!(player.is_quiet_for(Duration::from_millis(300)).await);
        player.try_play(None).await.unwrap();
        player.finish().await.assert_from(&clip, first);
    };
    let (_a, relaying) = rig(clip, Quirks::default()).await;
    let (_b, storing) = rig(clip, Quirks::default()).await;
    // Without a window, a pause ends the session with the origin.
    let (_c, on_demand) = rig_with(clip, Quirks::default(), |s| {
        s.host.prefetch_window = Duration::ZERO
    })
    .await;
    join!(
        scenario(&relaying, "npt=0.4-", 18),
        scenario(&storing, "npt=0-", 0),
        scenario(&on_demand, "npt=0-", 0)
    );
    scenario(&storing, "npt=0-", 0).await;
}

#[tokio::test(start_paused = true)]
async fn viewers_who_miss_together_share_one_session() {
    let clip = Clip::of(72);
    let (origin, proxy) = rig(clip, Quirks::default()).await;
    let late = async {
        eventually("the first viewers are under way", || {
            origin.state().frames_sent > 30
        })
        .await;
        proxy.watch("/a").await
    };
    let watched = join!(proxy.watch("/a"), proxy.watch("/a"), late);
    <[_; 3]>::from(watched)
        .iter()
        .for_each(|watched| watched.assert_whole(&clip));
    assert_eq!(origin.state().starts, [0]);
}

#[tokio::test(start_paused = true)]
async fn viewers_at_different_positions_each_get_their_own() {
    let clip = Clip::of(72);
    let (mut origin, proxy) = rig(clip, Quirks::default()).await;
    let seek = async |range| Player::open(&proxy.url("/a")).await.watch(range).await;
    let (start, middle, end) = join!(seek("npt=0-"), seek("npt=0.6-"), seek("npt=1.1-"));
    start.assert_whole(&clip);
    middle.assert_from(&clip, 27);
    end.assert_from(&clip, 54);
    // What the seeks relayed did not keep the first viewer's session from storing it.
    origin.stop().await;
    seek("npt=0-").await.assert_whole(&clip);
}

#[tokio::test(start_paused = true)]
async fn streams_that_end_oddly_are_stored_whole() {
    let scenario = async |clip: Clip, quirks| {
        let (mut origin, proxy) =
            rig_with(clip, quirks, |s| s.origin_timeout = Duration::from_secs(3)).await;
        proxy.watch("/a").await.assert_whole(&clip);
        origin.stop().await;
        proxy.watch("/a").await.assert_whole(&clip);
    };
    join!(
        scenario(Clip::SHORT, Quirks::with(|q| q.no_bye = true)),
        scenario(
            Clip {
                audio_frames: 10,
                ..Clip::of(81)
            },
            Quirks::default()
        ),
    );
}

#[tokio::test(start_paused = true)]
async fn a_group_too_long_for_one_chunk_is_stored_in_parts_and_sought_at_its_start() {
    let clip = Clip {
        group: 1251,
        frame_size: 1300,
        ..Clip::of(1251)
    };
    let window = Duration::from_secs(60);
    let (mut origin, proxy) = rig_with(clip, Quirks::with(|q| q.hurried = true), |s| {
        s.host.prefetch_window = window
    })
    .await;
    let mut player = Player::open(&proxy.url("/a")).await;
    player.play("npt=0-").await;
    eventually("all is prefetched", || proxy.held("/a", 0) == [(0, 1251)]).await;
    origin.stop().await;
    let stream = proxy.host.cache().stream("/a").unwrap();
    assert_eq!(
        stream.peek(0, 0, 24 * 90_000).unwrap().span().start,
        20 * 90_000
    );
    player.play("npt=24-").await;
    player.read(5).await;
    player.watched.assert_video(&clip.video()[..5]);
}
