//! Reservations of disk bandwidth.

use std::collections::BTreeSet;

use crate::support::Map;

/// A lane's number and a viewer's id.
pub(super) type User = (u32, u64);

/// Whether the user reads rather than writes, then its gain among its kind.
pub(super) type Priority = (bool, i64);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Standing {
    Waiting,
    Granted,
    /// No longer granted, but still reserved for the chunk that the user has in hand.
    Ending,
}

#[derive(Clone, Copy, Debug)]
struct Claim {
    standing: Standing,
    priority: Priority,
    rate: u64,
}

/// Shares a limit among users. The lowest yields when a higher one waits, but its share is handed
/// on only after its next report, so the two never use it at once.
#[derive(Debug)]
pub(super) struct Bandwidth {
    limit: u64,
    /// The rates of the claims that are granted or ending. Never above the limit.
    reserved: u64,
    ending: u64,
    claims: Map<User, Claim>,
    granted: BTreeSet<(Priority, User)>,
    waiting: BTreeSet<(Priority, User)>,
}

impl Bandwidth {
    pub(super) fn new(limit: u64) -> Self {
        Self {
            limit,
            reserved: 0,
            ending: 0,
            claims: Map::default(),
            granted: BTreeSet::new(),
            waiting: BTreeSet::new(),
        }
    }

    pub(super) fn free(&self) -> u64 {
        self.limit - self.reserved
    }

    /// Says whether the user may use `rate` from now on. If not, it waits or its claim is ending.
    pub(super) fn request(&mut self, user: User, priority: Priority, rate: u64) -> bool {
        let old = self.release(user);
        let standing = old.map_or(Standing::Waiting, |old| old.standing);
        let granted = self.free().checked_sub(rate).is_some_and(|spare| {
            if standing != Standing::Granted {
                return self.suffices_above(priority, spare);
            }
            let lower = self.granted.first().is_some_and(|low| low.0 < priority);
            lower || self.suffices_above(priority, spare + self.ending)
        });
        let (standing, rate) = match old {
            _ if granted => (Standing::Granted, rate),
            Some(old) if standing != Standing::Waiting => (Standing::Ending, old.rate),
            // It would wait for ever, and so would everyone below it.
            _ if rate > self.limit => return false,
            _ => (Standing::Waiting, rate),
        };
        let claim = Claim {
            standing,
            priority,
            rate,
        };
        self.enter(user, claim);
        granted
    }

    /// The user has moved on from the chunk that it had in hand.
    pub(super) fn moved_on(&mut self, user: User) {
        let standing = self.claims.get(&user).map(|claim| claim.standing);
        if standing == Some(Standing::Ending) {
            self.release(user);
        }
    }

    /// The user needs nothing beyond the chunk that it has in hand.
    pub(super) fn wind_down(&mut self, user: User) {
        let held = |claim: &Claim| claim.standing != Standing::Waiting;
        if let Some(claim) = self.release(user).filter(held) {
            let standing = Standing::Ending;
            self.enter(user, Claim { standing, ..claim });
        }
    }

    pub(super) fn forget(&mut self, user: User) {
        self.release(user);
    }

    /// Whether `spare` covers all who wait with a higher priority.
    fn suffices_above(&self, priority: Priority, spare: u64) -> bool {
        let higher = self.waiting.iter().rev().take_while(|at| at.0 > priority);
        let mut rates = higher.map(|(_, user)| self.claims[user].rate);
        rates.try_fold(spare, u64::checked_sub).is_some()
    }

    fn enter(&mut self, user: User, claim: Claim) {
        self.claims.insert(user, claim);
        match claim.standing {
            Standing::Waiting => return self.waiting.extend([(claim.priority, user)]),
            Standing::Granted => self.granted.extend([(claim.priority, user)]),
            Standing::Ending => self.ending += claim.rate,
        }
        self.reserved += claim.rate;
    }

    fn release(&mut self, user: User) -> Option<Claim> {
        let claim = self.claims.remove(&user)?;
        self.waiting.remove(&(claim.priority, user));
        self.granted.remove(&(claim.priority, user));
        if claim.standing == Standing::Ending {
            self.ending -= claim.rate;
        }
        if claim.standing != Standing::Waiting {
            self.reserved -= claim.rate;
        }
        Some(claim)
    }
}
