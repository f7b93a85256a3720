//! What a master playlist offers. No encoder runs.

use super::*;

const MASTER: &str = "#EXTM3U
#EXT-X-NEW-TAG:A=1
#EXT-X-MEDIA:TYPE=AUDIO,GROUP-ID=\"a\",NAME=\"English, dubbed\",URI=\"audio.m3u8\"
#EXT-X-STREAM-INF:BANDWIDTH=5000000,RESOLUTION=1920x1080,CODECS=\"avc1.640028,mp4a.40.2\",AUDIO=\"a\"
1080.m3u8
#EXT-X-STREAM-INF:BANDWIDTH=2500000,RESOLUTION=1280x720,CODECS=\"avc1.64001f,mp4a.40.2\",AUDIO=\"a\"
720.m3u8
#EXT-X-STREAM-INF:BANDWIDTH=800000,RESOLUTION=854x480,CODECS=\"avc1.64001e,mp4a.40.2\",AUDIO=\"a\"
480.m3u8
#EXT-X-I-FRAME-STREAM-INF:BANDWIDTH=90000,RESOLUTION=1920x1080,URI=\"keys.m3u8\"
";
/// Any program will do where nothing is encoded.
const DERIVE: &str = "--ffmpeg sh --derive 720p:2000k,360p:600k";

fn ladder(flags: &str, key: &'static str) -> (Origin, Proxy) {
    scripted(flags, move |request| {
        let path = request.target.split('?').next().unwrap();
        let file = match path.strip_suffix(".m3u8") {
            _ if path.starts_with("/master") => {
                File::of(MASTER).with("Content-Type", "application/x-mpegURL")
            }
            Some(name) => {
                let segment = |number| format!("#EXTINF:2,\n{name}-{number}.ts\n");
                let segments: String = (0..4).map(segment).collect();
                File::of(format!(
                    "#EXTM3U\n#EXT-X-TARGETDURATION:2\n{key}{segments}#EXT-X-ENDLIST\n"
                ))
            }
            None => File::new(KIB).with("Age", "100"),
        };
        file.answer(request)
    })
}

#[test]
fn a_client_is_offered_what_fits_and_its_limits_reach_neither_key_nor_origin() {
    let (origin, proxy) = ladder("", "");
    for (query, offered) in [
        ("mocha-max-height=720", &[720, 480][..]),
        ("mocha-max-height=719", &[480]),
        ("mocha-max-kbps=2500", &[720, 480, 1080]),
        ("mocha-max-kbps=2499&mocha-max-height=1080", &[480, 1080]),
        // Nothing fits, and the smallest is better than an empty playlist.
        ("mocha-max-height=100", &[480]),
    ] {
        let master = text(proxy.get(&format!("/master.m3u8?{query}&v=1")));
        assert_eq!(heights(&master), offered, "{query}");
        assert!(master.contains("#EXT-X-NEW-TAG:A=1\n") && master.contains("\"English, dubbed\""));
    }
    proxy.get("/master.m3u8?v=1").expect(200, MASTER);
    assert_eq!(origin.targets(), ["/master.m3u8?v=1"]);
    assert_eq!(
        heights(&text(proxy.get("/master?mocha-max-height=480"))),
        [480]
    );
    for bad in ["", "0", "-1", "720p", "99999999999999999999"] {
        assert_eq!(
            proxy
                .get(&format!("/master.m3u8?mocha-max-height={bad}"))
                .status,
            400
        );
    }
}

#[test]
fn a_rewritten_playlist_has_a_tag_and_ranges_of_its_own() {
    let (_origin, proxy) = ladder("", "");
    let (whole, target) = (
        proxy.get("/master.m3u8"),
        "/master.m3u8?mocha-max-height=480",
    );
    let limited = proxy.get_with(target, &format!("If-None-Match: {}", whole.header("etag")));
    assert_eq!(limited.status, 200);
    let again = format!("If-None-Match: {}", limited.header("etag"));
    assert_eq!(proxy.get_with(target, &again).status, 304);
    proxy
        .get_with(target, "Range: bytes=0-")
        .expect(206, &limited.body);
    proxy
        .range(target, 5..200)
        .expect(206, &limited.body[5..200]);
}

#[test]
fn only_renditions_that_the_origin_lacks_are_added_from_its_nearest() {
    let (origin, proxy) = ladder(DERIVE, "");
    let master = text(proxy.get("/master.m3u8?mocha-max-height=720"));
    assert_eq!(heights(&master), [720, 480, 360]);
    let added = "AUDIO=\"a\",BANDWIDTH=728000,RESOLUTION=640x360,CODECS=\"avc1.4d401f,mp4a.40.2\"\n480.m3u8?";
    assert!(master.contains(added), "{master}");
    for playlist in targets(&master) {
        assert_eq!(text(proxy.get(&playlist)).matches("#EXTINF").count(), 4);
    }
    assert_eq!(origin.targets(), ["/master.m3u8", "/480.m3u8", "/720.m3u8"]);
    assert_eq!(proxy.get("/480.m3u8?mocha-playlist=362p600k").status, 404);
}

#[test]
fn an_encrypted_title_is_left_alone() {
    let (_origin, proxy) = ladder(DERIVE, "#EXT-X-KEY:METHOD=AES-128,URI=\"key\"\n");
    proxy.get("/master.m3u8").expect(200, MASTER);
    assert!(text(proxy.get("/480.m3u8")).contains("#EXT-X-KEY"));
    assert_eq!(proxy.get("/480.m3u8?mocha-playlist=360p600k").status, 404);
}

#[test]
fn without_ffmpeg_the_origins_renditions_are_served() {
    let (_origin, proxy) = ladder("--derive 360p:600k --ffmpeg no-such-ffmpeg", "");
    proxy.get("/master.m3u8").expect(200, MASTER);
}

#[test]
fn a_client_that_accepts_any_of_several_qualities_gets_the_one_that_is_held_and_young_enough() {
    let (origin, proxy) = ladder("", "");
    let offered = |height: u32, fields| {
        let response = proxy.get_with(
            &format!("/master.m3u8?mocha-accept-height={height}"),
            fields,
        );
        targets(&text(response))
    };
    assert_eq!(offered(480, ""), ["/480.m3u8"]);
    for segment in text(proxy.get("/720.m3u8"))
        .lines()
        .filter(|line| line.starts_with('/'))
    {
        proxy.get(segment);
    }
    let asked = origin.requests().len();
    assert_eq!(offered(480, ""), ["/720.m3u8"]);
    assert_eq!(offered(721, ""), ["/1080.m3u8"]);
    assert_eq!(offered(4000, ""), ["/1080.m3u8"]);
    assert_eq!(origin.requests().len(), asked);
    assert_eq!(offered(480, "Cache-Control: max-age=600"), ["/720.m3u8"]);
    assert_eq!(offered(480, "Cache-Control: max-age=60"), ["/480.m3u8"]);
}
