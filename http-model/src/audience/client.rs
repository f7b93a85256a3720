//! Tells which of a client's earlier requests a new one follows on from.

use std::ops::Range;

/// The most viewers of one stream that are kept for one client.
const MAX_SESSIONS: usize = 64;

/// A viewer between two of its requests, with whatever the host keeps for it.
#[derive(Debug)]
pub struct Session<V> {
    /// The host's own.
    pub held: V,
    /// The track of its last response.
    pub track: u16,
    /// What its last response covered.
    pub served: Range<u64>,
    /// The track and position that it last jumped away from.
    left: Option<(u16, u64)>,
}

impl<V> Session<V> {
    /// A viewer who has yet to be sent anything.
    pub fn new(held: V, start: Start) -> Self {
        Self {
            held,
            track: start.track,
            served: start.position..start.position,
            left: None,
        }
    }

    /// Whether a request starts exactly where the last response ended.
    pub fn leads_to(&self, start: Start) -> bool {
        self.served.end == start.position && self.track == start.track
    }
}

/// Where a request starts.
#[derive(Clone, Copy, Debug)]
pub struct Start {
    /// The rendition or variant.
    pub track: u16,
    /// The position on its axis.
    pub position: u64,
    /// How far from the end of an earlier response it may be and still follow on.
    pub slack: u64,
}

/// The waiting viewers of one stream behind one name, oldest first.
///
/// A name may stand for several people, as an address behind a NAT does. That shows when a request
/// carries on from a place that its viewer was thought to have left.
#[derive(Debug)]
pub struct Client<V> {
    /// The viewers. Each request moves them about, so they are boxed.
    pub sessions: Vec<Box<Session<V>>>,
    several: bool,
}

impl<V> Default for Client<V> {
    fn default() -> Self {
        Self {
            sessions: Vec::new(),
            several: false,
        }
    }
}

impl<V> Client<V> {
    /// The viewer that is behind a request, or `None` for a new one.
    pub fn take(&mut self, start: Start) -> Option<Box<Session<V>>> {
        let near = |position: u64| position.abs_diff(start.position) <= start.slack;
        let follows = |session: &Session<V>| near(session.served.end);
        let exactly = |session: &Session<V>| session.leads_to(start);
        let sessions = &mut self.sessions;
        let index = sessions
            .iter()
            .map(Box::as_ref)
            .rposition(exactly)
            .or_else(|| {
                let returns =
                    |session: &Session<V>| session.left == Some((start.track, start.position));
                self.several |= !self.several && sessions.iter().map(Box::as_ref).any(returns);
                // Near the start is no evidence: that is where every new viewer begins.
                sessions
                    .iter()
                    .map(Box::as_ref)
                    .rposition(follows)
                    .filter(|_| start.position > 0)
            });
        let index = index.or_else(|| {
            let latest = sessions.len().checked_sub(1)?;
            let plays_again = start.position == 0 && sessions[latest].served.start > 0;
            match self.several || plays_again {
                true => (sessions.len() >= MAX_SESSIONS).then_some(0),
                false => Some(latest),
            }
        });
        let mut session = sessions.remove(index?);
        if !exactly(&session) {
            session.left = Some((session.track, session.served.end));
        }
        Some(session)
    }

    /// Keeps a session for the next request. Returns one that has to go instead.
    pub fn put(&mut self, session: Box<Session<V>>) -> Option<Box<Session<V>>> {
        self.sessions.push(session);
        (self.sessions.len() > MAX_SESSIONS).then(|| self.sessions.remove(0))
    }
}
