//! Drops objects and titles, with every answer about them that is on its way.

use std::cell::LazyCell;
use std::collections::{BTreeSet, HashSet};
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use http::{HeaderValue, StatusCode, header};
use http_body_util::{BodyExt, Limited};
use mocha_host::Counters;
use mocha_http_model::gateway::derived_prefix;
use mocha_http_model::split_key;
use mocha_http_model::title::Library;
use tokio::runtime::Handle;
use tokio::time::{Instant, timeout_at};

use super::Proxy;
use crate::body::Source;
use crate::manifest::{self, Known, Location, Reading};
use crate::naming::split_url;
use crate::object::Kind;
use crate::origin::Ask;
use crate::{Body, Key, wall_time};

/// How long one purge waits for the origin, over all the manifests that it has to ask for.
const ORIGIN_WAIT: Duration = Duration::from_secs(3);

impl Proxy {
    /// Drops the object or segment `key`. Returns whether anything was held.
    pub(super) fn invalidate(&self, key: &str) -> bool {
        let found = self.titles.library.purge(key, &self.titles.shelf);
        // The disk may have it, and not have said so yet.
        found | self.host.cache().purge(key, self.clock.now())
    }

    /// As an operator means it: a manifest takes all that it leads to. This blocks.
    pub(crate) fn purge(&self, url: &str) -> bool {
        self.finish_recovery();
        let (library, shelf) = (&self.titles.library, &self.titles.shelf);
        let (runtime, deadline) = (Handle::current(), Instant::now() + ORIGIN_WAIT);
        let passing = self.passing_bytes();
        let queried = LazyCell::new(|| self.keys_with_queries());
        let gateway = self.origin.gateway.as_deref();
        let keys = self.keys_for(url);
        let purge_derived =
            |key: &&String| gateway.is_some() && self.purge_prefix(&derived_prefix(key));
        let had_derived = keys.iter().filter(purge_derived).count() > 0;
        let keys = keys.into_iter();
        let mut queue: Vec<(Key, Arc<Known>)> =
            keys.map(|it| (it.into(), Arc::default())).collect();
        let (mut seen, mut titles, mut found) = (HashSet::new(), Vec::new(), had_derived);
        while let Some((key, known)) = queue.pop() {
            if !seen.insert(key.clone()) {
                continue;
            }
            let (mut links, known) = runtime.block_on(self.unread_links(&key, known, deadline));
            links.extend(library.links_of(&key));
            if !links.is_empty() || is_manifest(&key, library) {
                links.extend(variants_of(&key, &queried));
                let derived = gateway
                    .into_iter()
                    .flat_map(|gateway| gateway.playlists_of(&key));
                links.extend(derived.filter(|key| library.title_with(key).is_some()));
            }
            queue.extend(links.into_iter().map(|link| (link, known.clone())));
            titles.extend(library.title_with(&key));
            found |= library.purge(&key, shelf) | library.purge_listed(&key, shelf);
        }
        let cache = self.host.cache();
        for stream in titles.iter().filter_map(|it| cache.stream(&**it.key())) {
            let tracks = stream.description().map_or(0, |it| it.tracks.len() as u16);
            if (0..tracks).all(|track| stream.held(track, 0).is_empty()) {
                stream.purge(self.clock.now());
            }
        }
        found || self.passing_bytes() < passing
    }

    /// Drops everything whose key starts with `prefix`. Returns whether anything was held.
    pub(crate) fn purge_prefix(&self, prefix: &str) -> bool {
        self.finish_recovery();
        let (now, passing, mut found) = (self.clock.now(), self.passing_bytes(), false);
        for prefix in self.keys_for(prefix) {
            found |= self.flights.void_prefix(&prefix);
            found |= (self.titles.library).purge_prefix(&prefix, &self.titles.shelf);
            for stream in self.host.cache().streams() {
                found |= stream.key().starts_with(&prefix) && stream.purge(now);
            }
        }
        found || self.passing_bytes() < passing
    }

    /// The bytes that were fetched ahead for a viewer and not kept.
    fn passing_bytes(&self) -> u64 {
        self.host.cache().stats().pass_through_bytes
    }

