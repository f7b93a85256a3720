//! Real origins, proxies and players in this process, and a model of what they should deliver.

use std::future::pending;
use std::net::SocketAddr;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use mocha_host::Host;
use mocha_rtp_model::{Assembler, Codec, Packet, SampleFormat, SenderStatus};
use mocha_rtsp::client::{Client, Event, Options, Protocol};
use mocha_rtsp::demo::CLIP;
use mocha_rtsp::origin::Folder;
use mocha_rtsp::play::{self, Destination, Moment, Summary};
use mocha_rtsp::proxy::{Proxy, Settings};
use mocha_rtsp::server::{Limits, serve};
use mocha_rtsp::wire::Url;
use tempfile::TempDir;
use tokio::net::TcpListener;
use tokio::task::JoinHandle;
use tokio::time::{sleep, timeout};

pub(super) const FPS: usize = 25;
/// Long enough for a loaded machine. No passing test waits for it.
pub(super) const PATIENCE: Duration = Duration::from_secs(60);

/// The frames of an IVF file.
pub(super) fn frames(ivf: &[u8]) -> Vec<Vec<u8>> {
    let (mut rest, mut frames) = (&ivf[32..], Vec::new());
    while let Some(size) = rest.first_chunk() {
        let (frame, after) = rest[12..].split_at(u32::from_le_bytes(*size) as usize);
        frames.push(frame.to_vec());
        rest = after;
    }
    frames
}

/// An IVF file with the demo clip's header and these frames.
pub(super) fn ivf(frames: &[Vec<u8>]) -> Vec<u8> {
    let mut file = CLIP[..32].to_vec();
    for (time, frame) in (0u64..).zip(frames) {
        file.extend(
            [
                &(frame.len() as u32).to_le_bytes()[..],
                &time.to_le_bytes(),
                frame,
            ]
            .concat(),
        );
    }
    file
}

/// The first seconds of the demo clip, in its first layers (VP9 bitstream, annex B).
pub(super) fn cut(seconds: usize, layers: usize) -> Vec<Vec<u8>> {
    let cut = |frame: &Vec<u8>| {
        let width = usize::from(frame.last().unwrap() >> 3 & 3) + 1;
        let fields = frame[frame.len() - 1 - 3 * width..]
            .chunks(width)
            .take(layers);
        let sizes: Vec<usize> = fields
            .map(|f| f.iter().rfold(0, |n, &b| n << 8 | usize::from(b)))
            .collect();
        let mut kept = frame[..sizes.iter().sum()].to_vec();
        if layers > 1 {
            let width = if sizes.iter().all(|&size| size < 256) {
                1
            } else {
                2
            };
            let marker = 0xc0 | (width as u8 - 1) << 3 | (layers as u8 - 1);
            let fields = sizes
                .iter()
                .flat_map(|size| size.to_le_bytes().into_iter().take(width));
            kept.extend([marker].into_iter().chain(fields).chain([marker]));
        }
        kept
    };
    frames(CLIP)[..seconds * FPS].iter().map(cut).collect()
}

/// Superframes with 4,000 bytes of base layer and 100 above it. Only their headers are VP9.
pub(super) fn heavy_base(seconds: usize) -> Vec<Vec<u8>> {
    let frame = |index: usize| {
        let base = [if index.is_multiple_of(FPS) {
            0x83
        } else {
            0x87
        }; 4000];
        [&base[..], &[0x87; 100], &[0xc9, 0xa0, 0x0f, 100, 0, 0xc9]].concat()
    };
    (0..seconds * FPS).map(frame).collect()
}

/// The layers of each frame, which must be the one of some cut at its place.
pub(super) fn layers_of<T: PartialEq>(played: &[T], cuts: &[Vec<T>; 3]) -> Vec<usize> {
    assert_eq!(played.len(), cuts[0].len());
    let layers = |(index, frame)| {
        cuts.iter()
            .rposition(|cut| &cut[index] == frame)
            .map(|n| n + 1)
    };
    played
        .iter()
        .enumerate()
        .map(|frame| layers(frame).expect("a frame is wrong"))
        .collect()
}

pub(super) fn mean(layers: &[usize]) -> f64 {
    layers.iter().sum::<usize>() as f64 / layers.len() as f64
}

pub(super) fn url(address: SocketAddr, target: &str) -> Url {
    format!("rtsp://{address}{target}").parse().unwrap()
}

pub(super) struct Origin {
    pub(super) address: SocketAddr,
    /// Holds the served folder, and room for files outside it.
    pub(super) parent: TempDir,
    task: JoinHandle<()>,
}

