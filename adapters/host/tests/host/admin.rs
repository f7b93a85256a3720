use std::net::SocketAddr;
use std::time::Duration;

use mocha_cache::{Description, Stream, Track};
use mocha_host::{Admin, Host, Options};
use serde_json::{Value, json};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;

use crate::client::{ask, host};

pub(crate) async fn served() -> (Host<String>, SocketAddr) {
    let host = host().await;
    let address = Admin::new(&host).start().unwrap().unwrap();
    (host, address)
}

/// A stream of 1,000 ticks in two layers, of whose base `bytes` are held for the first 100.
pub(crate) fn hold(host: &Host<String>, key: &str, bytes: usize) -> Stream<String> {
    let shape =
        Description::new("v1", vec![Track::timed(1000, 10, 2)]).with_meta("Authorization: secret");
    let stream = host
        .cache()
        .open(key.to_owned(), shape, host.now())
        .unwrap();
    stream
        .insert(0, 0, 0..100, vec![0; bytes].into(), host.now())
        .unwrap();
    stream
}

async fn keys(address: SocketAddr, query: &str) -> Value {
    let listing = ask(address, &format!("GET /streams?{query}")).await.json();
    listing["streams"]
        .as_array()
        .unwrap()
        .iter()
        .map(|stream| stream["key"].clone())
        .collect()
}

#[tokio::test]
async fn without_an_address_there_is_no_admin_server() {
    let host = Host::<String>::start(&Options::new(1), |builder| builder)
        .await
        .unwrap();
    assert_eq!(Admin::new(&host).start().unwrap(), None);
}

#[tokio::test]
async fn stats_and_metrics_report_the_same_counts() {
    let (host, address) = served().await;
    let counters = host.counters();
    hold(&host, "film", 700);
    counters.served(30, true);
    counters.served(12, false);
    counters.fetched(9);
    counters.counter("retries", "A\\B\nC").add(2);
    counters.counter("viewers", "A name that is taken.").add(99);
    let (_staying, _) = (counters.viewer(), drop(counters.viewer()));

    let (stats, metrics) = (
        ask(address, "GET /stats").await.json(),
        ask(address, "GET /metrics").await.body,
    );
    for (field, suffix, kind, value) in [
        ("capacity_bytes", "", "gauge", 1 << 20),
        ("stored_bytes", "", "gauge", 700),
        ("viewers", "", "gauge", 1),
        ("served_bytes", "_total", "counter", 42),
        ("hit_bytes", "_total", "counter", 30),
        ("origin_bytes", "_total", "counter", 9),
        ("retries", "_total", "counter", 2),
    ] {
        assert_eq!(stats[field], value, "{field}");
        let name = format!("mocha_{field}{suffix}");
        assert!(
            metrics.contains(&format!("# TYPE {name} {kind}\n{name} {value}\n")),
            "{name} in {metrics}"
        );
    }
    assert!(metrics.contains("# HELP mocha_retries_total A\\\\B\\nC\n"));
    assert_eq!(
        metrics.lines().count(),
        3 * stats.as_object().unwrap().len()
    );
}

#[tokio::test]
async fn streams_show_spans_per_layer_and_viewers_but_no_credentials() {
    let host = host().await;
    let admin = Admin::new(&host).track_names(|_, track| Some(format!("video {track}")));
    let address = admin.start().unwrap().unwrap();
    let stream = hold(&host, "rtsp://user:se@cret@origin/a@b", 10);
    stream
        .insert(0, 0, 105..200, vec![0; 20].into(), host.now())
        .unwrap();
    stream
        .insert(0, 1, 0..50, vec![0; 5].into(), host.now())
        .unwrap();
    let _viewers = [
        stream.viewer(0, 20, 1, host.now()),
        stream.viewer(0, 25, 2, host.now()),
    ];

    let track = json!({
        "name": "video 0", "axis": "time", "length": 1000, "units_per_second": 10,
        "layers": [{ "held": 195, "spans": [[0, 100], [105, 200]] }, { "held": 50, "spans": [[0, 50]] }],
        "viewers": [
            { "position": 20, "layers": 1, "speed": 1.0, "count": 1 },
            { "position": 25, "layers": 2, "speed": 1.0, "count": 1 },
        ],
    });
    let stream = json!({ "key": "rtsp://origin/a@b", "stored_bytes": 35, "tracks": [track] });
    assert_eq!(
        ask(address, "GET /streams").await.json(),
        json!({ "total": 1, "streams": [stream] })
    );

    let coarse =
        &ask(address, "GET /streams?resolution=100").await.json()["streams"][0]["tracks"][0];
    assert_eq!(
        coarse["layers"][0],
        json!({ "held": 195, "spans": [[0, 200]] })
    );
    assert_eq!(
        coarse["viewers"],
        json!([{ "position": 20, "layers": 2, "speed": 1.0, "count": 2 }])
    );
}

