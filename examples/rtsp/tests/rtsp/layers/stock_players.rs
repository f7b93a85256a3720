//! Adaptation for players that know nothing of the extension, and answer no ping.

use std::time::Duration;

use bytes::Bytes;
use mocha_rtp_model::{Assembler, Codec, Packet, SampleFormat, SenderStatus};
use mocha_rtsp::client::{Client, Protocol};
use mocha_rtsp::wire::{Message, Reader, Request, Writer};
use tokio::net::TcpSocket;
use tokio::time::{Instant, sleep_until};

use super::rig::{
    FPS, Origin, cut, heavy_base, ivf, layers_of, mean, proxy, stock_player, url, watch_with,
};

/// Reads `/clip.ivf` at `rate` bytes per second.
async fn read_slowly(origin: &Origin, rate: f64) -> Vec<Vec<u8>> {
    let (address, _) = proxy(origin.address, |_| {}).await;
    // A small window leaves the backlog in the sender's socket, as a narrow link does.
    let socket = TcpSocket::new_v4().unwrap();
    socket.set_recv_buffer_size(4096).unwrap();
    let (read, write) = socket.connect(address).await.unwrap().into_split();
    let (mut reader, mut writer) = (Reader::new(read), Writer::new(write));
    let film = url(address, "/clip.ivf");
    writer.request(
        &Request::new("SETUP", &film)
            .with("CSeq", 1)
            .with("Transport", "RTP/AVP/TCP;interleaved=0-1"),
    );
    writer.request(&Request::new("PLAY", &film).with("CSeq", 2));
    writer.flush().await.unwrap();

    let (mut assembler, mut frames, mut free_at) =
        (Assembler::new(Codec::Vp9), Vec::new(), Instant::now());
    loop {
        match reader.next().await.unwrap().unwrap() {
            Message::Data {
                channel: 0,
                payload,
            } => {
                free_at += Duration::from_secs_f64(payload.len() as f64 / rate);
                sleep_until(free_at).await;
                let whole = assembler.push(Packet::parse(&payload).unwrap());
                frames.extend(whole.flat_map(|frame| SampleFormat::Vp9.depacketize(&frame)));
            }
            Message::Data { payload, .. } if SenderStatus::parse(&payload).unwrap().ended => break,
            message => assert!(!matches!(message, Message::Request(_)), "it was pinged"),
        }
    }
    frames
}

#[tokio::test(start_paused = true)]
async fn a_small_upper_layer_stays_through_a_lag_of_two_seconds() {
    let origin = Origin::start(1).await;
    let frames = heavy_base(5);
    origin.write("clip.ivf", ivf(&frames));
    assert!(read_slowly(&origin, 0.7 * 4106.0 * FPS as f64).await == frames);
}

#[tokio::test(start_paused = true)]
async fn a_backlog_in_the_socket_drops_a_layer() {
    let frames = read_slowly(&Origin::start(14).await, 28_000.0).await;
    let layers = layers_of(&frames, &[1, 2, 3].map(|layers| cut(14, layers)));
    assert!(
        layers[0] == 3 && (1.5..2.7).contains(&mean(&layers)),
        "{layers:?}"
    );
}

#[tokio::test(start_paused = true)]
async fn reported_loss_drops_a_layer_and_clean_reports_bring_it_back_at_a_key_frame() {
    let origin = Origin::start(16).await;
    let (address, _) = proxy(origin.address, |_| {}).await;
    let player = stock_player(url(address, "/clip.ivf"), Protocol::Udp).await;
    // A report every 100 packets, of which the first says that 30 were lost.
    let mut count = 0;
    let report = |client: &mut Client, packet: &Bytes| {
        count += 1;
        let Packet { ssrc, sequence, .. } = Packet::parse(packet).unwrap();
        if count % 100 == 0 {
            let words = [0x81c9_0007, 1, ssrc, 30, sequence.into(), 0, 0, 0];
            client.send_rtcp(0, &words.map(u32::to_be_bytes).concat());
        }
    };
    let frames = watch_with(player, "npt=0-", report).await;
    let layers = layers_of(&frames, &[1, 2, 3].map(|layers| cut(16, layers)));
    let mut runs = layers.clone();
    runs.dedup();
    assert_eq!(runs, [3, 2, 3]);
    assert_eq!(
        layers.iter().rposition(|&layers| layers == 2).unwrap() % FPS,
        FPS - 1
    );
}
