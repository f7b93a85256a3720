//! Asks for the next part of a transfer, and holds the reply against the version.

use std::ops::Range;

use http::{HeaderValue, StatusCode, header};

use super::Transfer;
use crate::origin::{Ask, OriginError, Reply, ReplyBody, may_refuse_range};
use crate::rules::{cache_status, conditional, fields, storable};
use crate::sharing;

/// So many replies in a row with one other validator mean that the file has changed. Fewer may be
/// a second server behind the same name, whose tags come from its own copy's inode or date.
const CHANGE_PROOF: usize = 4;
/// The same, once the servers are known to disagree.
const FLAPPING_TRIES: usize = 12;

/// What earlier replies have taught about how to ask.
#[derive(Debug, Default)]
pub(super) struct Asking {
    /// The next request is not held to a run.
    pub(super) all_at_once: bool,
    /// A reply was one that may not be stored.
    pub(super) is_personal: bool,
    /// A cache on the way gave another version.
    revalidate: bool,
    /// The origin takes no range but the client's own.
    own_range: bool,
    /// The last validator that was not the version's, and how many such came in a row.
    other: Option<(Option<HeaderValue>, usize)>,
    flaps: bool,
}

impl Transfer {
    /// Asks for what is due within one run. `None` means to ask again.
    pub(super) async fn request(&mut self) -> Result<Option<(ReplyBody, Range<u64>)>, OriginError> {
        if !self.head.resumable() {
            return Err(OriginError::CutShort);
        }
        let ask = match &self.asking {
            Asking {
                own_range: true, ..
            } => Ask::OwnRange,
            asking => Ask::More {
                span: match asking.all_at_once || asking.flaps {
                    true => self.due.clone(),
                    false => self.origin.within_run(self.due.clone()),
                },
                revalidate: asking.revalidate,
            },
        };
        let mut reply = self.origin.get(&self.inbound, &ask).await?;
        if reply.overruns().await {
            return Err(OriginError::Invalid("more than its Content-Range"));
        }
        match self.check(&reply) {
            Ok(carried) => {
                if self.asking.other.take().is_some() {
                    self.note_flapping();
                }
                self.asking.is_personal |=
                    !storable::shareable(&self.inbound.headers, &reply.headers);
                Ok(Some((reply.body, carried)))
            }
            Err(OriginError::Changed) if self.doubts_change(&reply) => Ok(None),
            Err(OriginError::Status(status))
                if !self.shared
                    && !self.asking.own_range
                    && may_refuse_range(&self.inbound, status) =>
            {
                self.asking.own_range = true;
                Ok(None)
            }
            Err(error) => Err(error),
        }
    }

    /// Whether `reply`, which is of another version, leaves hope that the next will be of this one.
    fn doubts_change(&mut self, reply: &Reply) -> bool {
        if came_from_cache(reply) {
            // The other version may be the older one, held by a parent.
            return !std::mem::replace(&mut self.asking.revalidate, true);
        } else if !reply.is_object() || reply.object_length() != self.head.length {
            return false;
        }
        let validator = reply.headers.get(header::ETAG);
        let validator = validator
            .or(reply.headers.get(header::LAST_MODIFIED))
            .cloned();
        let (last, count) = self.asking.other.take().unwrap_or((validator.clone(), 0));
        if last != validator {
            self.note_flapping();
        }
        self.asking.other = Some((validator, count + 1));
        count + 1
            < if self.asking.flaps {
                FLAPPING_TRIES
            } else {
                CHANGE_PROOF
            }
    }

    fn note_flapping(&mut self) {
        self.asking.flaps = true;
        self.origin.notes.set_flapping(self.inbound.key());
    }

    /// The span that `reply` carries, if it is of this version and has the next byte due.
    fn check(&self, reply: &Reply) -> Result<Range<u64>, OriginError> {
        let (inbound, expected) = (&self.inbound, self.head.length.unwrap_or_default());
        let (carried, length) = match reply.status {
            _ if reply.is_coded_part() => {
                return Err(OriginError::Invalid("a part that was compressed by itself"));
            }
            StatusCode::OK if !reply.is_mislabelled_part() => {
                (0..expected, reply.content_length().unwrap_or(expected))
            }
            StatusCode::OK | StatusCode::PARTIAL_CONTENT => {
                let range = reply.content_range();
                let range = range.ok_or(OriginError::Invalid("an impossible Content-Range"))?;
                (range.span, range.length)
            }
            StatusCode::RANGE_NOT_SATISFIABLE => return Err(OriginError::Changed),
            StatusCode::NOT_FOUND | StatusCode::GONE
                if sharing::displaces(inbound, reply.status, &self.head) =>
            {
                return Err(OriginError::Changed);
            }
            StatusCode::SERVICE_UNAVAILABLE | StatusCode::TOO_MANY_REQUESTS => {
                return Err(OriginError::Busy(
                    reply.status,
                    fields::retry_after(&reply.headers),
                ));
            }
            status => return Err(OriginError::Status(status)),
        };
        if length != expected
            || !conditional::same_representation(&self.head.headers, &reply.headers)
        {
            // It may be a page that tells one client to log in.
            let is_for_all = sharing::may_store(inbound, reply.status, &reply.headers)
                || sharing::displaces(inbound, reply.status, &self.head);
            Err(if is_for_all {
                OriginError::Changed
            } else {
                OriginError::Personal
            })
        } else if self.shared && !storable::shareable(&inbound.headers, &reply.headers) {
            Err(OriginError::Personal)
        } else if !carried.contains(&self.due.start) {
            Err(OriginError::Invalid("another range than was asked for"))
        } else if !self.may_skip
            && reply.status == StatusCode::OK
            && carried.end - carried.start > self.origin.run
        {
            Err(OriginError::IgnoresRanges)
        } else {
            Ok(carried)
        }
    }
}

fn came_from_cache(reply: &Reply) -> bool {
    reply.headers.contains_key(header::AGE)
        || reply.headers.contains_key(&cache_status::CACHE_STATUS)
}
