//! Finding a stream by name: in the cache, among the live relays, or at the origin.

mod admission;
mod driving;
mod holdings;
mod outline;
mod record;
mod registry;
mod remote;
mod standing;
mod storing;
mod title;
pub(crate) mod validation;

use std::sync::Arc;

use mocha_cache::Stream;
use mocha_host::{Host, NoRoute, Routes};
use mocha_rtp_model::TimeQuery;
pub(crate) use outline::Outline;
use parking_lot::RwLock;
use record::Record;
pub(crate) use record::track_name;
use registry::Registry;
use remote::Kind;
pub(crate) use remote::{Asker, Remote, changed, unshared};
use standing::Standing;
pub(crate) use title::{Playing, Title, unsigned};

use super::live::Channel;
use super::origin::{Link, Origin};
use super::reel::Shelf;
use super::replay::{Addressing, Recording};
use super::{Context, Key};
use crate::server::Refusal;

/// A stream can turn out to be protected, and then to have changed, before it opens.
const ROUNDS: usize = 4;

#[derive(Debug)]
pub(crate) struct Catalog {
    host: Host<Key>,
    origins: RwLock<Routes<Arc<Origin>>>,
    titles: Registry<Title>,
    channels: Registry<Channel>,
    /// Players who miss together share one DESCRIBE.
    misses: Registry<tokio::sync::Mutex<()>>,
}

#[derive(Clone, Debug)]
#[allow(
    clippy::large_enum_variant,
    reason = "the result of one look-up, never kept in bulk"
)]
pub(crate) enum Listing {
    Stored(Arc<Title>),
    Recorded(Recording),
    Live(Arc<Channel>),
    /// Described as live, but the origin plays this player nothing but absolute times.
    Recorder(Arc<Channel>),
}

impl Listing {
    pub(crate) fn remote(&self) -> &Remote {
        match self {
            Self::Stored(title) | Self::Recorded(Recording { title, .. }) => &title.remote,
            Self::Live(channel) | Self::Recorder(channel) => &channel.remote,
        }
    }

    fn is_current(&self) -> bool {
        match self {
            Self::Stored(title) | Self::Recorded(Recording { title, .. }) => {
                title.absorb();
                title.check_current().is_ok()
            }
            Self::Live(channel) | Self::Recorder(channel) => !channel.remote.is_outdated(),
        }
    }
}

/// The key for what a stream gives by absolute time, where its own key means something else.
pub(crate) fn recording_key(key: &str) -> Key {
    format!("{key} (recording)")
}

/// A player's request, with its route.
struct Inquiry<'a> {
    context: Context,
    key: Key,
    asker: &'a Asker,
    times: Option<TimeQuery>,
}

impl Catalog {
    fn new(host: Host<Key>, origins: Routes<Arc<Origin>>) -> Self {
        Self {
            host,
            origins: RwLock::new(origins),
            titles: Registry::default(),
            channels: Registry::default(),
            misses: Registry::default(),
        }
    }

    pub(crate) fn set_origins(&self, origins: Routes<Arc<Origin>>) {
        *self.origins.write() = origins;
    }

    /// Opens a stream for a player. Also returns whether the player has passed the origin's check.
    pub(crate) async fn open(
        &self,
        host: Option<&str>,
        asker: &Asker,
    ) -> Result<(Listing, bool), Refusal> {
        let inquiry = self.inquiry(host, asker)?;
        for _ in 0..ROUNDS {
            let (mut listing, described) = match self.known(&inquiry) {
                Some(listing) => (listing, false),
                None => match inquiry
                    .context
                    .origin
                    .in_time(self.discover(&inquiry))
                    .await?
                {
                    Some(listing) => (listing, true),
                    None => continue,
                },
            };
            let guarded = listing.remote().is_guarded();
            let outcome = admission::check(&mut listing, asker, guarded, described).await;
            if listing.is_current() && (guarded || !listing.remote().is_guarded()) {
                return outcome.map(|()| (listing, guarded));
            }
        }
        Err(changed())
    }

    /// What a stream that is not described as a recording gives by absolute time.
    pub(crate) fn recording_of(
        &self,
        remote: &Remote,
        asker: &Asker,
    ) -> Result<Recording, Refusal> {
        let (context, key) = (&remote.context, recording_key(&remote.key));
        let outline = remote.outline.timeless();
        let known = context
            .cache()
            .stream(&key)
            .and_then(|stream| self.title(context, &stream));
        let is_same =
            |title: &Arc<Title>| title.outline.version() == outline.version() && !title.is_void();
        let title = match known.filter(is_same) {
            Some(title) => title,
            None => self.create(context, &key, &outline, remote.standing())?,
        };
        Ok(Recording {
            title,
            asker: asker.clone(),
            addressing: Addressing::Clock,
            range: None,
        })
    }

    /// A title to take the place of `old`, which was purged, with the same description.
    pub(crate) fn renew(&self, old: &Title) -> Result<Arc<Title>, Refusal> {
        if old.remote.is_outdated() {
            return Err(changed());
        }
        let (context, key) = (&old.context, &old.remote.key);
        let title = match context
            .cache()
            .stream(key)
            .and_then(|stream| self.title(context, &stream))
        {
            Some(title) => title,
            None => self.create(context, key, &old.outline, old.remote.standing())?,
        };
        if !title.is_playing() {
            title.remote.admit(&old.remote.asker());
        }
        match title.outline.version() == old.outline.version() {
            true => Ok(title),
            false => Err(changed()),
        }
    }

    fn context(&self, host: Option<&str>, target: &str) -> Result<Context, Refusal> {
        let path = target.split('?').next().unwrap_or_default();
        let origin = self.origins.read().find(host, path).cloned();
        let status = |error| if error == NoRoute::NotFound { 404 } else { 400 };
        Ok(Context {
            host: self.host.clone(),
            origin: origin.map_err(|error| Refusal::new(status(error), error))?,
        })
    }

