//! The settings of a cache.

use std::path::PathBuf;

use mocha_host::{Host, InvalidRoute, Routes, StartError};

use crate::proxy::{Name, Origin};
use crate::route::check_timeout;
use crate::server::{self, Limits};
use crate::{Route, RtspCache};

/// The settings of an [`RtspCache`].
#[derive(Clone, Debug)]
#[must_use]
pub struct Builder {
    engine: mocha_host::Settings,
    routes: Vec<(Option<String>, String, Route)>,
    pub(crate) server: server::Settings,
}

/// Why a cache could not be built.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum BuildError {
    /// There is no route.
    #[error("the cache has no origin")]
    NoOrigin,
    /// A route could never be chosen.
    #[error(transparent)]
    Route(#[from] InvalidRoute),
    /// The time-out of this name is out of range.
    #[error("{0}-timeout must be above 0 and at most 24h")]
    Timeout(&'static str),
    /// The window for time-shift is too long.
    #[error("time-shift must be at most 30 days")]
    TimeShift,
    /// The engine or its disk could not start.
    #[error(transparent)]
    Start(#[from] StartError),
}

impl Builder {
    pub(crate) fn new(capacity: u64) -> Self {
        Self {
            engine: mocha_host::Settings::new(capacity),
            routes: Vec::new(),
            server: server::Settings::default(),
        }
    }

    /// Sends the requests that no other route takes to this origin.
    pub fn origin(self, route: Route) -> Self {
        self.route(None, "/", route)
    }

    /// Sends the requests for `host`, or for any, whose path starts with `prefix` to this origin.
    /// The longest prefix wins, and the path reaches the origin whole. Without a route, a request
    /// gets 404.
    pub fn route(mut self, host: Option<&str>, prefix: &str, route: Route) -> Self {
        self.routes
            .push((host.map(str::to_owned), prefix.to_owned(), route));
        self
    }

    /// Stores on disk in this folder, which is made if need be. Call it once for each disk.
    pub fn dir(self, folder: impl Into<PathBuf>) -> Self {
        self.engine(|engine| engine.dirs.push(folder.into()))
    }

    /// Changes the engine's settings: the memory in front of a disk, the policy and the rest.
    pub fn engine(mut self, change: impl FnOnce(&mut mocha_host::Settings)) -> Self {
        change(&mut self.engine);
        self
    }

    /// Changes how players are treated: logins, TLS and the rest.
    pub fn server(mut self, change: impl FnOnce(&mut server::Settings)) -> Self {
        change(&mut self.server);
        self
    }

    /// How many players may connect, and how long they may be silent.
    pub fn limits(self, limits: Limits) -> Self {
        self.server(|server| server.limits = limits)
    }

    /// Checks the routes and the settings for players, and opens nothing.
    ///
    /// # Errors
    ///
    /// As [`build`](Self::build) would for those.
    pub fn check(&self) -> Result<(), BuildError> {
        self.origins(Name::random()).map(drop)
    }

    /// Opens the cache, and starts its tasks on the current tokio runtime.
    ///
    /// # Errors
    ///
    /// If a setting is impossible, or a folder cannot be used.
    pub async fn build(self) -> Result<RtspCache, BuildError> {
        let name = Name::random();
        let origins = self.origins(name)?;
        let host = Host::open(&self.engine, |builder| builder).await?;
        Ok(RtspCache::start(host, name, origins, self.server))
    }

    pub(crate) fn origins(&self, name: Name) -> Result<Routes<std::sync::Arc<Origin>>, BuildError> {
        check_timeout("idle", self.server.limits.idle)?;
        let servers = self.routes.iter().filter_map(|(.., route)| route.server());
        let mut origins = Routes::default();
        for (host, prefix, route) in &self.routes {
            route.check()?;
            let route = servers
                .clone()
                .cloned()
                .fold(route.clone(), Route::redirect_to);
            let scope = host.as_deref().unwrap_or_default().to_ascii_lowercase();
            origins.insert(
                host.as_deref(),
                prefix,
                Origin { route, scope, name }.into(),
            )?;
        }
        match self.routes.is_empty() {
            true => Err(BuildError::NoOrigin),
            false => Ok(origins),
        }
    }
}
