//! What manifests say about their segments, and what is prefetched for it.

use tempfile::TempDir;

use crate::support::hls::*;
use crate::support::*;

/// An origin with these manifests, and a segment at any other path.
fn listing(manifests: &[(&'static str, String)], flags: &str) -> (Origin, Proxy) {
    let manifests = manifests.to_vec();
    scripted(flags, move |request| {
        let path = request.target.split('?').next().unwrap();
        match manifests.iter().find(|(name, _)| *name == path) {
            Some((_, text)) => File::of(text.clone()).answer(request),
            None => File::of(segment(&request.target)).answer(request),
        }
    })
}

#[test]
fn a_segments_title_may_hold_commas() {
    let text = playlist(0..3, ENDED).replace("2.0,", "2,Live, part 1");
    let (origin, proxy) = listing(&[("/a.m3u8", text)], "");
    proxy.get("/a.m3u8");
    play(&proxy, "/0.ts");
    assert_eq!(origin.targets(), ["/a.m3u8", "/0.ts", "/1.ts"]);
}

#[test]
fn variables_are_substituted_for_the_index_and_served_unchanged() {
    let master = "#EXTM3U\n#EXT-X-DEFINE:NAME=\"dir\",VALUE=\"v1\"\n\
                  #EXT-X-STREAM-INF:BANDWIDTH=1\n{$dir}/a.m3u8?s=x%2Dy\n";
    let defines = "#EXTM3U\n#EXT-X-DEFINE:IMPORT=\"dir\"\n#EXT-X-DEFINE:QUERYPARAM=\"s\"\n\
                   #EXT-X-DEFINE:NAME=\"n\",VALUE=\"a,b\"\n";
    let media = playlist(0..2, ENDED)
        .replace("#EXTM3U\n", defines)
        .replace(",\n", ",\n/{$dir}/{$s}/{$n}");
    let manifests = [("/m.m3u8", master.into()), ("/v1/a.m3u8", media.clone())];
    let (_origin, proxy) = listing(&manifests, "");
    proxy.get("/m.m3u8").expect(200, master);
    proxy.get("/v1/a.m3u8?s=x%2Dy").expect(200, media);
    let hits = ["/v1/x-y/a,b0.ts", "/v1/x-y/a,b1.ts"].map(|path| play(&proxy, path));
    assert_eq!(hits, [false, true]);
    assert!(proxy.stream("/m.m3u8#media").is_object());
}

#[test]
fn each_period_has_its_own_representation_ids() {
    let period = |number, video, audio| {
        let set = |kind, id| {
            format!(
                "<AdaptationSet contentType='{kind}'><Representation id='{id}'>\
                 <SegmentTemplate media='{kind}{number}-$Number$.ts' duration='2'/></Representation></AdaptationSet>"
            )
        };
        let sets = set("video", video) + &set("audio", audio);
        format!("<Period duration='PT4S'>{sets}</Period>")
    };
    let text = format!("<MPD>{}{}</MPD>", period(1, 0, 1), period(2, 1, 0));
    let (origin, proxy) = listing(&[("/a.mpd", text)], "--viewer-timeout 10m");
    proxy.get("/a.mpd");
    for name in ["1-1", "1-2", "2-1"] {
        play(&proxy, &format!("/video{name}.ts"));
    }
    let expected = ["1-1", "1-2", "2-1", "2-2"].map(|name| format!("/video{name}.ts"));
    assert_eq!(segments_fetched(&origin), expected);
    let tracks = &proxy.stream("/a.mpd#media")["tracks"];
    assert_eq!(tracks[2]["viewers"][0]["position"], 6000);
}

#[test]
fn tracks_are_named_by_height_and_bit_rate() {
    let master = "#EXTM3U\n#EXT-X-MEDIA:TYPE=AUDIO,GROUP-ID=\"a\",NAME=\"en\",URI=\"en.m3u8\"\n\
        #EXT-X-STREAM-INF:CODECS=\"avc1,mp4a\",BANDWIDTH=2500000,RESOLUTION=1280x720\na.m3u8\n";
    let mpd = "<MPD><Period duration='PT4S'><AdaptationSet height='360'><Representation id='v' bandwidth='800000'>\
        <SegmentTemplate media='d$Number$.ts' duration='2'/></Representation></AdaptationSet></Period></MPD>";
    let manifests = [
        ("/m.m3u8", master.into()),
        ("/a.m3u8", playlist(0..2, ENDED)),
        ("/a.mpd", mpd.into()),
    ];
    let (_origin, proxy) = listing(&manifests, "");
    for target in ["/m.m3u8", "/a.m3u8", "/0.ts", "/a.mpd", "/d1.ts"] {
        proxy.get(target);
    }
    let name = |key, track: usize| proxy.stream(key)["tracks"][track]["name"].clone();
    assert_eq!(name("/m.m3u8#media", 0), "audio en.m3u8");
    assert_eq!(name("/m.m3u8#media", 1), "720p, 2500 kbit/s");
    assert_eq!(name("/a.mpd#media", 0), "360p, 800 kbit/s");
}

#[test]
fn segments_on_another_routed_host_are_one_title_and_are_prefetched_there() {
    let urls = ["media", "media", "spare", "unrouted"].iter().enumerate();
    let urls = urls.map(|(at, host)| format!("#EXTINF:2,\nhttp://{host}.example/{at}.ts\n"));
    let text = playlist(0..0, &(urls.collect::<String>() + ENDED));
    let pages = Origin::start(move |request| File::of(text.clone()).answer(request));
    let media = Origin::start(|request| File::of(segment(&request.target)).answer(request));
    let route = |host, origin: &Origin| {
        let origin = origin.url();
        format!("[[route]]\nhost = '{host}.example'\norigin = '{origin}'\nkeep-host = true\n")
    };
    let routes = route("proxy", &pages) + &route("media", &media) + &route("spare", &media);
    let folder = TempDir::new().unwrap();
    let config = folder.path().join("mocha.toml");
    std::fs::write(&config, routes).unwrap();
    let flags = format!("--config {} --prefetch-segments 3", config.display());
    let proxy = Proxy::start(&pages.url(), &flags);

    proxy.get("/a.m3u8");
    let ask = |host, number| {
        let request =
            format!("GET /{number}.ts HTTP/1.1\r\nHost: {host}.example\r\nCookie: a\r\n\r\n");
        let response = proxy.connect().send(request).response();
        proxy.settle();
        response.expect(200, segment(&format!("/{number}.ts")))
    };
    assert!(!ask("media", 0).is_hit());
    assert!(ask("media", 1).is_hit() && ask("spare", 2).is_hit());
    let field = |request: &Request, name| request.headers.get(name).unwrap_or("-").to_owned();
    let asked = media.requests().into_iter();
    let asked: Vec<_> =
        (asked.map(|it| field(&it, "host") + " " + &field(&it, "cookie"))).collect();
    assert_eq!(
        asked,
        ["media.example a", "media.example a", "spare.example -"]
    );
    assert_eq!(pages.targets(), ["/a.m3u8"]);
    let title = proxy.stream("proxy.example/a.m3u8#media");
    assert_eq!(title["tracks"][0]["layers"][0]["spans"][0][1], 6000);
}
