//! Chunks in order of position, at eight bytes each.

/// The most marks in a block, which bounds what an insertion moves.
const BLOCK: usize = 256;

/// A position with a slot or a viewer's number, ordered by position.
///
/// Positions are `f32`, which tells apart 16 million places in a track. That is ample for ranking.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Mark(u64);

impl Mark {
    /// The bits of numbers that are not negative sort as the numbers do.
    #[inline]
    pub(super) fn new(position: f32, number: u32) -> Self {
        Self(u64::from(position.to_bits()) << 32 | u64::from(number))
    }

    #[inline]
    pub(super) fn position(self) -> f32 {
        f32::from_bits((self.0 >> 32) as u32)
    }

    #[inline]
    pub(super) fn number(self) -> u32 {
        self.0 as u32
    }
}

/// A sorted set in blocks. Most changes are at its end, where it works as a stack: a `BTreeSet`
/// takes several times as long there, and twice the memory.
#[derive(Debug, Default)]
pub(super) struct Marks {
    /// None of these is empty.
    earlier: Vec<Vec<Mark>>,
    /// Empty only if the set is.
    last: Vec<Mark>,
}

impl Marks {
    /// The index of the block in which `mark` belongs; that of `last` follows those of `earlier`.
    #[inline]
    fn block_of(&self, mark: Mark) -> usize {
        if self.last.first().is_none_or(|&first| first <= mark) {
            return self.earlier.len();
        }
        let after = self.earlier.partition_point(|block| block[0] <= mark);
        after.saturating_sub(1)
    }

    pub(super) fn iter(&self) -> impl Iterator<Item = Mark> {
        self.earlier.iter().flatten().chain(&self.last).copied()
    }

    /// The last mark at or before `position`.
    #[inline]
    pub(super) fn last_up_to(&self, position: f32) -> Option<Mark> {
        let bound = Mark::new(position, u32::MAX);
        let end = *self.last.last()?;
        if end <= bound {
            return Some(end);
        }
        let block = self.earlier.get(self.block_of(bound)).unwrap_or(&self.last);
        block[..count_up_to(block, bound)].last().copied()
    }

    #[inline]
    pub(super) fn insert(&mut self, mark: Mark) {
        let index = self.block_of(mark);
        let block = self.earlier.get_mut(index).unwrap_or(&mut self.last);
        block.insert(count_up_to(block, mark), mark);
        if block.len() == BLOCK {
            let first_half = block.drain(..BLOCK / 2).collect();
            self.earlier.insert(index, first_half);
        }
    }

    #[inline]
    pub(super) fn remove(&mut self, mark: Mark) {
        let index = self.block_of(mark);
        let block = self.earlier.get_mut(index).unwrap_or(&mut self.last);
        let up_to = count_up_to(block, mark);
        if block[..up_to].last() != Some(&mark) {
            return;
        }
        block.remove(up_to - 1);
        if !block.is_empty() {
            if block.capacity() > 3 * block.len() + 8 {
                block.shrink_to(3 * block.len() / 2);
            }
        } else if index < self.earlier.len() {
            self.earlier.remove(index);
        } else if let Some(block) = self.earlier.pop() {
            self.last = block;
        } else {
            *self = Self::default();
        }
    }
}

#[inline]
fn count_up_to(block: &[Mark], bound: Mark) -> usize {
    if block.last().is_none_or(|&last| last <= bound) {
        return block.len();
    }
    block.partition_point(|&mark| mark <= bound)
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use super::*;
    use crate::demand::random::Random;

    #[test]
    fn marks_agree_with_a_tree_as_they_grow_and_shrink() {
        let (mut marks, mut tree) = (Marks::default(), BTreeSet::new());
        let mut random = Random::default();
        for step in 0..60_000 {
            let mark = Mark::new(random.below(1000) as f32, random.below(2) as u32);
            if step / 15_000 % 2 == 1 {
                marks.remove(mark);
                tree.remove(&mark);
            } else if tree.insert(mark) {
                marks.insert(mark);
            }
            let position = random.below(1010) as f32;
            let expected = tree.range(..=Mark::new(position, u32::MAX)).next_back();
            assert_eq!(marks.last_up_to(position), expected.copied());
        }
    }
}
