//! Several origins in one cache.

use crate::deployment::*;
use crate::support::*;

#[test]
fn the_longest_prefix_for_the_host_wins_and_no_route_is_a_404() {
    let [films, new, other] = ["films", "new", "other"].map(origin_of);
    let folder = Folder::with(
        route("/films/", &films.url(), "")
            + &route("/films/new/", &new.url(), "ignore-query = ['token']")
            + &route("/films/", &other.url(), "host = 'other.example'"),
    );
    let proxy = folder.start();
    for hit in [false, true] {
        for (host, target, body) in [
            ("a.example", "/films/a", "films"),
            ("a.example", &format!("/films/new/a?token={hit}"), "new"),
            ("Other.Example:80", "/films/a", "other"),
        ] {
            assert_eq!(proxy.get_from(host, target).expect(200, body).is_hit(), hit);
        }
    }
    assert!(!proxy.get("/films/a?token=1").is_hit());
    assert_eq!(new.targets(), ["/films/new/a?token=false"]);
    assert_eq!(proxy.get("/film").status, 404);
    assert_eq!(proxy.get("/films/x/../new/a").status, 400);
    proxy
        .get_from("a.example", "http://other.example/films/b")
        .expect(200, "other");

    assert_eq!(
        proxy
            .admin("DELETE /streams?key=https://other.example/films/a")
            .0,
        200
    );
    assert!(!proxy.get_from("other.example", "/films/a").is_hit());
    assert!(proxy.get_from("a.example", "/films/a").is_hit());
}

#[test]
fn a_route_shapes_the_headers_both_ways() {
    let origin = origin_of("a");
    let keys = "origin-host = 'films.example'\nheaders = { X-Key = 'ours' }\nremove-headers = ['Cookie']\n\
                response-headers = { Access-Control-Allow-Origin = '*' }";
    let (_folder, proxy) = deploy(&origin.url(), keys);
    for _ in 0..2 {
        let response = proxy.ask("GET /a", "X-Key: theirs\nCookie: a=1\nConnection: X-Key");
        assert_eq!(response.header("access-control-allow-origin"), "*");
    }
    let [request] = &origin.requests()[..] else {
        panic!("not one request")
    };
    let sent = ["host", "x-key", "cookie"].map(|name| request.headers.get(name));
    assert_eq!(sent, [Some("films.example"), Some("ours"), None]);
}

#[test]
fn a_kept_host_has_its_own_objects() {
    let origin = Origin::start(|request| {
        File::of(request.headers.get("host").unwrap().to_owned()).answer(request)
    });
    let (_folder, proxy) = deploy(&origin.url(), "keep-host = true");
    for (host, hit) in [
        ("a.example", false),
        ("b.example:81", false),
        ("a.example", true),
    ] {
        assert_eq!(proxy.get_from(host, "/a").expect(200, host).is_hit(), hit);
    }
}

#[test]
fn a_route_takes_only_its_methods() {
    let origin = origin_of("a");
    let (_folder, proxy) = deploy(&origin.url(), "methods = ['GET', 'POST']");
    let refusal = proxy.ask("DELETE /a", "");
    assert_eq!(
        (refusal.status, refusal.header("allow")),
        (405, "GET, POST, HEAD")
    );
    assert!(origin.requests().is_empty());
    proxy.ask("POST /a", "").expect(200, "a");
}

#[test]
fn a_redirect_to_the_origin_stays_on_the_proxy_and_none_is_followed() {
    let elsewhere = origin_of("a");
    let away = elsewhere.url() + "/b";
    let location = away.clone();
    let origin = Origin::start(move |request| match &*request.target {
        "/base/in" => Reply::new(302, "").with(
            "Location",
            &format!("http://{}/base/b?c", request.headers.get("host").unwrap()),
        ),
        _ => Reply::new(302, "").with("Location", &location),
    });
    let (_folder, proxy) = deploy(&(origin.url() + "/base"), "");
    assert_eq!(proxy.get("/in").header("location"), "/b?c");
    assert_eq!(proxy.get("/out").header("location"), away);
    assert!(elsewhere.requests().is_empty());
}

