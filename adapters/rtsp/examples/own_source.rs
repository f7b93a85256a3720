//! The RTSP cache in front of a source in the same process: `ffplay rtsp://127.0.0.1:8554/440`.

use std::f64::consts::TAU;
use std::time::Duration;

use mocha_rtp_model::{Entry, Frame, Piece};
use mocha_rtsp_proxy::server::{Piped, Refusal, Source};
use mocha_rtsp_proxy::wire::Headers;
use mocha_rtsp_proxy::{Route, RtspCache};

const SDP: &str = "m=audio 0 RTP/AVP 96\r\na=rtpmap:96 L16/8000\r\n";

/// A minute of each pitch, made when it is asked for.
struct Tones;

impl Source for Tones {
    type Presentation = Piped;

    async fn open(&self, target: &str, _: &Headers) -> Result<Piped, Refusal> {
        let hertz: f64 = target[1..].parse().map_err(|why| Refusal::new(404, why))?;
        Piped::new(SDP, Some(Duration::from_secs(60)), move |from, pipe| {
            tokio::spawn(async move {
                for number in from.as_millis() as i64 / 20..3000 {
                    pipe.send((0, tone(hertz, number * 160))).await.ok()?;
                }
                Some(())
            });
        })
    }
}

/// The 20 ms that start at sample `first`.
fn tone(hertz: f64, first: i64) -> Frame {
    let sample = |n| ((n as f64 * hertz * TAU / 8000.0).sin() * 8000.0) as i16;
    let samples = (first..first + 160).map(sample);
    let payload = samples.flat_map(i16::to_be_bytes).collect();
    Frame::new(first, Entry::Closed, vec![Piece { layer: 0, payload }])
}

#[tokio::main]
async fn main() -> Result<(), Box<dyn std::error::Error>> {
    let address = std::env::args().nth(1).unwrap_or("127.0.0.1:8554".into());
    let builder = RtspCache::builder(64 << 20).origin(Route::over(Tones));
    let cache = builder.build().await?;
    let listener = tokio::net::TcpListener::bind(address).await?;
    println!("rtsp://{}/440", listener.local_addr()?);
    cache.serve(listener, tokio::signal::ctrl_c()).await;
    cache.shutdown().await;
    Ok(())
}
