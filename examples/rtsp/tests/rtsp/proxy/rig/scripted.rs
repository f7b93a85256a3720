//! An origin that answers as live555's `RTSPServer` does, and plays a [`Script`].

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use mocha_rtp_model::onvif::ReplayHeader;
use mocha_rtp_model::{ClockRange, ClockTime, NptRange, Restamper};
use mocha_rtsp::wire::{Message, Reader, Request, Response, Writer};
use parking_lot::{Mutex, MutexGuard};
use tokio::net::tcp::OwnedWriteHalf;
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::Notify;
use tokio::task::{JoinHandle, JoinSet};
use tokio::time::{Instant, sleep_until};

use super::{Axis, Script, at};

const STEP: Duration = Duration::from_millis(40);

pub(crate) struct State {
    pub(crate) script: Script,
    pub(crate) requests: Vec<Request>,
    /// The number of each frame of the first track that was sent.
    pub(crate) sent: Vec<u32>,
    pub(crate) plays: usize,
    pub(crate) connections: usize,
    /// Connections are closed at once until then.
    away_until: Instant,
    /// When step 0 of a live source was.
    began: Instant,
}

pub(crate) struct Scripted {
    pub(crate) address: SocketAddr,
    state: Arc<Mutex<State>>,
    cut: Arc<Notify>,
    task: JoinHandle<()>,
}

impl Scripted {
    pub(crate) async fn start(script: Script) -> Self {
        crate::clock::step_gently();
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let (address, now) = (listener.local_addr().unwrap(), Instant::now());
        let state = Arc::new(Mutex::new(State {
            script,
            requests: Vec::new(),
            sent: Vec::new(),
            plays: 0,
            connections: 0,
            away_until: now,
            began: now,
        }));
        let (shared, cut) = (state.clone(), Arc::new(Notify::new()));
        let cuts = cut.clone();
        let task = tokio::spawn(async move {
            let mut sessions = JoinSet::new();
            for number in 1.. {
                let (socket, _) = listener.accept().await.unwrap();
                let (state, cut) = (shared.clone(), cuts.clone());
                if state.lock().away_until <= Instant::now() {
                    sessions.spawn(async move {
                        state.lock().connections += 1;
                        tokio::select! {
                            _ = Session::run(socket, state.clone(), number) => {}
                            () = cut.notified() => {}
                        }
                        state.lock().connections -= 1;
                    });
                }
            }
        });
        Self {
            address,
            state,
            cut,
            task,
        }
    }

    pub(crate) fn url(&self) -> String {
        format!("rtsp://{}", self.address)
    }

    pub(crate) fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock()
    }

    /// Closes every connection, and takes no new one for a while.
    pub(crate) fn go_away(&self, time: Duration) {
        self.state().away_until = Instant::now() + time;
        self.cut.notify_waiters();
    }

    /// The step that a live source is at.
    pub(crate) fn edge(&self) -> u32 {
        steps(self.state().began.elapsed())
    }

    /// The frames sent since the last call.
    pub(crate) fn take_sent(&self) -> Vec<u32> {
        std::mem::take(&mut self.state().sent)
    }
}

impl Drop for Scripted {
    fn drop(&mut self) {
        self.task.abort();
    }
}

fn steps(time: Duration) -> u32 {
    (time.as_millis() / STEP.as_millis()) as u32
}

struct Session {
    state: Arc<Mutex<State>>,
    writer: Writer<OwnedWriteHalf>,
    number: u32,
    /// The times in the last DESCRIBE's query.
    query: Option<ClockRange>,
    /// Each track that is set up, and its channel.
    tracks: Vec<(usize, u8, Restamper)>,
    play: Option<Play>,
}

struct Play {
    first: u32,
    next: u32,
    end: u32,
    due: Instant,
    hurried: bool,
    key_frames: bool,
}

