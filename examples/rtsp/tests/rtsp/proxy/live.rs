//! Streams without an end.

use super::rig::{Clip, Player, Quirks, eventually, rig};

const CLIP: Clip = Clip {
    live: true,
    ..Clip::of(9000)
};

#[tokio::test(start_paused = true)]
async fn all_viewers_share_one_session_and_each_starts_at_a_key_frame() {
    let (origin, proxy) = rig(CLIP, Quirks::default()).await;
    let mut first = Player::open(&proxy.url("/a")).await;
    first.play("npt=0-").await;
    first.read(23).await;
    let mut second = Player::open(&proxy.url("/a")).await;
    let reply = second.play("npt=0-").await;
    assert_eq!(reply.headers.get("Range"), Some("npt=now-"));
    drop(first);
    second.read(30).await;

    let start = u32::from_be_bytes(second.watched.video[0].1[3..7].try_into().unwrap());
    assert!(start >= 18 && start % CLIP.group == 0, "frame {start}");
    let from_zero = |(time, unit): (i64, Vec<u8>), zero: i64| (time - zero, unit);
    let video: Vec<_> = (start..start + 30)
        .map(|n| from_zero(CLIP.picture(n), CLIP.picture(start).0))
        .collect();
    second.watched.assert_video(&video);
    assert_eq!(
        second.watched.audio[0],
        from_zero(CLIP.sound(start), CLIP.sound(start).0)
    );
    assert_eq!(origin.state().starts, [0]);
    assert_eq!(proxy.host.cache().stats().stored_bytes, 0);
    drop(second);
    eventually("the session has ended", || origin.state().connections == 0).await;
}

#[tokio::test(start_paused = true)]
async fn viewers_get_bye_when_the_source_goes_away() {
    let (mut origin, proxy) = rig(CLIP, Quirks::default()).await;
    let mut player = Player::open(&proxy.url("/a?mocha-layers=1")).await;
    player.play("npt=0-").await;
    player.read(10).await;
    origin.stop().await;
    let watched = player.finish().await;
    assert!(
        watched.video.iter().all(|(_, unit)| unit[0] != 0x01),
        "the cap holds for live streams too"
    );
}
