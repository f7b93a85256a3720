//! What the origin serves of its folder, and what it refuses.

use mocha_rtsp::client::{Client, Error, Options};
use mocha_rtsp::extension::{FEATURE, Layout};

use super::rig::{Origin, cut, ivf, url, watch};

async fn layout(origin: &Origin, target: &str) -> Result<Layout, Error> {
    let mut client = Client::connect(&url(origin.address, target), Options::default()).await?;
    Ok(Layout::read(&client.describe(&[("Supported", FEATURE)]).await?.sdp).unwrap())
}

#[tokio::test(start_paused = true)]
async fn nothing_outside_the_folder_is_served() {
    let origin = Origin::start(1).await;
    let outside = origin.parent.path().join("secret.ivf");
    std::fs::copy(origin.path("clip.ivf"), &outside).unwrap();
    #[cfg(unix)]
    std::os::unix::fs::symlink(&outside, origin.path("link.ivf")).unwrap();
    let absolute = format!("/{}", outside.display());
    let escaped = absolute.replace('/', "%2F");
    for target in [
        "/../secret.ivf",
        "/%2e%2E%2fsecret.ivf",
        "/link.ivf",
        &absolute,
        &format!("/{escaped}"),
        "/",
        "/clip.ivf%00",
    ] {
        let status = layout(&origin, target).await.unwrap_err().status();
        assert!(matches!(status, Some(400 | 404)), "{target}: {status:?}");
    }
    std::fs::create_dir(origin.path("a b")).unwrap();
    origin.write("a b/é.IVF", ivf(&cut(1, 2)));
    assert_eq!(
        layout(&origin, "/a%20b/%C3%A9.IVF?token=1")
            .await
            .unwrap()
            .tracks[0]
            .layers(),
        2
    );
}

#[tokio::test(start_paused = true)]
async fn a_file_that_cannot_be_read_gets_its_cause_and_stops_nothing_else() {
    let origin = Origin::start(1).await;
    let good = ivf(&cut(1, 3));
    let patched =
        |at: usize, bytes: &[u8]| [&good[..at], bytes, &good[at + bytes.len()..]].concat();
    for (content, cause) in [
        (Vec::new(), "the file is empty"),
        (b"just some text".to_vec(), "neither MP4 nor IVF"),
        (good[..20].to_vec(), "header is cut short"),
        (good[..50].to_vec(), "no audio or video frames"),
        (patched(8, b"AV01"), "\"AV01\" is not VP8 or VP9"),
        (patched(16, &[0; 4]), "time base is 1/0"),
        (
            b"\0\0\0\x08ftyp\0\0\0\0mdat".to_vec(),
            "no index (moov box)",
        ),
        (
            b"\0\0\0\x08ftyp\xff\xff\xff\xffmoov".to_vec(),
            "cut short in its moov box",
        ),
    ] {
        origin.write("bad", content);
        let message = layout(&origin, "/bad").await.unwrap_err().to_string();
        assert!(
            message.contains("415") && message.contains(cause),
            "{message}"
        );
    }
    assert_eq!(
        watch(url(origin.address, "/clip.ivf"), "npt=0-").await,
        cut(1, 3)
    );
}

#[tokio::test(start_paused = true)]
async fn one_hidden_frame_anywhere_keeps_a_file_in_one_layer() {
    let origin = Origin::start(1).await;
    let mut frames = cut(2, 3);
    frames[48][0] &= !0x02;
    origin.write("hidden.ivf", ivf(&frames));
    assert_eq!(
        layout(&origin, "/hidden.ivf").await.unwrap().tracks[0].layers(),
        1
    );
    assert_eq!(
        watch(url(origin.address, "/hidden.ivf?mocha-layers=1"), "npt=1-").await,
        frames[25..]
    );
}

#[tokio::test(start_paused = true)]
async fn utilities_come_from_a_file_beside_the_film() {
    let origin = Origin::start(1).await;
    let read = async || {
        layout(&origin, "/clip.ivf")
            .await
            .map(|mut layout| layout.tracks.remove(0).utilities)
    };
    assert_eq!(read().await.unwrap(), [1.0; 3]);
    origin.write("clip.ivf.utilities", "\u{feff}29.6\r\n5\t3e0\r\n");
    assert_eq!(read().await.unwrap(), [29.6, 5.0, 3.0]);
    origin.write("clip.ivf.utilities", b"\xff\xfe3\0 \x002\0 \x001\0");
    assert_eq!(read().await.unwrap(), [3.0, 2.0, 1.0]);
    for (text, cause) in [
        ("29,6 5 3", "\"29,6\" is not"),
        ("1 -1 1", "\"-1\" is not"),
        ("1 2", "2 values for 3 layers"),
    ] {
        origin.write("clip.ivf.utilities", text);
        assert!(
            read().await.unwrap_err().to_string().contains(cause),
            "{text}"
        );
    }
}
