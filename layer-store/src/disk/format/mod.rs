//! Format 1, byte for byte. The crate's `FORMAT.md` has the same layouts as tables.
//!
//! Numbers are little-endian and checksums are 64-bit XXH3.

mod description;
pub(super) mod entry;
pub(super) mod frame;
pub(super) mod label;
pub(super) mod record;
pub(super) mod voids;

use xxhash_rust::xxh3::xxh3_64_with_seed;

/// The version of the stored format that this release reads and writes.
pub const FORMAT: u32 = 1;

/// Labels, frames and index entries start at multiples of this, so no header straddles a sector.
pub(super) const UNIT: u64 = 64;

/// The secret of one store, which keys its checksums.
///
/// Whoever supplies a payload does not know it, and so cannot make bytes that pass for a frame.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct Salt(pub(super) u64);

impl Salt {
    /// A checksum that holds only in this store and at this `place`.
    fn seal(self, place: u64, bytes: &[u8]) -> u64 {
        xxh3_64_with_seed(bytes, self.0 ^ place)
    }
}

impl std::fmt::Debug for Salt {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str("Salt(..)")
    }
}

/// Splits bytes from the checksum that ends them.
fn split_checksum(bytes: &[u8]) -> Option<(&[u8], u64)> {
    let (fields, checksum) = bytes.split_last_chunk()?;
    Some((fields, u64::from_le_bytes(*checksum)))
}
