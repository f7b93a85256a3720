//! Rising numbers, which take no room while they rise evenly.

use std::ops::Range;

#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) enum Series {
    Even { first: u64, step: u64, len: usize },
    Listed(Vec<u64>),
}

impl Series {
    pub(super) fn of(first: u64) -> Self {
        Self::Even {
            first,
            step: 1,
            len: 1,
        }
    }

    pub(super) fn len(&self) -> usize {
        match self {
            Self::Even { len, .. } => *len,
            Self::Listed(values) => values.len(),
        }
    }

    pub(super) fn get(&self, index: usize) -> u64 {
        match self {
            Self::Even { first, step, .. } => first + step * index as u64,
            Self::Listed(values) => values[index],
        }
    }

    pub(super) fn last(&self) -> u64 {
        self.get(self.len() - 1)
    }

    /// How many are at most `value`.
    pub(super) fn rank(&self, value: u64) -> usize {
        match self {
            Self::Even { first, step, len } => value
                .checked_sub(*first)
                .map_or(0, |above| (above / step).min(*len as u64 - 1) as usize + 1),
            Self::Listed(values) => values.partition_point(|each| *each <= value),
        }
    }

    pub(super) fn stays_even_with(&self, value: u64) -> bool {
        matches!(self, Self::Even { step, len, .. } if *len == 1 || value - self.last() == *step)
    }

    /// Adds a value above the last.
    pub(super) fn push(&mut self, value: u64) {
        let (is_even, rise) = (self.stays_even_with(value), value - self.last());
        match self {
            Self::Even { step, len, .. } if is_even => (*step, *len) = (rise, *len + 1),
            Self::Even { len, .. } => {
                let values = (0..*len).map(|index| self.get(index));
                *self = Self::Listed(values.chain([value]).collect());
            }
            Self::Listed(values) => values.push(value),
        }
    }

    /// The values at `indices`, of which there is at least one.
    pub(super) fn slice(&self, indices: Range<usize>) -> Self {
        match self {
            Self::Even { step, .. } => Self::Even {
                first: self.get(indices.start),
                step: *step,
                len: indices.len(),
            },
            Self::Listed(values) => Self::Listed(values[indices].to_vec()),
        }
    }

    pub(super) fn heap_bytes(&self) -> usize {
        match self {
            Self::Even { .. } => 0,
            Self::Listed(values) => size_of::<u64>() * values.capacity(),
        }
    }
}
