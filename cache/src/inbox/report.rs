//! What the ledger is told.

use std::ops::Range;
use std::sync::Arc;
use std::time::Duration;

use super::Beacon;
use crate::policies::{ViewerEvent, ViewerInfo};
use crate::store::{LayerId, StreamId};

/// Where a viewer is, and what it takes.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Sighting {
    pub(crate) viewer: u64,
    pub(crate) stream: StreamId,
    pub(crate) track: u16,
    pub(crate) layers: u8,
    pub(crate) position: u64,
    pub(crate) speed: f64,
}

impl Sighting {
    /// For a policy that knows the stream as `name`.
    pub(crate) fn info(&self, name: u64) -> ViewerInfo {
        let mut info = ViewerInfo::new(self.viewer, name, self.position, self.layers);
        (info.track, info.speed) = (self.track, self.speed);
        info
    }
}

pub(crate) enum Report {
    Viewer(ViewerEvent, Sighting, Duration),
    /// A viewer who only plays on has moved.
    Steady(Arc<Beacon>),
    /// A span of a track was played without a jump.
    Watched(StreamId, u16, Range<u64>),
    /// The first answer to a fetch was this span, after this long.
    Answered(LayerId, Range<u64>, Duration),
    /// A window has moved off this span.
    Passed(LayerId, Range<u64>),
    /// A viewer for whom the tier read ahead has left.
    DoneReading(u64),
    /// Who is starting a stream.
    Person(StreamId, u64),
}
