//! Reads the manifests that pass through.

use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use http::HeaderMap;
use mocha_cache::Read;

use super::Proxy;
use super::arrival::Arrival;
use super::found::Found;
use super::probe::Probe;
use crate::inbound::Inbound;
use crate::manifest::{self, Manifest};
use crate::object::{Kind, Stored};
use crate::origin::OriginError;
use crate::rules::freshness::Freshness;
use crate::wall_time;

impl Probe {
    /// Whether a response with these headers claims to be a manifest.
    pub(super) fn is_manifest(&self, response: &HeaderMap) -> bool {
        manifest::is_named(self.inbound.target.path()) || manifest::is_typed(response)
    }

    /// Takes in the whole body and learns from it, before any player can ask for a segment.
    /// `settled` is its freshness if it is not live. A body that is too long is put back.
    pub(super) async fn read_manifest(
        &self,
        arrival: &mut Arrival,
        settled: Freshness,
    ) -> Result<Option<Bytes>, OriginError> {
        let mut body = Vec::new();
        while let Some(piece) = arrival.transfer.next().await? {
            body.extend_from_slice(&piece);
            if body.len() as u64 > manifest::MAX_BYTES {
                arrival.transfer.put_back(body.into());
                return Ok(None);
            }
        }
        let (body, head) = (Bytes::from(body), &mut arrival.head);
        head.length = Some(body.len() as u64);
        match self.proxy.learn(self.inbound.clone(), body.clone()).await {
            Some(None) => (head.kind, head.freshness) = (Kind::Manifest, settled),
            Some(Some(period)) => {
                head.kind = Kind::LiveManifest;
                head.freshness.limit_to_live(period);
            }
            None => {}
        }
        Ok(Some(body))
    }

    /// Answers with a manifest that has been read, and stores it if it may.
    pub(super) fn publish_manifest(mut self, mut arrival: Arrival, body: Bytes) {
        let (catalog, now) = (&self.proxy.catalog, self.proxy.clock.now());
        let store = || catalog.store(&self.ticket.key, &arrival.head, now);
        let Some(stored) = (arrival.keep && self.ticket.is_valid())
            .then(store)
            .flatten()
        else {
            arrival.transfer.put_back(body);
            return self.pass_through(arrival);
        };
        // The viewer is how the policy learns that someone asked for it.
        let mut viewer = stored.stream.viewer_until(stored.track, 0..0, 1, now);
        stored.fill(std::slice::from_ref(&body), now);
        viewer.advance(body.len() as u64, now);
        let found = Found {
            memory: Some((body, false)),
            ..Found::new(arrival.head, None)
        };
        drop(self.publish(found, arrival.origin_status, arrival.cookies));
    }
}

impl Proxy {
    /// Reads a manifest into its title, off the threads that serve. Gives its period if it is
    /// live, and nothing at all if it is no manifest.
    async fn learn(
        self: &Arc<Self>,
        inbound: Arc<Inbound>,
        body: Bytes,
    ) -> Option<Option<Duration>> {
        // Reading can take far more memory than the text, so few may do it at once.
        let permit = self.readers.clone().acquire_owned().await.ok()?;
        let proxy = self.clone();
        let reading = tokio::task::spawn_blocking(move || {
            let _permit = permit;
            let manifest = Manifest::read(&body, &inbound.location(), wall_time())?;
            let live = manifest.live;
            let key_of = |address: &str| proxy.naming.key_of(&inbound, address);
            proxy
                .titles
                .learn(inbound.key(), manifest, key_of, proxy.clock.now());
            Some(live)
        });
        reading.await.ok()?
    }

    /// Reads a stored manifest whose title is not known, as after a restart.
    pub(super) async fn read_again(self: &Arc<Self>, inbound: &Arc<Inbound>, found: &Found) {
        let length = found.head.length.unwrap_or_default();
        let unread =
            |stored: &&Stored| !self.titles.has_read(inbound.key()) && stored.holds(0..length);
        let Some(stored) = found.stored.as_ref().filter(unread) else {
            return;
        };
        let mut viewer = stored
            .stream
            .viewer_until(stored.track, 0..0, 1, self.clock.now());
        let mut body = Vec::new();
        while (body.len() as u64) < length {
            let Read::Ready { chunk, .. } = self.host.read(&mut viewer, 0, body.len() as u64).await
            else {
                return;
            };
            body.extend_from_slice(&chunk.payload()[body.len() - chunk.span().start as usize..]);
        }
        self.learn(inbound.clone(), body.into()).await;
    }
}
