//! An origin that cuts its upper layers into slices of one rate.

use mocha_rtsp::server::Limits;

use super::rig::{FPS, Origin, cut, layers_of, proxy, url, watch};
use crate::programs::{ffmpeg, hashes};

fn size(frames: &[Vec<u8>]) -> f64 {
    frames.iter().map(Vec::len).sum::<usize>() as f64
}

#[tokio::test]
async fn each_slice_adds_the_same_rate_and_costs_the_origin_only_itself() {
    let origin = Origin::with_slices(6, Limits::default(), 7).await;
    let (address, host) = proxy(origin.address, |settings| {
        settings.host.policy = "fgs".into()
    })
    .await;
    let cuts = [1, 2, 3].map(|layers| cut(6, layers));
    let (base, slice) = (size(&cuts[0]), (size(&cuts[2]) - size(&cuts[0])) / 7.0);
    for slices in [0, 2, 3, 5, 7] {
        let played = watch(
            url(address, &format!("/clip.ivf?mocha-layers={}", slices + 1)),
            "npt=0-",
        )
        .await;
        let wanted = base + slice * f64::from(slices);
        assert!(
            (size(&played) - wanted).abs() < 0.5 * slice,
            "{slices}: {} for {wanted}",
            size(&played)
        );
        // The stored form has headers, which weigh most in the small frames of the base.
        let fetched = host.counters().origin_bytes() as f64;
        assert!(
            fetched < 1.2 * size(&played) + slice,
            "{slices}: {fetched} for {}",
            size(&played)
        );
        // A layer of a frame needs that layer of the frames before it in its group.
        let layers = layers_of(&played, &cuts);
        assert!(
            layers
                .chunks(FPS)
                .all(|group| group.is_sorted_by(|a, b| a >= b)),
            "{layers:?}"
        );
    }
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs ffmpeg"]
async fn ffmpeg_decodes_any_number_of_slices_of_h264_without_a_wrong_picture() {
    let origin = Origin::with_slices(1, Limits::default(), 4).await;
    let path = origin.path("b.mp4").display().to_string();
    ffmpeg(&format!(
        "-f lavfi -t 4 -i testsrc2=s=160x90:r=25 -c:v libx264 -g 50 -bf 3 -b_strategy 0 {path}"
    ))
    .await;
    let [all, _] = hashes("", &path).await;
    let (address, _) = proxy(origin.address, |_| {}).await;
    let mut counts = Vec::new();
    for layers in 1..=5 {
        let [played, _] = hashes(
            "-rtsp_transport tcp",
            url(address, &format!("/b.mp4?mocha-layers={layers}")),
        )
        .await;
        assert!(played.iter().all(|picture| all.contains(picture)));
        counts.push(played.len());
    }
    assert!(
        counts.is_sorted_by(|a, b| a < b) && counts[4] == all.len(),
        "{counts:?}"
    );
}
