//! Ways to bend a workload into one that is hard for a cache, or that has more to learn from.

mod audience;
mod catalogue;
mod live;

use std::sync::Arc;
use std::time::Duration;

use anyhow::Result;
use fastrand::Rng;

use super::Workload;
use crate::Map;
use crate::trace::{Title, View, Viewing};

/// A change to a workload's views.
#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
#[non_exhaustive]
pub enum Scene {
    /// In the middle third, a crawler takes half of the views, each of a title that never returns.
    Scan,
    /// All titles are played in turn, again and again.
    Loop,
    /// Viewers hop back and forth, and play a few seconds each time.
    Scrubbing,
    /// Eight times, a crowd rushes to a new title and is gone. Half follow a link into its middle.
    FlashCrowds,
    /// The whole catalogue is replaced at once, four times.
    Turnover,
    /// The titles are chapters of one.
    HugeTitle,
    /// One long recording, of which viewers play short scenes that are in fashion for a while.
    Highlights,
    /// Files of very different sizes, each read at once. A third are read only once.
    Files,
    /// Titles are picked by how lately they were played, and have no lasting popularity.
    Recency,
    /// All views are of live channels. Three in ten start up to half an hour behind the edge.
    Live,
    /// Half of the views are of such channels.
    LiveMix,
    /// Titles are series of eight episodes. Named viewers go on at once, the next day, or never.
    Series,
    /// Arrivals follow the day: nine times as many at 21:00 as at 09:00.
    Daily,
}

/// The views while scenes change them.
struct Stage {
    views: Vec<Viewing>,
    rng: Rng,
    /// The titles that scenes have made, by the id of their model and a number.
    made: Map<(u64, u64), Arc<Title>>,
    next_id: u64,
}

impl Workload {
    /// The views, changed by each scene in turn. Unlike [`generate`](Self::generate), this holds
    /// them all in memory.
    pub fn stage(&self, scenes: &[Scene]) -> Result<Vec<Viewing>> {
        let views: Vec<_> = self.generate()?.map(Viewing::from).collect();
        let last_id = views.iter().map(|it| it.view.title.id).max();
        let mut stage = Stage {
            views,
            rng: Rng::with_seed(!self.seed),
            made: Map::default(),
            next_id: last_id.unwrap_or(0) + 1,
        };
        for scene in scenes {
            match scene {
                Scene::Scan => stage.scan(),
                Scene::Loop => stage.go_round(),
                Scene::Scrubbing => stage.scrub(),
                Scene::FlashCrowds => stage.flash_crowds(),
                Scene::Turnover => stage.turn_over(),
                Scene::HugeTitle => stage.huge_title(),
                Scene::Highlights => stage.highlights(),
                Scene::Files => stage.files(),
                Scene::Recency => stage.recency(),
                Scene::Live => stage.live(1.0),
                Scene::LiveMix => stage.live(0.5),
                Scene::Series => stage.series(),
                Scene::Daily => stage.daily(),
            }
            stage.made.clear();
            stage.views.sort_by_key(|it| it.view.time);
        }
        for viewing in &stage.views {
            viewing.view.title.validate().and(viewing.validate())?;
        }
        Ok(stage.views)
    }
}

impl Stage {
    /// Title `number` of those modelled on `model`. If it is new, `change` shapes it.
    fn like(&mut self, model: &Title, number: u64, change: impl FnOnce(&mut Title)) -> Arc<Title> {
        let title = self.made.entry((model.id, number)).or_insert_with(|| {
            let mut title = Title {
                id: self.next_id,
                name: format!("t{}", self.next_id),
                ..model.clone()
            };
            self.next_id += 1;
            change(&mut title);
            Arc::new(title)
        });
        title.clone()
    }

    /// Changes each view of a recording, which is told how far through the list it is, from 0 to 1.
    fn each(&mut self, mut change: impl FnMut(&mut Self, &mut Viewing, f64)) {
        let mut views = std::mem::take(&mut self.views);
        let count = views.len() as f64;
        for (number, viewing) in views.iter_mut().enumerate() {
            if viewing.broadcast.is_none() {
                change(self, viewing, number as f64 / count);
            }
        }
        // `change` may have added some.
        self.views.append(&mut views);
    }

    fn first_title(&self) -> Arc<Title> {
        self.views[0].view.title.clone()
    }

    fn last_time(&self) -> Duration {
        self.views[self.views.len() - 1].view.time
    }
}

/// Moves a view to `start` in `title`. It plays for as long as it did, if the title allows.
fn relocate(view: &mut View, title: Arc<Title>, start: Duration) {
    let start = start.min(title.duration);
    view.end = (start + (view.end - view.start)).min(title.duration);
    (view.start, view.layers) = (start, view.layers.min(title.layers()));
    view.title = title;
}

fn whole_seconds(seconds: f64) -> Duration {
    Duration::from_secs(seconds as u64)
}
