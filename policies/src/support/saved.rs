//! The encoding of saved state: a format byte, then little-endian fields.

use crate::RestoreError;

/// Builds saved state.
#[derive(Debug)]
pub(crate) struct Writer(Vec<u8>);

/// Takes saved state apart, in the order in which it was written.
#[derive(Debug)]
pub(crate) struct Reader<'a>(&'a [u8]);

macro_rules! integers {
    ($($int:ident),*) => {
        impl Writer {$(
            pub(crate) fn $int(&mut self, value: $int) -> &mut Self {
                self.0.extend_from_slice(&value.to_le_bytes());
                self
            }
        )*}

        impl Reader<'_> {$(
            pub(crate) fn $int(&mut self) -> Result<$int, RestoreError> {
                let (bytes, rest) = self.0.split_first_chunk().ok_or(RestoreError::Damaged)?;
                self.0 = rest;
                Ok($int::from_le_bytes(*bytes))
            }
        )*}
    };
}

integers!(u8, u16, u32, u64);

impl Writer {
    pub(crate) fn new(format: u8) -> Self {
        Self(vec![format])
    }

    pub(crate) fn f32(&mut self, value: f32) -> &mut Self {
        self.u32(value.to_bits())
    }

    pub(crate) fn f64(&mut self, value: f64) -> &mut Self {
        self.u64(value.to_bits())
    }

    /// The number of items that follow.
    pub(crate) fn count(&mut self, items: usize) -> &mut Self {
        self.u64(items as u64)
    }

    /// A later part of a state, to be [appended](Self::append) to the first.
    pub(crate) fn part() -> Self {
        Self(Vec::new())
    }

    pub(crate) fn append(&mut self, part: &Self) {
        self.0.extend_from_slice(&part.0);
    }

    pub(crate) fn finish(self) -> Vec<u8> {
        self.0
    }
}

/// Ends a state to which a write budget has added its own. The length of that comes before it.
const RIDER: &[u8; 8] = b"+budget1";

/// Adds a write budget's state to a policy's, which stays readable without the budget.
pub(crate) fn with_rider(mut state: Vec<u8>, rider: &[u8]) -> Vec<u8> {
    state.extend([rider, &(rider.len() as u32).to_le_bytes(), RIDER].concat());
    state
}

/// The policy's own state, and what [`with_rider`] added, if anything.
pub(crate) fn split_rider(state: &[u8]) -> (&[u8], &[u8]) {
    let split = || {
        let (rest, length) = state.strip_suffix(RIDER)?.split_last_chunk()?;
        let length = u32::from_le_bytes(*length) as usize;
        rest.split_at_checked(rest.len().checked_sub(length)?)
    };
    split().unwrap_or((state, &[]))
}

impl<'a> Reader<'a> {
    pub(crate) fn new(state: &'a [u8], format: u8) -> Result<Self, RestoreError> {
        let mut reader = Self(split_rider(state).0);
        match reader.u8()? {
            found if found == format => Ok(reader),
            found => Err(RestoreError::UnknownFormat(found)),
        }
    }

    /// A finite number.
    pub(crate) fn f32(&mut self) -> Result<f32, RestoreError> {
        let value = Some(f32::from_bits(self.u32()?));
        value.filter(|v| v.is_finite()).ok_or(RestoreError::Damaged)
    }

    /// A finite number.
    pub(crate) fn f64(&mut self) -> Result<f64, RestoreError> {
        let value = Some(f64::from_bits(self.u64()?));
        value.filter(|v| v.is_finite()).ok_or(RestoreError::Damaged)
    }

    /// A number of items, which is no more than the bytes left and so is safe to allocate for.
    pub(crate) fn count(&mut self) -> Result<usize, RestoreError> {
        let items = usize::try_from(self.u64()?).ok();
        items
            .filter(|&items| items <= self.0.len())
            .ok_or(RestoreError::Damaged)
    }

    /// Checks that nothing is left over.
    pub(crate) fn finish(self) -> Result<(), RestoreError> {
        self.0.is_empty().then_some(()).ok_or(RestoreError::Damaged)
    }
}
