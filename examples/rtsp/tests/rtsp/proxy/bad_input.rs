//! Players that misbehave, and origins that are not there.

use std::time::Duration;

use mocha_rtsp::client::Protocol;
use mocha_rtsp::wire::{Message, Reader};
use tokio::io::AsyncWriteExt;
use tokio::join;
use tokio::net::{TcpStream, UdpSocket};
use tokio::time::{Instant, timeout};

use super::rig::{Clip, Fault, PATIENCE, Player, Quirks, TestProxy, eventually, rig, rig_with};

/// Sends bytes, and returns the connection with the statuses of the first `count` replies.
async fn exchange(proxy: &TestProxy, bytes: &[u8], count: usize) -> (Reader<TcpStream>, Vec<u16>) {
    let mut socket = TcpStream::connect(proxy.address).await.unwrap();
    socket.write_all(bytes).await.unwrap();
    let (mut reader, mut statuses) = (Reader::new(socket), Vec::new());
    while statuses.len() < count {
        if let Message::Response(response) = timeout(PATIENCE, reader.next())
            .await
            .unwrap()
            .unwrap()
            .unwrap()
        {
            statuses.push(response.status);
        }
    }
    (reader, statuses)
}

fn request(method: &str, target: &str, headers: &str) -> String {
    format!("{method} rtsp://proxy{target} RTSP/1.0\r\nCSeq: 1\r\n{headers}\r\n")
}

#[tokio::test(start_paused = true)]
async fn malformed_and_oversized_messages_get_a_4xx_and_harm_no_viewer() {
    let (origin, proxy) = rig(Clip::SHORT, Quirks::default()).await;
    let tcp = "Transport: RTP/AVP/TCP\r\n";
    let cases: [(Vec<u8>, u16); 15] = [
        (vec![0, 159, 146, 150, 1], 400),
        (b"GET / HTTP/1.1\r\n\r\n".into(), 400),
        (b"OPTIONS * RTSP/1.0\r\n\r\n".into(), 400),
        (
            request("OPTIONS", "/", "Content-Length: -1\r\n").into(),
            400,
        ),
        (
            request("OPTIONS", "/", "Content-Length: 99999999999\r\n").into(),
            413,
        ),
        (
            request("OPTIONS", "/", &format!("X: {}\r\n", "x".repeat(1 << 20))).into(),
            413,
        ),
        (request("DESCRIBE", &"/x".repeat(3000), "").into(), 414),
        (request("DESCRIBE", "/a/%2e%2e/../b", "").into(), 400),
        (request("DESCRIBE", "/a?mocha-layers=0", "").into(), 400),
        (request("DESCRIBE", "/a?mocha-layers=many", "").into(), 400),
        (request("RECORD", "/a", "").into(), 405),
        (request("PLAY", "/a", "").into(), 454),
        (request("TEARDOWN", "/a", "Session: 1234\r\n").into(), 454),
        (request("SETUP", "/a/stream=7", tcp).into(), 404),
        (
            request("SETUP", "/a/stream=0", "Transport: RTP/AVP;multicast\r\n").into(),
            461,
        ),
    ];
    let abuse = async {
        for (bytes, status) in cases {
            let start = String::from_utf8_lossy(&bytes[..bytes.len().min(60)]);
            assert_eq!(exchange(&proxy, &bytes, 1).await.1, [status], "{start}");
        }
    };
    join!(proxy.watch("/a"), abuse).0.assert_whole(&Clip::SHORT);
    assert!(
        origin
            .state()
            .requests
            .iter()
            .all(|(_, url)| url.starts_with(&format!("{}/a", origin.url())))
    );
}

#[tokio::test(start_paused = true)]
async fn an_impossible_range_is_refused_and_the_play_goes_on() {
    let (_origin, proxy) = rig(Clip::SHORT, Quirks::default()).await;
    let mut player = Player::open(&proxy.url("/a")).await;
    player.play("npt=0-").await;
    for range in [
        "npt=5-",
        "npt=0.5-0.2",
        "npt=NaN-",
        "npt=1e999-",
        "npt=99999999999999999999-",
        "smpte=0:0:0-",
    ] {
        assert_eq!(
            player.try_play(Some(range)).await.unwrap_err().status(),
            Some(457),
            "{range}"
        );
    }
    player.finish().await.assert_whole(&Clip::SHORT);
}

