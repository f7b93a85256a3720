//! Absolute times in headers, queries and packets. The seconds since 1970 are from `date -u +%s`.

use bytes::Bytes;
use mocha_rtp_model::onvif::ReplayHeader;
use mocha_rtp_model::{
    Assembler, ClockRange, ClockTime, Codec, Packet, Restamper, Sharing, Terms, TimeQuery,
};

use super::frame_of;

/// 2024-02-29 23:59:30 UTC.
const LEAP: i64 = 1_709_251_170;

fn at(seconds: i64) -> ClockTime {
    ClockTime::from_unix_nanos(seconds * 1_000_000_000)
}

#[test]
fn clock_ranges_are_read_and_written() {
    let text = "clock=20240229T235930Z-20240301T000000.25Z";
    let range: ClockRange = text.parse().unwrap();
    assert_eq!(
        (range.start, range.end),
        (at(LEAP), Some(at(LEAP + 30).offset(250_000_000)))
    );
    assert_eq!(range.to_string(), text);
    let first: ClockRange = "clock=19000101t000000z-;time=x".parse().unwrap();
    assert_eq!((first.start.ntp(), first.end), (0, None));
    for bad in [
        "clock=20230229T000000Z-",
        "clock=-",
        "clock=99990101T000000Z-",
        "npt=0-",
    ] {
        assert!(bad.parse::<ClockRange>().is_err(), "{bad}");
    }
}

#[test]
fn ntp_time_survives_the_end_of_its_era() {
    for time in [
        at(LEAP).offset(123_456_789),
        at(2_085_978_496 + 5),
        at(-2_208_988_800),
    ] {
        assert_eq!(ClockTime::from_ntp(time.ntp(), time), time);
    }
    assert_eq!(ClockTime::from_ntp(5 << 32, at(LEAP)), at(-2_208_988_795));
}

#[test]
fn a_query_is_asked_again_in_its_own_notation() {
    for (written, later) in [
        ("20240229T235930Z", "20240301T000010Z"),
        ("2024_02_29_23_59_30", "2024_03_01_00_00_10"),
        (
            "2024-03-01T00%3A59%3A30%2B01%3A00",
            "2024-03-01T01%3A00%3A10%2B01%3A00",
        ),
        ("2024-02-29T23:59:30.000Z", "2024-03-01T00:00:10.500Z"),
        ("1709251170", "1709251210"),
        ("1709251170000", "1709251210500"),
    ] {
        let target = format!("/a?start={written}&x=1");
        let query = TimeQuery::parse(&target, "start", "end").unwrap().unwrap();
        assert_eq!(
            (query.range().start, &*query.without_times()),
            (at(LEAP), "/a?x=1")
        );
        let start = at(LEAP + 40).offset(500_000_000);
        assert_eq!(
            query.with(ClockRange { start, end: None }).0,
            format!("/a?start={later}&x=1")
        );
    }
    assert_eq!(
        TimeQuery::parse("/a?end=1709251170", "start", "end"),
        Ok(None)
    );
    for bad in [
        "start",
        "start=soon",
        "start=1709251170&start=1709251170",
        "start=1709251170&end=1709251160",
        "start=é",
    ] {
        assert!(
            TimeQuery::parse(&format!("/a?{bad}"), "start", "end").is_err(),
            "{bad}"
        );
    }
}

#[test]
fn expiry_counts_from_the_origins_date_and_the_strictest_reply_wins() {
    let expiry = |fields: &[(&str, &str)]| {
        let mut terms = Terms::default();
        terms.read(fields.iter().copied(), at(1000));
        terms.expires
    };
    let expires = ("Expires", "Fri, 01 Mar 2024 00:00:00 GMT");
    for date in [
        "Thu, 29 Feb 2024 23:59:30 GMT",
        "29 Feb 2024 23:59:30 GMT",
        "Thu, Feb 29 2024 23:59:30 GMT",
        "Thu Feb 29 23:59:30 2024",
    ] {
        assert_eq!(expiry(&[("date", date), expires]), Some(at(1030)), "{date}");
    }
    assert_eq!(expiry(&[expires]), Some(at(LEAP + 30)));
    assert_eq!(expiry(&[("Expires", "0")]), Some(at(1000)));
    assert_eq!(
        expiry(&[expires, ("Cache-Control", "s-maxage=5, max-age=9")]),
        Some(at(1005))
    );

    let mut terms = Terms::default();
    terms.read([("Cache-Control", "No-Cache;must-revalidate")], at(0));
    terms.read([("Cache-Control", "public")], at(0));
    assert_eq!(
        (terms.sharing, terms.must_revalidate),
        (Sharing::Unstored, true)
    );
}

#[test]
fn the_replay_extension_is_on_a_frames_first_packet() {
    let mut frame = frame_of(Codec::H264, &[[0x67, 1], [0x65, 0x80]]).unwrap();
    frame.replay = Some(ReplayHeader {
        ntp: 0x0102_0304_0506_0708,
        clean_point: true,
        discontinuity: true,
        cseq: 9,
        ..ReplayHeader::default()
    });
    let mut packets = Vec::new();
    Restamper::new(96, 1, 0, 0).send(&frame, Codec::H264, 1400, |parts| {
        packets.push(parts.concat())
    });
    assert_eq!((packets[0][0], packets[1][0]), (0x90, 0x80));
    assert_eq!(
        packets[0][12..28],
        [0xab, 0xac, 0, 3, 1, 2, 3, 4, 5, 6, 7, 8, 0xa0, 9, 0, 0]
    );

    let mut assembler = Assembler::new(Codec::H264);
    let packets = packets
        .into_iter()
        .map(|bytes| Packet::parse(&Bytes::from(bytes)).unwrap());
    assert_eq!(
        Vec::from_iter(packets.flat_map(|packet| assembler.push(packet))),
        [frame]
    );
}

#[test]
fn a_key_in_another_case_gives_no_time() {
    assert_eq!(
        TimeQuery::parse("/a?START=1709251170", "start", "end"),
        Ok(None)
    );
}
