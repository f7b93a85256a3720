//! What an origin allows a cache to do with a stream (RFC 2326, sections 12.8, 12.19 and 12.24).

use std::time::Duration;

use chrono::format::{Parsed, StrftimeItems, parse_and_remainder};

use crate::ClockTime;

/// Dates as HTTP writes them, and as C's `ctime` and live555 do, after the name of the day.
const DATE_FORMATS: [&str; 4] = ["%d %b %Y %T", "%d-%b-%y %T", "%b %e %T %Y", "%b %d %Y %T"];
/// A stream that was modified this shortly before the reply may just be dated with the reply.
const JUST_NOW: Duration = Duration::from_secs(2);

/// Who may have the frames of one session with the origin. Later cases are stricter.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub enum Sharing {
    /// They may be stored.
    #[default]
    Stored,
    /// `no-cache` or `no-store`: they must not be kept for later.
    Unstored,
    /// `private`: they are for one viewer.
    Private,
}

/// The caching headers of the replies in one session.
///
/// ```
/// use mocha_rtp_model::{ClockTime, Sharing, Terms};
///
/// let mut terms = Terms::default();
/// terms.read([("Cache-Control", "private, max-age=60")], ClockTime::UNIX_EPOCH);
/// assert_eq!(terms.sharing, Sharing::Private);
/// assert_eq!(terms.expires, "19700101T000100Z".parse().ok());
/// ```
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Terms {
    /// Who may have the frames.
    pub sharing: Sharing,
    /// When a stored copy must be checked again, by the reader's clock.
    pub expires: Option<ClockTime>,
    /// A copy that is due for a check must not be played without one.
    pub must_revalidate: bool,
    /// `Last-Modified` and `ETag` of the last reply that had either. It changes with the content.
    pub validator: Option<String>,
    /// `Last-Modified` is the time of the reply, as it always is with some servers.
    pub just_modified: bool,
}

impl Terms {
    /// Adds the header fields of a reply that came at `now`. The stricter word always wins.
    pub fn read<'a>(
        &mut self,
        fields: impl IntoIterator<Item = (&'a str, &'a str)>,
        now: ClockTime,
    ) {
        let (mut date, mut expires, mut modified, mut tag) = (None, None, None, None);
        let (mut max_age, mut shared_max_age) = (None, None);
        for (name, value) in fields {
            match &*name.to_ascii_lowercase() {
                "date" => date = parse_date(value),
                "expires" => expires = Some(parse_date(value)),
                "last-modified" => modified = Some(value),
                "etag" => tag = Some(value),
                "cache-control" => {
                    for directive in value.to_ascii_lowercase().split([',', ';']) {
                        let (name, value) = directive.split_once('=').unwrap_or((directive, ""));
                        let seconds = value.trim().trim_matches('"').parse().unwrap_or(0);
                        match name.trim() {
                            "private" => self.sharing = Sharing::Private,
                            "no-cache" | "no-store" => {
                                self.sharing = self.sharing.max(Sharing::Unstored)
                            }
                            "must-revalidate" | "proxy-revalidate" => self.must_revalidate = true,
                            "max-age" => max_age = Some(Duration::from_secs(seconds)),
                            "s-maxage" => shared_max_age = Some(Duration::from_secs(seconds)),
                            _ => {}
                        }
                    }
                }
                _ => {}
            }
        }
        // The origin's clock may be wrong, so its dates count only against each other. An
        // `Expires` that is no date has passed.
        let date = date.unwrap_or(now);
        let left = expires.map(|expires| expires.map_or(Duration::ZERO, |time| time.since(date)));
        let expires = shared_max_age.or(max_age).or(left).map(|left| now + left);
        self.expires = self.expires.into_iter().chain(expires).min();
        if modified.or(tag).is_some() {
            let parts = [modified, tag].map(Option::unwrap_or_default);
            self.validator = Some(parts.join(" ").trim().to_owned());
            let age = modified.and_then(parse_date).map(|time| date.since(time));
            self.just_modified = age.is_some_and(|age| age < JUST_NOW);
        }
    }
}

fn parse_date(text: &str) -> Option<ClockTime> {
    let (_, rest) = text.trim().split_once(' ')?;
    let time = [text.trim(), rest.trim()].into_iter().find_map(|text| {
        DATE_FORMATS.iter().find_map(|format| {
            let mut parsed = Parsed::new();
            parse_and_remainder(&mut parsed, text, StrftimeItems::new(format)).ok()?;
            parsed.to_naive_datetime_with_offset(0).ok()
        })
    })?;
    let seconds = time.and_utc().timestamp();
    Some(ClockTime::from_unix_nanos(
        seconds.saturating_mul(1_000_000_000),
    ))
}
