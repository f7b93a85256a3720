//! An origin that behaves like GStreamer's server, with further quirks on request.

use std::net::SocketAddr;
use std::sync::Arc;

use parking_lot::{Mutex, MutexGuard};
use tokio::net::TcpListener;
use tokio::task::{JoinHandle, JoinSet};

use super::Clip;
use super::session::Session;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum Auth {
    #[default]
    None,
    Basic,
    Digest,
    /// Basic, but only PLAY is checked.
    PlayOnly,
}

/// What happens to a video frame, by its index, in the first session that reaches it.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Fault {
    LoseAPacket(u32),
    LoseTheFrame(u32),
    SwapAndRepeatPackets(u32),
    HangUp(u32),
    SayBye(u32),
    Stall(u32),
    /// The next frame comes 4.5 s late.
    Hesitate(u32),
}

#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Quirks {
    pub(crate) auth: Auth,
    pub(crate) fault: Option<Fault>,
    /// Sends as fast as the connection takes it.
    pub(crate) hurried: bool,
    /// Sends each frame in one packet.
    pub(crate) jumbo: bool,
    pub(crate) other_channels: bool,
    pub(crate) bad_content_base: bool,
    pub(crate) no_rtp_info: bool,
    pub(crate) late_rtptime: bool,
    pub(crate) rtp_before_reply: bool,
    pub(crate) no_bye: bool,
    /// Refuses a range that ends after the clip.
    pub(crate) strict_range: bool,
    /// Starts at the key frame after the one asked for.
    pub(crate) lands_late: bool,
    /// Accepts connections and never answers.
    pub(crate) mute: bool,
    pub(crate) not_found: bool,
}

impl Quirks {
    pub(crate) fn with(set: impl FnOnce(&mut Self)) -> Self {
        let mut quirks = Self::default();
        set(&mut quirks);
        quirks
    }
}

#[derive(Debug)]
pub(crate) struct State {
    pub(crate) clip: Clip,
    pub(crate) quirks: Quirks,
    /// The method and URL of each request.
    pub(crate) requests: Vec<(String, String)>,
    /// The first frame of each session.
    pub(crate) starts: Vec<u32>,
    pub(crate) frames_sent: u32,
    pub(crate) connections: usize,
}

pub(crate) struct Origin {
    pub(crate) address: SocketAddr,
    state: Arc<Mutex<State>>,
    task: JoinHandle<()>,
}

impl Origin {
    pub(crate) async fn start(clip: Clip, quirks: Quirks) -> Self {
        crate::clock::step_gently();
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let address = listener.local_addr().unwrap();
        let state = State {
            clip,
            quirks,
            requests: Vec::new(),
            starts: Vec::new(),
            frames_sent: 0,
            connections: 0,
        };
        let state = Arc::new(Mutex::new(state));
        let shared = state.clone();
        let task = tokio::spawn(async move {
            let mut sessions = JoinSet::new();
            for number in 0.. {
                let (socket, _) = listener.accept().await.unwrap();
                let state = shared.clone();
                sessions.spawn(async move {
                    state.lock().connections += 1;
                    Session::new(socket, state.clone(), number).run().await;
                    state.lock().connections -= 1;
                });
            }
        });
        Self {
            address,
            state,
            task,
        }
    }

    pub(crate) fn url(&self) -> String {
        format!("rtsp://{}", self.address)
    }

    pub(crate) fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock()
    }

    /// Closes every connection and refuses new ones.
    pub(crate) async fn stop(&mut self) {
        self.task.abort();
        assert!((&mut self.task).await.unwrap_err().is_cancelled());
    }
}
