//! Carrying the lanes' popularity over a restart.

use std::time::Duration;

use super::{LaneKey, Lanes, Scheme};
use crate::RestoreError;
use crate::support::{Map, Reader, Writer};

const FORMAT: u8 = 1;

/// Stands for the logarithm of zero, and bounds the others.
const NEVER: f64 = -1e9;

impl<S: Scheme> Lanes<S> {
    pub(crate) fn save(&self, state: &mut Writer, now: Duration) {
        let relative = |log: f64| (log - self.weight(now)).max(NEVER);
        state.count(self.lanes.len());
        for (_, lane) in &self.lanes {
            let LaneKey {
                stream,
                track,
                layer,
            } = lane.key;
            state.u64(stream).u16(track).u8(layer);
            state
                .f64(relative(lane.requests))
                .f64(relative(lane.watched));
        }
    }

    /// Reads what [`save`](Self::save) wrote, to be passed to [`expect`](Self::expect).
    pub(crate) fn read(
        &self,
        state: &mut Reader<'_>,
        now: Duration,
    ) -> Result<Map<LaneKey, (f64, f64)>, RestoreError> {
        let absolute = |log: f64| log.clamp(NEVER, -NEVER) + self.weight(now);
        let lanes = (0..state.count()?).map(|_| {
            let key = LaneKey::new(state.u64()?, state.u16()?, state.u8()?);
            Ok((key, (absolute(state.f64()?), absolute(state.f64()?))))
        });
        lanes.collect()
    }

    /// From now on, saved lanes come back as popular as they were.
    pub(crate) fn expect(&mut self, recalled: Map<LaneKey, (f64, f64)>) {
        self.recalled = recalled;
    }

    /// The whole state of a policy that has nothing else to save.
    pub(crate) fn save_alone(&self, now: Duration) -> Vec<u8> {
        let mut state = Writer::new(FORMAT);
        self.save(&mut state, now);
        state.finish()
    }

    pub(crate) fn restore_alone(
        &mut self,
        state: &[u8],
        now: Duration,
    ) -> Result<(), RestoreError> {
        let mut state = Reader::new(state, FORMAT)?;
        let recalled = self.read(&mut state, now)?;
        state.finish()?;
        self.expect(recalled);
        Ok(())
    }
}
