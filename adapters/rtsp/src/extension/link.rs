//! The client's end of a layered session: packets in, chunks and acknowledgements out.

use std::pin::pin;
use std::task::Poll;

use mocha_rtp_model::{LayerChunk, LayerReceiver, Packet, SenderStatus};
use tokio::time::Instant;

use super::Layout;
use crate::client::{Client, Error, Event};
use crate::server::random;
use crate::wire::{Response, Url};

/// Something that a layered session brought.
#[derive(Debug)]
pub enum Arrival {
    /// One layer of one group, whole.
    Chunk(LayerChunk),
    /// The server will send no more of what was asked of this track.
    Bye(u16),
    /// The reply to a request made with [`Client::send`].
    Reply(Response),
}

/// A connection with an RTP session for each layer.
#[derive(Debug)]
pub struct Link {
    /// For requests.
    pub client: Client,
    /// The bytes of all RTP packets so far.
    pub received: u64,
    /// The part of that which is payload.
    pub payload_bytes: u64,
    /// When the last one came.
    pub heard_at: Instant,
    sections: Vec<(u16, u8)>,
    receiver: LayerReceiver,
    ssrc: u32,
}

impl Link {
    /// Sets up every layer of `layout`, given the control URL of each media section.
    pub async fn set_up(
        mut client: Client,
        controls: &[Url],
        layout: &Layout,
    ) -> Result<Self, Error> {
        for control in controls {
            client.setup(control).await?;
        }
        Ok(Self {
            client,
            received: 0,
            payload_bytes: 0,
            heard_at: Instant::now(),
            sections: layout.sections().collect(),
            receiver: LayerReceiver::default(),
            ssrc: random() as u32,
        })
    }

    /// The next chunk or notice. Safe to cancel.
    pub async fn next(&mut self) -> Result<Arrival, Error> {
        loop {
            match self.next_event().await? {
                Event::Rtp { track, packet } => {
                    let (track, layer) = self.sections[track];
                    self.received += packet.len() as u64;
                    self.payload_bytes +=
                        Packet::parse(&packet).map_or(0, |p| p.payload.len() as u64);
                    self.heard_at = Instant::now();
                    match self.receiver.on_rtp(track, layer, &packet) {
                        Ok(Some(chunk)) => {
                            // The server must know of a chunk before it sees a request without it.
                            self.acknowledge();
                            return Ok(Arrival::Chunk(chunk));
                        }
                        Ok(None) if self.receiver.is_ack_urgent() => self.acknowledge(),
                        Ok(None) => {}
                        Err(error) => tracing::debug!("{error}"),
                    }
                }
                Event::Rtcp { track, packet } => {
                    if SenderStatus::parse(&packet).is_ok_and(|status| status.ended) {
                        return Ok(Arrival::Bye(self.sections[track].0));
                    }
                }
                Event::Reply { response, .. } => return Ok(Arrival::Reply(response)),
            }
        }
    }

    /// Acknowledges before it waits.
    async fn next_event(&mut self) -> Result<Event, Error> {
        let at_hand = std::future::poll_fn(|cx| Poll::Ready(pin!(self.client.next()).poll(cx)));
        if let Poll::Ready(event) = at_hand.await {
            return event;
        }
        self.acknowledge();
        self.client.next().await
    }

    fn acknowledge(&mut self) {
        if let Some(packet) = self.receiver.poll_rtcp(self.ssrc) {
            self.client.send_rtcp(0, &packet);
        }
    }
}
