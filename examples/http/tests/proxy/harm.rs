//! One client's token, directive or error changes nothing for the others.

use crate::support::{File, Gate, KIB, MIB, Reply, content, eventually, scripted, serving};

const TOKENS: &str = "--ignore-query token --run-size 256KiB --read-ahead 256KiB";
const LENGTH: usize = 24 * MIB;

/// What origins answer to a token that has expired.
fn refusals() -> [Reply; 5] {
    [
        Reply::new(410, "gone"),
        Reply::new(404, "no").with("Cache-Control", "max-age=60"),
        Reply::new(403, "no").with("Cache-Control", "public, max-age=60"),
        Reply::new(302, "")
            .with("Location", "/login")
            .with("Cache-Control", "max-age=60"),
        Reply::new(200, "log in").with("Content-Type", "text/html"),
    ]
}

#[test]
fn an_expired_token_purges_nothing_and_hides_nothing() {
    for refusal in refusals() {
        let (file, body, status) = (File::new(MIB), content(1, MIB), refusal.status);
        let (_origin, proxy) = scripted(TOKENS, move |request| {
            match request.target.ends_with("=old") {
                true => refusal.clone(),
                false => file.answer(request),
            }
        });
        assert_eq!(proxy.get("/new?token=old").status, status);
        proxy.get("/new?token=good").expect(200, &body);

        proxy.range("/a?token=good", 0..64 * KIB);
        proxy.settle();
        proxy.get_with(
            "/a?token=old",
            "Range: bytes=900000-900009\nUser-Agent: other",
        );
        proxy.get_with("/a?token=old", "Cache-Control: no-cache\nUser-Agent: other");
        let held = proxy.range("/a?token=good", 0..64 * KIB);
        assert!(held.expect(206, &body[..64 * KIB]).is_hit(), "{status}");
        proxy.get("/a?token=good").expect(200, &body);
    }
}

#[test]
fn a_download_is_stored_whatever_a_later_client_sends_for_a_hit() {
    for (token, fields) in [("old", ""), ("good", "Cache-Control: no-store")] {
        let (file, body) = (File::new(LENGTH), content(1, LENGTH));
        let (origin, proxy) = scripted(TOKENS, move |request| {
            match request.target.ends_with("=old") {
                true => Reply::new(410, "gone"),
                false => file.answer(request),
            }
        });
        let mut download = proxy.connect();
        let mut response = download.ask("GET /a?token=good", "").head();
        response.body = download.bytes(MIB);
        let fields = format!("Range: bytes=0-9\nUser-Agent: other\n{fields}");
        assert!(
            proxy
                .get_with(&format!("/a?token={token}"), &fields)
                .is_hit()
        );
        download.finish(response).expect(200, &body);
        assert!(proxy.get("/a?token=good").expect(200, &body).is_hit());
        assert!(origin.targets().iter().all(|it| it == "/a?token=good"));
    }
}

#[test]
fn those_who_wait_for_a_refused_request_try_their_own() {
    for refusal in refusals()
        .into_iter()
        .chain([Reply::hang_up(), Reply::new(500, "")])
    {
        let (file, gate) = (File::new(KIB), Gate::default());
        let held = gate.clone();
        let (origin, proxy) = scripted("", move |request| {
            held.wait();
            match request.headers.get("cookie") {
                Some(_) => refusal.clone(),
                None => file.answer(request),
            }
        });
        let (mut bad, mut good) = (proxy.connect(), proxy.connect());
        bad.ask("GET /a", "Cookie: broken");
        eventually("it asks", || origin.requests().len() == 1);
        good.ask("GET /a", "");
        eventually("the other waits", || proxy.stat("collapsed_requests") == 1);
        gate.open();
        good.response().expect(200, content(1, KIB));
    }
}

#[test]
fn a_request_that_the_origin_is_stuck_on_holds_up_others_only_briefly() {
    let (file, gate) = (File::new(KIB), Gate::default());
    let held = gate.clone();
    let (origin, proxy) = scripted("--origin-timeout 3s", move |request| {
        request.headers.get("cookie").inspect(|_| held.wait());
        file.answer(request)
    });
    let mut stuck = proxy.connect();
    stuck.ask("GET /a", "Cookie: slow");
    eventually("it asks", || origin.requests().len() == 1);
    proxy.get("/a").expect(200, content(1, KIB));
    // The first has not timed out, so it was not its failure that freed the second.
    gate.open();
    stuck.response().expect(200, content(1, KIB));
}

#[test]
fn a_prefetch_does_not_repeat_what_a_player_said_of_another_request() {
    let list = "#EXTM3U\n#EXT-X-TARGETDURATION:2\n#EXTINF:2,\n0.ts\n#EXTINF:2,\n1.ts\n\
                #EXTINF:2,\n2.ts\n#EXTINF:2,\n3.ts\n#EXT-X-ENDLIST\n";
    let (list, segment) = (File::of(list), File::new(KIB));
    let (origin, proxy) = scripted("", move |request| match request.target.contains(".m3u8") {
        true => list.answer(request),
        false => segment.answer(request),
    });
    proxy.get("/a.m3u8");
    for name in ["0", "1", "2"] {
        let fields = "CMCD-Status: bs\nCMCD-Request: su,nor=\"x.ts\"";
        proxy.get_with(&format!("/{name}.ts?CMCD=bs%2Csu"), fields);
    }
    eventually("a prefetch", || {
        origin.targets().iter().any(|it| it.starts_with("/3.ts"))
    });
    let prefetch = origin
        .requests()
        .into_iter()
        .find(|it| it.target.starts_with("/3.ts"));
    let prefetch = format!("{prefetch:?}").to_lowercase();
    assert!(!prefetch.contains("cmcd"), "{prefetch}");
}

#[test]
fn a_client_without_the_cookie_purges_nothing() {
    let file = File::new(KIB);
    let (_origin, proxy) = scripted("", move |request| match request.headers.get("cookie") {
        Some(_) => file.answer(request),
        None => Reply::new(302, "").with("Location", "/login"),
    });
    proxy.get_with("/a", "Cookie: ann");
    proxy
        .get_with("/a", "Cache-Control: no-cache")
        .expect(302, "");
    let response = proxy.get_with("/a", "Cookie: ann");
    assert!(response.is_hit() && response.headers.get("cookie").is_none());
}

#[test]
fn a_part_that_cannot_be_stored_leaves_the_whole_that_is() {
    let (_origin, proxy) = serving(&File::new(KIB).with("ETag", "W/\"1\""), "");
    proxy.get("/a");
    proxy.get_with("/a", "Range: bytes=1-2000\nSignature-Input: s=(\"range\")");
    assert!(proxy.get("/a").is_hit());
}

#[test]
fn a_clients_no_store_leaves_what_is_held() {
    let file = File::new(KIB);
    let (_origin, proxy) = serving(&file, "");
    proxy.get("/a");
    for fields in ["", "Range: bytes=0-1"] {
        proxy.get_with(
            "/a",
            &format!("Cache-Control: no-store, no-cache\n{fields}"),
        );
        assert!(proxy.get("/a").is_hit());
    }
}
