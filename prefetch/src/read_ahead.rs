//! How far to fetch ahead of a player that asks for one piece at a time.

use std::time::Duration;

/// A viewer may leave one piece unread for every so many that it has read.
const READ_PER_WASTED: u32 = 10;
/// A player is safe while its buffer lasts this many times the origin's delay.
const SAFETY: u32 = 4;

/// One request of a player: an HLS or DASH segment, or a range of a file.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Piece {
    /// How long it plays.
    pub duration: Duration,
    /// It starts where the viewer's last piece ended, in the same rendition.
    pub follows_on: bool,
    /// How long the origin takes to deliver such a piece; zero if unknown.
    pub origin_delay: Duration,
    /// How much the player has yet to play, if it says so, as with CMCD's `bl`.
    pub buffer: Option<Duration>,
}

impl Piece {
    /// A piece from an origin whose delay is not known.
    pub fn new(duration: Duration, follows_on: bool) -> Self {
        Self {
            duration,
            follows_on,
            origin_delay: Duration::ZERO,
            buffer: None,
        }
    }
}

/// Sizes one viewer's read-ahead, in pieces. The viewer earns it by reading.
///
/// A new viewer gets one piece. What it leaves unread by a seek or a switch of rendition is held
/// against it, so that the waste stays within one piece or a tenth of what it reads. Only when its
/// buffer is too short to hide the origin's delay does it get more, one piece for each that it has
/// read in a row.
///
/// ```
/// use std::time::Duration;
/// use mocha_prefetch::{Piece, ReadAhead};
///
/// let (mut viewer, now, segment) = (ReadAhead::default(), Duration::ZERO, Duration::from_secs(4));
/// assert_eq!(viewer.request(Piece::new(segment, false), now), 1);
/// assert_eq!(viewer.request(Piece::new(segment, true), now), 1);
/// // A seek wastes that piece, and the next has to be earned.
/// assert_eq!(viewer.request(Piece::new(segment, false), now), 0);
/// ```
#[derive(Clone, Copy, Debug, Default)]
pub struct ReadAhead {
    read: u32,
    wasted: u32,
    /// The pieces that were granted and are not read yet.
    granted: u32,
    /// The pieces that followed on since the last jump.
    in_a_row: u32,
    /// When the player would run dry, had it played from the moment that it got each piece.
    dry_at: Duration,
}

impl ReadAhead {
    /// Counts a request, and returns how many of the following pieces to fetch.
    pub fn request(&mut self, piece: Piece, now: Duration) -> u32 {
        self.read = self.read.saturating_add(1);
        if piece.follows_on {
            self.in_a_row = self.in_a_row.saturating_add(1);
            self.granted = self.granted.saturating_sub(1);
        } else {
            self.wasted = self.wasted.saturating_add(self.granted);
            (self.granted, self.in_a_row, self.dry_at) = (0, 0, now);
        }
        let buffer = piece.buffer.unwrap_or(self.dry_at.saturating_sub(now));
        let buffer = buffer.saturating_add(piece.duration);
        self.dry_at = now.saturating_add(buffer);

        let earned = (self.read / READ_PER_WASTED)
            .max(1)
            .saturating_sub(self.wasted);
        let exposed = piece
            .origin_delay
            .saturating_mul(SAFETY)
            .saturating_sub(buffer);
        let needed = match exposed.is_zero() {
            true => 0,
            false => exposed.div_duration_f32(piece.duration).ceil() as u32,
        };
        let pieces = earned.min(1).max(needed.min(self.in_a_row));
        self.granted = self.granted.max(pieces);
        pieces
    }

    /// Says that only `pieces` of the last grant are fetched: the rest are held already, lie past
    /// the end, or are beyond the caller's own limit.
    pub fn limit(&mut self, pieces: u32) {
        self.granted = self.granted.min(pieces);
    }
}
