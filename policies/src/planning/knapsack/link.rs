//! Blocking on a link that streams of different rates share: the stochastic knapsack.

use std::collections::BTreeMap;

/// The most circuits into which a link is divided. It bounds the work of one evaluation.
const MAX_CIRCUITS: u64 = 1024;

/// A link as a number of equal circuits, of which a stream takes several or is refused.
#[derive(Clone, Copy, Debug)]
pub(super) struct Link {
    circuits: u64,
    /// The bytes a second of one circuit.
    unit: u64,
}

/// The chance that at least so many circuits are busy.
pub(super) struct Occupancy {
    link: Link,
    at_least: Vec<f64>,
}

fn gcd(a: u64, b: u64) -> u64 {
    if b == 0 { a } else { gcd(b, a % b) }
}

impl Link {
    /// The division is exact if the link is at most 1,024 times the rates' common divisor.
    pub(super) fn new(bytes_per_second: u64, rates: impl Iterator<Item = u64>) -> Self {
        let unit = rates.fold(0, gcd).max(1);
        let unit = if bytes_per_second / unit <= MAX_CIRCUITS {
            unit
        } else {
            bytes_per_second.div_ceil(MAX_CIRCUITS)
        };
        Self {
            circuits: bytes_per_second / unit,
            unit,
        }
    }

    /// Offers streams, each kind with its rate and the mean number that would play at once.
    ///
    /// This is the recursion of Kaufman and Roberts: n·q(n) = Σ load·width·q(n − width).
    pub(super) fn occupancy(self, offered: impl Iterator<Item = (u64, f64)>) -> Occupancy {
        let mut traffic = BTreeMap::new();
        for (rate, load) in offered.filter(|&(rate, _)| rate > 0) {
            // Rounding widens a stream, but must not add to the traffic.
            *traffic.entry(rate.div_ceil(self.unit)).or_insert(0.0) +=
                load * rate as f64 / self.unit as f64;
        }
        let traffic: Vec<(u64, f64)> = traffic.into_iter().collect();
        let mut weights = vec![1.0];
        for busy in 1..=self.circuits {
            let fitting = traffic.iter().take_while(|&&(width, _)| width <= busy);
            let sum: f64 = fitting
                .map(|&(width, traffic)| traffic * weights[(busy - width) as usize])
                .sum();
            weights.push(sum / busy as f64);
            if sum > 1e100 {
                weights.iter_mut().for_each(|weight| *weight /= sum);
            }
        }
        let (total, mut tail) = (weights.iter().sum::<f64>(), 0.0);
        for weight in weights.iter_mut().rev() {
            tail += *weight;
            *weight = tail / total;
        }
        Occupancy {
            link: self,
            at_least: weights,
        }
    }
}

impl Occupancy {
    /// The chance that a stream of this rate finds too few circuits free.
    pub(super) fn blocking(&self, rate: u64) -> f64 {
        let full_from = (self.link.circuits + 1).saturating_sub(rate.div_ceil(self.link.unit));
        self.at_least
            .get(full_from as usize)
            .map_or(0.0, |chance| chance.min(1.0))
    }
}
