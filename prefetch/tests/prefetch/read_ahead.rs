//! What a viewer earns by reading.

use std::time::Duration;

use mocha_prefetch::{Piece, ReadAhead};

const SEGMENT: Duration = Duration::from_secs(4);

#[test]
fn the_waste_stays_within_one_piece_or_a_tenth_however_often_the_viewer_jumps() {
    for run in 1..30 {
        let (mut viewer, mut wasted, mut ahead) = (ReadAhead::default(), 0, 0);
        for read in 0..200 {
            let follows_on = read % run != 0;
            wasted += if follows_on { 0 } else { ahead };
            ahead = viewer.request(Piece::new(SEGMENT, follows_on), SEGMENT * read);
            assert!(wasted + ahead <= ((read + 1) / 10).max(1), "runs of {run}");
        }
        assert!(wasted >= 5, "it must go on fetching ahead");
    }
}

#[test]
fn a_slow_origin_widens_the_window_until_the_buffer_hides_it() {
    let pieces = |buffer: u64| {
        let mut viewer = ReadAhead::default();
        let grants = (0..6).map(|read| {
            let mut piece = Piece::new(SEGMENT, read > 0);
            piece.origin_delay = Duration::from_secs(4);
            piece.buffer = Some(Duration::from_secs(buffer));
            viewer.request(piece, SEGMENT * read)
        });
        grants.collect::<Vec<_>>()
    };
    // Four delays are 16 s, of which the piece itself covers 4 s.
    assert_eq!(pieces(0), [1, 1, 2, 3, 3, 3]);
    assert_eq!(pieces(30), [1; 6]);
}
