//! Placing whole layers ahead of time, for revenue.

mod link;
mod title;

use link::Link;
pub use title::{PricedLayer, PricedTitle};

use crate::InvalidPolicy;

/// How many layers [`LayerPlanner::best`] tries to force into a plan.
const EXCHANGES: usize = 32;

/// Chooses which layers of which titles a cache holds for good (after Kangasharju, Hartanto,
/// Reisslein and Ross, 2002).
///
/// Requests come as Poisson processes. Each reserves the rate of its uncached layers on the link
/// to the origin while it plays, or is blocked and earns nothing.
///
/// ```
/// use std::time::Duration;
/// use mocha_policies::{LayerPlanner, PricedLayer, PricedTitle};
///
/// let layers = vec![PricedLayer::new(100, 0.75, 1.0), PricedLayer::new(300, 0.25, 2.0)];
/// let title = |requests| PricedTitle::new(Duration::from_secs(10), requests, layers.clone());
/// let planner = LayerPlanner::new(vec![title(0.5)?, title(0.1)?], 400)?;
/// assert_eq!(planner.best(5000).layers, [2, 1]);
/// # Ok::<(), mocha_policies::InvalidPolicy>(())
/// ```
#[derive(Clone, Debug)]
pub struct LayerPlanner {
    titles: Vec<PricedTitle>,
    link: Link,
}

/// A placement, and what it is expected to bring.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct LayerPlan {
    /// How many layers of each title are held, in the catalogue's order.
    pub layers: Vec<u8>,
    /// The room that they take.
    pub bytes: u64,
    /// What the requests that are not blocked earn.
    pub revenue_per_second: f64,
    /// The share of requests that are blocked.
    pub blocked_share: f64,
}

/// A title's index and a number of its layers.
type Choice = (usize, u8);

impl LayerPlanner {
    /// A catalogue behind a link to the origin of `link_bytes_per_second`.
    ///
    /// # Errors
    ///
    /// If there is no title, or the link's rate is zero.
    pub fn new(
        titles: Vec<PricedTitle>,
        link_bytes_per_second: u64,
    ) -> Result<Self, InvalidPolicy> {
        InvalidPolicy::check(!titles.is_empty(), "the number of titles", "at least 1", 0)?;
        InvalidPolicy::check(link_bytes_per_second > 0, "the link's rate", "above 0", 0)?;
        let layers = titles.iter().flat_map(|title| &title.layers);
        let link = Link::new(
            link_bytes_per_second,
            layers.map(|layer| layer.bytes_per_second),
        );
        Ok(Self { titles, link })
    }

    /// What holding so many `layers` of each title brings. Titles without an entry have none.
    pub fn evaluate(&self, layers: &[u8]) -> LayerPlan {
        let held = self.titles.iter().enumerate().map(|(index, title)| {
            layers
                .get(index)
                .map_or(0, |&count| count.min(title.layers.len() as u8))
        });
        let layers: Vec<u8> = held.collect();
        let placed = || self.titles.iter().zip(layers.iter().copied());
        let occupancy = self.link.occupancy(placed().flat_map(|(title, held)| {
            title
                .qualities(held)
                .map(|(requests, _, rate)| (rate, requests * title.seconds))
        }));
        let (mut all, mut blocked, mut revenue_per_second) = (0.0, 0.0, 0.0);
        for (requests, revenue, rate) in placed().flat_map(|(title, held)| title.qualities(held)) {
            let lost = requests * occupancy.blocking(rate);
            all += requests;
            blocked += lost;
            revenue_per_second += (requests - lost) * revenue;
        }
        LayerPlan {
            bytes: placed()
                .map(|(title, held)| title.bytes(held))
                .fold(0, u64::saturating_add),
            layers,
            revenue_per_second,
            blocked_share: if all > 0.0 { blocked / all } else { 0.0 },
        }
    }

    /// Fills `space` with the layers that the most requests need.
    pub fn popularity_first(&self, space: u64) -> LayerPlan {
        self.fill(space, self.ranked(|requests, _, _| requests))
    }

    /// Fills `space` with the layers on which the most revenue depends.
    pub fn revenue_first(&self, space: u64) -> LayerPlan {
        self.fill(space, self.ranked(|_, revenue, _| revenue))
    }

    /// Fills `space` with the layers on which the most revenue depends per byte.
    pub fn revenue_density_first(&self, space: u64) -> LayerPlan {
        self.fill(space, self.by_density())
    }

    /// The best of the three orders, improved by exchanges: each of the 32 densest layers left out
    /// is put in first, and stays if the plan around it earns more.
    pub fn best(&self, space: u64) -> LayerPlan {
        let better = |a: LayerPlan, b: LayerPlan| {
            if b.revenue_per_second > a.revenue_per_second {
                b
            } else {
                a
            }
        };
        let order = self.by_density();
        let others = [self.revenue_first(space), self.popularity_first(space)];
        let mut best = others
            .into_iter()
            .fold(self.fill(space, order.iter().copied()), better);
        let mut tried = 0;
        for &(title, layers) in &order {
            if tried < EXCHANGES
                && best.layers[title] < layers
                && self.titles[title].bytes(layers) <= space
            {
                tried += 1;
                let kept = order
                    .iter()
                    .filter(|&&(title, layers)| layers <= best.layers[title]);
                let choices = [(title, layers)]
                    .into_iter()
                    .chain(kept.chain(&order).copied());
                let exchanged = self.fill(space, choices);
                best = better(best, exchanged);
            }
        }
        best
    }

    fn by_density(&self) -> Vec<Choice> {
        self.ranked(|_, revenue, bytes| revenue / bytes)
    }

    /// The layers of some use, best first. `utility` gets the requests and the revenue a second
    /// that need a layer, and its bytes.
    fn ranked(&self, utility: impl Fn(f64, f64, f64) -> f64) -> Vec<Choice> {
        let mut ranked = Vec::new();
        for (index, title) in self.titles.iter().enumerate() {
            let (mut requests, mut revenue) = (0.0, 0.0);
            for (number, layer) in title.layers.iter().enumerate().rev() {
                requests += title.requests_per_second * layer.share;
                revenue += title.requests_per_second * layer.share * layer.revenue;
                let bytes = layer.bytes_per_second as f64 * title.seconds;
                ranked.push((utility(requests, revenue, bytes), (index, number as u8 + 1)));
            }
        }
        ranked.retain(|&(utility, _)| utility > 0.0);
        ranked.sort_by(|a, b| b.0.total_cmp(&a.0).then(a.1.cmp(&b.1)));
        ranked.into_iter().map(|(_, choice)| choice).collect()
    }

    /// Takes each choice that still fits, with the layers below it.
    fn fill(&self, mut space: u64, choices: impl IntoIterator<Item = Choice>) -> LayerPlan {
        let mut held = vec![0; self.titles.len()];
        for (index, layers) in choices {
            let (title, layers) = (&self.titles[index], layers.max(held[index]));
            if let Some(left) = space.checked_sub(title.bytes(layers) - title.bytes(held[index])) {
                (space, held[index]) = (left, layers);
            }
        }
        self.evaluate(&held)
    }
}
