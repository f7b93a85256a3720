//! Recordings, which are asked for by absolute time. Streams that must not be stored take the same
//! way, without a shelf.

mod placing;
mod session;
mod start;
mod viewer;

use std::sync::{Arc, Weak};
use std::time::Duration;

use mocha_rtp_model::{ClockRange, ClockTime, Landmark, Sharing, TimeQuery};
use parking_lot::Mutex;
pub(crate) use viewer::ReplayViewer;

use super::catalog::{Asker, Title};
use super::reel::{SECOND, Shelf, Spot, Tape};

/// How far off an origin may be that does not say when its frames were recorded.
const MAX_ERROR: i64 = 20 * SECOND;
/// Where time 0 of a stream without absolute times is put on the axis.
const NPT_ZERO: ClockTime = ClockTime::UNIX_EPOCH;

/// How the origin is told which times to play.
#[derive(Clone, Debug)]
pub(crate) enum Addressing {
    /// By `Range: clock=`.
    Clock,
    /// By keys in the query.
    Query(TimeQuery),
    /// By `Range: npt=`.
    Npt,
}

/// A recording as one player has opened it.
#[derive(Clone, Debug)]
pub(crate) struct Recording {
    pub(crate) title: Arc<Title>,
    pub(crate) asker: Asker,
    pub(crate) addressing: Addressing,
    /// The times that the description or the query gives.
    pub(crate) range: Option<ClockRange>,
}

impl Recording {
    /// A file, whose frames go to this player alone.
    pub(crate) fn of_file(title: Arc<Title>, asker: Asker) -> Self {
        let end = title.outline.duration.map(|length| NPT_ZERO + length);
        Self {
            title,
            asker,
            addressing: Addressing::Npt,
            range: Some(ClockRange {
                start: NPT_ZERO,
                end,
            }),
        }
    }

    pub(crate) fn duration(&self) -> Duration {
        /// Stands for the length of a recording whose end is not known.
        const OPEN_ENDED: Duration = Duration::from_secs(24 * 3600);
        let length = |range: ClockRange| Some(range.end?.since(range.start));
        self.range.and_then(length).unwrap_or(OPEN_ENDED)
    }

    fn shelf(&self) -> Option<Shelf> {
        let title = &self.title;
        (title.is_recording() && title.remote.sharing() == Sharing::Stored).then(|| Shelf {
            host: title.context.host.clone(),
            stream: title.stream.clone(),
            outline: title.outline.clone(),
        })
    }
}

/// A recording's running sessions that any viewer may join.
#[derive(Debug, Default)]
pub(crate) struct Tapes(Mutex<Vec<Weak<Tape<Errand>>>>);

/// What a session is for, and how far it got.
#[derive(Clone, Debug)]
struct Errand {
    from: Spot,
    /// Where the cache has the recording again.
    held_from: i64,
    /// Where the viewer's range ends.
    wanted_until: i64,
    key_frames: Option<Duration>,
    /// Whether its frames are stored, and shared with other viewers.
    shared: bool,
    /// Where a session that ended well is to be continued, unless the origin has no more.
    reached: Option<Landmark>,
}
