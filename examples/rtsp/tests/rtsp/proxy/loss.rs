//! Origins that lose packets or break off.

use std::time::Duration;

use mocha_rtsp::client::Protocol;
use tokio::join;
use tokio::time::sleep;

use super::rig::{Clip, Fault, Player, Quirks, eventually, rig, rig_with};
use crate::clock::await_delayed_acks;

const CLIP: Clip = Clip {
    frame_size: 9000,
    ..Clip::SHORT
};

fn faulty(fault: Fault) -> Quirks {
    Quirks::with(|quirks| quirks.fault = Some(fault))
}

#[tokio::test(start_paused = true)]
async fn a_loss_costs_the_viewer_one_frame_and_leaves_no_damaged_group() {
    let scenario = async |fault, lost: usize, protocol| {
        let (mut origin, proxy) = rig_with(CLIP, faulty(fault), |s| {
            (s.origin_transport, s.host.prefetch_window) = (protocol, Duration::ZERO)
        })
        .await;
        let mut expected = CLIP.video();
        expected.remove(lost);
        let frames =
            |units: &[(i64, Vec<u8>)]| units.iter().map(|(_, unit)| unit[6]).collect::<Vec<_>>();
        let watched = proxy.watch("/a").await;
        assert_eq!(frames(&watched.video), frames(&expected), "{fault:?}");
        // Only a loss between two frames shows in the sequence numbers.
        assert_eq!(
            watched.gaps,
            usize::from((1..44).contains(&lost)),
            "{fault:?}"
        );
        eventually("the fetch has ended", || origin.state().connections == 0).await;
        let held = proxy.held("/a", 0);
        let is_stored = held
            .iter()
            .any(|(start, end)| (*start..*end).contains(&(lost as u64)));
        assert!(
            !is_stored && origin.state().starts == [0],
            "{fault:?}: {held:?}"
        );

        proxy.watch("/a").await.assert_whole(&CLIP);
        origin.stop().await;
        proxy.watch("/a").await.assert_whole(&CLIP);
    };
    join!(
        scenario(Fault::LoseAPacket(22), 22, Protocol::Udp),
        scenario(Fault::LoseAPacket(22), 22, Protocol::Tcp),
        scenario(Fault::LoseAPacket(0), 0, Protocol::Udp),
        scenario(Fault::LoseTheFrame(0), 0, Protocol::Udp),
        scenario(Fault::LoseTheFrame(18), 18, Protocol::Udp),
        scenario(Fault::LoseTheFrame(26), 26, Protocol::Udp),
        scenario(Fault::LoseTheFrame(44), 44, Protocol::Udp),
    );
}

#[tokio::test(start_paused = true)]
async fn reordered_and_repeated_packets_are_no_loss() {
    let quirks = faulty(Fault::SwapAndRepeatPackets(20));
    let (origin, proxy) = rig_with(CLIP, quirks, |s| s.origin_transport = Protocol::Udp).await;
    proxy.watch("/a").await.assert_whole(&CLIP);
    assert_eq!(proxy.held("/a", 0), [(0, 45)]);
    assert_eq!(origin.state().starts, [0]);
}

#[tokio::test(start_paused = true)]
async fn a_session_that_breaks_off_is_resumed_without_a_seam() {
    let clip = Clip::of(99);
    let scenario = async |fault, range, first| {
        let (origin, proxy) = rig(clip, faulty(fault)).await;
        Player::open(&proxy.url("/a"))
            .await
            .watch(range)
            .await
            .assert_from(&clip, first);
        assert!(origin.state().starts.len() > 1);
    };
    join!(
        scenario(Fault::HangUp(23), "npt=0-", 0),
        scenario(Fault::SayBye(23), "npt=0-", 0),
        scenario(Fault::HangUp(41), "npt=0.4-", 18),
    );
}

#[tokio::test(start_paused = true)]
async fn a_stall_ends_the_play_with_bye_and_stores_only_whole_groups() {
    let timeout = Duration::from_secs(1);
    let (_origin, proxy) = rig_with(CLIP, faulty(Fault::Stall(23)), |s| {
        s.origin_timeout = timeout
    })
    .await;
    proxy.watch("/a").await.assert_video(&CLIP.video()[..23]);
    proxy.watch("/a").await.assert_whole(&CLIP);
}

#[tokio::test(start_paused = true)]
async fn a_slow_origin_is_not_taken_for_a_slow_player() {
    let (origin, proxy) = rig(CLIP, faulty(Fault::Hesitate(20))).await;
    let (watched, ()) = join!(proxy.watch("/a"), async {
        eventually("the origin hesitates", || origin.state().frames_sent > 20).await;
        sleep(Duration::from_secs(2)).await;
        await_delayed_acks();
    });
    watched.assert_whole(&CLIP);
}
