//! Asks the origin what an object now is, with the first part that a client wants of it.

use std::ops::Range;
use std::sync::Arc;
use std::time::Duration;

use http::{HeaderMap, Method, StatusCode, header};
use tokio::sync::oneshot;

use super::Proxy;
use super::flights::Ticket;
use super::found::Found;
use super::respond::Answer;
use crate::inbound::Inbound;
use crate::manifest;
use crate::object::{self, GRAIN, Head, Kind};
use crate::origin::{Ask, OriginError, Reply};
use crate::rules::range::{ContentRange, Spec};
use crate::rules::{conditional, storable, vary};
use crate::title::Place;

/// The longest object that is fetched whole for a range, because it lacks a strong validator.
const MAX_WHOLE_FOR_RANGE: u64 = 64 << 20;

/// What a probe gives the request that started it.
#[derive(Debug)]
pub(super) enum Led {
    Answer(Box<Answer>),
    /// A reply that is no version of the object, such as a redirect or an error.
    Relay(Box<Reply>),
    /// The request has to go to the origin as it is.
    Verbatim,
    Failed(OriginError),
}

/// One flight, from its request to the end of its body. It outlives the client that started it.
#[derive(Debug)]
pub(super) struct Probe {
    pub(super) proxy: Arc<Proxy>,
    pub(super) inbound: Arc<Inbound>,
    pub(super) specs: Vec<Spec>,
    pub(super) ticket: Ticket,
    /// What is stored now.
    pub(super) stale: Option<Found>,
    /// Whether to offer the origin the validators of `stale`.
    pub(super) confirmable: bool,
    /// Where the body goes, if it is a segment of a title.
    pub(super) place: Option<Place>,
    /// No client asked for it, so an error is not worth storing.
    pub(super) speculative: bool,
    leader: Option<oneshot::Sender<Led>>,
}

impl Probe {
    pub(super) fn new(
        proxy: Arc<Proxy>,
        inbound: Arc<Inbound>,
        specs: Vec<Spec>,
        ticket: Ticket,
    ) -> Self {
        Self {
            proxy,
            inbound,
            specs,
            ticket,
            stale: None,
            confirmable: false,
            place: None,
            speculative: false,
            leader: None,
        }
    }

    pub(super) fn start(mut self) -> oneshot::Receiver<Led> {
        let (sender, receiver) = oneshot::channel();
        self.leader = Some(sender);
        self.proxy.clone().host.spawn(async move {
            match self.ask().await {
                Ok((reply, _)) if reply.status == StatusCode::NOT_MODIFIED => self.confirm(reply),
                Ok((reply, _)) if self.inbound.method == Method::HEAD => self.compare(reply),
                Ok((reply, asked)) => self.ingest(reply, asked).await,
                Err(error) => self.fail(error),
            }
        });
        receiver
    }

    pub(super) fn tell(&mut self, led: Led) {
        // The client may have left.
        let _ = self.leader.take().map(|leader| leader.send(led));
    }

    pub(super) fn fail(mut self, error: OriginError) {
        self.tell(Led::Failed(error.clone()));
        self.ticket.fail(&error);
    }

    /// Drops what was stored, now that the origin has something else.
    pub(super) fn forget_stale(&mut self) {
        self.stale
            .take()
            .inspect(|stale| stale.forget(self.proxy.clock.now()));
    }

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
    async fn ask(&mut self) -> Result<(Reply, Option<Range<u64>>), OriginError> {
        let mut span = self.first_span();
        loop {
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
                        return Ok((reply, span));
                    }
                    self.forget_stale();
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
                        return Ok((reply, span));
                    }
                    span = None;
                }
                (_, None, _)
                    if is_part && !reply.content_range().is_some_and(|range| range.is_whole()) =>
                {
                    return Err(OriginError::Invalid("a part for the whole"));
                }
                _ => return Ok((reply, span)),
            }
        }
    }

    /// Whether to start again without a range, since this part could never be joined to others.
    fn needs_whole(&self, reply: &Reply, range: &ContentRange) -> bool {
        let worth_it = range.length <= MAX_WHOLE_FOR_RANGE.min(self.proxy.options.host.capacity)
            && !self.inbound.is_from_tier()
            && storable::storable(&self.inbound.headers, reply.status, &reply.headers);
        !range.is_whole()
            && !conditional::has_strong_validator(&reply.headers)
            && (worth_it || self.specs.is_empty())
    }

    /// The head of a response with these headers, and its cookies.
    pub(super) fn head_of(
        &self,
        status: StatusCode,
        mut headers: HeaderMap,
        exchange: Range<Duration>,
        kind: Kind,
    ) -> (Head, Vec<http::HeaderValue>) {
        // A manifest that could not be read may be live.
        let settled = kind == Kind::Manifest || !self.is_manifest(&headers);
        let freshness = self.inbound.route.freshness(&headers, exchange, settled);
        let cookies = object::strip(&mut headers);
        let selector = vary::selector(&self.inbound.headers, &headers);
        (
            Head {
                status,
                headers,
                length: None,
                freshness,
                selector,
                indivisible: true,
                kind,
            },
            cookies,
        )
    }

    /// Freshens what is stored with a reply that confirms it. Every chunk stays.
    fn confirm(mut self, reply: Reply) {
        let mut found = self
            .stale
            .take()
            .expect("only something stored is confirmed");
        let (old, now) = (&found.head, self.proxy.clock.now());
        let (head, cookies) = self.head_of(
            old.status,
            old.updated_headers(&reply.headers),
            reply.head.exchange,
            old.kind,
        );
        let head = Head {
            length: old.length,
            indivisible: old.indivisible,
            ..head
        };
        if let Some(stored) = &found.stored {
            self.proxy
                .catalog
                .amend(stored, |stored| *stored = head.clone(), now);
        } else if let Some((_, born)) = found.record {
            self.proxy.titles.revalidate(&self.ticket.key, born, &head);
        }
        found.head = head;
        drop(self.publish(found, reply.head.status, cookies));
    }

    /// Holds the reply to a HEAD against what is stored (RFC 9111, 4.3.5).
    fn compare(mut self, reply: Reply) {
        let same = self.stale.as_ref().is_some_and(|Found { head, .. }| {
            let same = |name| head.headers.get(&name) == reply.headers.get(&name);
            (head.status, head.length) == (reply.status, reply.content_length())
                && conditional::same_representation(&head.headers, &reply.headers)
                && same(header::VARY)
        });
        if same && storable::storable(&self.inbound.headers, reply.status, &reply.headers) {
            return self.confirm(reply);
        }
        if reply.replaces_stored() {
            self.forget_stale();
        }
        if !reply.status.is_success() {
            return self.tell(Led::Relay(Box::new(reply)));
        }
        let length = reply.content_length();
        let (head, cookies) = self.head_of(
            reply.head.status,
            reply.head.headers,
            reply.head.exchange,
            Kind::Plain,
        );
        self.keep_private(Head { length, ..head }, reply.head.status, cookies, None);
    }
}
