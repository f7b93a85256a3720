//! What became of a log's lines.

use super::format::Cause;

/// Counts of lines. Blank lines and comments are not counted.
#[derive(Debug, Default)]
#[non_exhaustive]
pub struct Tally {
    /// All lines.
    pub lines: u64,
    /// Those that could not be read.
    pub unread: u64,
    /// Those that were read, but carry no part of an object: errors, 304s and other methods.
    pub skipped: u64,
    pub(super) without_offsets: u64,
    pub(super) has_tokens: bool,
    /// Each cause, how many lines it struck, and where it struck first.
    causes: Vec<(Cause, u64, String)>,
}

impl Tally {
    pub(super) fn fail(&mut self, cause: Cause, place: impl FnOnce() -> String) {
        self.unread += 1;
        match self.causes.iter_mut().find(|known| known.0 == cause) {
            Some(known) => known.1 += 1,
            None => self.causes.push((cause, 1, place())),
        }
    }

    /// What the user should know, a line each. No text of the log is repeated: it may hold secrets.
    pub fn warnings(&self) -> Vec<String> {
        let unread = self.causes.iter().map(|(cause, count, place)| match count {
            1 => format!("{place} cannot be read: {cause}"),
            _ => format!("{place} and {} more cannot be read: {cause}", count - 1),
        });
        let offsets = (self.without_offsets > 0).then(|| {
            format!(
                "{} replies with status 206 have no offsets, so each is taken to follow its client's last; \
                 log the Range header as one more field: \"$http_range\" in nginx, \"%{{Range}}i\" in Apache",
                self.without_offsets
            )
        });
        let tokens = self.has_tokens.then(|| {
            "most objects differ only in their query; name the keys of tokens with --ignore-query".to_owned()
        });
        unread.chain(offsets).chain(tokens).collect()
    }
}
