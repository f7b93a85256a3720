//! The settings of a cache.

use std::path::PathBuf;

use mocha_host::{Host, Settings, StartError};

use crate::route::check_timeout;
use crate::server::Limits;
use crate::{Route, RtspCache};

/// The settings of an [`RtspCache`].
#[derive(Debug)]
#[must_use]
pub struct Builder {
    engine: Settings,
    origin: Option<Route>,
    limits: Limits,
}

/// Why a cache could not be built.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum BuildError {
    /// There is no route.
    #[error("the cache has no origin")]
    NoOrigin,
    /// The time-out of this name is out of range.
    #[error("{0}-timeout must be above 0 and at most 24h")]
    Timeout(&'static str),
    /// The engine or its disk could not start.
    #[error(transparent)]
    Start(#[from] StartError),
}

impl Builder {
    pub(crate) fn new(capacity: u64) -> Self {
        Self {
            engine: Settings::new(capacity),
            origin: None,
            limits: Limits::default(),
        }
    }

    /// Sends requests to this origin.
    pub fn origin(mut self, route: Route) -> Self {
        self.origin = Some(route);
        self
    }

    /// Stores on disk in this folder, which is made if need be. Call it once for each disk.
    pub fn dir(self, folder: impl Into<PathBuf>) -> Self {
        self.engine(|engine| engine.dirs.push(folder.into()))
    }

    /// Changes the engine's settings: the memory in front of a disk, the policy and the rest.
    pub fn engine(mut self, change: impl FnOnce(&mut Settings)) -> Self {
        change(&mut self.engine);
        self
    }

    /// How many players may connect, and how long they may be silent.
    pub fn limits(mut self, limits: Limits) -> Self {
        self.limits = limits;
        self
    }

    /// Opens the cache, and starts its tasks on the current tokio runtime.
    ///
    /// # Errors
    ///
    /// If a setting is impossible, or a folder cannot be used.
    pub async fn build(self) -> Result<RtspCache, BuildError> {
        let route = self.origin.ok_or(BuildError::NoOrigin)?;
        route.check()?;
        check_timeout("idle", self.limits.idle)?;
        let host = Host::open(&self.engine, |builder| builder).await?;
        Ok(RtspCache::start(host, route, self.limits))
    }
}
