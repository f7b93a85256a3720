//! One stream at the origin: how to reach it, and who may see it.

use std::sync::Arc;
use std::time::Duration;

use mocha_rtp_model::{NptRange, Sharing, Terms};
use parking_lot::Mutex;

use super::Outline;
use super::standing::{Protection, Reply, Standing};
use crate::proxy::fill::{Order, Prepared, Upstream};
use crate::proxy::origin::Link;
use crate::proxy::via::Via;
use crate::proxy::{Context, Key};
use crate::server::Refusal;
use crate::wire::{Credentials, Headers};

/// How long the connection of a DESCRIBE is kept for the PLAY that usually follows.
const SPARE_TIME: Duration = Duration::from_secs(5);
/// How much less than its description a reply to PLAY may promise of a file that it plays whole.
const RANGE_SLACK: Duration = Duration::from_secs(2);

/// What of a player's request goes to the origin.
#[derive(Clone, Debug, Default)]
pub(crate) struct Asker {
    /// The path and query, with the keys that are no part of the stream's name.
    pub(crate) target: String,
    pub(crate) credentials: Option<Credentials>,
    /// The way by which it came. A loop shows even if each proxy in it knows the stream.
    pub(crate) via: Via,
}

impl Asker {
    fn is_same(&self, other: &Self, guarded: bool) -> bool {
        self.target == other.target && (!guarded || self.credentials == other.credentials)
    }
}

/// What stays the same in a stream's description for as long as it is the same stream.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Kind {
    File,
    /// All but its times.
    Recording,
    /// All but its parameter sets.
    Live,
}

#[derive(Debug)]
pub(crate) struct Remote {
    pub(crate) context: Context,
    pub(crate) key: Key,
    pub(crate) outline: Arc<Outline>,
    pub(super) kind: Kind,
    state: Arc<Mutex<State>>,
}

#[derive(Debug)]
struct State {
    standing: Standing,
    /// The last player who was let in. Sessions that viewers share are in its name.
    asker: Asker,
    /// A connection, and for whom it was described.
    spare: Option<(Link, Asker)>,
    /// The origin now has other content under this name, or none.
    outdated: bool,
    /// The content is being compared with the origin's, because that is due.
    checking: bool,
}

impl Remote {
    pub(super) fn new(
        context: Context,
        key: &str,
        outline: Arc<Outline>,
        kind: Kind,
        standing: Standing,
    ) -> Self {
        let target = key[key.find('/').unwrap_or(0)..].to_owned();
        let state = State {
            standing,
            asker: Asker {
                target,
                ..Asker::default()
            },
            spare: None,
            outdated: false,
            checking: false,
        };
        Self {
            context,
            key: key.to_owned(),
            outline,
            kind,
            state: Arc::new(Mutex::new(state)),
        }
    }

    /// The name without its query, which may hold a token, for the log.
    pub(crate) fn path(&self) -> &str {
        self.key.split('?').next().unwrap_or_default()
    }

    pub(super) fn standing(&self) -> Standing {
        self.state.lock().standing.clone()
    }

    pub(crate) fn sharing(&self) -> Sharing {
        self.state.lock().standing.sharing()
    }

    /// Whether each player must pass the origin's check.
    pub(crate) fn is_guarded(&self) -> bool {
        let origin = &self.context.origin;
        let is_protected = || self.state.lock().standing.protection != Protection::Open;
        !origin.route.ignored_keys.is_empty() || (!origin.has_credentials() && is_protected())
    }

    pub(crate) fn is_outdated(&self) -> bool {
        self.state.lock().outdated
    }

    pub(crate) fn has_spare(&self) -> bool {
        self.state.lock().spare.is_some()
    }

    pub(crate) fn asker(&self) -> Asker {
        self.state.lock().asker.clone()
    }

    /// Has shared sessions made in the name of a player who has been let in.
    pub(super) fn admit(&self, asker: &Asker) {
        let credentials = asker.credentials.clone().filter(|_| self.is_guarded());
        self.state.lock().asker = Asker {
            credentials,
            ..asker.clone()
        };
    }

    pub(super) fn set_checking(&self, checking: bool) {
        self.state.lock().checking = checking;
    }

    /// Keeps a connection for the next session, which saves the origin opening the file twice.
    pub(crate) fn park(&self, link: Link, asker: &Asker) {
        self.state.lock().spare = Some((link, asker.clone()));
        let state = Arc::downgrade(&self.state);
        self.context.host.spawn(async move {
            tokio::time::sleep(SPARE_TIME).await;
            if let Some(state) = state.upgrade() {
                state.lock().spare = None;
            }
        });
    }

    /// The connection that was [parked](Self::park) for the same request as `asker`'s, if any.
    pub(crate) fn take_spare(&self, asker: &Asker) -> Option<Link> {
        let guarded = self.is_guarded();
        let spare = self
            .state
            .lock()
            .spare
            .take_if(|(_, owner)| owner.is_same(asker, guarded));
        spare.map(|(link, _)| link)
    }

    /// A session in `asker`'s name.
    pub(crate) async fn play_as(&self, asker: &Asker, order: &Order) -> Result<Upstream, Refusal> {
        if let Some(link) = self.take_spare(asker) {
            match self.play_on(link, order).await {
                // The origin may have closed the idle connection.
                Err(refusal) if refusal.status == 502 => {}
                result => return result,
            }
        }
        self.play_on(self.describe_as(asker).await?, order).await
    }

