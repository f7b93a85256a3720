//! The best prefix of each title in a catalogue.

use std::time::Duration;

use super::{PatchedTitle, Patching};
use crate::InvalidPrefetcher;

/// Bound the time and the memory of the search.
const MAX_GRAINS: u64 = 4096;
const MAX_TITLES: usize = 16_384;

impl Patching {
    /// The prefixes with the least total [`cost`](Self::cost) that fit `space`, which is handed out
    /// in multiples of `grain` bytes. It is exact, by dynamic programming over titles and grains.
    ///
    /// # Errors
    ///
    /// Unless there are 1 to 16,384 titles, and the space has at most 4,096 grains.
    pub fn best_prefixes(
        &self,
        titles: &[PatchedTitle],
        space: u64,
        grain: u64,
    ) -> Result<Vec<Duration>, InvalidPrefetcher> {
        InvalidPrefetcher::check(
            (1..=MAX_TITLES).contains(&titles.len()),
            "catalogue",
            "1 to 16,384 titles",
        )?;
        InvalidPrefetcher::check(
            grain > 0 && space / grain <= MAX_GRAINS,
            "grain",
            "at least 1 byte and 1/4,096 of the space",
        )?;
        let mut room = (space / grain) as usize;
        let prefix = |title: &PatchedTitle, grains: usize| {
            let seconds = grains as f64 * grain as f64 / title.bytes_per_second as f64;
            Duration::try_from_secs_f64(seconds)
                .map_or(title.duration, |time| time.min(title.duration))
        };
        // The least cost of the titles so far in each amount of room, and each one's part in it.
        let (mut least, mut parts) = (vec![0.0; room + 1], Vec::new());
        for title in titles {
            let useful = (0..=room)
                .take_while(|&grains| grains == 0 || prefix(title, grains - 1) < title.duration);
            let costs: Vec<_> = useful
                .map(|grains| self.cost(title, prefix(title, grains)))
                .collect();
            let best = |room: usize| {
                let totals = costs
                    .iter()
                    .zip(least[..=room].iter().rev())
                    .map(|(own, others)| own + others);
                let best = totals
                    .zip(0u16..)
                    .min_by(|a: &(f64, _), b| a.0.total_cmp(&b.0));
                best.expect("a title can always go without a prefix")
            };
            let (costs, part): (Vec<f64>, Vec<u16>) = (0..=room).map(best).unzip();
            least = costs;
            parts.push(part);
        }
        let mut prefixes = vec![Duration::ZERO; titles.len()];
        for (index, part) in parts.iter().enumerate().rev() {
            let grains = usize::from(part[room]);
            prefixes[index] = prefix(&titles[index], grains);
            room -= grains;
        }
        Ok(prefixes)
    }
}
