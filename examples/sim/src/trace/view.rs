//! What a viewing trace holds.

use std::ops::Range;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Result, ensure};
use mocha_cache::store::Description;

/// A video in cumulative layers of constant rate.
#[derive(Clone, Debug, PartialEq)]
pub struct Title {
    /// Tells it from the other titles of its trace or workload, which are numbered from 0.
    pub id: u64,
    /// What the trace calls it.
    pub name: String,
    /// How long it plays.
    pub duration: Duration,
    /// The kbit/s that each layer adds, base first.
    pub bitrates: Vec<f64>,
}

impl Title {
    /// About 116 days.
    const LONGEST: Duration = Duration::from_secs(10_000_000);
    /// 100 Gbit/s.
    const FASTEST: f64 = 1e8;

    /// The bytes of one layer that play in `time`.
    pub fn bytes(&self, layer: u8, time: Duration) -> u64 {
        let kbits = self.bitrates.get(usize::from(layer)).unwrap_or(&0.0);
        (time.as_micros() as f64 * kbits / 8000.0).round() as u64
    }

    /// The bytes of all layers.
    pub fn size(&self) -> u64 {
        (0..self.layers())
            .map(|layer| self.bytes(layer, self.duration))
            .sum()
    }

    /// The number of layers.
    pub fn layers(&self) -> u8 {
        self.bitrates.len().try_into().unwrap_or(u8::MAX)
    }

    /// Checks that such a title can exist.
    pub fn validate(&self) -> Result<()> {
        let (duration, layers) = (self.duration.as_secs_f64(), self.bitrates.len());
        ensure!(
            self.duration.as_micros() > 0 && self.duration <= Self::LONGEST,
            "duration must be above 0 and at most {} seconds, not {duration}",
            Self::LONGEST.as_secs(),
        );
        let most = Description::MAX_LAYERS;
        ensure!(
            (1..=most).contains(&layers),
            "bitrates must name 1 to {most} layers, not {layers}"
        );
        for &rate in &self.bitrates {
            ensure!(
                rate > 0.0 && rate <= Self::FASTEST,
                "bitrates must be above 0 and at most {} kbit/s, not {rate}",
                Self::FASTEST,
            );
        }
        Ok(())
    }
}

/// One viewer playing one stretch of a title.
#[derive(Clone, Debug, PartialEq)]
pub struct View {
    /// When the viewer starts.
    pub time: Duration,
    /// What it plays.
    pub title: Arc<Title>,
    /// Where in the title it starts.
    pub start: Duration,
    /// Where in the title it leaves.
    pub end: Duration,
    /// How many layers it takes.
    pub layers: u8,
}

impl View {
    /// The numbers of the chunks that the viewer requests.
    pub fn chunks(&self, chunk: Duration) -> Range<u64> {
        let chunk = chunk.as_micros().max(1);
        (self.start.as_micros() / chunk) as u64..self.end.as_micros().div_ceil(chunk) as u64
    }

    /// When a viewer that is never kept waiting reaches `position`.
    pub fn reaches(&self, position: Duration) -> Duration {
        self.time + position.saturating_sub(self.start)
    }

    /// Checks that the view lies within its title.
    pub fn validate(&self) -> Result<()> {
        let [start, end, duration] =
            [self.start, self.end, self.title.duration].map(|time| time.as_secs_f64());
        ensure!(start <= end, "end {end} is before start {start}");
        ensure!(
            end <= duration,
            "end {end} is past the title's duration of {duration}"
        );
        let (layers, most) = (self.layers, self.title.layers());
        ensure!(
            (1..=most).contains(&layers),
            "layers must be from 1 to the title's {most}, not {layers}"
        );
        Ok(())
    }
}

/// A view, with what the optional columns of a trace say about it.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Viewing {
    /// What is played.
    pub view: View,
    /// Who watches.
    pub viewer: Option<u64>,
    /// When its title is on the air, if that is live.
    pub broadcast: Option<Broadcast>,
}

/// How a live title comes into being.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Broadcast {
    /// The trace time, in seconds, at which position 0 is on the air. It may be negative.
    pub aired: f64,
    /// How far behind the edge viewers can go, if not to the start.
    pub window: Option<Duration>,
}

impl Broadcast {
    /// The position that is on the air at `time`, were the title endless.
    pub fn edge(&self, time: Duration) -> Duration {
        let micros = time.as_micros() as f64 - (self.aired * 1e6).round();
        Duration::from_micros(micros as u64)
    }
}

impl From<View> for Viewing {
    fn from(view: View) -> Self {
        Self {
            view,
            viewer: None,
            broadcast: None,
        }
    }
}

impl Viewing {
    /// Checks that the view lies within its title, and within the window of a broadcast.
    pub fn validate(&self) -> Result<()> {
        self.view.validate()?;
        let Some(broadcast) = self.broadcast else {
            return Ok(());
        };
        let (start, edge) = (self.view.start, broadcast.edge(self.view.time));
        let behind = edge.min(self.view.title.duration).saturating_sub(start);
        ensure!(
            start <= edge && self.view.time.as_secs_f64() >= broadcast.aired,
            "start {} is not on the air yet",
            start.as_secs_f64()
        );
        ensure!(
            broadcast.window.is_none_or(|window| behind <= window),
            "start {} has left the window",
            start.as_secs_f64()
        );
        Ok(())
    }
}
