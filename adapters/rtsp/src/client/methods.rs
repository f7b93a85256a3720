//! DESCRIBE, SETUP, PLAY and TEARDOWN.

use std::fmt::Display;
use std::net::SocketAddr;
use std::time::Duration;

use tokio::time::timeout;

use super::tracks::Route;
use super::{Client, Error, Protocol};
use crate::wire::{
    Delivery, Headers, Media, Request, Response, Sdp, Transport, UdpPair, Url, join_control,
};

/// How long a leaving client waits for its TEARDOWN to be answered.
const FAREWELL: Duration = Duration::from_secs(1);

/// How a `Transport` header starts, but for IPTV servers.
pub(crate) const RTP_AVP: &str = "RTP/AVP";

/// The answer to DESCRIBE.
#[derive(Clone, Debug)]
pub struct Described {
    /// The session description.
    pub sdp: Sdp,
    /// What its control attributes are relative to.
    base: Url,
    pub(crate) headers: Headers,
}

impl Described {
    /// The URL that sets up a media section.
    pub fn control(&self, media: &Media) -> Url {
        join_control(&self.base, media.attributes.get("control"))
    }

    /// The URL that sets up each media section.
    pub fn controls(&self) -> Vec<Url> {
        self.sdp
            .media
            .iter()
            .map(|media| self.control(media))
            .collect()
    }
}

impl Client {
    /// Asks for the description of the stream, with these further headers.
    pub async fn describe(&mut self, headers: &[(&str, &str)]) -> Result<Described, Error> {
        let request = Request::new("DESCRIBE", &self.url).with("Accept", "application/sdp");
        let request = headers.iter().fold(request, |r, (k, v)| r.with(k, v));
        let response = self.request(request).await?;
        let sdp = Sdp::parse(&response.body)?;
        let base = ["Content-Base", "Content-Location"]
            .iter()
            .find_map(|name| response.headers.get(name)?.parse().ok())
            .unwrap_or_else(|| self.url.clone());
        self.aggregate = join_control(&base, sdp.attributes.get("control"));
        Ok(Described {
            sdp,
            base,
            headers: response.headers,
        })
    }

    /// Sets up a track. Returns its number, which counts up from 0, and the server's transport.
    pub async fn setup(&mut self, control: &Url) -> Result<(usize, Transport), Error> {
        let request = Request::new("SETUP", control);
        let (track, transport, _) = self.setup_with(request, RTP_AVP).await?;
        Ok((track, transport))
    }

    /// [`setup`](Self::setup) from a request that lacks only its `Transport`, which is to name
    /// `profile`. Also returns the reply's headers.
    pub(crate) async fn setup_with(
        &mut self,
        request: Request,
        profile: &str,
    ) -> Result<(usize, Transport, Headers), Error> {
        let track = self.tracks.routes.len();
        let channel =
            u8::try_from(2 * track).map_err(|_| Error::Protocol("has too many tracks"))?;
        let channels = (channel, channel + 1);
        let sockets = match self.options.protocol {
            Protocol::Tcp => None,
            Protocol::Udp => Some(UdpPair::bind(self.local).await?),
        };
        let asked = Transport::from(match &sockets {
            None => Delivery::Interleaved {
                channels: Some(channels),
            },
            Some(sockets) => Delivery::Udp {
                client: Some(sockets.ports()),
                server: None,
            },
        });
        let offer = asked.to_string().replacen(RTP_AVP, profile, 1);
        let response = self.request(request.with("Transport", offer)).await?;
        let header = response.headers.get("Transport").unwrap_or_default();
        let granted = Transport::parse(header).next().unwrap_or(asked);
        let route = match (granted.delivery, sockets) {
            (Delivery::Interleaved { channels: chosen }, _) => {
                let (rtp, rtcp) = chosen.unwrap_or(channels);
                Route::Interleaved(rtp, rtcp)
            }
            (Delivery::Udp { server, .. }, Some(sockets)) => Route::Udp {
                sockets,
                rtcp_to: server.map(|(_, port)| SocketAddr::new(self.server, port)),
                source: Transport::source(header),
            },
            (Delivery::Udp { .. }, None) => return Err(Error::Protocol("answered TCP with UDP")),
        };
        self.tracks.routes.push(route);
        Ok((track, granted, response.headers))
    }

    /// A request about the whole presentation, for [`request`](Self::request) or
    /// [`send`](Self::send).
    pub fn aggregate_request(&self, method: &str) -> Request {
        Request::new(method, &self.aggregate)
    }

    /// Plays a range, the value of a `Range` header.
    pub async fn play(&mut self, range: impl Display) -> Result<Response, Error> {
        let request = self.aggregate_request("PLAY").with("Range", range);
        self.request(request).await
    }

    /// Ends the session, if there is one, and closes the connection.
    pub async fn teardown(mut self) {
        if self.session.is_some() {
            let request = self.aggregate_request("TEARDOWN");
            // A server that does not answer ends the session by its own time-out.
            let _ = timeout(FAREWELL, self.request(request)).await;
        }
    }
}
