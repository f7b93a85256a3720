//! The proxies that a request has passed (RFC 2326, section 12.43), by which a loop shows.

use std::fmt;
use std::hash::{BuildHasher, RandomState};

use crate::wire::Headers;

/// What precedes a proxy's name in `Via`.
const PREFIX: &str = "1.0 mocha-";
/// The most names that are passed on, and so the longest loop that is found. A longer list is cut
/// and not refused: one player's list goes with sessions that others share.
const MAX_NAMES: usize = 32;

/// A proxy's name. It is random and goes only towards the origin, so no player can claim it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Name(u64);

impl Name {
    pub(crate) fn random() -> Self {
        Self(RandomState::new().hash_one(()))
    }
}

/// The last Mocha proxies on a request's way, nearest the player first.
#[derive(Clone, Debug, Default)]
pub(crate) struct Via(Vec<Name>);

impl Via {
    pub(crate) fn of(headers: &Headers) -> Self {
        let members = headers.all("Via").flat_map(|line| line.split(','));
        let digits = members.filter_map(|member| member.trim().strip_prefix(PREFIX));
        let names = digits.filter_map(|digits| u64::from_str_radix(digits, 16).ok());
        let names: Vec<_> = names.map(Name).collect();
        Self(names[names.len().saturating_sub(MAX_NAMES)..].to_vec())
    }

    pub(crate) fn has_passed(&self, name: Name) -> bool {
        self.0.contains(&name)
    }

    pub(crate) fn and(&self, name: Name) -> Self {
        Self([&self.0[..], &[name]].concat())
    }
}

impl fmt::Display for Via {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.iter().enumerate().try_for_each(|(index, name)| {
            let comma = if index == 0 { "" } else { ", " };
            write!(f, "{comma}{PREFIX}{:016x}", name.0)
        })
    }
}