    /// The keys in a manifest that the library does not know in full, and its variables.
    ///
    /// Players go on after their manifest has been evicted or purged, and their segments are then
    /// stored as objects. So a manifest that is not held is asked for, until `deadline`.
    async fn unread_links(
        &self,
        key: &str,
        mut known: Arc<Known>,
        deadline: Instant,
    ) -> (Vec<Key>, Arc<Known>) {
        let library = &self.titles.library;
        if library.has_read(key) {
            Arc::make_mut(&mut known).variables = library.variables_of(key);
            return (Vec::new(), known);
        }
        let mut bodies = Vec::new();
        let variants = self.catalog.variants(key);
        for (head, stored) in variants.filter(|(head, _)| head.kind != Kind::Plain) {
            bodies.extend(self.stored_body(&stored, &head).await);
        }
        if bodies.is_empty() && is_manifest(key, library) && !key.contains("_HLS_") {
            bodies.extend(timeout_at(deadline, self.ask_for(key)).await.ok().flatten());
        }
        let (host, target) = split_key(key);
        let (location, mut links) = (Location::new(host, target), Vec::new());
        for body in bodies {
            if let Some(reading) = Reading::of(&body, &location, wall_time(), &known) {
                links.extend(reading.addresses().filter_map(|address| {
                    let (host, target) = split_url(address).unwrap_or((host, address));
                    self.naming.key_of_url(host, target).map(Key::from)
                }));
                Arc::make_mut(&mut known).variables = reading.variables;
            }
        }
        (links, known)
    }

    /// A manifest as the origin has it now. It is not stored.
    async fn ask_for(&self, key: &str) -> Option<Bytes> {
        let mut inbound = self.unattended(key)?;
        let no_store = HeaderValue::from_static("no-store");
        inbound
            .request
            .headers
            .insert(header::CACHE_CONTROL, no_store);
        let exchange = self.origin.get(&inbound, &Ask::Verbatim).await;
        let reply = exchange.ok().filter(|it| it.status == StatusCode::OK)?;
        let source = Source::Relayed(Box::new(reply.body), Counters::default());
        let body = Limited::new(Body::new(source, None), manifest::MAX_BYTES as usize);
        Some(body.collect().await.ok()?.to_bytes())
    }

    /// The keys that have a query and are stored or on their way.
    fn keys_with_queries(&self) -> BTreeSet<Key> {
        let streams = self.host.cache().streams();
        let keys = streams.iter().map(|stream| stream.key().clone());
        let keys = keys.chain(self.flights.keys());
        keys.filter(|key| key.contains('?')).collect()
    }

    /// The keys that an operator may mean by a full URL, a key, or a path on any host.
    pub(crate) fn keys_for(&self, text: &str) -> BTreeSet<String> {
        let url =
            split_url(text).map(|(host, rest)| (host, rest.split('#').next().unwrap_or(rest)));
        let (host, target) = url.unwrap_or_else(|| split_key(text));
        let mut hosts = BTreeSet::from([host.to_owned()]);
        if host.is_empty() {
            let scopes = |key: &str| split_key(key).0.to_owned();
            hosts.extend(
                self.host
                    .cache()
                    .streams()
                    .iter()
                    .map(|stream| scopes(stream.key())),
            );
            hosts.extend(self.flights.keys().iter().map(|key| scopes(key)));
        }
        let target = if url.is_some() && target.is_empty() {
            "/"
        } else {
            target
        };
        let keys = hosts
            .iter()
            .filter_map(|host| self.naming.key_of_url(host, target));
        keys.chain(url.is_none().then(|| text.to_owned())).collect()
    }
}

/// The keys that are a manifest's path with a query, or its key with low-latency directives.
fn variants_of(manifest: &str, keys: &BTreeSet<Key>) -> Vec<Key> {
    let prefix = Key::from(match manifest.contains('?') {
        true => format!("{manifest}&_HLS_"),
        false => format!("{manifest}?"),
    });
    let later = keys.range(prefix.clone()..);
    later
        .take_while(|key| key.starts_with(&*prefix))
        .cloned()
        .collect()
}

fn is_manifest(key: &str, library: &Library) -> bool {
    manifest::is_named(key.split('?').next().unwrap_or(key)) || library.title_with(key).is_some()
}
