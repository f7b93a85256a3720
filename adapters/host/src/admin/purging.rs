//! Purges that are confirmed on disk.

use std::time::Duration;

use mocha_cache::Key;

use super::{Admin, streams};

/// How long a purge waits for the disk to load, and then to sync.
const DISK_WAIT: Duration = Duration::from_secs(4);

/// Why a purge is not confirmed.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum PurgeError {
    /// Nothing was purged, so that a script's unset variable does not empty the cache.
    #[error("the prefix is empty")]
    EmptyPrefix,
    /// What was found is no longer served, but a crash could bring it back.
    #[error("the disk is loading or failing, so the purge may not last: repeat it")]
    NotDurable,
}

/// Which streams a name stands for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Scope {
    Key,
    Prefix,
}

impl<K: Key> Admin<K> {
    /// Purges the streams that are listed as `key`, and what the [hook](Self::on_purge) finds.
    /// Says whether there were any. Once it returns, no crash brings them back.
    ///
    /// # Errors
    ///
    /// If the disk does not confirm it within seconds.
    pub async fn purge(&self, key: &str) -> Result<bool, PurgeError> {
        self.purge_off_thread(Scope::Key, key.to_owned()).await
    }

    /// As [`purge`](Self::purge), for every name that starts with `prefix`.
    ///
    /// # Errors
    ///
    /// If the prefix is empty, or the disk does not confirm the purge within seconds.
    pub async fn purge_prefix(&self, prefix: &str) -> Result<bool, PurgeError> {
        self.purge_off_thread(Scope::Prefix, prefix.to_owned())
            .await
    }

    async fn purge_off_thread(&self, scope: Scope, name: String) -> Result<bool, PurgeError> {
        self.off_thread(move |admin| admin.purge_first(scope, &[&name]))
            .await
            .unwrap_or(Err(PurgeError::NotDurable))
    }

    /// Purges the first of these spellings that finds something. It blocks.
    pub(super) fn purge_first(&self, scope: Scope, names: &[&str]) -> Result<bool, PurgeError> {
        let (purge, what): (fn(&Self, &str) -> bool, _) = match scope {
            Scope::Key => (streams::purge, "key"),
            Scope::Prefix if names.contains(&"") => return Err(PurgeError::EmptyPrefix),
            Scope::Prefix => (streams::purge_prefix, "prefix"),
        };
        // Streams are found by name, so they must be known first.
        let disk = self.host.disk();
        let is_loaded = disk
            .as_ref()
            .is_none_or(|disk| disk.wait_for_load(DISK_WAIT));
        let found = names.iter().find(|name| purge(self, name));
        // A host that has stopped has let go of its disk.
        let is_durable = match disk {
            Some(disk) => is_loaded && disk.wait_for_purges(DISK_WAIT),
            None => self.host.cache().disk().is_none(),
        };
        if !is_durable {
            return Err(PurgeError::NotDurable);
        }
        if let Some(name) = found {
            tracing::info!("purged the {what} {:?}", crate::redact(name));
        }
        Ok(found.is_some())
    }
}