impl Session {
    async fn run(socket: TcpStream, state: Arc<Mutex<State>>, number: u32) -> Option<()> {
        socket.set_nodelay(true).unwrap();
        let (read, write) = socket.into_split();
        let (mut reader, writer) = (Reader::new(read), Writer::new(write));
        let mut session = Self {
            state,
            writer,
            number,
            query: None,
            tracks: Vec::new(),
            play: None,
        };
        loop {
            let due = session.play.as_ref().map(|play| play.due);
            tokio::select! {
                biased;
                message = reader.next() => if let Message::Request(request) = message.ok()?? {
                    let response = session.answer(&request)?.with("CSeq", request.headers.cseq()?);
                    session.writer.response(&response);
                },
                () = sleep_until(due.unwrap_or_else(Instant::now)), if due.is_some() => session.step(),
            }
            session.writer.flush().await.ok()?;
        }
    }

    fn answer(&mut self, request: &Request) -> Option<Response> {
        self.state.lock().requests.push(request.clone());
        let script = self.state.lock().script.clone();
        if let Some(response) = (script.hook)(request) {
            return Some(response);
        }
        let ok = Response::new(200);
        let response = match &*request.method {
            method if method == script.hangs_up_on => return None,
            _ if request.headers.get("Require").is_some() && !script.onvif => Response::new(551),
            "OPTIONS" => {
                let all = "OPTIONS DESCRIBE SETUP TEARDOWN PLAY PAUSE GET_PARAMETER SET_PARAMETER";
                let offered = all
                    .split(' ')
                    .filter(|method| *method != script.hangs_up_on);
                ok.with("Public", offered.collect::<Vec<_>>().join(", "))
            }
            "DESCRIBE" => self.describe(request, &script),
            "SETUP" => {
                let track = request.url.rsplit_once("track")?.1.parse::<usize>().ok()? - 1;
                let (channel, seed) = (
                    2 * self.tracks.len() as u8,
                    self.number.wrapping_mul(0x9e37_79b9),
                );
                let stamper = Restamper::new(
                    script.tracks[track].payload_type,
                    seed,
                    seed as u16,
                    seed.rotate_left(track as u32),
                );
                self.tracks.push((track, channel, stamper));
                let transport = format!(
                    "RTP/AVP/TCP;unicast;destination=127.0.0.1;source=127.0.0.1;interleaved={channel}-{}",
                    channel + 1
                );
                ok.with("Transport", transport)
                    .with("Session", format!("{seed:08X};timeout=65"))
            }
            "PLAY" => self.play(request, &script).unwrap_or(Response::new(457)),
            method => {
                self.play
                    .take_if(|_| matches!(method, "TEARDOWN" | "PAUSE"));
                ok
            }
        };
        let extra = script
            .headers
            .iter()
            .filter(|(method, ..)| *method == request.method);
        Some(extra.fold(response, |response, (_, name, value)| {
            response.with(name, value)
        }))
    }

    fn describe(&mut self, request: &Request, script: &Script) -> Response {
        let value = |key| {
            request
                .url
                .split_once(key)?
                .1
                .split('&')
                .next()?
                .parse()
                .ok()
        };
        self.query = value("from=").map(|start| ClockRange {
            start,
            end: value("to="),
        });
        let length = STEP * script.frames;
        let range = match (script.axis, self.query) {
            (Axis::File, _) => format!("npt=0-{:.3}", length.as_secs_f64()),
            (Axis::Clock, _) => format!("clock={}-{}", at(0.0), at(0.0) + length),
            (
                Axis::Query,
                Some(ClockRange {
                    start,
                    end: Some(end),
                }),
            ) => format!("npt=0-{}", end.since(start).as_secs()),
            _ => "npt=now-".to_owned(),
        };
        let mut sdp = format!(
            "v=0\r\no=- {} 1 IN IP4 127.0.0.1\r\ns=Session streamed by \"test\"\r\ni=a\r\nt=0 0\r\n\
             a=tool:LIVE555 Streaming Media\r\na=type:broadcast\r\na=control:*\r\na=range:{range}\r\n",
            self.number
        );
        for (number, track) in (1..).zip(&script.tracks) {
            sdp += &format!(
                "{}\r\nc=IN IP4 0.0.0.0\r\nb=AS:500\r\na=control:track{number}\r\n",
                track.section
            );
        }
        Response::new(200)
            .with("Content-Base", format!("{}/", request.url))
            .with_body("application/sdp", sdp)
    }