#[tokio::test(start_paused = true)]
async fn udp_goes_only_to_the_address_that_asked() {
    let (_origin, proxy) = rig(Clip::SHORT, Quirks::default()).await;
    let asker = UdpSocket::bind("127.0.0.1:0").await.unwrap();
    let port = asker.local_addr().unwrap().port();
    let bystander = UdpSocket::bind(("127.0.0.2", port)).await.unwrap();
    let transport =
        format!("Transport: RTP/AVP;unicast;destination=127.0.0.2;client_port={port}-{port}\r\n");
    let requests = request("SETUP", "/a/stream=0", &transport) + &request("PLAY", "/a", "");
    let (_connection, statuses) = exchange(&proxy, requests.as_bytes(), 2).await;
    assert_eq!(statuses, [200, 200]);
    let mut datagram = [0; 1500];
    timeout(PATIENCE, asker.recv(&mut datagram))
        .await
        .unwrap()
        .unwrap();
    assert!(
        timeout(Duration::from_millis(100), bystander.recv(&mut datagram))
            .await
            .is_err()
    );
}

#[tokio::test(start_paused = true)]
async fn a_dead_or_stalled_origin_gives_a_5xx_within_the_time_out() {
    let limit = Duration::from_millis(500);
    let (mut origin, proxy) = rig_with(Clip::SHORT, Quirks::with(|q| q.mute = true), |s| {
        s.origin_timeout = limit
    })
    .await;
    let (url, started) = (proxy.url("/a"), Instant::now());
    let crowd = join!(
        Player::refusal(&url),
        Player::refusal(&url),
        Player::refusal(&url)
    );
    assert_eq!(crowd, (Some(504), Some(504), Some(504)));
    assert!(started.elapsed() >= limit);

    origin.state().quirks = Quirks::with(|q| q.fault = Some(Fault::Stall(0)));
    assert_eq!(
        Player::refusal(&url).await,
        Some(504),
        "it answers, and sends no packet"
    );
    origin.stop().await;
    assert_eq!(Player::refusal(&url).await, Some(502));
}

#[tokio::test(start_paused = true)]
async fn connections_past_the_limit_get_503() {
    let (_origin, proxy) =
        rig_with(Clip::SHORT, Quirks::default(), |s| s.max_connections = 1).await;
    let mut player = Player::open(&proxy.url("/a")).await;
    player.play("npt=0-").await;
    assert_eq!(Player::refusal(&proxy.url("/a")).await, Some(503));
    player.finish().await.assert_whole(&Clip::SHORT);
}

#[tokio::test(start_paused = true)]
async fn silent_connections_are_closed_and_players_that_keep_alive_are_not() {
    let (clip, idle) = (Clip::of(108), Duration::from_millis(1500));
    let (origin, proxy) = rig_with(clip, Quirks::default(), |s| s.idle_timeout = idle).await;
    let unfinished = async {
        let (mut reader, _) = exchange(&proxy, b"OPTIONS * RT", 0).await;
        assert!(
            timeout(PATIENCE, reader.next())
                .await
                .unwrap()
                .unwrap()
                .is_none()
        );
    };
    let keeping_alive = Player::try_open(&proxy.url("/a"), Protocol::Udp)
        .await
        .unwrap();
    join!(keeping_alive.watch("npt=0-"), unfinished)
        .0
        .assert_whole(&clip);

    origin.state().clip = Clip::of(9000);
    let mut vanishing = Player::try_open(&proxy.url("/b"), Protocol::Udp)
        .await
        .unwrap();
    vanishing.play("npt=0-").await;
    eventually("the viewer is dropped", || {
        proxy.host.counters().viewers() == 0
    })
    .await;
    eventually("its fetch has ended", || origin.state().connections == 0).await;
}
