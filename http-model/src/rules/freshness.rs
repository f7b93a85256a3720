//! How old a response is, and when it may be used without asking (RFC 9111, 4.2; RFC 5861).
//!
//! Times are since 1970, so that they keep their meaning over a restart.

use std::ops::Range;
use std::time::Duration;

use http::{HeaderMap, header};

use super::directives::Directives;
use super::fields;

/// The longest lifetime that is guessed from `Last-Modified`.
const MAX_GUESS: Duration = Duration::from_secs(24 * 3600);

/// All that later requests need to know about a response's age and lifetime.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Freshness {
    /// When its age was zero.
    pub born: Duration,
    /// The age at which it becomes stale.
    pub lifetime: Duration,
    /// How long past its lifetime it may stand in for an error, if the origin said.
    pub stale_if_error: Option<Duration>,
    /// How long past its lifetime it may be served while it is revalidated.
    pub stale_while_revalidate: Duration,
    /// The origin stated no lifetime.
    pub guessed: bool,
    /// It may not be used stale, whatever a request allows.
    pub never_stale: bool,
    /// It may answer requests that carry `Authorization`.
    pub allow_authorized: bool,
}

/// Whether a stored response can answer a request.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Verdict {
    /// Usable as it is.
    Usable,
    /// Usable, but to be revalidated in the background.
    UsableWhileRevalidating,
    /// Past its lifetime, and past what the request allows.
    Stale,
    /// Fresh, but the request asks for fresher.
    Refused,
}

impl Freshness {
    /// Judges a response. `exchange` runs from sending the request to receiving these headers.
    /// A guessed lifetime is at least `least_guess`.
    pub fn of(headers: &HeaderMap, exchange: Range<Duration>, least_guess: Duration) -> Self {
        let directives = Directives::of_response(headers);
        let date = fields::date(headers, header::DATE).unwrap_or(exchange.end);
        let expires = has_expires(headers).then(|| {
            let expires = fields::date(headers, header::EXPIRES).unwrap_or_default();
            expires.saturating_sub(date)
        });
        let stated = directives.s_maxage.or(directives.max_age).or(expires);
        let stated = directives.no_cache.then_some(Duration::ZERO).or(stated);
        let never_stale = directives.no_cache
            || directives.must_revalidate
            || directives.proxy_revalidate
            || directives.s_maxage.is_some();
        let guess = || {
            let modified = fields::date(headers, header::LAST_MODIFIED).unwrap_or(date);
            let tenth = (date.saturating_sub(modified) / 10).min(MAX_GUESS);
            // An origin that insists on revalidation gets no benefit of the doubt.
            if never_stale {
                Duration::ZERO
            } else {
                tenth.max(least_guess)
            }
        };

        // `Date` has whole seconds; the fraction that it lacks is not age.
        let apparent_age = Duration::from_secs(exchange.start.as_secs()).saturating_sub(date);
        let stated_age = fields::members(headers, header::AGE).next();
        let age = stated_age.and_then(fields::seconds).unwrap_or_default();
        Self {
            born: exchange.start.saturating_sub(age.max(apparent_age)),
            lifetime: stated.unwrap_or_else(guess),
            stale_if_error: directives.stale_if_error,
            stale_while_revalidate: directives.stale_while_revalidate.unwrap_or_default(),
            guessed: stated.is_none(),
            never_stale,
            allow_authorized: directives.allow_authorized(),
        }
    }

    /// Shortens the life of a live manifest that changes every `period`.
    pub fn limit_to_live(&mut self, period: Duration) {
        let most = if self.guessed {
            Duration::ZERO
        } else {
            period / 2
        };
        self.lifetime = self.lifetime.min(most);
        self.stale_while_revalidate = Duration::ZERO;
    }

    /// Its age at `now`.
    pub fn age(&self, now: Duration) -> Duration {
        now.saturating_sub(self.born)
    }

    /// How long ago the lifetime ended, if it has.
    pub fn staleness(&self, now: Duration) -> Option<Duration> {
        self.age(now).checked_sub(self.lifetime)
    }

    /// Holds the response against what a request accepts.
    pub fn verdict(&self, request: &Directives, now: Duration) -> Verdict {
        let age = self.age(now);
        let margin = request.min_fresh.unwrap_or_default();
        let refused = request.no_cache
            || request.max_age.is_some_and(|most| age >= most)
            || (!margin.is_zero() && age + margin > self.lifetime);
        match self.staleness(now) {
            None if refused => Verdict::Refused,
            None => Verdict::Usable,
            Some(_) if refused || self.never_stale => Verdict::Stale,
            Some(staleness) => match request.max_stale {
                Some(most) if staleness <= most => Verdict::Usable,
                None if request.max_age.is_none() && staleness < self.stale_while_revalidate => {
                    Verdict::UsableWhileRevalidating
                }
                _ => Verdict::Stale,
            },
        }
    }

    /// Whether the response may stand in when the origin fails. `default` is the operator's
    /// allowance, for an origin that states none.
    pub fn covers_error(&self, request: &Directives, default: Duration, now: Duration) -> bool {
        let unstated = (!request.no_cache).then_some(default);
        let allowed = self.stale_if_error.max(request.stale_if_error).or(unstated);
        match (self.staleness(now), allowed) {
            (_, None) => false,
            (None, Some(allowed)) => !allowed.is_zero(),
            (Some(staleness), Some(allowed)) => !self.never_stale && staleness < allowed,
        }
    }
}

