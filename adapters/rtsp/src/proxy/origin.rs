//! Connections to an origin, and what its failures mean to a player.

use std::time::Duration;

use tokio::time::timeout;

use super::Key;
use super::catalog::{Asker, Outline};
use super::via::Name;
use crate::Route;
use crate::client::{self, Client};
use crate::extension::FEATURE;
use crate::server::Refusal;
use crate::wire::{Headers, Url};

const MAX_REDIRECTS: usize = 5;

/// A route, as one proxy uses it.
#[derive(Clone, Debug)]
pub(crate) struct Origin {
    pub(crate) route: Route,
    /// The host that the route is for, which its keys start with. It may be empty.
    pub(crate) scope: String,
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
    /// Those of the reply to DESCRIBE.
    pub(crate) headers: Headers,
    /// Whether a server on the way there asked for credentials.
    pub(crate) challenged: bool,
}

impl Origin {
    /// Whether the operator gave credentials, which then stand for every player's.
    pub(crate) fn has_credentials(&self) -> bool {
        self.route.url.credentials().is_some()
    }

    /// Tells this origin from others. It leaves out the query, which may hold a secret.
    pub(crate) fn identity(&self) -> String {
        self.route
            .url
            .with_target(self.route.url.path())
            .to_string()
    }

    /// The key of the stream at `target`.
    pub(crate) fn key(&self, target: &str) -> Key {
        let (path, query) = target.split_once('?').unwrap_or((target, ""));
        let is_kept = |pair: &&str| {
            let name = pair.split('=').next().unwrap_or_default();
            !self
                .route
                .ignored_keys
                .iter()
                .any(|ignored| ignored == name)
        };
        match &*query
            .split('&')
            .filter(is_kept)
            .collect::<Vec<_>>()
            .join("&")
        {
            "" => format!("{}{path}", self.scope),
            query => format!("{}{path}?{query}", self.scope),
        }
    }

    /// Connects and asks for a description. A player's credentials are sent only if the origin
    /// asks for some and the operator gave none.
    pub(crate) async fn describe(&self, asker: &Asker) -> Result<Link, Refusal> {
        let credentials = self.route.url.credentials().or(asker.credentials.as_ref());
        let via = asker.via.and(self.name).to_string();
        let (mut url, mut challenged) = (self.route.url.append(&asker.target), false);
        let following = async {
            for _ in 0..=MAX_REDIRECTS {
                url = url.clone().signed_by(credentials.cloned());
                let mut client = self
                    .route
                    .connect(&url)
                    .await
                    .map_err(|e| self.refusal(e))?;
                let described = client
                    .describe(&[("Supported", FEATURE), ("Via", &via)])
                    .await;
                challenged |= client.was_challenged();
                let described = match described {
                    Err(client::Error::Status { response, .. }) if response.status / 100 == 3 => {
                        url = self.redirect(&url, &response.headers)?;
                        continue;
                    }
                    described => described.map_err(|error| self.refusal(error))?,
                };
                let (outline, sections) = Outline::of(&described.sdp)?;
                return Ok(Link {
                    controls: sections
                        .into_iter()
                        .map(|media| described.control(media))
                        .collect(),
                    client,
                    outline,
                    headers: described.headers,
                    challenged,
                });
            }
            Err(Refusal::new(502, "the origin redirects too often"))
        };
        self.in_time(following).await
    }

    /// Where a redirect from `from` leads, if the operator has named that server.
    fn redirect(&self, from: &Url, headers: &Headers) -> Result<Url, Refusal> {
        let to = match headers.get("Location").unwrap_or_default() {
            path if path.starts_with('/') => from.with_target(path),
            url => url
                .parse()
                .map_err(|error| Refusal::new(502, format!("redirect: {error}")))?,
        };
        let is_it = |named: &Url| {
            (named.port(), named.is_secure()) == (to.port(), to.is_secure())
                && named.host().eq_ignore_ascii_case(to.host())
        };
        let server = to.with_target("");
        match self.route.redirects.iter().any(is_it) && (to.is_secure() || !from.is_secure()) {
            true => Ok(to),
            false => Err(Refusal::new(
                502,
                format!("a redirect to {server} is not allowed"),
            )),
        }
    }

    /// Gives `work` the origin's time-out as a whole.
    pub(crate) async fn in_time<T>(
        &self,
        work: impl Future<Output = Result<T, Refusal>>,
    ) -> Result<T, Refusal> {
        let patience = self.route.options.timeout;
        timeout(patience, work)
            .await
            .unwrap_or_else(|_| Err(stalled(patience)))
    }

    pub(crate) fn refusal(&self, error: client::Error) -> Refusal {
        let status = match (&error, error.status()) {
            (client::Error::Timeout(_), _) => 504,
            // The player can do nothing about the operator's credentials.
            (_, Some(401)) if self.has_credentials() => 502,
            (_, Some(status @ (400..=404 | 410 | 415 | 453 | 457 | 503 | 508))) => status,
            _ => 502,
        };
        Refusal::new(status, format!("origin: {error}"))
    }
}

pub(crate) fn stalled(time: Duration) -> Refusal {
    Refusal::new(504, format!("the origin sent nothing of use for {time:?}"))
}
