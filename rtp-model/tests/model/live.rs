//! One timeline for a live source.

use std::time::Duration;

use mocha_rtp_model::live::Splicer;
use mocha_rtp_model::{ClockRate, ClockTime, Entry, Frame};

fn splicer() -> Splicer {
    Splicer::new([ClockRate::VIDEO, ClockRate::new(8000).unwrap()])
}

fn place(splicer: &mut Splicer, track: usize, timestamp: i64, millis: u64) -> i64 {
    let mut frame = Frame::new(timestamp, Entry::Closed, Vec::new());
    splicer.place(track, &mut frame, Duration::from_millis(millis));
    frame.time
}

fn at(millis: u64) -> ClockTime {
    ClockTime::UNIX_EPOCH + Duration::from_millis(millis)
}

#[test]
fn reports_correct_what_rtp_info_said_from_the_start_of_their_session() {
    let mut splicer = splicer();
    splicer.reconnect([Some(1000), Some(50)]);
    splicer.report(0, 1000, at(500_000));
    assert_eq!(place(&mut splicer, 0, 1000, 1000), 90_000);
    assert_eq!(place(&mut splicer, 1, 850, 1300), 8800);
    assert_eq!(splicer.skew(1, 0, 8800), 0);
    splicer.report(1, 850, at(501_000));
    assert_eq!(splicer.skew(1, 0, 8800), 900_000_000);

    splicer.reconnect([Some(7), Some(9)]);
    assert_eq!(place(&mut splicer, 0, 7, 3000), 270_000);
    assert_eq!(place(&mut splicer, 1, 9, 3000), 24_000);
    splicer.report(1, 9, at(800_000));
    assert_eq!(
        splicer.skew(1, 0, 24_000),
        0,
        "the video's report is of the session before"
    );
    splicer.report(0, 7, at(800_250));
    assert_eq!(
        [8800, 24_000].map(|at| splicer.skew(1, 0, at)),
        [900_000_000, -250_000_000]
    );
    assert_eq!(splicer.zero(0, 90_000), Some(at(499_000)));
    let positions = [500_500, 600_000, 801_250].map(|millis| splicer.position(0, at(millis)));
    assert_eq!(positions, [135_000, 270_000, 360_000].map(Some));
}

#[test]
fn timestamps_that_jump_within_a_session_go_on_in_real_time() {
    let mut splicer = splicer();
    let frames = [
        (0, 0),
        (3600, 40),
        (900_000_000, 80),
        (900_003_600, 120),
        (5, 160),
    ];
    let times = frames.map(|(timestamp, millis)| place(&mut splicer, 0, timestamp, millis));
    assert_eq!(times, [0, 3600, 7200, 10_800, 14_400]);
}
