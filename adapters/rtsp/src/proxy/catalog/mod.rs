//! Finding a stream by name: in the cache, among the live relays, or at the origin.

mod driving;
mod holdings;
mod outline;
mod record;
mod registry;
mod remote;
mod storing;
mod title;
pub(crate) mod validation;

use std::sync::Arc;

use mocha_cache::Stream;
pub(crate) use outline::Outline;
pub(crate) use record::track_name;
use record::{Protection, Record};
use registry::Registry;
pub(crate) use remote::{Remote, changed};
pub(crate) use title::{Playing, Title, unsigned};

use super::live::Channel;
use super::via::Via;
use super::{Context, Key};
use crate::server::Refusal;
use crate::wire::Credentials;

/// A stream can turn out to be protected, and then to have changed, before it opens.
const ROUNDS: usize = 4;

#[derive(Debug)]
pub(crate) struct Catalog {
    context: Context,
    titles: Registry<Title>,
    channels: Registry<Channel>,
    /// Players who miss together share one DESCRIBE.
    misses: Registry<tokio::sync::Mutex<()>>,
}

#[derive(Clone, Debug)]
pub(crate) enum Listing {
    Stored(Arc<Title>),
    Live(Arc<Channel>),
}

impl Listing {
    pub(crate) fn remote(&self) -> &Remote {
        match self {
            Self::Stored(title) => &title.remote,
            Self::Live(channel) => &channel.remote,
        }
    }

    fn is_current(&self) -> bool {
        match self {
            Self::Stored(title) => title.check_current().is_ok(),
            Self::Live(channel) => !channel.remote.is_outdated(),
        }
    }
}

impl Catalog {
    fn new(context: Context) -> Self {
        Self {
            context,
            titles: Registry::default(),
            channels: Registry::default(),
            misses: Registry::default(),
        }
    }

    /// Opens a stream for a player. Also returns whether the player has passed the origin's check.
    pub(crate) async fn open(
        &self,
        target: &str,
        player: Option<&Credentials>,
        via: &Via,
    ) -> Result<(Listing, bool), Refusal> {
        if via.has_passed(self.context.origin.name) {
            return Err(Refusal::new(508, "the request is going round in a loop"));
        }
        for _ in 0..ROUNDS {
            let listing = match self.known(target) {
                Some(listing) => listing,
                None => match self
                    .context
                    .origin
                    .in_time(self.discover(target, player, via))
                    .await?
                {
                    Some(listing) => {
                        let passed = listing.remote().is_guarded();
                        return Ok((listing, passed));
                    }
                    None => continue,
                },
            };
            listing.remote().set_via(via);
            let guarded = listing.remote().is_guarded();
            let mut outcome = if guarded {
                listing.remote().authorise(player).await
            } else {
                Ok(())
            };
            if let Listing::Stored(title) = &listing {
                if outcome.is_ok() {
                    outcome = validation::before_describe(title).await;
                }
                title.absorb();
            }
            if listing.is_current() && (guarded || !listing.remote().is_guarded()) {
                return outcome.map(|()| (listing, guarded));
            }
        }
        Err(changed())
    }

    /// The title of one version of a stream.
    pub(crate) fn title(&self, stream: &Stream<Key>) -> Option<Arc<Title>> {
        let same = |title: &Title| title.stream.id() == stream.id();
        self.titles.get_or(stream.key(), same, || {
            Title::new(self.context.clone(), stream.clone())
        })
    }

    /// A title to take the place of `old`, which was purged, with the same description.
    pub(crate) fn renew(&self, old: &Title) -> Result<Arc<Title>, Refusal> {
        if old.remote.is_outdated() {
            return Err(changed());
        }
        let title = match self.known(&old.remote.target) {
            Some(Listing::Stored(title)) => title,
            _ => self.create(&old.remote.target, &old.outline, old.remote.protection())?,
        };
        if title.remote.credentials().is_none() {
            title.remote.set_credentials(old.remote.credentials());
        }
        if title.outline.version() == old.outline.version() {
            Ok(title)
        } else {
            Err(changed())
        }
    }

    fn known(&self, target: &str) -> Option<Listing> {
        let stored = self
            .context
            .cache()
            .stream(target)
            .and_then(|stream| self.title(&stream));
        let live = || self.channels.get_or(target, Channel::is_on_air, || None);
        stored
            .map(Listing::Stored)
            .or_else(|| live().map(Listing::Live))
    }

    /// Asks the origin for a stream. `None` if another player has done so meanwhile.
    async fn discover(
        &self,
        target: &str,
        player: Option<&Credentials>,
        via: &Via,
    ) -> Result<Option<Listing>, Refusal> {
        let turns = self
            .misses
            .get_or(target, |_| true, || Some(Default::default()))
            .unwrap_or_default();
        let _turn = turns.lock().await;
        if self.known(target).is_some() {
            return Ok(None);
        }
        let link = self.context.origin.describe(target, player, via).await?;
        let challenged = link.client.was_challenged();
        let protection = if challenged {
            Protection::Describe
        } else {
            Protection::Open
        };
        let listing = if link.outline.duration.is_some() {
            Listing::Stored(self.create(target, &link.outline, protection)?)
        } else {
            let remote = Remote::new(
                self.context.clone(),
                target,
                Arc::new(link.outline.clone()),
                protection,
            );
            let channel = self
                .channels
                .get_or(target, |_| false, || Some(Channel::new(remote)));
            Listing::Live(channel.ok_or_else(changed)?)
        };
        listing
            .remote()
            .set_credentials(player.filter(|_| challenged).cloned());
        listing.remote().set_via(via);
        listing.remote().park(link);
        Ok(Some(listing))
    }

    fn create(
        &self,
        target: &str,
        outline: &Outline,
        protection: Protection,
    ) -> Result<Arc<Title>, Refusal> {
        let (cache, now) = (self.context.cache(), self.context.now());
        // Whatever is under this name has a record that cannot be read.
        cache.purge(target, now);
        let description = outline
            .description()
            .with_meta(Record::new(outline, protection).encode());
        let stream = cache
            .open(target.into(), description, now)
            .map_err(|error| Refusal::new(502, error))?;
        self.title(&stream).ok_or_else(changed)
    }
}