/// Whether a response has an `Expires` that counts.
pub(crate) fn has_expires(response: &HeaderMap) -> bool {
    response.contains_key(header::EXPIRES) && Directives::targeted(response).is_none()
}

#[cfg(test)]
mod tests {
    use super::*;

    const DATE: &str = "date: Thu, 01 Jan 1970 01:00:00 GMT";

    /// Seconds after `DATE`.
    fn at(seconds: u64) -> Duration {
        Duration::from_secs(3600 + seconds)
    }

    fn response(lines: &str) -> Freshness {
        let headers = fields::parse(&format!("{DATE}\n{lines}"));
        Freshness::of(&headers, at(0)..at(0), Duration::from_secs(7))
    }

    fn request(directives: &str) -> Directives {
        Directives::of(&fields::parse(&format!("cache-control: {directives}")))
    }

    #[test]
    fn the_lifetime_comes_from_the_strongest_source() {
        let expires = "expires: Thu, 01 Jan 1970 01:00:30 GMT";
        for (lines, seconds) in [
            (
                &*format!("cache-control: max-age=10, s-maxage=20\n{expires}"),
                20,
            ),
            (&format!("cache-control: max-age=10\n{expires}"), 10),
            (expires, 30),
            ("expires: Thursday, 01-Jan-70 01:00:30 GMT", 30),
            ("expires: 0", 0),
            ("cache-control: max-age=10, no-cache", 0),
            ("last-modified: Thu, 01 Jan 1970 00:00:00 GMT", 360),
            ("last-modified: Thu, 01 Jan 1970 00:59:59 GMT", 7),
            ("cache-control: must-revalidate", 0),
        ] {
            assert_eq!(response(lines).lifetime.as_secs(), seconds, "{lines}");
        }
    }

    #[test]
    fn age_adds_earlier_caches_the_delay_and_the_stay() {
        let age = |lines: &str, sent| {
            let headers = fields::parse(&format!("{DATE}\n{lines}"));
            let freshness = Freshness::of(&headers, at(sent)..at(sent + 2), Duration::ZERO);
            freshness.age(at(sent + 2 + 10)).as_secs()
        };
        assert_eq!(age("age: 100", 0), 100 + 2 + 10);
        assert_eq!(age("age: 100, 5", 0), 100 + 2 + 10);
        assert_eq!(age("age: -3", 0), 2 + 10);
        assert_eq!(age("age: 1", 50), 50 + 2 + 10);
    }

    #[test]
    fn requests_tighten_and_loosen_the_lifetime() {
        use Verdict::*;
        for (stored, asked, seconds, verdict) in [
            ("max-age=10", "", 9, Usable),
            ("max-age=10", "", 10, Stale),
            ("max-age=10", "no-cache", 0, Refused),
            ("max-age=10", "max-age=0", 0, Refused),
            ("max-age=10", "max-age=5", 4, Usable),
            ("max-age=10", "max-age=5", 6, Refused),
            ("max-age=10", "min-fresh=5", 5, Usable),
            ("max-age=10", "min-fresh=5", 6, Refused),
            ("max-age=10", "max-stale=5", 15, Usable),
            ("max-age=10", "max-stale=5", 16, Stale),
            ("max-age=10", "max-stale", 9999, Usable),
            ("max-age=10", "max-stale, max-age=12", 13, Stale),
            ("max-age=10, must-revalidate", "max-stale", 11, Stale),
            ("max-age=10, proxy-revalidate", "max-stale", 11, Stale),
            ("s-maxage=10", "max-stale", 11, Stale),
            (
                "max-age=10, stale-while-revalidate=5",
                "",
                14,
                UsableWhileRevalidating,
            ),
            ("max-age=10, stale-while-revalidate=5", "", 15, Stale),
        ] {
            let freshness = response(&format!("cache-control: {stored}"));
            let found = freshness.verdict(&request(asked), at(seconds));
            assert_eq!(found, verdict, "{stored} / {asked} at {seconds}");
        }
    }

    #[test]
    fn errors_are_covered_only_as_long_as_someone_allows() {
        for (stored, asked, default, seconds, covered) in [
            ("max-age=10", "", 0, 11, false),
            ("max-age=10", "", 5, 11, true),
            ("max-age=10", "no-cache", 5, 11, false),
            ("max-age=10", "stale-if-error=5", 0, 11, true),
            ("max-age=10, stale-if-error=5", "", 0, 14, true),
            ("max-age=10, stale-if-error=5", "", 60, 16, false),
            (
                "max-age=10, stale-if-error=5, must-revalidate",
                "",
                0,
                11,
                false,
            ),
        ] {
            let freshness = response(&format!("cache-control: {stored}"));
            let default = Duration::from_secs(default);
            let found = freshness.covers_error(&request(asked), default, at(seconds));
            assert_eq!(found, covered, "{stored} / {asked} at {seconds}");
        }
    }
}