    /// Has the origin go through all that it would for a player, up to the reply to PLAY.
    /// Returns that reply's `Range`, which may be less of a recording than was asked for.
    pub(crate) async fn authorise(&self, asker: &Asker, order: &Order) -> Result<String, Refusal> {
        let order = Order {
            for_the_cache: false,
            hurried: false,
            ..*order
        };
        let upstream = self
            .context
            .origin
            .in_time(self.play_as(asker, &order))
            .await?;
        let range = upstream.reply.get("Range").unwrap_or_default().to_owned();
        let is_partial = self.lacks_track(&upstream) || self.is_excerpt(&range);
        let is_open =
            !upstream.was_challenged() && self.context.origin.route.ignored_keys.is_empty();
        self.context.host.spawn(upstream.teardown());
        if is_partial && self.is_guarded() {
            return Err(Refusal::new(
                403,
                "the origin gives this player only part of the stream",
            ));
        }
        // One public stretch of a recording says nothing of the others.
        if is_open && self.kind != Kind::Recording {
            self.state.lock().standing.protection = Protection::Open;
        }
        Ok(range)
    }

    /// Whether a session was refused the lead track, or one that another session has had.
    fn lacks_track(&self, upstream: &Upstream) -> bool {
        let given = &self.state.lock().standing.given;
        let matters = |track: &usize| *track == self.outline.lead || given.contains(track);
        upstream.dead_tracks().iter().any(matters)
    }

    /// Whether the `Range` of a reply to PLAY leaves out the start or the end of a file.
    fn is_excerpt(&self, range: &str) -> bool {
        let length = self.outline.duration.filter(|_| self.kind == Kind::File);
        let (Some(length), Ok(range)) = (length, range.parse::<NptRange>()) else {
            return false;
        };
        let is_early = |end: Duration| !end.is_zero() && end < length.saturating_sub(RANGE_SLACK);
        range.start.is_some_and(|start| start > RANGE_SLACK) || range.end.is_some_and(is_early)
    }

    /// A new connection, on which the origin has described the same content as before.
    pub(crate) async fn describe_as(&self, asker: &Asker) -> Result<Link, Refusal> {
        let described = self.context.origin.describe(asker).await;
        let link = self.note(described, Protection::Describe, |link| link.challenged)?;
        let is_same = match self.kind {
            Kind::File => link.outline.version() == self.outline.version(),
            Kind::Recording => link.outline.timeless().version() == self.outline.version(),
            Kind::Live => self.outline.continues_in(&link.outline),
        };
        self.state.lock().outdated |= !is_same;
        self.learn(&link);
        match self.is_outdated() {
            true => Err(changed()),
            false => Ok(link),
        }
    }

    /// Learns what a description says of access and freshness.
    pub(super) fn learn(&self, link: &Link) {
        if link.challenged {
            let standing = &mut self.state.lock().standing;
            standing.protection = standing.protection.max(Protection::Describe);
        }
        // Whoever goes on with an outdated stream finds that out.
        let _ = self.hear(Reply::Describe, [&link.headers]);
    }

    pub(crate) async fn play_on(&self, link: Link, order: &Order) -> Result<Upstream, Refusal> {
        let before = link.challenged;
        let playing = async {
            let prepared = Prepared::set_up(&self.context, link, order).await?;
            self.hear(Reply::Setup, &prepared.replies)?;
            if order.for_the_cache && self.sharing() != Sharing::Stored {
                return Err(unshared());
            }
            let upstream = prepared.play(order).await?;
            self.hear(Reply::Play, [&upstream.reply])?;
            let dead = upstream.dead_tracks();
            let given = (0..self.outline.formats.len()).filter(|track| !dead.contains(track));
            self.state.lock().standing.given.extend(given);
            Ok(upstream)
        };
        let playing = playing.await;
        self.note(playing, Protection::Play, |upstream| {
            !before && upstream.was_challenged()
        })
    }

    fn hear<'a>(
        &self,
        reply: Reply,
        replies: impl IntoIterator<Item = &'a Headers>,
    ) -> Result<(), Refusal> {
        let mut terms = Terms::default();
        for headers in replies {
            terms.read(headers.iter(), self.context.clock());
        }
        let state = &mut *self.state.lock();
        // What has no end is modified all the time, and only at its end.
        state.outdated |=
            state.standing.hear(reply, &terms, state.checking) && self.kind == Kind::File;
        match state.outdated {
            true => Err(changed()),
            false => Ok(()),
        }
    }

    /// Learns from the outcome of a request whether the stream is protected, or no longer there.
    fn note<T>(
        &self,
        outcome: Result<T, Refusal>,
        stage: Protection,
        challenged: impl Fn(&T) -> bool,
    ) -> Result<T, Refusal> {
        let status = outcome.as_ref().err().map(|refusal| refusal.status);
        let route = &self.context.origin.route;
        let mut state = self.state.lock();
        if matches!(status, Some(401..=403)) || outcome.as_ref().is_ok_and(challenged) {
            state.standing.protection = state.standing.protection.max(stage);
        }
        // The answer to one player's token or times says nothing of the stream.
        let is_about_all =
            route.ignored_keys.is_empty() && (route.time_keys.is_none() || self.kind == Kind::File);
        let is_gone = stage == Protection::Describe && matches!(status, Some(404 | 410));
        state.outdated |= is_gone && is_about_all && self.kind != Kind::Live;
        if status.is_some_and(|status| status >= 500) {
            self.context.host.counters().fetch_failed();
        }
        outcome
    }
}

/// The refusal for a viewer of a version that is gone.
pub(crate) fn changed() -> Refusal {
    Refusal::new(503, "the stream was purged, or has changed at the origin")
}

/// The refusal for a session whose frames the origin does not allow to be stored.
pub(crate) fn unshared() -> Refusal {
    Refusal::new(412, "the origin no longer allows the stream to be cached")
}