    fn play(&mut self, request: &Request, script: &Script) -> Option<Response> {
        let asked = request.headers.get("Range").unwrap_or("npt=0-");
        let clock = self.query.or(asked.parse::<ClockRange>().ok());
        let (from, end) = match (script.axis, clock) {
            (Axis::Live, _) => (self.state.lock().began.elapsed(), None),
            (Axis::File, _) | (Axis::Clock, None) => asked
                .parse()
                .map(|range: NptRange| (range.start.unwrap_or_default(), range.end))
                .ok()?,
            (_, range) => (
                range?.start.since(at(0.0)),
                range?.end.map(|end| end.since(at(0.0))),
            ),
        };
        let mut first = Some(steps(from)).filter(|step| *step < script.frames)?;
        first = match script.axis {
            Axis::Live => first + 1,
            _ if script.gap.contains(&first) => script.gap.end,
            _ => first / script.group * script.group,
        };
        let has = |name, value| script.onvif && request.headers.lists(name, value);
        self.play = Some(Play {
            first,
            next: first,
            end: end.map_or(script.frames, |end| {
                steps(end + STEP - Duration::from_millis(1)).min(script.frames)
            }),
            due: match script.axis {
                Axis::Live => self.state.lock().began + STEP * first,
                _ => Instant::now(),
            },
            hurried: has("Rate-Control", "no"),
            key_frames: has("Frames", "intra"),
        });
        self.state.lock().plays += 1;
        let start = at(0.0) + STEP * first;
        let range = match clock.filter(|_| script.axis != Axis::Live) {
            _ if script.echoes => asked.to_owned(),
            Some(range) => ClockRange { start, ..range }.to_string(),
            None if script.axis == Axis::Live => "npt=0.000-".to_owned(),
            None => NptRange {
                start: Some(STEP * first),
                end,
            }
            .to_string(),
        };
        let info = self.tracks.iter().map(|(track, _, stamper)| {
            let time =
                stamper.timestamp(i64::from(first) * i64::from(script.tracks[*track].rate / 25));
            format!(
                "url=track{};seq={};rtptime={time}",
                track + 1,
                stamper.sequence()
            )
        });
        Some(
            Response::new(200)
                .with("Range", range)
                .with("RTP-Info", info.collect::<Vec<_>>().join(",")),
        )
    }

    fn step(&mut self) {
        let (mut state, Some(play)) = (self.state.lock(), &mut self.play) else {
            return;
        };
        let State { script, sent, .. } = &mut *state;
        let number = if script.gap.contains(&play.next) {
            script.gap.end
        } else {
            play.next
        };
        let (is_over, is_key) = (number >= play.end, number % script.group == 0);
        play.next = number + 1;
        play.due += if play.hurried { Duration::ZERO } else { STEP };
        for (index, channel, stamper) in &mut self.tracks {
            let track = &script.tracks[*index];
            let ticks = |step| i64::from(step) * i64::from(track.rate / 25);
            let clock = |step| at(0.0) + STEP * step;
            if is_over || (script.reports && (number - play.first) % 50 == 30) {
                let wall: ClockTime = clock(number).offset(track.skew * 1_000_000);
                self.writer.data(
                    *channel + 1,
                    &[&stamper.report_at(ticks(number), wall, is_over)],
                );
            }
            if is_over || (play.key_frames && !is_key) {
                continue;
            }
            sent.extend((*index == 0).then_some(number));
            let (shown, packets) = (track.packets)(number, is_key);
            for (place, (marker, payload)) in packets.into_iter().enumerate() {
                let mut header = stamper.header(ticks(shown), marker, payload.len());
                let replay = ReplayHeader {
                    ntp: clock(shown).ntp(),
                    clean_point: is_key,
                    ends_section: [script.gap.start, script.frames].contains(&play.next),
                    ..ReplayHeader::default()
                };
                let extension = (script.onvif && place == 0).then(|| replay.to_bytes());
                header[0] |= u8::from(extension.is_some()) << 4;
                self.writer.data(
                    *channel,
                    &[
                        &header,
                        extension.as_ref().map_or(&[], |bytes| bytes),
                        &payload,
                    ],
                );
            }
        }
        self.play.take_if(|_| is_over);
    }
}