#[tokio::test]
async fn a_large_catalogue_comes_in_pages_with_watched_streams_first() {
    let (host, address) = served().await;
    let streams: Vec<_> = (1..=1100)
        .map(|number| hold(&host, &format!("film-{number}"), number))
        .collect();
    let _viewer = streams[6].viewer(0, 0, 1, host.now());
    let listing = ask(address, "GET /streams").await.json();
    assert_eq!(
        (
            &listing["total"],
            listing["streams"].as_array().unwrap().len()
        ),
        (&json!(1100), 1000)
    );
    assert_eq!(
        keys(address, "limit=3").await,
        json!(["film-7", "film-1100", "film-1099"])
    );
    assert_eq!(
        keys(address, "offset=1098").await,
        json!(["film-2", "film-1"])
    );
    assert_eq!(
        keys(address, "filter=m-110").await,
        json!(["film-1100", "film-110"])
    );
}

#[tokio::test]
async fn a_purge_takes_the_listed_key_escaped_or_pasted() {
    let (host, address) = served().await;
    hold(&host, "/other", 1);
    for query in ["%2Fa%2520b%3Fx%3D1%26y%3D%2B", "/a%20b?x=1&y=+"] {
        hold(&host, "/a%20b?x=1&y=+", 10);
        let request = format!("DELETE /streams?key={query}");
        assert_eq!(ask(address, &request).await.status, 200);
        assert_eq!(keys(address, "").await, json!(["/other"]));
        assert_eq!(ask(address, &request).await.status, 404);
    }
}

#[tokio::test]
async fn a_prefix_takes_every_key_that_starts_with_it_escaped_or_pasted() {
    let (host, address) = served().await;
    hold(&host, "/other/a%20b/1", 1);
    for query in ["%2Fa%2520b%2F", "/a%20b/"] {
        hold(&host, "/a%20b/1", 10);
        hold(&host, "/a%20b/c/2?x", 10);
        let request = format!("DELETE /streams?prefix={query}");
        assert_eq!(ask(address, &request).await.status, 200);
        assert_eq!(keys(address, "").await, json!(["/other/a%20b/1"]));
    }
}

#[tokio::test]
async fn the_purge_hook_reaches_a_keys_variants() {
    let host = host().await;
    let inner = host.clone();
    let admin = Admin::new(&host)
        .on_purge(move |key| inner.cache().purge(&format!("{key} gzip"), inner.now()));
    let address = admin.start().unwrap().unwrap();
    for key in ["/a", "/a gzip", "/b gzip", "/c"] {
        hold(&host, key, 1);
    }
    for key in ["/a", "/b"] {
        assert_eq!(
            ask(address, &format!("DELETE /streams?key={key}"))
                .await
                .status,
            200
        );
    }
    assert_eq!(keys(address, "").await, json!(["/c"]));
}

#[tokio::test]
async fn wrong_requests_are_refused_and_purge_nothing() {
    let (host, address) = served().await;
    hold(&host, "a", 1);
    let huge = format!("GET / HTTP/1.1\r\nhuge: {}", "a".repeat(300_000));
    for (request, status) in [
        ("DELETE /streams", 400),
        ("DELETE /streams?key=a&key=b", 400),
        ("DELETE /streams?key=", 404),
        ("DELETE /streams?prefix=", 400),
        ("DELETE /streams?key=a&prefix=a", 400),
        ("DELETE /streams?prefix=ab", 404),
        ("GET /streams?limit=10001", 400),
        ("GET /streams?resolution=0", 400),
        ("GET /streams?offset=-1", 400),
        ("GET /../Cargo.toml", 404),
        ("DELETE /stats", 405),
        ("not a request", 400),
        (&huge, 431),
    ] {
        assert_eq!(ask(address, request).await.status, status, "{request:.40}");
    }
    assert!(
        ask(address, "POST /streams?key=a")
            .await
            .head
            .contains("allow: GET, HEAD, DELETE")
    );
    assert_eq!(keys(address, "").await, json!(["a"]));
}

#[tokio::test]
async fn slow_clients_fill_the_server_only_until_their_time_is_up() {
    let (_host, address) = served().await;
    let mut slow = Vec::new();
    for _ in 0..64 {
        let mut socket = TcpStream::connect(address).await.unwrap();
        socket.write_all(b"GET /stats HT").await.unwrap();
        slow.push(socket);
    }
    assert_eq!(ask(address, "GET /stats").await.status, 503);
    tokio::time::pause();
    tokio::time::advance(Duration::from_secs(11)).await;
    tokio::time::resume();
    let started = std::time::Instant::now();
    for mut socket in slow {
        let _ = socket.read_to_end(&mut Vec::new()).await;
    }
    assert!(
        started.elapsed() < Duration::from_secs(15),
        "the head's time-out did not end them"
    );
    assert_eq!(ask(address, "GET /stats").await.status, 200);
}
