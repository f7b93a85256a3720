//! Drops objects and titles, with every answer about them that is on its way.

use std::collections::BTreeSet;

use mocha_http_model::split_key;

use super::Proxy;
use crate::naming::split_url;

impl Proxy {
    /// Drops the object `key`. Returns whether anything was held.
    pub(super) fn invalidate(&self, key: &str) -> bool {
        let now = self.clock.now();
        let noted = self.flights.void(key);
        let place = self.titles.locate(key, now).filter(|place| place.is_held());
        noted
            | place.inspect(|place| place.clear(now)).is_some()
            | self.host.cache().purge(key, now)
    }

    /// As an operator means it: a manifest takes its segments with it.
    pub(crate) fn purge(&self, url: &str) -> bool {
        let purge =
            |key: &String| self.invalidate(key) | self.titles.purge_listed(key, self.clock.now());
        self.keys_for(url).iter().filter(|key| purge(key)).count() > 0
    }

    /// Drops everything whose key starts with `prefix`. Returns whether anything was held.
    pub(crate) fn purge_prefix(&self, prefix: &str) -> bool {
        let (now, mut found) = (self.clock.now(), false);
        for prefix in self.keys_for(prefix) {
            found |= self.flights.void_prefix(&prefix);
            found |= self.titles.purge_prefix(&prefix, now);
            for stream in self.host.cache().streams() {
                found |= stream.key().starts_with(&prefix) && stream.purge(now);
            }
        }
        found
    }

    /// The keys that an operator may mean by a full URL, a key, or a path on any host.
    fn keys_for(&self, text: &str) -> BTreeSet<String> {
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
