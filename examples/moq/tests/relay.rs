//! A publisher and subscribers, over QUIC, with the program between them.

use std::io::{BufRead, BufReader};
use std::process::{Child, Command, Stdio};
use std::time::Duration;

use moq_net::{Timestamp, broadcast, group, origin, track};
use tokio::time::timeout;

const PATIENCE: Duration = Duration::from_secs(60);

struct Relay(Child, String);

impl Relay {
    fn start(flags: &str) -> Self {
        let mut child = Command::new(env!("CARGO_BIN_EXE_mocha-moq"))
            .args(["--listen", "127.0.0.1:0", "--record", "video"])
            // So little that only Mocha can have the past.
            .args(["--edge-memory", "32KiB"])
            .args(flags.split_whitespace())
            .stdout(Stdio::piped())
            .spawn()
            .unwrap();
        let mut lines = BufReader::new(child.stdout.take().unwrap()).lines();
        let line = lines.next().unwrap().unwrap();
        Self(child, line.replace("listening on ", "moqt://"))
    }

    async fn connect(&self, origin: &origin::Producer, publishes: bool) -> moq_tokio::Connection {
        let mut config = moq_tokio::connect::Config::default();
        config.bind = Some("127.0.0.1:0".parse().unwrap());
        config.tls.insecure = Some(true);
        let client = config.init(Default::default()).unwrap();
        let client = match publishes {
            true => client.with_publisher(origin),
            false => client.with_subscriber(origin.clone()),
        };
        let url: url::Url = self.1.parse().unwrap();
        let connection = client.with_reconnect(false).connect(url);
        connection.established().await.unwrap()
    }

    async fn publish(&self) -> (track::Producer, (broadcast::Producer, impl Sized + use<>)) {
        let origin = moq_tokio::origin::spawn();
        let broadcast = origin.create_broadcast("channel").unwrap();
        let track = broadcast.create_track("video", None).unwrap();
        broadcast.announce(Default::default()).unwrap();
        let connection = self.connect(&origin, true).await;
        track.used().await.unwrap();
        (track, (broadcast, (origin, connection)))
    }

    async fn join(&self) -> (track::Consumer, impl Sized + use<>) {
        let origin = moq_tokio::origin::spawn();
        let connection = self.connect(&origin, false).await;
        let broadcast = origin.consume().routed_broadcast("channel").await.unwrap();
        let track = broadcast.track("video").unwrap();
        (track, (origin, connection, broadcast))
    }

    /// Sends one group for each second of media, as fast as a first viewer gets them.
    async fn broadcast(&self, track: &track::Producer, seconds: u64) {
        let (watched, _session) = self.join().await;
        let mut watcher = None;
        for second in 0..seconds {
            let mut group = track.append_group().unwrap();
            for (millis, payload) in sent(second) {
                let timestamp = Timestamp::from_millis(millis).unwrap();
                group.write_frame(timestamp, payload).unwrap();
            }
            group.finish().unwrap();
            if watcher.is_none() {
                watcher = Some(watched.subscribe(None).await.unwrap());
            }
            let group = watcher.as_mut().unwrap().recv_group().await.unwrap();
            assert_eq!(frames(group.unwrap()).await, sent(second));
        }
    }
}

impl Drop for Relay {
    fn drop(&mut self) {
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}

fn sent(second: u64) -> Vec<(u64, Vec<u8>)> {
    let frame = |index: u64| {
        let payload = format!("{second}.{index} ").repeat(100 / (index as usize + 1));
        (second * 1000 + index * 250, payload.into_bytes())
    };
    (0..4).map(frame).collect()
}

async fn frames(mut group: group::Consumer) -> Vec<(u64, Vec<u8>)> {
    let mut frames = Vec::new();
    while let Some(frame) = group.read_frame().await.unwrap() {
        frames.push((frame.timestamp.as_millis() as u64, frame.payload.to_vec()));
    }
    frames
}

#[tokio::test]
async fn a_subscriber_joins_late_and_goes_back_five_minutes() {
    let test = async {
        let relay = Relay::start("--time-shift 6m");
        let (track, _publisher) = relay.publish().await;
        relay.broadcast(&track, 420).await;

        let (late, _session) = relay.join().await;
        let mut subscription = late.subscribe(None).await.unwrap();
        let newest = subscription.recv_group().await.unwrap().unwrap();
        assert_eq!(newest.sequence, 419);
        assert_eq!(frames(newest).await, sent(419));
        for second in (119..130).chain([59]) {
            let group = late.fetch_group(second, None).await.unwrap();
            assert_eq!(frames(group).await, sent(second));
        }
        for outside in [58, 5000] {
            assert!(late.fetch_group(outside, None).await.is_err(), "{outside}");
        }
    };
    timeout(PATIENCE, test).await.unwrap();
}

#[tokio::test]
async fn a_broadcast_can_be_fetched_after_its_publisher_has_left() {
    let test = async {
        let relay = Relay::start("");
        let (track, (broadcast, session)) = relay.publish().await;
        relay.broadcast(&track, 100).await;
        track.finish().unwrap();
        drop((track, broadcast, session));

        let (late, _session) = relay.join().await;
        for second in [3, 4, 99] {
            let group = late.fetch_group(second, None).await.unwrap();
            assert_eq!(frames(group).await, sent(second));
        }
    };
    timeout(PATIENCE, test).await.unwrap();
}
