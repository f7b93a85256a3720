//! The answers to a player's requests (RFC 2326, section 10).

use std::sync::Arc;

use mocha_rtp_model::{NptRange, onvif};

use super::connection::Connection;
use super::output::Route;
use super::session::{Opened, Session};
use super::target::{CONTROL, Target};
use super::track_sender::TrackSender;
use super::{Presentation, Refusal, Selection, Source};
use crate::extension::FEATURE;
use crate::wire::{Delivery, Request, Response, Transport, UdpPair};

const METHODS: &str =
    "OPTIONS, DESCRIBE, SETUP, PLAY, PAUSE, TEARDOWN, GET_PARAMETER, SET_PARAMETER";

impl<S: Source> Connection<S> {
    pub(super) async fn answer(&mut self, request: &Request) -> Response {
        let Some(cseq) = request.headers.cseq() else {
            return Response::new(400);
        };
        let mut response = self.dispatch(request).await.unwrap_or_else(|refusal| {
            let (method, status) = (&request.method, refusal.status);
            // The query is left out, as it may hold a token.
            let path = Target::parse(&request.url)
                .ok()
                .and_then(|t| t.name.split('?').next().map(String::from));
            match status {
                500.. => tracing::warn!(path, "{method} answered with {status}: {refusal}"),
                _ => tracing::debug!(path, "{method} answered with {status}: {refusal}"),
            }
            match status {
                401 => Response::new(status).with("WWW-Authenticate", r#"Basic realm="mocha""#),
                405 => Response::new(status).with("Allow", METHODS),
                // Players show the reason phrase, and nothing else of a refusal.
                415 => Response {
                    reason: refusal.cause,
                    ..Response::new(status)
                },
                551 => Response::new(status).with("Unsupported", refusal.cause),
                _ => Response::new(status),
            }
        });
        let in_session = request.method == "SETUP" || request.headers.session().is_some();
        if let Some(session) = self
            .session
            .as_ref()
            .filter(|_| in_session && response.is_success())
        {
            let seconds = self.server.settings.limits.idle.as_secs().max(1);
            response
                .headers
                .set("Session", format_args!("{};timeout={seconds}", session.id));
        }
        response
            .with("CSeq", cseq)
            .with("Server", concat!("mocha/", env!("CARGO_PKG_VERSION")))
    }

    async fn dispatch(&mut self, request: &Request) -> Result<Response, Refusal> {
        let ours = self.session.as_ref().map(|session| &*session.id);
        if request.headers.session().is_some_and(|id| Some(id) != ours) {
            return Err(Refusal::new(454, "no such session on this connection"));
        }
        let required = request.headers.all("Require").flat_map(|v| v.split(','));
        let is_known = |tag: &&str| [FEATURE, onvif::FEATURE].contains(tag);
        let unknown: Vec<_> = required.map(str::trim).filter(|t| !is_known(t)).collect();
        if !unknown.is_empty() {
            return Err(Refusal::new(551, unknown.join(", ")));
        }
        if request.method != "OPTIONS" && !self.login.admits(request, &self.server.settings.users) {
            return Ok(Response::new(401).with("WWW-Authenticate", self.login.challenge()));
        }
        match &*request.method {
            "OPTIONS" => Ok(Response::new(200).with("Public", METHODS)),
            "GET_PARAMETER" | "SET_PARAMETER" => Ok(Response::new(200)),
            "DESCRIBE" => self.describe(request).await,
            "SETUP" => self.setup(request).await,
            "PLAY" => {
                if let Some(answer) = self.session()?.play_layers(&request.headers) {
                    return answer;
                }
                let cue = self.session()?.cue(&request.headers)?;
                if cue.npt.start.is_some() || cue.clock.is_some() {
                    self.output.drop_datagrams();
                }
                self.session()?.play(cue, &request.headers).await
            }
            "PAUSE" => {
                self.session()?.pause();
                Ok(Response::new(200))
            }
            "TEARDOWN" => {
                self.session()?;
                self.session = None;
                self.output.drop_datagrams();
                Ok(Response::new(200))
            }
            other => Err(Refusal::new(405, format!("{other} is not supported"))),
        }
    }

    fn session(&mut self) -> Result<&mut Session<S::Presentation>, Refusal> {
        self.session
            .as_mut()
            .ok_or_else(|| Refusal::new(454, "no track is set up"))
    }

    async fn open(
        &mut self,
        target: Target,
        request: &Request,
    ) -> Result<Opened<S::Presentation>, Refusal> {
        let presentation = self
            .server
            .source
            .open_request(&target.name, request)
            .await?;
        let [supported, required] =
            ["Supported", "Require"].map(|name| request.headers.lists(name, FEATURE));
        let layers = (supported || required)
            .then(|| presentation.layers())
            .flatten();
        let layout = layers.and_then(|(layout, _)| layout.capped(target.layers));
        if required && layout.is_none() {
            return Err(Refusal::new(551, FEATURE));
        }
        Ok(Opened {
            target,
            presentation,
            layout,
        })
    }

    async fn describe(&mut self, request: &Request) -> Result<Response, Refusal> {
        self.described = None;
        let opened = self.open(Target::parse(&request.url)?, request).await?;
        let end = opened.presentation.duration();
        let mut sdp = opened.presentation.sdp().clone();
        let mut response =
            Response::new(200).with("Content-Base", format_args!("{}/", request.url));
        if let Some(layout) = &opened.layout {
            layout.offer(&mut sdp);
            response.headers.set("Supported", FEATURE);
        }
        sdp.attributes.set("control", "*");
        sdp.attributes.set(
            "range",
            NptRange {
                start: end.map(|_| Default::default()),
                end,
            },
        );
        if let Some(recorded) = opened.presentation.recorded() {
            sdp.attributes.set("range", recorded);
        }
        for (track, media) in sdp.media.iter_mut().enumerate() {
            media
                .attributes
                .set("control", format_args!("{CONTROL}{track}"));
        }
        self.described = Some(opened);
        Ok(response.with_body("application/sdp", sdp.to_string()))
    }

    async fn setup(&mut self, request: &Request) -> Result<Response, Refusal> {
        let (target, track) = Target::parse_track(&request.url)?;
        let (route, delivery) = self.route(request).await?;
        let mut fresh = match &self.session {
            Some(session) if session.is_playing() => {
                return Err(Refusal::new(455, "the session plays"));
            }
            Some(session) if session.opened.target.covers(&target) => None,
            Some(_) => {
                return Err(Refusal::new(
                    459,
                    "the connection's session is of another stream",
                ));
            }
            None => Some(Session::new(
                match self
                    .described
                    .take_if(|opened| opened.target.covers(&target))
                {
                    Some(opened) => opened,
                    None => self.open(target, request).await?,
                },
            )),
        };
        let session = match &mut fresh {
            Some(session) => session,
            None => self.session()?,
        };
        let formats = session.opened.formats();
        let track = track.or((formats.len() == 1).then_some(0));
        let track = track.ok_or_else(|| Refusal::new(459, "SETUP names no track"))?;
        let format = *formats
            .get(track)
            .ok_or_else(|| Refusal::new(404, "no such track"))?;
        let selection = Selection {
            track,
            layers: session.opened.target.layers,
        };
        let sender = TrackSender::new(selection, format, request.url.clone(), route);
        let transport = Transport {
            delivery,
            ssrc: Some(sender.restamper.ssrc()),
        };
        session.set_up(sender);
        session.replay |= request.headers.lists("Require", onvif::FEATURE);
        self.session = fresh.or(self.session.take());
        Ok(Response::new(200).with("Transport", transport))
    }

    /// Takes the first usable transport on offer. Datagrams go to the connection's peer only.
    async fn route(&mut self, request: &Request) -> Result<(Route, Delivery), Refusal> {
        let header = request.headers.get("Transport").unwrap_or_default();
        let offers: Vec<_> = Transport::parse(header)
            .map(|offer| offer.delivery)
            .collect();
        for offer in offers {
            match offer {
                Delivery::Interleaved { channels } => {
                    let tracks = self.session.iter().flat_map(|session| &session.tracks);
                    let taken = |channel| {
                        tracks.clone().any(|t| matches!(t.route, Route::Interleaved(a, b) if a == channel || b == channel))
                    };
                    let mut pairs = channels
                        .into_iter()
                        .chain((0..128).map(|n| (2 * n, 2 * n + 1)));
                    let channels =
                        pairs.find(|&(rtp, rtcp)| rtp != rtcp && !taken(rtp) && !taken(rtcp));
                    if let Some((rtp, rtcp)) = channels {
                        return Ok((
                            Route::Interleaved(rtp, rtcp),
                            Delivery::Interleaved { channels },
                        ));
                    }
                }
                Delivery::Udp {
                    client: client @ Some(ports @ (1.., 1..)),
                    ..
                } => {
                    let Some((local, peer)) = self.addresses.filter(|_| !self.server.is_secure())
                    else {
                        continue;
                    };
                    let unavailable = |error| Refusal::new(503, error);
                    let sockets = UdpPair::bind(local).await.map_err(unavailable)?;
                    sockets
                        .connect(peer.ip(), ports)
                        .await
                        .map_err(unavailable)?;
                    let server = Some(sockets.ports());
                    return Ok((
                        Route::Udp(Arc::new(sockets)),
                        Delivery::Udp { client, server },
                    ));
                }
                Delivery::Udp { .. } => {}
            }
        }
        Err(Refusal::new(461, "no unicast RTP transport is on offer"))
    }
}
