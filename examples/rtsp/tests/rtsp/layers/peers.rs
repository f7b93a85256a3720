//! The origin and peers that support the extension, well-behaved or not.

use std::time::Duration;

use mocha_rtp_model::Ack;
use mocha_rtsp::client::{Client, Event, Options, Protocol};
use mocha_rtsp::demo::Throttle;
use mocha_rtsp::extension::{Arrival, FEATURE, Layout, Link};
use mocha_rtsp::server::Limits;
use tokio::time::timeout;

use super::rig::{FPS, Origin, PATIENCE, cut, layers_of, mean, url, view};

async fn link(origin: &Origin) -> Link {
    let mut client = Client::connect(&url(origin.address, "/clip.ivf"), Options::default())
        .await
        .unwrap();
    let described = client.describe(&[("Supported", FEATURE)]).await.unwrap();
    let controls = described.controls();
    assert_eq!(controls.len(), 3, "an RTP session for each layer");
    Link::set_up(client, &controls, &Layout::read(&described.sdp).unwrap())
        .await
        .unwrap()
}

async fn next_chunks(link: &mut Link, count: usize) -> Vec<String> {
    let mut places = Vec::new();
    while places.len() < count {
        if let Arrival::Chunk(chunk) = timeout(PATIENCE, link.next()).await.unwrap().unwrap() {
            places.push(chunk.place.to_string());
        }
    }
    places
}

#[tokio::test(start_paused = true)]
async fn chunks_come_in_the_order_asked_and_an_end_past_the_track_is_clamped() {
    let origin = Origin::start(20).await;
    let mut link = link(&origin).await;
    link.client
        .play("mocha-layers=0.2:1710000-99999999999,0.0:100000-190000,0.1:0-1")
        .await
        .unwrap();
    let expected = [
        "0.2:1710000-1800000",
        "0.0:90000-180000",
        "0.0:180000-270000",
        "0.1:0-90000",
    ];
    assert_eq!(next_chunks(&mut link, 4).await, expected);
}

#[tokio::test(start_paused = true)]
async fn a_bad_list_is_refused_and_the_one_before_goes_on() {
    let origin = Origin::start(20).await;
    let mut link = link(&origin).await;
    link.client
        .play("mocha-layers=0.0:0-1800000")
        .await
        .unwrap();
    let too_long: String = (0..257).map(|n| format!("0.0:{n}-{},", n + 1)).collect();
    for list in [
        &too_long,
        "0.1:0-9,0.1:5-20",
        "0.0:1800000-1800001",
        "0.3:0-1",
        "1.0:0-1",
        "0.0:x",
    ] {
        let refused = link.client.play(format!("mocha-layers={list}")).await;
        assert_eq!(refused.unwrap_err().status(), Some(457), "{list:.40}");
    }
    assert_eq!(next_chunks(&mut link, 20).await[19], "0.0:1710000-1800000");
}

#[tokio::test(start_paused = true)]
async fn a_peer_that_sends_only_forged_acknowledgements_gets_little_and_is_dropped() {
    let origin = Origin::with_limits(
        20,
        Limits {
            idle: Duration::from_secs(3),
            ..Limits::default()
        },
    )
    .await;
    let mut client = link(&origin).await.client;
    client.play("mocha-layers=0.2:0-1800000").await.unwrap();
    let mut bytes = 0;
    while let Ok(event) = timeout(PATIENCE, client.next())
        .await
        .expect("it is never dropped")
    {
        if let Event::Rtp { packet, .. } = event {
            bytes += packet.len();
            let number = u32::from_be_bytes(packet[18..22].try_into().unwrap());
            let forged = Ack {
                latest: number.wrapping_add(1000),
                earlier: u64::MAX,
            };
            client.send_rtcp(0, &forged.to_rtcp(1));
        }
    }
    // The layer has over 400 kB, and the first rate of 32 kB/s would have sent 96 kB.
    assert!((1..64_000).contains(&bytes), "{bytes}");
}

#[tokio::test(start_paused = true)]
async fn the_player_rebuilds_each_cut_over_tcp_and_udp_and_starts_at_a_key_frame() {
    let origin = Origin::start(4).await;
    let play = async |layers, protocol, from_ms| {
        let url = url(origin.address, &format!("/clip.ivf?mocha-layers={layers}"));
        let viewing = view(url, |settings| {
            settings.client.protocol = protocol;
            settings.range.start = Some(Duration::from_millis(from_ms));
        });
        assert_eq!(
            viewing.await.frames,
            cut(4, layers)[from_ms as usize / 1000 * FPS..]
        );
    };
    tokio::join!(
        play(1, Protocol::Tcp, 0),
        play(2, Protocol::Udp, 0),
        play(3, Protocol::Tcp, 2500),
        play(3, Protocol::Udp, 0)
    );
}

#[tokio::test(start_paused = true)]
async fn the_player_on_a_narrow_link_gets_the_layers_that_fit() {
    let origin = Origin::start(12).await;
    // The first two layers take 24 kB/s with their headers, and all three 47.
    let link = Throttle::start(origin.address, 36_000.0).await.unwrap();
    let viewing = view(url(link.address, "/clip.ivf"), |_| {}).await;
    let layers = layers_of(&viewing.frames, &[1, 2, 3].map(|layers| cut(12, layers)));
    assert!((1.4..2.3).contains(&mean(&layers)), "{layers:?}");
    assert!((viewing.summary.mean_layers - mean(&layers)).abs() < 1e-9);
}
