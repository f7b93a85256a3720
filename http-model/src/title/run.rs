//! Segments that follow each other, and whose keys differ in one rising number.
//!
//! `/a/7.ts`, `/a/8.ts` and so on are one run, however many they are. A key that fits no such
//! pattern is a run of one.

use std::ops::Range;

use super::series::Series;

/// The most segments in a run that has to list its numbers or times.
const MAX_UNEVEN: usize = 256;
/// So many digits always fit a `u64`.
pub(super) const MAX_DIGITS: usize = 19;
/// How many groups of digits may be a key's number, from the end of its path and in its query.
const PLACES: (usize, usize) = (6, 4);

#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct Run {
    /// The key, less the number if there is one.
    pub(super) text: Box<str>,
    pub(super) counter: Option<Counter>,
    /// Where each segment starts, and where the last ends.
    pub(super) bounds: Series,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct Counter {
    /// Where in the text the number stands.
    pub(super) at: usize,
    /// It is padded with zeros to this many digits.
    pub(super) width: usize,
    pub(super) numbers: Series,
}

impl Run {
    pub(super) fn new(key: &str, span: Range<u64>) -> Self {
        let mut bounds = Series::of(span.start);
        bounds.push(span.end);
        Self {
            text: key.into(),
            counter: None,
            bounds,
        }
    }

    pub(super) fn len(&self) -> usize {
        self.bounds.len() - 1
    }

    pub(super) fn extent(&self) -> Range<u64> {
        self.bounds.get(0)..self.bounds.last()
    }

    pub(super) fn span(&self, index: usize) -> Range<u64> {
        self.bounds.get(index)..self.bounds.get(index + 1)
    }

    /// How many of its segments end at or before `position`.
    pub(super) fn count_before(&self, position: u64) -> usize {
        self.bounds.rank(position).saturating_sub(1)
    }

    pub(super) fn key(&self, index: usize) -> String {
        let Some(Counter { at, width, numbers }) = &self.counter else {
            return self.text.to_string();
        };
        let (before, after) = self.text.split_at(*at);
        format!("{before}{:0width$}{after}", numbers.get(index))
    }

    pub(super) fn index_of(&self, key: &str) -> Option<usize> {
        let Some(counter) = &self.counter else {
            return (*self.text == *key).then_some(0);
        };
        let number = number_in(key, self.text.split_at(counter.at), counter.width)?;
        let index = counter.numbers.rank(number).checked_sub(1)?;
        (counter.numbers.get(index) == number).then_some(index)
    }

    /// Adds a segment if it goes on from the last, and says whether it did.
    pub(super) fn extend(&mut self, key: &str, span: &Range<u64>) -> bool {
        if span.start != self.bounds.last() {
            return false;
        }
        if self.counter.is_none() {
            self.find_counter(key);
        }
        let has_room = self.len() < MAX_UNEVEN;
        let Some(Counter { at, width, numbers }) = &mut self.counter else {
            return false;
        };
        let fits = |number: &u64| {
            *number > numbers.last()
                && (has_room
                    || (numbers.stays_even_with(*number) && self.bounds.stays_even_with(span.end)))
        };
        let Some(number) = number_in(key, self.text.split_at(*at), *width).filter(fits) else {
            return false;
        };
        numbers.push(number);
        self.bounds.push(span.end);
        true
    }

    /// Makes a pattern of the only key, if `next` differs from it in a number that is higher.
    fn find_counter(&mut self, next: &str) {
        let text = &*self.text;
        let pattern = numbers_in(text).find_map(|(place, number)| {
            let around = (&text[..place.start], &text[place.end..]);
            let is_padded = text[place.clone()].starts_with('0');
            let width = if is_padded { place.len() } else { 0 };
            let counter = Counter {
                at: place.start,
                width,
                numbers: Series::of(number),
            };
            (number_in(next, around, width)? > number)
                .then(|| ([around.0, around.1].concat(), counter))
        });
        // A slice of a file stays by itself, since it is also found by that file.
        if let Some((text, counter)) = pattern.filter(|_| !next.contains('#')) {
            (self.text, self.counter) = (text.into(), Some(counter));
        }
    }

    /// The segments at `indices`, of which there is at least one.
    pub(super) fn slice(&self, indices: Range<usize>) -> Self {
        Self {
            text: self.text.clone(),
            bounds: self.bounds.slice(indices.start..indices.end + 1),
            counter: self.counter.as_ref().map(|counter| Counter {
                numbers: counter.numbers.slice(indices),
                ..*counter
            }),
        }
    }

    /// About what it takes in memory, with its entry in the index.
    pub(super) fn bytes(&self) -> usize {
        const INDEX_ENTRY: usize = 128;
        let numbers = self.counter.as_ref().map(|it| it.numbers.heap_bytes());
        size_of::<Self>()
            + INDEX_ENTRY
            + self.text.len()
            + self.bounds.heap_bytes()
            + numbers.unwrap_or(0)
    }
}

/// The number that stands between the two texts in `key`, if it is written to that width.
fn number_in(key: &str, (before, after): (&str, &str), width: usize) -> Option<u64> {
    let digits = key.strip_prefix(before)?.strip_suffix(after)?;
    let is_padded_so = match digits.starts_with('0') {
        true => digits.len() == width.max(1),
        false => (width..=MAX_DIGITS).contains(&digits.len()),
    };
    let is_number = is_padded_so && digits.bytes().all(|byte| byte.is_ascii_digit());
    digits.parse().ok().filter(|_| is_number)
}

/// The groups of digits in a key that may count its segments, with their values.
pub(super) fn numbers_in(key: &str) -> impl Iterator<Item = (Range<usize>, u64)> {
    let path = key.find('?').unwrap_or(key.len());
    let in_path = groups(key, 0..path).rev().take(PLACES.0);
    let places = in_path.chain(groups(key, path..key.len()).take(PLACES.1));
    places
        .filter(|place| place.len() <= MAX_DIGITS)
        .filter_map(|place| Some((place.clone(), key[place].parse().ok()?)))
}

fn groups(key: &str, within: Range<usize>) -> impl DoubleEndedIterator<Item = Range<usize>> {
    let is_digit = |at: usize| key.as_bytes().get(at).is_some_and(u8::is_ascii_digit);
    within
        .filter(move |&at| is_digit(at) && !is_digit(at.wrapping_sub(1)))
        .map(move |at| at..at + (at..).take_while(|&at| is_digit(at)).count())
}
