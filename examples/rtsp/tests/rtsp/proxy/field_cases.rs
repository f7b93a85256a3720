//! What real origins and players have done to other proxies.

use std::time::Duration;

use mocha_rtsp::client::Protocol;
use tokio::join;
use tokio::time::sleep;

use super::rig::{Clip, FRAME_TICKS, Player, Quirks, eventually, rig};

/// Plays a miss from an origin with a quirk, and then the hit.
async fn is_cached(quirks: Quirks) {
    let (mut origin, proxy) = rig(Clip::SHORT, quirks).await;
    proxy.watch("/a").await.assert_whole(&Clip::SHORT);
    origin.stop().await;
    proxy.watch("/a").await.assert_whole(&Clip::SHORT);
}

#[tokio::test(start_paused = true)]
async fn rtp_info_follows_the_packets_when_the_origins_is_too_late() {
    let clip = Clip {
        audio_frames: 0,
        ..Clip::SHORT
    };
    let (_origin, proxy) = rig(clip, Quirks::with(|q| q.late_rtptime = true)).await;
    for _ in ["miss", "hit"] {
        proxy.watch("/a").await.assert_whole(&clip);
    }
}

#[tokio::test(start_paused = true)]
async fn packets_over_the_mtu_are_cut_again_for_udp_only() {
    let clip = Clip {
        frame_size: 9000,
        ..Clip::SHORT
    };
    let (_origin, proxy) = rig(clip, Quirks::with(|q| q.jumbo = true)).await;
    let udp = Player::try_open(&proxy.url("/a"), Protocol::Udp)
        .await
        .unwrap();
    let (udp, tcp) = join!(udp.watch("npt=0-"), proxy.watch("/a"));
    udp.assert_whole(&clip);
    tcp.assert_whole(&clip);
    assert!(udp.largest_packet <= 1500 - 40 - 8);
    assert_eq!(tcp.largest_packet, 12 + 9000);
}

#[tokio::test(start_paused = true)]
async fn a_content_base_that_does_not_parse_gives_way_to_the_request_url() {
    let (origin, proxy) = rig(Clip::SHORT, Quirks::with(|q| q.bad_content_base = true)).await;
    proxy.watch("/a").await.assert_whole(&Clip::SHORT);
    assert_eq!(
        origin.state().requests[1],
        ("SETUP".into(), format!("{}/a/t0", origin.url()))
    );
}

#[tokio::test(start_paused = true)]
async fn every_kind_of_keep_alive_is_answered() {
    let (_origin, proxy) = rig(Clip::SHORT, Quirks::default()).await;
    let mut player = Player::open(&proxy.url("/a")).await;
    player.play("npt=0-").await;
    for method in ["SET_PARAMETER", "GET_PARAMETER", "OPTIONS"] {
        assert_eq!(player.request(method).await.status, 200);
    }
    player.finish().await.assert_whole(&Clip::SHORT);
}

#[tokio::test(start_paused = true)]
async fn a_slow_reader_loses_whole_frames_and_resumes_at_a_key_frame() {
    // 5 MB a second soon fills the kernel's buffers.
    let clip = Clip {
        frame_size: 100_000,
        audio_frames: 0,
        ..Clip::of(405)
    };
    // It is stored first, since a busy machine cannot take in that much in real time.
    let (_origin, proxy) = rig(clip, Quirks::with(|q| q.hurried = true)).await;
    proxy.watch("/a?mocha-layers=1").await;
    let before = proxy.host.counters().served_bytes();
    let mut player = Player::open(&proxy.url("/a")).await;
    player.play("npt=0-").await;
    sleep(Duration::from_secs(6)).await;
    let queued = proxy.host.counters().served_bytes() - before;
    assert!(
        queued < 150 * 100_000,
        "{queued} bytes were sent to a player that does not read"
    );

    let (video, mut references) = (player.finish().await.video, Vec::new());
    assert!(video.len() < 300, "{} frames", video.len());
    for (time, unit) in &video {
        let index = u32::from_be_bytes(unit[3..7].try_into().unwrap());
        assert!(
            (*time, unit) == (clip.picture(index).0, &clip.picture(index).1),
            "frame {index} is damaged"
        );
        let needed = (index - index % clip.group..index).filter(|n| clip.picture(*n).1[0] != 0x01);
        assert!(
            needed.into_iter().all(|n| references.contains(&n)),
            "frame {index} cannot be decoded"
        );
        references.push(index);
    }
    assert!(
        video.last().unwrap().0 > i64::from(300 * FRAME_TICKS),
        "the player never caught up"
    );
}

#[tokio::test(start_paused = true)]
async fn the_origins_choice_of_channels_is_used() {
    is_cached(Quirks::with(|q| q.other_channels = true)).await;
}

#[tokio::test(start_paused = true)]
async fn an_escaped_url_with_a_query_is_joined_to_the_control_as_written() {
    let (origin, proxy) = rig(Clip::SHORT, Quirks::default()).await;
    let target = "/my%20films/100%25.mp4?token=a%2Fb%3D&path=/x/y";
    proxy.watch(target).await.assert_whole(&Clip::SHORT);
    let urls: Vec<_> = origin
        .state()
        .requests
        .iter()
        .map(|(_, url)| url.replace(&origin.url(), ""))
        .collect();
    assert_eq!(
        urls[..3],
        [
            target.to_owned(),
            format!("{target}/t0"),
            format!("{target}/t1")
        ]
    );
}

#[tokio::test(start_paused = true)]
async fn a_reply_without_rtp_info_plays() {
    is_cached(Quirks::with(|q| q.no_rtp_info = true)).await;
}

#[tokio::test(start_paused = true)]
async fn rtp_before_the_reply_to_play_is_kept() {
    is_cached(Quirks::with(|q| q.rtp_before_reply = true)).await;
}

#[tokio::test(start_paused = true)]
async fn no_queued_packet_follows_a_seek() {
    // This origin has sent far ahead by the time of the seek.
    let clip = Clip::of(900);
    let (_origin, proxy) = rig(clip, Quirks::with(|q| q.hurried = true)).await;
    let seek = async |pause| {
        let mut player = Player::open(&proxy.url("/a")).await;
        player.play("npt=0-").await;
        player.read(5).await;
        if pause {
            player.request("PAUSE").await;
        }
        player.watch("npt=17.3-").await.assert_from(&clip, 864);
    };
    join!(seek(true), seek(false));
}

#[tokio::test(start_paused = true)]
async fn one_players_teardown_leaves_another_on_the_same_session() {
    let clip = Clip::of(72);
    let (origin, proxy) = rig(clip, Quirks::default()).await;
    let (mut first, mut second) = (
        Player::open(&proxy.url("/a")).await,
        Player::open(&proxy.url("/a")).await,
    );
    first.play("npt=0-").await;
    second.play("npt=0-").await;
    first.read(5).await;
    assert_eq!(first.request("TEARDOWN").await.status, 200);
    second.finish().await.assert_whole(&clip);
    assert_eq!(origin.state().starts, [0]);
    eventually("the origin's session has ended", || {
        origin.state().connections == 0
    })
    .await;
}