impl Origin {
    /// Serves so many seconds of the demo clip as `/clip.ivf`.
    pub(super) async fn start(seconds: usize) -> Self {
        Self::with_limits(seconds, Limits::default()).await
    }

    pub(super) async fn with_limits(seconds: usize, limits: Limits) -> Self {
        Self::with_slices(seconds, limits, 0).await
    }

    pub(super) async fn with_slices(seconds: usize, limits: Limits, slices: u8) -> Self {
        crate::clock::step_gently();
        let parent = TempDir::new().unwrap();
        std::fs::create_dir(parent.path().join("films")).unwrap();
        let folder = Arc::new(Folder::with_slices(&parent.path().join("films"), slices).unwrap());
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let address = listener.local_addr().unwrap();
        let task = tokio::spawn(serve(listener, folder, limits, pending::<()>()));
        let origin = Self {
            address,
            parent,
            task,
        };
        origin.write("clip.ivf", ivf(&cut(seconds, 3)));
        origin
    }

    pub(super) fn path(&self, name: &str) -> PathBuf {
        self.parent.path().join("films").join(name)
    }

    pub(super) fn write(&self, name: &str, content: impl AsRef<[u8]>) {
        std::fs::write(self.path(name), content).unwrap();
    }

    pub(super) fn stop(&self) {
        self.task.abort();
    }
}

/// A proxy that runs until the test ends.
pub(super) async fn proxy(
    origin: SocketAddr,
    configure: impl FnOnce(&mut Settings),
) -> (SocketAddr, Host<String>) {
    let mut settings = Settings::new(&format!("rtsp://{origin}"));
    configure(&mut settings);
    let proxy = Proxy::start(&settings).await.unwrap();
    let handles = (proxy.address, proxy.host.clone());
    tokio::spawn(proxy.serve(pending::<()>()));
    handles
}

pub(super) struct Viewing {
    pub(super) frames: Vec<Vec<u8>>,
    pub(super) summary: Summary,
}

/// Plays with the layered player.
pub(super) async fn view(url: Url, configure: impl FnOnce(&mut play::Settings)) -> Viewing {
    let folder = TempDir::new().unwrap();
    let path = folder.path().join("out.ivf");
    let mut settings = play::Settings {
        output: Some(Destination::File(path.clone())),
        ..Default::default()
    };
    configure(&mut settings);
    let summary = play::play(&url, &settings, &mut drop::<Moment>, sleep(PATIENCE))
        .await
        .unwrap();
    Viewing {
        frames: frames(&std::fs::read(path).unwrap()),
        summary,
    }
}

/// A player that knows nothing of the extension, with its one track set up.
pub(super) async fn stock_player(url: Url, protocol: Protocol) -> Client {
    let options = Options {
        protocol,
        timeout: PATIENCE,
    };
    let mut client = Client::connect(&url, options).await.unwrap();
    let described = client.describe(&[]).await.unwrap();
    let [video] = &described.sdp.media[..] else {
        panic!("a stock player is offered one track");
    };
    client.setup(&described.control(video)).await.unwrap();
    client
}

/// Plays `range` to its BYE, and lets `on_packet` answer each packet.
pub(super) async fn watch_with(
    mut client: Client,
    range: &str,
    mut on_packet: impl FnMut(&mut Client, &Bytes),
) -> Vec<Vec<u8>> {
    client.play(range).await.unwrap();
    let (mut assembler, mut frames) = (Assembler::new(Codec::Vp9), Vec::new());
    loop {
        match timeout(PATIENCE, client.next()).await.unwrap().unwrap() {
            Event::Rtp { packet, .. } => {
                on_packet(&mut client, &packet);
                let whole = assembler.push(Packet::parse(&packet).unwrap());
                frames.extend(whole.flat_map(|frame| {
                    assert_eq!(frame.layers(), 1, "a stock player gets no layer ids");
                    SampleFormat::Vp9.depacketize(&frame)
                }));
            }
            Event::Rtcp { packet, .. } if SenderStatus::parse(&packet).unwrap().ended => {
                return frames;
            }
            _ => {}
        }
    }
}

pub(super) async fn watch(url: Url, range: &str) -> Vec<Vec<u8>> {
    watch_with(stock_player(url, Protocol::Tcp).await, range, |_, _| {}).await
}

pub(super) async fn eventually(mut holds: impl FnMut() -> bool) {
    let wait = async {
        while !holds() {
            sleep(Duration::from_millis(20)).await;
        }
    };
    timeout(PATIENCE, wait).await.expect("it never happened");
}
