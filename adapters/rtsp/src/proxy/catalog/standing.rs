//! What the origin has said about who may have a stream, and for how long.

use std::collections::BTreeSet;

use mocha_rtp_model::{ClockTime, Sharing, Terms};
use serde::{Deserialize, Serialize};

use super::record::millis;

/// The first request for which the origin asks for credentials.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Protection {
    #[default]
    Open,
    Describe,
    /// SETUP or PLAY.
    Play,
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Standing {
    pub(super) protection: Protection,
    /// What the replies to the last DESCRIBE, SETUP and PLAY said.
    #[serde(default)]
    words: [Word; 3],
    /// The tracks that the origin has set up for anybody.
    #[serde(default)]
    pub(super) given: BTreeSet<usize>,
}

/// The replies whose terms are kept.
#[derive(Clone, Copy, Debug)]
pub(super) enum Reply {
    Describe,
    Setup,
    Play,
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
struct Word {
    unstored: bool,
    private: bool,
    must_revalidate: bool,
    /// In milliseconds since 1970.
    expires: Option<u64>,
    validator: Option<String>,
    just_modified: bool,
}

impl Standing {
    pub(super) fn sharing(&self) -> Sharing {
        let of_word = |word: &Word| match (word.private, word.unstored) {
            (true, _) => Sharing::Private,
            (false, true) => Sharing::Unstored,
            (false, false) => Sharing::Stored,
        };
        self.words.iter().map(of_word).max().unwrap_or_default()
    }

    pub(super) fn has_expired(&self, now: std::time::Duration) -> bool {
        let mut times = self.words.iter().filter_map(|word| word.expires);
        times.any(|time| time <= millis(now))
    }

    pub(super) fn must_revalidate(&self) -> bool {
        self.words.iter().any(|word| word.must_revalidate)
    }

    /// Whether a session would show that the content has changed, before any frame does.
    pub(super) fn has_validator(&self) -> bool {
        let is_sound = |word: &Word| word.validator.is_some() && !word.just_modified;
        self.words.iter().any(is_sound)
    }

    /// Takes the terms of a reply. Returns whether they show that the content has changed.
    ///
    /// Some servers date every stream with the reply. That counts only when a check `is_due`.
    pub(super) fn hear(&mut self, reply: Reply, terms: &Terms, is_due: bool) -> bool {
        let old = std::mem::take(&mut self.words[reply as usize]);
        let differs = old.validator.is_some()
            && terms.validator.is_some()
            && old.validator != terms.validator;
        let is_vague = old.just_modified && terms.just_modified;
        self.words[reply as usize] = Word {
            unstored: terms.sharing == Sharing::Unstored,
            private: terms.sharing == Sharing::Private,
            must_revalidate: terms.must_revalidate,
            expires: terms
                .expires
                .map(|time| millis(time.since(ClockTime::UNIX_EPOCH))),
            validator: terms.validator.clone().or(old.validator),
            just_modified: terms.just_modified,
        };
        differs && (is_due || !is_vague)
    }
}
