//! Paid content.

use crate::deployment::*;
use crate::support::*;

pub(crate) const KEYS: &str = "signing-keys = ['a key of enough bytes']";

pub(crate) fn sign(folder: &Folder, words: &str) -> String {
    let output = folder.run(&format!("sign {words}"));
    assert!(output.status.success(), "{output:?}");
    String::from_utf8(output.stdout).unwrap().trim().to_owned()
}

#[test]
fn an_expired_altered_or_missing_signature_is_refused_on_a_cached_object() {
    let origin = origin_of("film");
    let folder =
        Folder::with(route("/paid/", &origin.url(), KEYS) + &route("/", &origin.url(), ""));
    let (proxy, url) = (folder.start(), sign(&folder, "/paid/a"));
    proxy.get(&url).expect(200, "film");
    assert!(proxy.get(&sign(&folder, "/paid/a --valid-for 2h")).is_hit());
    let stranger = Folder::with(route(
        "/",
        &origin.url(),
        "signing-keys = ['another key, as long']",
    ));
    for (target, status) in [
        (sign(&folder, "/paid/a --valid-for 0"), 403),
        (sign(&folder, "/paid/b").replace("/b?", "/a?"), 403),
        (sign(&stranger, "/paid/a"), 403),
        (url.replace("expires=", "expires=1"), 403),
        (url[..url.len() - 2].to_owned(), 403),
        ("/paid/a".into(), 403),
        ("/%70aid/a".into(), 403),
        ("/free/../paid/a".into(), 400),
        ("//paid/a".into(), 400),
    ] {
        for line in [format!("GET {target}"), format!("HEAD {target}")] {
            assert_eq!(
                proxy.connect().ask(&line, "Range: bytes=0-1").head().status,
                status,
                "{line}"
            );
        }
    }
    assert_eq!(proxy.ask(&format!("DELETE {url}"), "").status, 405);
    assert_eq!(origin.targets(), ["/paid/a"]);
}

#[test]
fn a_playlists_relative_urls_inherit_a_signature_for_their_folder() {
    let origin = origin_of("film");
    let (folder, proxy) = deploy(&origin.url(), KEYS);
    let url = sign(&folder, "/a/master.m3u8 --prefix /a/");
    proxy
        .get(&url.replace("master.m3u8", "720p/1.ts"))
        .expect(200, "film");
    assert_eq!(proxy.get(&url.replace("/a/", "/b/")).status, 403);
    assert_eq!(proxy.get(&url.replace("/a/", "/a/../b/")).status, 403);
    assert_eq!(origin.targets(), ["/a/720p/1.ts"]);
}

#[test]
fn the_auth_service_is_asked_about_hits_too_and_its_failure_allows_nothing() {
    let service = Origin::start(|request| match request.headers.get("authorization") {
        None => Reply::new(401, "why").with("WWW-Authenticate", "Bearer"),
        Some("hang up") => Reply::hang_up(),
        Some(status) => Reply::new(status.parse().unwrap(), ""),
    });
    let origin = origin_of("film");
    let keys = format!(
        "auth-request = '{}/may?v=1'\nremove-headers = ['Authorization']",
        service.url()
    );
    let (_folder, proxy) = deploy(&origin.url(), &keys);
    let ask = |answer: &str| {
        proxy.ask(
            "GET /a?b",
            &format!("Authorization: {answer}\nX-Original-URI: /free\nX-Forwarded-For: 10.0.0.1"),
        )
    };
    ask("200").expect(200, "film");
    assert!(ask("204").is_hit());
    assert_eq!(
        ["403", "302", "404", "hang up"].map(|answer| ask(answer).status),
        [403, 500, 500, 500]
    );
    let refusal = proxy.get("/a?b");
    assert_eq!(
        (refusal.status, refusal.header("www-authenticate")),
        (401, "Bearer")
    );
    let question = &service.requests()[0];
    let told = [
        "x-original-uri",
        "x-original-method",
        "x-forwarded-host",
        "x-forwarded-for",
    ];
    assert_eq!(
        told.map(|name| question.headers.get(name).unwrap()),
        ["/a?b", "GET", "proxy.example", "127.0.0.1"]
    );
    assert_eq!(
        (&*question.target, origin.requests().len()),
        ("/may?v=1", 1)
    );
}
