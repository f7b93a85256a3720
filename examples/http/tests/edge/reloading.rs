//! SIGHUP.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};

use crate::access::{KEYS, sign};
use crate::buckets::CREDENTIALS;
use crate::deployment::*;
use crate::support::*;
use crate::tls::{Client, TLS, certify};

const FILM_BYTES: usize = 96 * KIB;

/// Reloads a proxy with TLS and three routes while clients ask it for hits and for new objects.
pub(crate) fn twenty_reloads(bucket: &str, put: impl Fn(&str, &[u8])) {
    put("/films/b.mp4", &content(3, FILM_BYTES));
    let origins = [1, 2].map(|seed| {
        let file = File::of(content(seed, FILM_BYTES));
        Origin::start(move |request| file.answer(request))
    });
    let config = |round: usize| {
        let ttl = format!("default-ttl = '{}m'", 10 + round);
        format!("{TLS}access-log = 'log'\n{ttl}\n")
            + &route("/", &origins[0].url(), "host = 'free.example'")
            + &route("/paid/", &origins[1].url(), KEYS)
            + &route("/films/", bucket, CREDENTIALS)
    };
    let folder = Folder::with(config(0));
    let (certificate, proxy) = (certify(&folder), folder.start());
    let films = [
        ("free.example", "/a?v=1".to_owned(), 1),
        ("b.example", sign(&folder, "/paid/a"), 2),
        ("b.example", "/films/b.mp4?v=1".to_owned(), 3),
    ];
    let films =
        Arc::new(films.map(|(host, target, seed)| (host, target, content(seed, FILM_BYTES))));
    let (runtime, address) = (tokio::runtime::Runtime::new().unwrap(), proxy.addresses[0]);
    runtime.block_on(async {
        let mut client = Client::open(address, &certificate, "").await.unwrap();
        for (host, target, _) in &*films {
            client.get(host, target).await;
        }
    });

    let (rounds, running) = (Arc::new(AtomicUsize::new(0)), Arc::new(()));
    let clients = [
        ("h2", false),
        ("http/1.1", false),
        ("h2", true),
        ("http/1.1", true),
    ]
    .map(|(protocol, reconnects)| {
        let (films, certificate, rounds, running) = (
            films.clone(),
            certificate.clone(),
            rounds.clone(),
            Arc::downgrade(&running),
        );
        runtime.spawn(async move {
            let mut client = Client::open(address, &certificate, protocol).await.unwrap();
            while running.strong_count() > 0 {
                if reconnects {
                    client = Client::open(address, &certificate, protocol).await.unwrap();
                }
                for (host, target, body) in &*films {
                    let response = client.get(host, target).await;
                    assert!(response.status() == 200 && response.body() == body);
                    assert_eq!(response.headers()["cache-status"], "mocha; hit");
                }
                let round = rounds.fetch_add(1, SeqCst);
                let (host, target, body) = &films[round % 3];
                assert!(
                    client
                        .get(host, &format!("{target}&new={round}"))
                        .await
                        .body()
                        == body
                );
            }
        })
    });
    for round in 1..=20 {
        let before = rounds.load(SeqCst);
        folder.write("mocha.toml", config(round));
        assert!(proxy.reload());
        eventually("requests pass", || rounds.load(SeqCst) > before + 2);
    }
    drop(running);
    clients
        .into_iter()
        .for_each(|client| runtime.block_on(client).unwrap());
    let rounds = rounds.load(SeqCst);
    assert_eq!(proxy.stat("origin_bytes"), (3 + rounds) * FILM_BYTES);
    assert_eq!(folder.lines("log", 3 + 4 * rounds).len(), 3 + 4 * rounds);
}

#[test]
fn twenty_reloads_under_load_fail_no_request_and_lose_no_hit() {
    let file = File::of(content(3, FILM_BYTES));
    let bucket = Origin::start(move |request| match request.headers.get("authorization") {
        Some(_) => file.answer(request),
        None => Reply::new(403, ""),
    });
    twenty_reloads(&bucket.url(), |_, _| {});
}

#[test]
fn a_wrong_file_changes_nothing_and_a_right_one_reaches_open_connections() {
    let (old, new) = (origin_of("old"), origin_of("new"));
    let (folder, proxy) = deploy(&old.url(), "");
    let mut connection = proxy.connect();
    folder.write("mocha.toml", route("/", &new.url(), "ttl = 1"));
    assert!(!proxy.reload() && proxy.log().contains("line 4"));
    connection.ask("GET /a", "").response().expect(200, "old");

    folder.write(
        "mocha.toml",
        format!("capacity = '1MB'\n{}", route("/", &new.url(), "")),
    );
    assert!(
        proxy.reload()
            && proxy
                .log()
                .contains("`capacity` has changed, which takes a restart")
    );
    connection.ask("GET /b", "").response().expect(200, "new");
    connection.ask("GET /a", "").response().expect(200, "new");
}

#[test]
fn a_download_outlives_its_route() {
    let (file, other) = (File::new(48 * MIB), origin_of("other"));
    let (body, origin) = (
        file.body(),
        Origin::start(move |request| file.answer(request)),
    );
    let rest = route("/", &other.url(), "");
    let folder = Folder::with(route("/old/", &origin.url(), "") + &rest);
    let proxy = folder.start();
    let mut connection = proxy.connect();
    let head = connection.ask("GET /old/a", "").head();
    folder.write("mocha.toml", rest);
    assert!(proxy.reload() && origin.sent() < body.len());
    connection.finish(head).expect(200, body);
    proxy.get("/old/a").expect(200, "other");
}
