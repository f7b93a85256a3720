//! Files that change at the origin.

use std::time::Duration;

use mocha_rtsp::proxy::Settings;
use tokio::join;

use super::rig::{Clip, Fault, Player, Quirks, TestProxy, eventually, rig, rig_with};

const OLD: Clip = Clip {
    frame_size: 9000,
    ..Clip::SHORT
};
const SAME_DESCRIPTION: Clip = Clip { seed: 1, ..OLD };
const LONGER: Clip = Clip {
    seed: 1,
    frames: 54,
    ..OLD
};

#[tokio::test(start_paused = true)]
async fn a_fresh_hit_never_contacts_the_origin() {
    let (origin, proxy) = rig(OLD, Quirks::default()).await;
    proxy.watch("/a").await;
    eventually("the fetch has ended", || origin.state().connections == 0).await;
    origin.state().requests.clear();
    proxy.watch("/a").await.assert_whole(&OLD);
    assert_eq!(origin.state().requests, []);
}

#[tokio::test(start_paused = true)]
async fn a_stale_stream_is_kept_if_it_is_the_same_and_replaced_if_not() {
    let scenario = async |now: Clip| {
        let (origin, proxy) = rig_with(OLD, Quirks::default(), |s| {
            s.revalidate_after = Duration::ZERO
        })
        .await;
        proxy.watch("/a").await;
        let size = proxy.host.counters().served_bytes();
        origin.state().clip = now;
        proxy.watch("/a").await.assert_whole(&now);
        assert_eq!(
            proxy.host.counters().hit_bytes(),
            if now.seed == OLD.seed { size } else { 0 }
        );
    };
    join!(scenario(OLD), scenario(SAME_DESCRIPTION), scenario(LONGER));
}

#[tokio::test(start_paused = true)]
async fn an_edit_between_the_first_and_the_last_key_frame_is_found() {
    let old = Clip {
        group: 33,
        ..Clip::of(99)
    };
    let (origin, proxy) = rig_with(old, Quirks::default(), |s| {
        s.revalidate_after = Duration::ZERO
    })
    .await;
    proxy.watch("/a").await;
    let now = Clip {
        edited: Some(33),
        ..old
    };
    origin.state().clip = now;
    proxy.watch("/a").await.assert_whole(&now);
}

#[tokio::test(start_paused = true)]
async fn a_session_compares_its_groups_with_those_that_are_only_on_disk() {
    let dir = tempfile::tempdir().unwrap();
    let on_disk = |settings: &mut Settings| settings.host.dir = Some(dir.path().into());
    let (origin, proxy) = rig_with(OLD, Quirks::default(), on_disk).await;
    proxy.watch("/a").await;
    proxy.evict("/a", 0, 1, 0, 900);
    proxy.stop().await;

    // No key frame shows the edit.
    origin.state().clip = Clip {
        edited: Some(19),
        ..OLD
    };
    let proxy = TestProxy::start(&origin.url(), |settings| {
        on_disk(settings);
        settings.host.memory = 1;
    })
    .await;
    eventually("the folder is loaded", || proxy.held("/a", 0) == [(0, 45)]).await;
    let old = proxy.host.cache().stream("/a").unwrap();
    proxy.watch("/a").await;
    assert!(old.description().is_none());
}

#[tokio::test(start_paused = true)]
async fn a_stale_stream_plays_while_the_origin_is_down_and_goes_when_it_is_deleted() {
    let (origin, proxy) = rig_with(OLD, Quirks::default(), |settings| {
        settings.revalidate_after = Duration::ZERO;
        settings.origin_timeout = Duration::from_secs(4);
    })
    .await;
    proxy.watch("/a").await;
    origin.state().quirks.mute = true;
    proxy.watch("/a").await.assert_whole(&OLD);
    eventually("the check has given up", || origin.state().connections == 0).await;
    origin.state().quirks = Quirks::with(|q| q.not_found = true);
    assert_eq!(Player::refusal(&proxy.url("/a")).await, Some(404));
    assert_eq!(proxy.host.cache().stats().stored_bytes, 0);
}

#[tokio::test(start_paused = true)]
async fn a_partial_hit_never_mixes_versions_and_the_next_play_is_whole() {
    let scenario = async |now: Clip, layer, start, end| {
        let (origin, proxy) = rig(OLD, Quirks::default()).await;
        proxy.watch("/a").await;
        proxy.evict("/a", 0, layer, start, end);
        origin.state().clip = now;
        let watched = proxy.watch("/a").await;
        let version = if watched.video[0].1[2] == OLD.seed {
            OLD
        } else {
            now
        };
        watched.assert_video(&version.video()[..watched.video.len()]);
        assert_eq!(watched.audio, version.audio()[..watched.audio.len()]);
        proxy.watch("/a").await.assert_whole(&now);
    };
    join!(
        scenario(SAME_DESCRIPTION, 0, 540, 900),
        scenario(SAME_DESCRIPTION, 0, 0, 360),
        scenario(SAME_DESCRIPTION, 1, 360, 900),
        scenario(
            Clip {
                group: 15,
                ..SAME_DESCRIPTION
            },
            0,
            360,
            720
        ),
        scenario(LONGER, 0, 540, 900),
    );
}

#[tokio::test(start_paused = true)]
async fn a_purge_ends_the_play_and_the_next_is_a_miss() {
    let clip = Clip::of(450);
    let (origin, proxy) = rig(clip, Quirks::default()).await;
    let mut player = Player::open(&proxy.url("/a")).await;
    player.play("npt=0-").await;
    player.read(20).await;
    assert!(proxy.host.cache().purge("/a", proxy.host.now()));
    assert!(player.finish().await.video.len() < 450);
    origin.state().clip = OLD;
    proxy.watch("/a").await.assert_whole(&OLD);
}

#[tokio::test(start_paused = true)]
async fn a_hit_survives_a_restart_from_disk_and_a_hole_is_filled_from_there() {
    let dir = tempfile::tempdir().unwrap();
    let on_disk = |settings: &mut Settings| settings.host.dir = Some(dir.path().into());
    let (mut origin, proxy) = rig_with(OLD, Quirks::default(), on_disk).await;
    proxy.watch("/a").await;
    proxy.evict("/a", 0, 0, 360, 720);
    proxy.stop().await;

    let proxy = TestProxy::start(&origin.url(), on_disk).await;
    proxy.watch("/a").await.assert_whole(&OLD);
    assert_eq!(origin.state().starts, [0, 18]);
    proxy.stop().await;
    origin.stop().await;
    let proxy = TestProxy::start(&origin.url(), on_disk).await;
    proxy.watch("/a").await.assert_whole(&OLD);
}

#[tokio::test(start_paused = true)]
async fn a_viewer_who_waits_at_a_hole_gets_no_audio_of_the_next_version() {
    let quirks = Quirks::with(|q| q.fault = Some(Fault::Stall(20)));
    let (origin, proxy) = rig_with(OLD, quirks, |s| s.host.prefetch_window = Duration::ZERO).await;
    let mut player = Player::open(&proxy.url("/a")).await;
    player.play("npt=0-").await;
    player.read(20).await;
    eventually("the origin stalls", || {
        origin.state().quirks.fault.is_none()
    })
    .await;
    drop(player);
    eventually("the fetch has ended", || origin.state().connections == 0).await;
    origin.state().clip = SAME_DESCRIPTION;
    let watched = proxy.watch("/a").await;
    watched.assert_video(&OLD.video()[..18]);
    assert_eq!(watched.audio, OLD.audio()[..watched.audio.len()]);
    assert_eq!(proxy.held("/a", 0), []);
}
