//! A viewer while a response is sent to it.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use mocha_cache::prefetch::Piece;

use super::remote::Remote;
use super::{Audience, MAX_WAITING, Session};
use crate::Viewer;

/// A viewer for the length of one response. When dropped, the viewer waits for its next request.
#[derive(Debug)]
pub(crate) struct Lease {
    pub(super) audience: Arc<Audience>,
    pub(super) name: u64,
    pub(super) session: Option<Box<Session>>,
    /// The stand-in for a viewer at an edge. It waits in place of the session.
    pub(super) remote: Option<Arc<Remote>>,
    /// The request starts exactly where the viewer's last response ended.
    pub(crate) follows_on: bool,
    /// The rate of play that the request states, or 1.
    pub(crate) speed: f64,
    /// When the request came, and what the player then said that it had yet to play.
    pub(super) began: Duration,
    pub(super) buffer: Option<Duration>,
    /// How long the viewer waits. With zero it leaves at once.
    pub(crate) linger: Duration,
}

impl Lease {
    fn session(&mut self) -> &mut Session {
        self.session
            .as_mut()
            .expect("only dropping takes the session")
    }

    pub(crate) fn viewer(&mut self) -> &mut Viewer {
        &mut self.session().held.viewer
    }

    /// Counts a response that begins `now` and plays for `duration`. Returns how many more like it
    /// to fetch ahead, of at most `most`.
    pub(crate) fn earn(&mut self, duration: Duration, most: u32, now: Duration) -> u32 {
        let (mut piece, waited) = (
            Piece::new(duration, self.follows_on),
            now.saturating_sub(self.began),
        );
        piece.buffer = self.buffer;
        let seat = &mut self.session().held;
        // Read-ahead hides the delay, so it is remembered for some requests.
        seat.delay = waited.max(seat.delay - seat.delay / 16);
        piece.origin_delay = seat.delay;
        let pieces = seat.ahead.request(piece, now).min(most);
        seat.ahead.limit(pieces);
        pieces
    }

    /// Says that what was just earned costs the origin nothing, and so cannot be wasted.
    pub(crate) fn waive(&mut self) {
        self.session().held.ahead.limit(0);
    }

    /// Where the response has got to.
    pub(crate) fn reached(&mut self) -> u64 {
        self.session().served.end
    }

    pub(crate) fn reach(&mut self, position: u64) {
        let session = self.session();
        session.served.end = position;
        session.held.trail.reach(position);
    }
}

impl Drop for Lease {
    fn drop(&mut self) {
        let (Some(mut session), audience) = (self.session.take(), &self.audience) else {
            return;
        };
        let (stream, now) = (session.held.viewer.stream().id(), audience.clock.now());
        session.held.expires = now.saturating_add(self.linger);
        if let Some(remote) = &self.remote {
            let from = session.held.trail.hint().from;
            remote.depart(from, session.served.end, self.linger, now);
        }
        let stays = !self.linger.is_zero()
            && self.remote.is_none()
            && !audience.closed.load(Relaxed)
            && audience.waiting.load(Relaxed) < MAX_WAITING;

        let mut shard = audience.shard(stream).lock();
        let crowd = shard
            .get_mut(&stream)
            .expect("a crowd stays while it has a lease");
        crowd.leases -= 1;
        let leaving = match stays {
            true => crowd.clients.entry(self.name).or_default().put(session),
            false => Some(session),
        };
        if let Some(session) = &leaving {
            crowd.trails.remove(session.held.slot);
        }
        audience
            .waiting
            .fetch_add(leaving.is_none().into(), Relaxed);
        drop(shard);
        leaving
            .into_iter()
            .for_each(|session| session.held.viewer.leave(now));
    }
}