#[test]
fn the_backup_stands_in_for_a_dead_silent_or_failing_origin() {
    let (backup, never) = (origin_of("backup"), Gate::default());
    let gate = never.clone();
    let silent = Origin::start(move |_| {
        gate.wait();
        Reply::hang_up()
    });
    let failing =
        Origin::start(|request| Reply::new(request.target[1..].parse().unwrap(), "origin"));
    for (url, is_reached) in [
        (format!("http://{}", free_address()), false),
        (silent.url(), true),
        (failing.url(), true),
    ] {
        let folder = Folder::with(format!(
            "origin-timeout = '1500ms'\n{}",
            route("/", &url, &format!("backup = '{}'", backup.url()))
        ));
        let proxy = folder.start();
        if !is_reached {
            proxy
                .connect()
                .ask("PUT /a", "Content-Length: 2")
                .send("up")
                .response()
                .expect(200, "backup");
            assert_eq!(backup.requests()[0].body, b"up");
        }
        proxy.get("/503").expect(200, "backup");
        proxy.get("/500").expect(200, "backup");
        if url == failing.url() {
            proxy.get("/404").expect(404, "origin");
            // The origin may have acted on it.
            proxy.ask("POST /503", "").expect(503, "origin");
        }
    }
    assert_eq!(
        silent.requests().len(),
        1,
        "only the first request waits for it"
    );
    never.open();
}

#[test]
fn a_route_overrides_an_origin_that_cannot_be_changed() {
    let file = File::of("a")
        .with("Cache-Control", "max-age=0")
        .with("Set-Cookie", "a=1")
        .with("Vary", "User-Agent");
    let origin = Origin::start(move |request| match request.target.ends_with("absent") {
        true => Reply::new(404, "none"),
        false => file.answer(request),
    });
    let keys = "ttl = { 200 = '1h', 404 = '1m' }\nignore-set-cookie = true\nignore-vary = ['User-Agent']\nignore-no-cache = true";
    let folder =
        Folder::with(route("/", &origin.url(), "") + &route("/forced/", &origin.url(), keys));
    let proxy = folder.start();
    for (target, hit) in [("/a", false), ("/forced/a", true), ("/forced/absent", true)] {
        proxy.ask(&format!("GET {target}"), "User-Agent: one");
        let second = proxy.ask(
            &format!("GET {target}"),
            "User-Agent: two\nCache-Control: no-cache",
        );
        assert_eq!(second.is_hit(), hit, "{target}");
        assert_eq!(second.headers.get("set-cookie").is_none(), hit);
    }
}

#[test]
fn a_title_takes_in_segments_on_another_routed_host_and_on_no_other() {
    let (segments, stranger) = (origin_of("segment"), origin_of("stranger"));
    let lines = [
        "http://cdn.example/0.ts",
        "http://cdn.example/1.ts",
        &(stranger.url() + "/2.ts"),
    ];
    let lines: String = lines
        .iter()
        .map(|url| format!("#EXTINF:2,\n{url}\n"))
        .collect();
    let playlist = File::of(format!(
        "#EXTM3U\n#EXT-X-TARGETDURATION:2\n{lines}#EXT-X-ENDLIST\n"
    ));
    let playlists = Origin::start(move |request| playlist.answer(request));
    let folder = Folder::with(
        route("/", &playlists.url(), "") + &route("/", &segments.url(), "host = 'cdn.example'"),
    );
    let proxy = folder.start();
    proxy.get("/a.m3u8");
    proxy
        .get_from("cdn.example", "/0.ts")
        .expect(200, "segment");
    eventually("the next is fetched ahead", || {
        segments.targets() == ["/0.ts", "/1.ts"]
    });
    proxy
        .get_from("cdn.example", "/1.ts")
        .expect(200, "segment");
    assert_eq!(proxy.admin("DELETE /streams?key=/a.m3u8").0, 200);
    assert!(!proxy.get_from("cdn.example", "/0.ts").is_hit());
    assert!(stranger.requests().is_empty() && playlists.targets() == ["/a.m3u8"]);
}
