//! Live streams: one session with the origin for all viewers, and perhaps their recent past.

mod parameters;
mod session;
mod viewer;

use std::sync::{Arc, Weak};

use bytes::Bytes;
use mocha_rtp_model::live::Splicer;
use mocha_rtp_model::{ClockRate, ClockTime, Sharing};
use parking_lot::Mutex;
pub(crate) use viewer::LiveViewer;

use super::catalog::{Asker, Remote};
use super::reel::{Lease, SECOND, Shelf, Tape};

/// The axis has this much room before the window, for frames that are earlier than the first.
const HEAD_ROOM: i64 = 10 * SECOND;

#[derive(Debug)]
pub(crate) struct Channel {
    pub(crate) remote: Remote,
    tape: Mutex<Weak<Tape<Broadcast>>>,
}

/// What a live session knows beside its frames.
#[derive(Debug)]
pub(crate) struct Broadcast {
    splicer: Splicer,
    /// Counts the sender reports.
    reports: u64,
    /// When position 0 was by the proxy's clock.
    zero: ClockTime,
    /// In whose name the session is.
    asker: Asker,
    /// The origin has said that the session is for the viewer who started it.
    private: bool,
    /// The description's parameter sets, once a later session has had others.
    original_sets: Vec<Bytes>,
    shelf: Option<Shelf>,
}

impl Channel {
    pub(crate) fn new(remote: Remote) -> Self {
        Self {
            remote,
            tape: Mutex::default(),
        }
    }

    /// Whether the description is as good as a new one: the origin just gave it, or still sends.
    pub(crate) fn is_on_air(&self) -> bool {
        !self.remote.is_outdated() && (self.is_running() || self.remote.has_spare())
    }

    pub(crate) fn is_running(&self) -> bool {
        self.running().is_some()
    }

    /// Whether the origin is sending the stream to somebody with `asker`'s credentials.
    pub(crate) fn is_playing_for(&self, asker: &Asker) -> bool {
        self.running().is_some_and(|tape| {
            let state = tape.lock();
            !state.marks.is_empty()
                && state.about.asker.credentials == asker.credentials
                && state.about.asker.target == asker.target
        })
    }

    /// The ticks of the past that are kept.
    pub(crate) fn window(&self) -> i64 {
        ClockRate::VIDEO.ticks(self.remote.context.origin.route.time_shift)
    }

    /// Whether `time` is within what is kept, or later.
    pub(crate) fn has_kept(&self, time: ClockTime) -> bool {
        self.running().is_some_and(|tape| {
            let state = tape.lock();
            let position = state.about.position(&self.remote, time);
            let oldest =
                (self.window() + HEAD_ROOM).max(state.latest.saturating_sub(self.window()));
            self.window() > 0 && position >= oldest - SECOND
        })
    }

    fn running(&self) -> Option<Arc<Tape<Broadcast>>> {
        let tape = self.tape.lock().upgrade();
        tape.filter(|tape| tape.lock().outcome.is_none())
    }

    /// A lease on the session, and whether that was started for `asker`.
    fn tune_in(self: &Arc<Self>, asker: &Asker) -> (Lease<Broadcast>, bool) {
        let mut current = self.tape.lock();
        let shares = self.remote.sharing() != Sharing::Private;
        if let Some(lease) = current.upgrade().map(|tape| tape.lease())
            && shares
            && lease.tape.lock().outcome.is_none()
        {
            return (lease, false);
        }
        let (context, formats) = (&self.remote.context, &self.remote.outline.formats);
        let start = ClockRate::VIDEO.time(self.window() + HEAD_ROOM);
        let tape = Tape::new(Broadcast {
            splicer: Splicer::new(formats.iter().map(|format| format.clock)),
            reports: 0,
            zero: context.clock() - start,
            asker: asker.clone(),
            private: false,
            original_sets: Vec::new(),
            shelf: None,
        });
        *current = Arc::downgrade(&tape);
        let lease = tape.lease();
        context
            .host
            .spawn(session::run(self.clone(), tape, asker.clone()));
        (lease, true)
    }
}

impl Broadcast {
    /// Where the source's clock, or else the proxy's, showed `time`.
    fn position(&self, remote: &Remote, time: ClockTime) -> i64 {
        let lead = remote.outline.lead;
        match self.splicer.position(lead, time) {
            Some(ticks) => {
                super::reel::rescale(ticks, remote.outline.formats[lead].clock, ClockRate::VIDEO)
            }
            None => time.ticks() - self.zero.ticks(),
        }
    }
}

impl Drop for Broadcast {
    fn drop(&mut self) {
        if let Some(shelf) = &self.shelf {
            shelf.stream.purge(shelf.host.now());
        }
    }
}
