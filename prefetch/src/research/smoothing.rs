//! The smoothest way to fetch a stream whose sizes are known.

use std::collections::VecDeque;
use std::time::Duration;

use crate::InvalidPrefetcher;

/// Nanoseconds and bytes. Both stay below [`LIMIT`], so products of differences fit.
type Point = (i128, i128);

pub(super) const LIMIT: i128 = 1 << 62;

/// The schedule with the lowest peak rate that neither starves a viewer nor overfills a buffer.
///
/// It is the shortest path between the bytes that have been played and those bytes plus the
/// buffer. A cached prefix lengthens the `lead`, and so flattens the start as well (Sen, Rexford
/// and Towsley, 1999). Making it takes linear time.
///
/// ```
/// use std::time::Duration;
///
/// let second = Duration::from_secs(1);
/// let schedule = mocha_prefetch::SmoothSchedule::new(&[1, 1, 10], second, second, 12)?;
/// assert_eq!(schedule.peak_rate(), 4.0);
/// assert_eq!(schedule.due_by(2 * second), 8);
/// # Ok::<(), mocha_prefetch::InvalidPrefetcher>(())
/// ```
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct SmoothSchedule {
    /// Where the rate changes, from (0, 0) to the last byte.
    corners: Vec<Point>,
}

impl SmoothSchedule {
    /// The schedule for frames or segments of these `sizes`. The first leaves the `buffer` whole
    /// at `lead` after the transfer starts, and another every `period`.
    ///
    /// # Errors
    ///
    /// If there are no sizes, one exceeds the buffer, the period or the lead is zero, or the
    /// stream has more than 2⁶² bytes or nanoseconds.
    pub fn new(
        sizes: &[u64],
        period: Duration,
        lead: Duration,
        buffer: u64,
    ) -> Result<Self, InvalidPrefetcher> {
        let (period, lead) = (period.as_nanos() as i128, lead.as_nanos() as i128);
        let total: i128 = sizes.iter().copied().map(i128::from).sum();
        let duration = period.saturating_mul(sizes.len() as i128);
        let (parameter, requirement) = if sizes.is_empty() {
            ("list of sizes", "at least one long")
        } else if sizes.iter().any(|&size| size > buffer) {
            ("buffer", "at least the largest size")
        } else if period == 0 || lead == 0 {
            ("period and lead", "longer than zero")
        } else if total > LIMIT || duration > LIMIT - lead {
            ("stream", "at most 2⁶² bytes and nanoseconds long")
        } else {
            let mut played = 0;
            return Ok(Self::through((0..).zip(sizes).map(|(index, &size)| {
                let most = total.min(played + i128::from(buffer));
                played += i128::from(size);
                (lead + index * period, played, most)
            })));
        };
        Err(InvalidPrefetcher {
            parameter,
            requirement,
        })
    }

    /// The schedule through gates: rising nanoseconds above zero, each with the least and the most
    /// bytes by then. In the last gate the two are equal. All are below [`LIMIT`].
    pub(super) fn through(gates: impl Iterator<Item = (i128, i128, i128)>) -> Self {
        let (mut funnel, mut end) = (Funnel::new(), None);
        for (time, least, most) in gates {
            funnel.add(CEILING, (time, most));
            funnel.add(FLOOR, *end.insert((time, least)));
        }
        // Floor and ceiling meet at the end, so the path there is straight from the apex.
        funnel.corners.extend(end);
        Self {
            corners: funnel.corners,
        }
    }

    /// The bytes that should have arrived at `time` after the transfer starts.
    pub fn due_by(&self, time: Duration) -> u64 {
        let time = time.as_nanos() as i128;
        // The first corner is at time 0, so at least one has been passed.
        let passed = self.corners.partition_point(|corner| corner.0 <= time);
        let from = self.corners[passed - 1];
        let further = self.corners.get(passed).map_or(0, |to| {
            (((to.1 - from.1) * (time - from.0)) as u128).div_ceil((to.0 - from.0) as u128)
        });
        from.1 as u64 + further as u64
    }

    /// The highest rate, in bytes a second.
    pub fn peak_rate(&self) -> f64 {
        let rate =
            |run: &[Point]| (run[1].1 - run[0].1) as f64 * 1e9 / (run[1].0 - run[0].0) as f64;
        self.corners.windows(2).map(rate).fold(0.0, f64::max)
    }
}

const FLOOR: usize = 0;
const CEILING: usize = 1;

/// The path as far as it is settled, and from its end the taut paths to the latest point of the
/// floor and of the ceiling.
struct Funnel {
    corners: Vec<Point>,
    apex: Point,
    sides: [VecDeque<Point>; 2],
}

impl Funnel {
    fn new() -> Self {
        Self {
            corners: vec![(0, 0)],
            apex: (0, 0),
            sides: Default::default(),
        }
    }

    fn add(&mut self, side: usize, point: Point) {
        // Positive if, seen from `from`, the point lies further into the corridor than `via`.
        let inward = |from: Point, via: Point| {
            let above =
                (point.1 - from.1) * (via.0 - from.0) - (via.1 - from.1) * (point.0 - from.0);
            if side == FLOOR { above } else { -above }
        };
        while let Some(via) = self.sides[side].pop_back() {
            let from = self.sides[side].back().copied().unwrap_or(self.apex);
            if inward(from, via) < 0 {
                self.sides[side].push_back(via);
                break;
            }
        }
        while self.sides[side].is_empty()
            && let Some(&bend) = self.sides[1 - side].front()
            && inward(self.apex, bend) > 0
        {
            self.sides[1 - side].pop_front();
            self.corners.push(bend);
            self.apex = bend;
        }
        self.sides[side].push_back(point);
    }
}
