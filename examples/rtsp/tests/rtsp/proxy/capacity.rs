//! Caches that are too small.

use tokio::join;

use super::rig::{Clip, Quirks, rig_with};

const CLIP: Clip = Clip {
    frame_size: 9000,
    audio_frames: 0,
    ..Clip::SHORT
};
const SIZE: u64 = 45 * 9000;

#[tokio::test(start_paused = true)]
async fn with_no_room_a_stream_passes_through_in_one_session() {
    let scenario = async |capacity, quirks| {
        let clip = Clip {
            audio_frames: 45,
            ..CLIP
        };
        let (origin, proxy) = rig_with(clip, quirks, |s| s.host.capacity = capacity).await;
        proxy.watch("/a").await.assert_whole(&clip);
        assert_eq!(origin.state().starts, [0]);
        proxy.watch("/a").await.assert_whole(&clip);
        assert!(proxy.host.cache().stats().stored_bytes <= capacity);
    };
    let hurried = Quirks::with(|q| q.hurried = true);
    join!(
        scenario(1, Quirks::default()),
        scenario(1, hurried),
        scenario(SIZE / 3, Quirks::default())
    );
}

#[tokio::test(start_paused = true)]
async fn an_unpopular_top_layer_goes_first_and_from_its_tail() {
    // Room for two clips less two groups' top layers, each of four frames.
    let capacity = 2 * SIZE - 6 * 9000;
    let (_origin, proxy) = rig_with(CLIP, Quirks::default(), |settings| {
        settings.host.capacity = capacity;
        settings.host.policy = "mocha".into();
    })
    .await;
    join!(proxy.watch("/old"), proxy.watch("/old?mocha-layers=1"));
    join!(
        proxy.watch("/new"),
        proxy.watch("/new"),
        proxy.watch("/new")
    );
    assert_eq!(
        [0, 1].map(|layer| proxy.held("/new", layer)),
        [[(0, 45)]; 2]
    );
    assert_eq!(proxy.held("/old", 0), [(0, 45)]);
    assert!(
        matches!(proxy.held("/old", 1)[..], [(0, 9..=27)]),
        "{:?}",
        proxy.held("/old", 1)
    );
    assert!(proxy.host.cache().stats().stored_bytes <= capacity);
}
