//! Finding the least `weight / idle time` without looking at every title.

use std::collections::BTreeSet;

use crate::research::clock::{Nanos, age};

/// A title's place in an [`Order`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Place {
    /// The bits of a float that is not negative, which order as it does.
    weight: u64,
    requested: Nanos,
    title: u32,
}

impl Place {
    pub(super) fn new(weight: f64, requested: Nanos, title: u32) -> Self {
        let weight = weight.to_bits();
        Self {
            weight,
            requested,
            title,
        }
    }
}

/// A caching value: a weight over the time since the last request.
pub(super) fn value(weight: f64, idle: u64) -> f64 {
    weight / idle.max(1) as f64
}

/// Values fall at different speeds, so no fixed order holds. But among equal weights the oldest
/// is worth least, and no title is worth less than its weight over the longest idle time. So
/// only the oldest of each of the lightest weights is looked at.
#[derive(Debug, Default)]
pub(super) struct Order {
    by_weight: BTreeSet<Place>,
    by_time: BTreeSet<(Nanos, u32)>,
}

impl Order {
    /// Moves a title from `place`, which is updated, to `new`. `None` is outside the order.
    pub(super) fn refile(&mut self, place: &mut Option<Place>, new: Option<Place>) {
        if *place == new {
            return;
        }
        if let Some(old) = std::mem::replace(place, new) {
            self.by_weight.remove(&old);
            self.by_time.remove(&(old.requested, old.title));
        }
        self.by_weight.extend(new);
        self.by_time
            .extend(new.map(|new| (new.requested, new.title)));
    }

    /// The title of least value, and that value.
    pub(super) fn least(&self, now: Nanos) -> Option<(u32, f64)> {
        let longest_idle = age(self.by_time.first()?.0, now);
        let mut least: Option<(u32, f64)> = None;
        let mut next = self.by_weight.first();
        while let Some(place) = next {
            let weight = f64::from_bits(place.weight);
            if least.is_some_and(|(_, least)| value(weight, longest_idle) >= least) {
                break;
            }
            let value = value(weight, age(place.requested, now));
            if least.is_none_or(|(_, least)| value < least) {
                least = Some((place.title, value));
            }
            let heavier = Place {
                weight: place.weight + 1,
                requested: Nanos::MIN,
                title: 0,
            };
            next = self.by_weight.range(heavier..).next();
        }
        least
    }
}
