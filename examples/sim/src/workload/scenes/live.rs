//! Live channels.

use std::time::Duration;

use super::{Stage, relocate, whole_seconds};
use crate::trace::Broadcast;
use crate::workload::Weighted;

const CHANNELS: usize = 8;
const WINDOW: Duration = Duration::from_secs(3600);
/// Each channel has been on the air for this much longer than the one before, so that their axes
/// start at different places.
const HEAD_START: Duration = Duration::from_secs(600_000);

impl Stage {
    /// Moves `share` of the views to live channels.
    pub(super) fn live(&mut self, share: f64) {
        let (model, channels) = (self.first_title(), Weighted::zipf(CHANNELS, 1.0));
        let length = self.last_time() + model.duration * 2;
        self.each(|stage, it, _| {
            if stage.rng.f64() >= share {
                return;
            }
            let number = channels.draw(&mut stage.rng) as u32;
            let head_start = HEAD_START * number;
            let channel = stage.like(&model, number.into(), |title| {
                title.duration = whole_seconds((head_start + length).as_secs_f64());
            });
            let broadcast = Broadcast {
                aired: 0.0 - head_start.as_secs_f64(),
                window: Some(WINDOW),
            };
            let behind = match stage.rng.f64() < 0.3 {
                true => 10.0 * 180_f64.powf(stage.rng.f64()),
                false => 20.0 * stage.rng.f64(),
            };
            let start = broadcast.edge(it.view.time).as_secs_f64() - behind;
            relocate(&mut it.view, channel, whole_seconds(start));
            it.broadcast = Some(broadcast);
        });
    }
}
