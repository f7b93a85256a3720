//! Connections to the origin, and what its failures mean to a player.

use std::time::Duration;

use tokio::time::timeout;

use super::catalog::Outline;
use super::via::{Name, Via};
use crate::Route;
use crate::client::{self, Client};
use crate::extension::FEATURE;
use crate::server::Refusal;
use crate::wire::{Credentials, Url};

/// The one server that the proxy contacts.
#[derive(Clone, Debug)]
pub(crate) struct Origin {
    pub(crate) route: Route,
    /// What this proxy calls itself there.
    pub(crate) name: Name,
}

/// A connection on which the origin has described a stream.
#[derive(Debug)]
pub(crate) struct Link {
    pub(crate) client: Client,
    pub(crate) outline: Outline,
    /// The URL that sets up each of the outline's tracks, or each layer if it has a layout.
    pub(crate) controls: Vec<Url>,
}

impl Origin {
    /// Whether the operator gave credentials, which then stand for every player's.
    pub(crate) fn has_credentials(&self) -> bool {
        self.route.url.credentials().is_some()
    }

    /// Connects and asks for the description of `target`. A player's credentials are sent only
    /// if the origin asks for some and the operator gave none.
    pub(crate) async fn describe(
        &self,
        target: &str,
        player: Option<&Credentials>,
        via: &Via,
    ) -> Result<Link, Refusal> {
        let mut url = self.route.url.append(target);
        if let Some(credentials) = player.filter(|_| !self.has_credentials()) {
            url = url.with_credentials(credentials.clone());
        }
        let via = via.and(self.name).to_string();
        self.in_time(async {
            let mut client = self
                .route
                .connect(&url)
                .await
                .map_err(|e| self.refusal(e))?;
            let described = client
                .describe(&[("Supported", FEATURE), ("Via", &via)])
                .await
                .map_err(|e| self.refusal(e))?;
            let (outline, sections) = Outline::of(&described.sdp)?;
            let controls = sections
                .into_iter()
                .map(|media| described.control(media))
                .collect();
            Ok(Link {
                client,
                outline,
                controls,
            })
        })
        .await
    }

    /// Gives `work` the origin's time-out as a whole.
    pub(crate) async fn in_time<T>(
        &self,
        work: impl Future<Output = Result<T, Refusal>>,
    ) -> Result<T, Refusal> {
        timeout(self.route.options.timeout, work)
            .await
            .unwrap_or_else(|_| Err(stalled(self.route.options.timeout)))
    }

    pub(crate) fn refusal(&self, error: client::Error) -> Refusal {
        let status = match (&error, error.status()) {
            (client::Error::Timeout(_), _) => 504,
            // The player can do nothing about the operator's credentials.
            (_, Some(401)) if self.has_credentials() => 502,
            (_, Some(status @ (400 | 401 | 403 | 404 | 410 | 415 | 453 | 457 | 503 | 508))) => {
                status
            }
            _ => 502,
        };
        Refusal::new(status, format!("origin: {error}"))
    }
}

pub(crate) fn stalled(time: Duration) -> Refusal {
    Refusal::new(504, format!("the origin sent nothing of use for {time:?}"))
}
