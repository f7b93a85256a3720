//! Reads the manifests that pass through.

use std::future::poll_fn;
use std::ops::Range;
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use http::HeaderMap;
use mocha_http_model::title::{Lesson, Source};

use super::Proxy;
use super::arrival::Arrival;
use super::found::Found;
use super::probe::Probe;
use crate::inbound::Inbound;
use crate::manifest;
use crate::object::{Head, Kind, Stored};
use crate::origin::OriginError;
use crate::rules::freshness::Freshness;

/// A playlist of at most this many bytes is read without waiting for its turn.
const LIGHT_BYTES: usize = 16 << 10;

impl Probe {
    /// Whether a response with these headers claims to be a manifest.
    pub(super) fn is_manifest(&self, response: &HeaderMap) -> bool {
        manifest::is_named(self.inbound.target.path()) || manifest::is_typed(response)
    }

    /// Takes in the whole body and learns from it, before any player can ask for a segment.
    /// `settled` is its freshness if it is not live, and `age` what the reply's `Age` said. A body
    /// that is too long is put back.
    pub(super) async fn read_manifest(
        &self,
        arrival: &mut Arrival,
        settled: Freshness,
        (exchange, age): (Range<Duration>, Duration),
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
        let (proxy, inbound) = (&self.proxy, &self.inbound);
        let Some(lesson) = proxy.learn(inbound, body.clone(), exchange.clone()).await else {
            return Ok(Some(body));
        };
        match lesson.pace {
            None => (head.kind, head.freshness) = (Kind::Manifest, settled),
            Some(pace) => {
                head.kind = Kind::LiveManifest;
                pace.limit(&mut head.freshness, inbound.key(), age, exchange.end);
                head.freshness.lifetime = head.freshness.lifetime.min(inbound.route.max_ttl);
            }
        }
        for joint in lesson.joints {
            proxy.join(inbound, joint);
        }
        Ok(Some(body))
    }

    /// Answers with a manifest that has been read, and stores it if it may.
    pub(super) fn publish_manifest(mut self, mut arrival: Arrival, body: Bytes) {
        let (proxy, ticket, now) = (&self.proxy, &self.ticket, self.proxy.clock.now());
        let store = || ticket.while_valid(|| proxy.store_head(&ticket.key, &arrival.head))?;
        let Some(stored) = arrival.keep.then(store).flatten() else {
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
    /// Reads a manifest into its title, off the threads that serve. Gives nothing if it is none.
    async fn learn(
        self: &Arc<Self>,
        inbound: &Arc<Inbound>,
        body: Bytes,
        exchange: Range<Duration>,
    ) -> Option<Lesson> {
        // A whole reading can take far more memory than the text, so few may be made at once. The
        // refresh of a live playlist must not queue behind them.
        let is_light = body.len() <= LIGHT_BYTES && body.starts_with(b"#EXTM3U");
        let permit = match is_light || self.titles.library.is_live(inbound.key()) {
            true => None,
            false => Some(self.readers.clone().acquire_owned().await.ok()?),
        };
        let (proxy, client) = (self.clone(), inbound.clone());
        let learn = move || {
            let _permit = permit;
            let source = Source {
                key: client.key(),
                body: &body,
                location: &client.location(),
                exchange,
            };
            let key_of = |address: &str| proxy.naming.key_of(&client, address);
            let lesson = (proxy.titles.library).learn(&source, key_of, &proxy.titles.shelf)?;
            if lesson.pace.is_none() {
                crate::film::listed(&proxy, &client, &body);
            }
            Some(lesson)
        };
        tokio::task::spawn_blocking(learn).await.ok()?
    }

    /// Reads a stored manifest whose title is not known in full, as after a restart.
    pub(super) async fn read_again(self: &Arc<Self>, inbound: &Arc<Inbound>, found: &Found) {
        if !self.titles.library.has_read(inbound.key())
            && let Some(stored) = &found.stored
            && let Some(body) = self.stored_body(stored, &found.head).await
        {
            let born = found.head.freshness.born;
            self.learn(inbound, body, born..born).await;
        }
    }

    /// The body of an object, if all of it is held.
    pub(super) async fn stored_body(&self, stored: &Stored, head: &Head) -> Option<Bytes> {
        let (Stored { stream, track, .. }, mut body) = (stored, Vec::new());
        while (body.len() as u64) < head.length? {
            let at = body.len() as u64;
            let chunk = poll_fn(|cx| stream.poll_peek(*track, 0, at, cx.waker(), self.clock.now()));
            let chunk = chunk.await?;
            body.extend_from_slice(&chunk.payload()[(at - chunk.span().start) as usize..]);
        }
        Some(body.into())
    }
}