    fn inquiry<'a>(&self, host: Option<&str>, asker: &'a Asker) -> Result<Inquiry<'a>, Refusal> {
        let context = self.context(host, &asker.target)?;
        let origin = &context.origin;
        if asker.via.has_passed(origin.name) {
            return Err(Refusal::new(508, "the request is going round in a loop"));
        }
        // Times that cannot be read are left to the origin, as part of a file's name.
        let parse =
            |(start, end): &(String, String)| TimeQuery::parse(&asker.target, start, end).ok()?;
        let times = origin.route.time_keys.as_ref().and_then(parse);
        let key = match &times {
            Some(times) => recording_key(&origin.key(&times.without_times())),
            None => origin.key(&asker.target),
        };
        Ok(Inquiry {
            context,
            key,
            asker,
            times,
        })
    }

    /// The title of a stream that the engine names.
    fn title_of(&self, stream: &Stream<Key>) -> Option<Arc<Title>> {
        let (host, target) = stream.key().split_at(stream.key().find('/')?);
        let context = self
            .context(Some(host).filter(|host| !host.is_empty()), target)
            .ok()?;
        (context.origin.scope == host).then(|| self.title(&context, stream))?
    }

    /// The title of one version of a stream.
    fn title(&self, context: &Context, stream: &Stream<Key>) -> Option<Arc<Title>> {
        let same = |title: &Title| {
            title.stream.id() == stream.id() && is_same_origin(&title.context, context)
        };
        self.titles.get_or(stream.key(), same, || {
            Title::new(context.clone(), stream.clone())
        })
    }

    fn known(&self, inquiry: &Inquiry<'_>) -> Option<Listing> {
        let Inquiry { context, key, .. } = inquiry;
        let stored = context
            .cache()
            .stream(key)
            .and_then(|stream| self.title(context, &stream));
        let suits = |channel: &Channel| {
            channel.is_on_air() && is_same_origin(&channel.remote.context, context)
        };
        let live = || self.channels.get_or(key, suits, || None);
        stored
            .map(|title| inquiry.listing(title))
            .or_else(|| live().map(Listing::Live))
    }

    /// Asks the origin for a stream. `None` if another player has done so meanwhile.
    async fn discover(&self, inquiry: &Inquiry<'_>) -> Result<Option<Listing>, Refusal> {
        let Inquiry {
            context,
            key,
            asker,
            ..
        } = inquiry;
        let turns = self
            .misses
            .get_or(key, |_| true, || Some(Default::default()))
            .unwrap_or_default();
        let _turn = turns.lock().await;
        if self.known(inquiry).is_some() {
            return Ok(None);
        }
        let link = context.origin.describe(asker).await?;
        let listing = self.list(inquiry, &link)?;
        listing.remote().park(link, asker);
        Ok(Some(listing))
    }

    fn list(&self, inquiry: &Inquiry<'_>, link: &Link) -> Result<Listing, Refusal> {
        let (Inquiry { context, key, .. }, outline) = (inquiry, &link.outline);
        let is_recording =
            inquiry.times.is_some() || outline.recorded.is_some_and(|r| r.end.is_some());
        let outline = if is_recording {
            outline.timeless()
        } else {
            outline.clone()
        };
        // Nobody else may find the stream before its protection is known.
        let remote = Remote::new(
            context.clone(),
            key,
            Arc::new(outline),
            Kind::Live,
            Standing::default(),
        );
        remote.learn(link);
        if !is_recording && remote.outline.duration.is_none() {
            // Players who have yet to play hold a channel that is not on air.
            let suits = |Channel { remote, .. }: &Channel| {
                !remote.is_outdated()
                    && is_same_origin(&remote.context, context)
                    && remote.outline.continues_in(&link.outline)
            };
            let channel = self
                .channels
                .get_or(key, suits, || Some(Channel::new(remote)));
            let channel = channel.ok_or_else(changed)?;
            channel.remote.learn(link);
            return Ok(Listing::Live(channel));
        }
        let title = self.create(context, key, &remote.outline, remote.standing())?;
        title.set_recorded(link.outline.recorded);
        Ok(inquiry.listing(title))
    }

    fn create(
        &self,
        context: &Context,
        key: &str,
        outline: &Outline,
        standing: Standing,
    ) -> Result<Arc<Title>, Refusal> {
        let (cache, now) = (context.cache(), context.now());
        // Whatever is under this name has a record that cannot be read.
        cache.purge(key, now);
        let description = match outline.duration {
            Some(_) => outline.description(),
            None => Shelf::description(outline, None),
        };
        let description = description.with_meta(Record::new(context, outline, standing).encode());
        let stream = cache.open(key.into(), description, now);
        let stream = stream.map_err(|error| Refusal::new(502, error))?;
        self.title(context, &stream).ok_or_else(changed)
    }
}

impl Inquiry<'_> {
    fn listing(&self, title: Arc<Title>) -> Listing {
        if !title.is_recording() {
            return Listing::Stored(title);
        }
        Listing::Recorded(Recording {
            range: self
                .times
                .as_ref()
                .map(TimeQuery::range)
                .or(title.recorded()),
            addressing: self
                .times
                .clone()
                .map_or(Addressing::Clock, Addressing::Query),
            asker: self.asker.clone(),
            title,
        })
    }
}

/// Whether what is in use under one route may go on under another, as after a reload.
fn is_same_origin(old: &Context, new: &Context) -> bool {
    let (old, new) = (&old.origin.route, &new.origin.route);
    (&old.url, &old.ignored_keys) == (&new.url, &new.ignored_keys)
}
