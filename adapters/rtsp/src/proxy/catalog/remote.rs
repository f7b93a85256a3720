//! One stream at the origin: how to reach it, and who may see it.

use std::sync::Arc;
use std::time::Duration;

use mocha_rtp_model::Recorder;
use parking_lot::Mutex;

use super::{Outline, Protection};
use crate::proxy::Context;
use crate::proxy::fill::Upstream;
use crate::proxy::origin::Link;
use crate::proxy::via::Via;
use crate::server::Refusal;
use crate::wire::Credentials;

/// How long the connection of a DESCRIBE is kept for the PLAY that usually follows.
const SPARE_TIME: Duration = Duration::from_secs(5);

#[derive(Debug)]
pub(crate) struct Remote {
    pub(crate) context: Context,
    pub(crate) target: String,
    pub(crate) outline: Arc<Outline>,
    state: Arc<Mutex<State>>,
}

#[derive(Debug)]
struct State {
    protection: Protection,
    /// Those of the last player whom the origin let in.
    credentials: Option<Credentials>,
    /// The way by which the last player came. A loop shows even if each proxy in it knows the stream.
    via: Via,
    spare: Option<Link>,
    /// The origin now has other content under this name, or none.
    outdated: bool,
}

impl Remote {
    pub(crate) fn new(
        context: Context,
        target: &str,
        outline: Arc<Outline>,
        protection: Protection,
    ) -> Self {
        let state = State {
            protection,
            credentials: None,
            via: Via::default(),
            spare: None,
            outdated: false,
        };
        Self {
            context,
            target: target.to_owned(),
            outline,
            state: Arc::new(Mutex::new(state)),
        }
    }

    /// The name without its query, which may hold a token, for the log.
    pub(crate) fn path(&self) -> &str {
        self.target.split('?').next().unwrap_or_default()
    }

    pub(crate) fn protection(&self) -> Protection {
        self.state.lock().protection
    }

    /// Whether each player must pass the origin's check.
    pub(crate) fn is_guarded(&self) -> bool {
        self.protection() != Protection::Open && !self.context.origin.has_credentials()
    }

    pub(crate) fn is_outdated(&self) -> bool {
        self.state.lock().outdated
    }

    pub(crate) fn has_spare(&self) -> bool {
        self.state.lock().spare.is_some()
    }

    pub(crate) fn credentials(&self) -> Option<Credentials> {
        self.state.lock().credentials.clone()
    }

    pub(crate) fn set_credentials(&self, credentials: Option<Credentials>) {
        self.state.lock().credentials = credentials;
    }

    pub(crate) fn set_via(&self, via: &Via) {
        self.state.lock().via.clone_from(via);
    }

    /// Keeps a connection for the next session, which saves the origin opening the file twice.
    pub(crate) fn park(&self, link: Link) {
        self.state.lock().spare = Some(link);
        let state = Arc::downgrade(&self.state);
        tokio::spawn(async move {
            tokio::time::sleep(SPARE_TIME).await;
            if let Some(state) = state.upgrade() {
                state.lock().spare = None;
            }
        });
    }

    /// A new connection, on which the origin has described the same content as before.
    pub(crate) async fn describe(&self) -> Result<Link, Refusal> {
        self.describe_as(self.credentials().as_ref()).await
    }

    /// The connection that was [parked](Self::park), if it still is.
    pub(crate) fn take_spare(&self) -> Option<Link> {
        self.state.lock().spare.take()
    }

    /// A session that plays from `from`.
    pub(crate) async fn play(&self, from: Duration) -> Result<(Upstream, Vec<Recorder>), Refusal> {
        if let Some(link) = self.take_spare() {
            match self.play_on(link, from).await {
                // The origin may have closed the idle connection.
                Err(refusal) if refusal.status == 502 => {}
                result => return result,
            }
        }
        self.play_on(self.describe().await?, from).await
    }

    /// Puts a player's credentials to the origin, in the request for which it wants them.
    pub(crate) async fn authorise(&self, player: Option<&Credentials>) -> Result<(), Refusal> {
        let link = self.describe_as(player).await?;
        let challenged = if self.protection() == Protection::Play {
            let (upstream, _) = self
                .context
                .origin
                .in_time(self.play_on(link, Duration::ZERO))
                .await?;
            let challenged = upstream.was_challenged();
            tokio::spawn(upstream.teardown());
            challenged
        } else {
            let challenged = link.client.was_challenged();
            self.park(link);
            challenged
        };
        let mut state = self.state.lock();
        match challenged {
            true => state.credentials = player.cloned(),
            false => (state.protection, state.credentials) = (Protection::Open, None),
        }
        Ok(())
    }

    async fn describe_as(&self, credentials: Option<&Credentials>) -> Result<Link, Refusal> {
        let via = self.state.lock().via.clone();
        let described = self
            .context
            .origin
            .describe(&self.target, credentials, &via)
            .await;
        let link = self.note(described, Protection::Describe, |link| {
            link.client.was_challenged()
        })?;
        if link.outline.version() != self.outline.version() {
            self.state.lock().outdated = true;
            return Err(changed());
        }
        Ok(link)
    }

    async fn play_on(
        &self,
        link: Link,
        from: Duration,
    ) -> Result<(Upstream, Vec<Recorder>), Refusal> {
        let before = link.client.was_challenged();
        let playing = Upstream::play(&self.context, link, from).await;
        self.note(playing, Protection::Play, |(upstream, _)| {
            !before && upstream.was_challenged()
        })
    }

    /// Learns from the outcome of a request whether the stream is protected, or no longer there.
    fn note<T>(
        &self,
        outcome: Result<T, Refusal>,
        stage: Protection,
        challenged: impl Fn(&T) -> bool,
    ) -> Result<T, Refusal> {
        let status = outcome.as_ref().err().map(|refusal| refusal.status);
        let mut state = self.state.lock();
        if matches!(status, Some(401 | 403)) || outcome.as_ref().is_ok_and(challenged) {
            state.protection = state.protection.max(stage);
        }
        state.outdated |= stage == Protection::Describe && matches!(status, Some(404 | 410));
        outcome
    }
}

/// The refusal for a viewer of a version that is gone.
pub(crate) fn changed() -> Refusal {
    Refusal::new(503, "the stream was purged, or has changed at the origin")
}
