//! Fast-forward and rewind from hotspots.

use std::ops::Range;

use super::rig::{Clip, FRAME_TICKS, Origin, Player, Quirks, TestProxy, Unit, rig_with};

/// 3.6 s in groups of 180 ms.
const CLIP: Clip = Clip::of(180);
/// Frames 18 to 36, 81 to 99 and 144 to 162: two groups each.
const MARKS: &str = "/a 360ms-720ms 1620ms-1980ms 2880ms-3240ms";

async fn marked(capacity: u64) -> (Origin, TestProxy) {
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, MARKS).unwrap();
    rig_with(CLIP, Quirks::default(), |settings| {
        settings.host.capacity = capacity;
        settings.host.policy = "hotspots:rest=lru:share=1:start-up=1m".into();
        settings.host.hotspots = Some(file.path().to_owned());
    })
    .await
}

async fn scan(
    proxy: &TestProxy,
    target: &str,
    scale: &'static str,
    range: &str,
) -> (String, Vec<Unit>) {
    let mut player = Player::open(&proxy.url(target)).await;
    player.scale = Some(scale);
    let reply = player.play(range).await;
    let [scale, range] = ["Scale", "Range"].map(|name| reply.headers.get(name).unwrap());
    (format!("{scale} {range}"), player.finish().await.video)
}

/// The frames of each run in decode order, shown one run after another from the first's time. A
/// run that ends within a group ends with the reference frame that reaches its end.
fn spliced(runs: &[Range<u32>]) -> Vec<Unit> {
    let (mut units, mut next) = (Vec::<Unit>::new(), CLIP.picture(runs[0].start).0);
    for run in runs {
        let shift = next - CLIP.picture(run.start).0;
        let pictures = run.clone().map(|index| CLIP.picture(index));
        units.extend(pictures.map(|(time, unit)| (time + shift, unit)));
        next = units.iter().map(|unit| unit.0).max().unwrap() + i64::from(FRAME_TICKS);
    }
    units
}

#[tokio::test(start_paused = true)]
async fn after_one_play_scans_come_from_the_kept_hotspots_without_the_origin() {
    // Room for the hotspots with their audio, and for little else.
    let (origin, proxy) = marked(90 * 3000).await;
    proxy.watch("/a").await;
    let sent = origin.state().frames_sent;
    let (reply, forward) = scan(&proxy, "/a", "2", "npt=0-").await;
    assert_eq!(reply, "2 npt=0.360-3.600");
    assert!(forward == spliced(&[18..35, 81..98, 144..161]));
    let (reply, rewind) = scan(&proxy, "/a", "-2.0", "npt=2.5-").await;
    assert_eq!(reply, "-2 npt=1.620-0.000");
    assert!(rewind == spliced(&[81..98, 18..35]));
    assert_eq!(origin.state().frames_sent, sent);
}

#[tokio::test(start_paused = true)]
async fn a_cold_scan_is_cut_to_its_speed_and_its_range() {
    let (_origin, proxy) = marked(1 << 30).await;
    // At 7 times the speed, the 1.26 s from one hotspot to the next take one group.
    let (_, video) = scan(&proxy, "/a", "7", "npt=0-2.5").await;
    let expected = spliced(&[18..26, 81..89]);
    assert_eq!(video.len(), expected.len());
    // A seek on a miss places frames only to within a few milliseconds.
    let alike =
        |(got, wanted): (&Unit, &Unit)| got.1 == wanted.1 && got.0.abs_diff(wanted.0) <= 360;
    assert!(video.iter().zip(&expected).all(alike));
    assert_eq!(scan(&proxy, "/a", "7", "npt=3.3-").await.1, []);
    assert_eq!(scan(&proxy, "/a", "-7", "npt=3.3-2").await.1.len(), 8);
}

#[tokio::test(start_paused = true)]
async fn normal_play_goes_on_from_where_the_scan_has_got_to() {
    let (_origin, proxy) = marked(1 << 30).await;
    proxy.watch("/a").await;
    let mut player = Player::open(&proxy.url("/a")).await;
    player.scale = Some("2");
    player.play("npt=0-2").await;
    player.read(34).await;
    player.scale = None;
    let reply = player.try_play(None).await.unwrap();
    assert_eq!(reply.headers.get("Range"), Some("npt=1.800-3.600"));
    assert!(player.finish().await.video.ends_with(&CLIP.video()[90..]));
}

#[tokio::test(start_paused = true)]
async fn without_marks_the_scale_is_one_and_a_malformed_scale_is_refused() {
    let (_origin, proxy) = marked(1 << 30).await;
    let (reply, video) = scan(&proxy, "/b", "8", "npt=0-").await;
    assert_eq!(reply, "1 npt=0.000-3.600");
    assert!(video == CLIP.video());
    let mut player = Player::open(&proxy.url("/a")).await;
    for scale in ["0", "NaN", "inf", "fast"] {
        player.scale = Some(scale);
        assert_eq!(player.try_play(None).await.unwrap_err().status(), Some(400));
    }
}
