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
use crate::object::{Head, Kind};
use crate::origin::{Ask, OriginError, Reply};
use crate::rules::conditional;
use crate::rules::range::Spec;
use crate::sharing::{self, Identity};
use crate::title::Place;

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
    /// What another variant or origin has stored, which may turn out to be the same bytes.
    pub(super) twin: Option<Found>,
    /// The client asks for bytes past the end of `stale`.
    pub(super) past_end: bool,
    /// The client's range could not be finished in runs, so it is asked for as it is.
    pub(super) in_one_request: bool,
    /// The origin takes no range but that one.
    pub(super) has_own_span: bool,
    pub(super) by: Arc<Identity>,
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
            in_one_request: proxy.origin.needs_one_request(&inbound),
            by: Arc::new(Identity::of(&inbound)),
            twin: None,
            past_end: false,
            has_own_span: false,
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
        self.proxy.clone().host.spawn(self.run());
        receiver
    }

    async fn run(mut self) {
        let is_head = self.inbound.method == Method::HEAD;
        if let Some(span) = self.sample().filter(|_| !is_head) {
            let (span, unless) = (Some(span), None);
            match (self
                .proxy
                .origin
                .get(&self.inbound, &Ask::Current { span, unless }))
            .await
            {
                Ok(mut reply) => {
                    if self.try_twin(&mut reply).await {
                        return;
                    }
                }
                Err(error) => return self.fail(error),
            }
        }
        match self.ask().await {
            Ok(None) => self.tell(Led::Verbatim),
            Ok(Some((reply, _))) if reply.status == StatusCode::NOT_MODIFIED => self.confirm(reply),
            Ok(Some((reply, _))) if is_head => self.compare(reply),
            Ok(Some((reply, _))) if !reply.status.is_success() => self.take_notice(reply).await,
            Ok(Some((mut reply, asked))) => {
                if !self.try_twin(&mut reply).await {
                    self.ingest(reply, asked).await;
                }
            }
            Err(error) => self.fail(error),
        }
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
        match self.stale.take() {
            Some(stale) if stale.is_alias => {
                self.proxy.flights.notes.set_alias(&self.inbound, None)
            }
            Some(stale) => stale.forget(self.proxy.clock.now()),
            None => {}
        }
    }

    /// The same for a reply that is not stored, if it would be the same for every client.
    pub(super) fn displace(&mut self, status: StatusCode) {
        let is_displaced = |stale: &Found| sharing::displaces(&self.inbound, status, &stale.head);
        if self.stale.as_ref().is_some_and(is_displaced) {
            self.forget_stale();
        }
        self.stale = None;
    }

    /// The head of a response with these headers, and the fields that are for its client alone.
    pub(super) fn head_of(
        &self,
        status: StatusCode,
        headers: HeaderMap,
        exchange: Range<Duration>,
        kind: Kind,
    ) -> (Head, HeaderMap) {
        // A manifest that could not be read may be live.
        let settled = kind == Kind::Manifest || !self.is_manifest(&headers);
        let (head, personal) =
            sharing::head_for(&self.inbound, (status, headers), exchange, settled);
        (Head { kind, ..head }, personal)
    }

    /// Freshens what is stored with a reply that confirms it. Every chunk stays.
    fn confirm(mut self, reply: Reply) {
        let found = self
            .stale
            .take()
            .expect("only something stored is confirmed");
        let old = &found.head;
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
        self.renew(found, head, reply.head.status, cookies);
    }

    /// Gives a stored body a new head, and answers with the two.
    pub(super) fn renew(
        &mut self,
        found: Found,
        head: Head,
        status: StatusCode,
        cookies: HeaderMap,
    ) {
        let (proxy, now) = (&self.proxy, self.proxy.clock.now());
        self.ticket.while_valid(|| {
            if found.is_alias {
                proxy.flights.notes.set_alias(&self.inbound, Some(&head));
            } else if let Some(stored) = &found.stored {
                (proxy.catalog).amend(stored, |stored| *stored = head.clone(), now);
            } else if let Some((place, born)) = &found.record {
                proxy.titles.library.revalidate(place, *born, &head);
            }
        });
        drop(self.publish(Found { head, ..found }, status, cookies));
    }

    /// Holds the reply to a HEAD against what is stored (RFC 9111, 4.3.5).
    fn compare(mut self, reply: Reply) {
        let same = self.stale.as_ref().is_some_and(|Found { head, .. }| {
            let same = |name| head.headers.get(&name) == reply.headers.get(&name);
            (head.status, head.length) == (reply.status, reply.content_length())
                && conditional::same_representation(&head.headers, &reply.headers)
                && same(header::VARY)
        });
        let storable = sharing::may_store(&self.inbound, reply.status, &reply.headers);
        if same && storable {
            return self.confirm(reply);
        }
        match storable && reply.is_object() {
            true => self.forget_stale(),
            false => self.displace(reply.status),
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
