//! What is remembered of a key in memory alone, since one small request can tell it again.

use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use mocha_http_model::ClientRequest;
use parking_lot::Mutex;
use quick_cache::Weighter;
use quick_cache::sync::Cache;
use tokio::time::Instant;

use crate::object::Head;
use crate::sharing::{self, Identity};

/// The most that all notes take.
const MAX_BYTES: u64 = 64 << 20;
/// The most notices of one key, which differ by who got them.
const MAX_NOTICES: usize = 16;
/// The most variants of one key that have another's body.
const MAX_ALIASES: usize = 256;
/// What a head takes in memory, beside its text.
const HEAD_BYTES: u64 = 1024;
/// How long an object is fetched in one request, after its servers have disagreed on its tag.
const FLAPPING_TIME: Duration = Duration::from_secs(600);

/// A redirect or an error, with who got it.
#[derive(Debug)]
pub(crate) struct Notice {
    pub(crate) head: Head,
    pub(crate) body: Bytes,
    pub(crate) by: Arc<Identity>,
}

#[derive(Clone, Debug, Default)]
struct Note {
    /// Oldest first, each with its size.
    notices: Vec<(Arc<Notice>, u64)>,
    /// The heads of variants whose body is that of a stored one, each with its size.
    aliases: Vec<(Arc<Head>, u64)>,
    /// When a run of 404s began, and how many it has.
    missing: Option<(Instant, u32)>,
    /// Until when the origin is taken to be misbehaving in the way that the key stands for.
    until: Option<Instant>,
}

#[derive(Clone, Debug)]
struct Size;

impl Weighter<Arc<str>, Arc<Note>> for Size {
    fn weight(&self, key: &Arc<str>, note: &Arc<Note>) -> u64 {
        let notices = note.notices.iter().map(|(_, size)| size);
        let aliases = note.aliases.iter().map(|(_, size)| size);
        256 + key.len() as u64 + notices.chain(aliases).sum::<u64>()
    }
}

#[derive(Debug)]
pub(crate) struct Notes {
    notes: Cache<Arc<str>, Arc<Note>, Size>,
    /// Held while a note is read, changed and written back. Readers do not take it.
    writing: Mutex<()>,
}

impl Default for Notes {
    fn default() -> Self {
        Self {
            notes: Cache::with_weighter(1024, MAX_BYTES, Size),
            writing: Mutex::new(()),
        }
    }
}

impl Notes {
    fn change<T>(&self, key: &str, change: impl FnOnce(&mut Note) -> T) -> T {
        let _writing = self.writing.lock();
        let mut note = self.notes.get(key).unwrap_or_default();
        let result = change(Arc::make_mut(&mut note));
        self.notes.insert(key.into(), note);
        result
    }

    /// The newest notice of `key` that `suits`.
    pub(crate) fn notice(&self, key: &str, suits: impl Fn(&Notice) -> bool) -> Option<Arc<Notice>> {
        let note = self.notes.get(key)?;
        let mut notices = note.notices.iter().rev().map(|(notice, _)| notice);
        notices.find(|notice| suits(notice)).cloned()
    }

    pub(crate) fn add_notice(&self, key: &str, head: &Head, body: &[u8], by: Arc<Identity>) {
        let Some((head, size)) = compact(head) else {
            return;
        };
        let (size, body) = (size + body.len() as u64, Bytes::copy_from_slice(body));
        self.change(key, |note| {
            let is_replaced = |old: &Notice| old.by == by && old.head.selector == head.selector;
            note.notices.retain(|(old, _)| !is_replaced(old));
            let notice = Arc::new(Notice { head, body, by });
            push_bounded(&mut note.notices, (notice, size), MAX_NOTICES);
        });
    }

    /// Drops the notices of `key`, now that the origin has given the object.
    pub(crate) fn withdraw_notices(&self, key: &str) {
        if (self.notes.peek(key)).is_some_and(|note| !note.notices.is_empty()) {
            self.change(key, |note| note.notices.clear());
        }
    }

    /// Counts a 404 for `key`, and returns how many there were since `period` last began.
    pub(crate) fn count_missing(&self, key: &str, period: Duration) -> u32 {
        self.change(key, |note| {
            let run = note.missing.filter(|(since, _)| since.elapsed() < period);
            let (since, count) = run.unwrap_or((Instant::now(), 0));
            note.missing.insert((since, count + 1)).1
        })
    }

    /// The head for `request`, if its variant is known to have the body of `stored`.
    pub(crate) fn alias(&self, request: &ClientRequest, stored: &Head) -> Option<Head> {
        let note = self.notes.get(request.key())?;
        let mut heads = note.aliases.iter().rev().map(|(head, _)| &**head);
        heads
            .find(|head| request.selects(head))
            .filter(|head| sharing::may_share_body(stored, head))
            .cloned()
    }

    /// Replaces what is noted for the variant of `request`.
    pub(crate) fn set_alias(&self, request: &ClientRequest, head: Option<&Head>) {
        let head = head.and_then(compact);
        self.change(request.key(), |note| {
            note.aliases.retain(|(old, _)| !request.selects(old));
            if let Some((head, size)) = head {
                push_bounded(&mut note.aliases, (Arc::new(head), size), MAX_ALIASES);
            }
        });
    }

    /// Notes that the servers behind the origin's name give `key` different validators.
    pub(crate) fn set_flapping(&self, key: &str) {
        self.change(key, |note| {
            note.until = Some(Instant::now() + FLAPPING_TIME)
        });
    }

    pub(crate) fn is_flapping(&self, key: &str) -> bool {
        let until = self.notes.peek(key).and_then(|note| note.until);
        until.is_some_and(|until| Instant::now() < until)
    }

    /// Notes that the origin of `request` counts as silent for this long, or has spoken.
    pub(crate) fn set_silent(&self, request: &ClientRequest, time: Option<Duration>) {
        let key = origin_key(request);
        match time {
            Some(time) => self.change(&key, |note| note.until = Some(Instant::now() + time)),
            None => drop(self.notes.remove(&*key)),
        }
    }

    pub(crate) fn is_silent(&self, request: &ClientRequest) -> bool {
        self.is_flapping(&origin_key(request))
    }

    /// Drops what is noted of `key`. Returns whether there was a reply among it.
    pub(crate) fn forget(&self, key: &str) -> bool {
        let _writing = self.writing.lock();
        (self.notes.remove(key)).is_some_and(|(_, note)| !note.notices.is_empty())
    }

    pub(crate) fn keys(&self) -> impl Iterator<Item = Arc<str>> {
        self.notes.iter().map(|(key, _)| key)
    }
}

/// No object's key starts with `#`.
fn origin_key(request: &ClientRequest) -> String {
    let origin = request.route.origin.as_deref();
    format!("#{}", origin.unwrap_or(request.host()))
}

/// A copy of `head` and its size. The values in a reply keep its whole buffer alive.
fn compact(head: &Head) -> Option<(Head, u64)> {
    let mut copy = Vec::new();
    head.encode(&mut copy);
    let size = HEAD_BYTES + copy.len() as u64;
    Some((Head::decode(&mut copy.into())?, size))
}

fn push_bounded<T>(list: &mut Vec<T>, item: T, most: usize) {
    if list.len() >= most {
        list.remove(0);
    }
    list.push(item);
}
