//! Words a probe's request, and words it again until the origin gives a reply that can be used.

use std::ops::Range;
use std::sync::Arc;

use http::{HeaderValue, Method, StatusCode, header};

use super::probe::Probe;
use crate::inbound::Inbound;
use crate::object::{GRAIN, Head, Kind};
use crate::origin::{Ask, OriginError, Reply, may_refuse_range};
use crate::rules::cache_status::CACHE_STATUS;
use crate::rules::range::{ContentRange, Spec};
use crate::rules::{conditional, signed, storable};
use crate::{manifest, sharing};

/// The longest object that is fetched whole for a range, because it lacks a strong validator.
const MAX_WHOLE_FOR_RANGE: u64 = 64 << 20;

/// The most requests of one probe.
const MAX_REQUESTS: usize = 6;

/// A reply, and the span that it was asked for.
type Asked = (Reply, Option<Range<u64>>);

impl Probe {
    /// The span to ask for first, or `None` for everything in one response.
    fn first_span(&self) -> Option<Range<u64>> {
        let stale = self.stale.as_ref().map(|stale| &stale.head);
        let unprovable = |head: &Head| head.status == StatusCode::OK && !head.resumable();
        if self.inbound.method == Method::HEAD || stale.is_some_and(unprovable) {
            return None;
        }
        let from_tier = self.inbound.is_from_tier();
        let wanted_whole = self.place.is_some() || manifest::is_named(self.inbound.target.path());
        let span = match (self.specs.first(), stale.and_then(|head| head.length)) {
            (None, _) if self.in_one_request => return Some(0..u64::MAX),
            (Some(Spec::Span(span)), _) if self.in_one_request && !wanted_whole => {
                return Some(span.clone());
            }
            (Some(Spec::Span(span)), _) if from_tier => {
                return Some(self.proxy.origin.within_run(span.clone()));
            }
            _ if wanted_whole => 0..u64::MAX,
            (None, _) => 0..u64::MAX,
            (Some(Spec::Span(span)), _) => span.clone(),
            (Some(Spec::Suffix(count)), Some(length)) if *count > 0 => {
                length.saturating_sub(*count)..length.max(1)
            }
            // Which run the end lies in is not known yet.
            (Some(Spec::Suffix(_)), _) => 0..GRAIN,
        };
        let span = if span.start == u64::MAX {
            0..GRAIN
        } else {
            span
        };
        let end = span.end.checked_next_multiple_of(GRAIN).unwrap_or(u64::MAX);
        Some(self.proxy.origin.within_run(span.start..end))
    }

    /// Asks until the reply is one that can be used, giving up conditions and ranges on the way.
    /// `None` means that the request has to go to the origin as it is.
    pub(super) async fn ask(&mut self) -> Result<Option<Asked>, OriginError> {
        let mut span = self.first_span();
        if signed::covers_range(self.inbound.target.as_str(), &self.inbound.headers) {
            let Some(own) = self.take_own_span() else {
                return Ok(None);
            };
            span = own;
        }
        let held = self.stale.as_ref().map(|stale| &stale.head.headers);
        if self.past_end && held.is_some_and(|held| held.contains_key(&CACHE_STATUS)) {
            // A parent may know no more of the file than this cache does.
            let mut inbound = Inbound::clone(&self.inbound);
            let headers = &mut inbound.request.headers;
            headers.insert(header::CACHE_CONTROL, HeaderValue::from_static("no-cache"));
            self.inbound = Arc::new(inbound);
        }
        // An origin could lead from one fallback to another and back.
        for _ in 0..MAX_REQUESTS {
            // A live playlist may change twice within the second that its validators resolve.
            let stale = self.stale.as_ref().map(|stale| &stale.head);
            let unless = stale.filter(|head| self.confirmable && head.kind != Kind::LiveManifest);
            let ask = Ask::Current {
                span: span.clone(),
                unless: unless.map(|head| &head.headers),
            };
            let mut reply = self.proxy.origin.get(&self.inbound, &ask).await?;
            let is_part =
                reply.status == StatusCode::PARTIAL_CONTENT || reply.is_mislabelled_part();
            match (reply.status, &span, unless) {
                (StatusCode::NOT_MODIFIED, _, None) => {
                    return Err(OriginError::Invalid("304 unasked"));
                }
                (StatusCode::NOT_MODIFIED, _, Some(head)) => {
                    if conditional::confirms(&head.headers, &reply.headers)
                        && storable::shareable(
                            &self.inbound.headers,
                            &head.updated_headers(&reply.headers),
                        )
                    {
                        return Ok(Some((reply, span)));
                    }
                    self.displace(reply.status);
                }
                (StatusCode::RANGE_NOT_SATISFIABLE, Some(asked), _)
                    if (self.past_end && asked.start > 0) || self.has_own_span =>
                {
                    return Ok(Some((reply, span)));
                }
                // A signature may cover the range without saying so.
                (status, Some(_), _)
                    if may_refuse_range(&self.inbound, status) && !self.speculative =>
                {
                    match self.take_own_span() {
                        Some(own) if own == span => return Ok(Some((reply, span))),
                        Some(own) => span = own,
                        None => return Ok(None),
                    }
                }
                (_, Some(_), _) if reply.is_part_of_unknown_length() || reply.is_coded_part() => {
                    if !self.specs.is_empty() {
                        return Ok(None);
                    }
                    span = None;
                }
                // The start tells the length, and an empty object has no start.
                (StatusCode::RANGE_NOT_SATISFIABLE, Some(asked), _) => {
                    span = (asked.start > 0).then(|| self.proxy.origin.within_run(0..GRAIN));
                }
                (_, Some(asked), _) if is_part => {
                    let range = reply
                        .content_range()
                        .filter(|range| range.span.contains(&asked.start));
                    if range.is_some_and(|range| !self.needs_whole(&reply, &range))
                        && !reply.overruns().await
                    {
                        return Ok(Some((reply, span)));
                    }
                    span = None;
                }
                (_, None, _)
                    if is_part && !reply.content_range().is_some_and(|range| range.is_whole()) =>
                {
                    return match self.specs.is_empty() {
                        true => Err(OriginError::Invalid("a part for the whole")),
                        false => Ok(None),
                    };
                }
                _ => return Ok(Some((reply, span))),
            }
        }
        Ok(None)
    }

    /// Turns to the one span that the client asked for, or to everything if it named none.
    fn take_own_span(&mut self) -> Option<Option<Range<u64>>> {
        (self.in_one_request, self.has_own_span) = (true, true);
        match &*self.specs {
            [] => Some(None),
            [Spec::Span(span)] => {
                self.place = None;
                Some(Some(span.clone()))
            }
            _ => None,
        }
    }

    /// Whether to start again without a range, since this part could never be joined to others.
    fn needs_whole(&self, reply: &Reply, range: &ContentRange) -> bool {
        let worth_it = range.length <= MAX_WHOLE_FOR_RANGE.min(self.proxy.options.host.capacity)
            && !self.inbound.is_from_tier()
            && !self.in_one_request
            && sharing::may_store(&self.inbound, reply.status, &reply.headers);
        !range.is_whole()
            && !conditional::has_strong_validator(&reply.headers)
            && (worth_it || self.specs.is_empty())
    }
}
