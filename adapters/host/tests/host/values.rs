use std::time::Duration;

use mocha_host::{parse_address, parse_duration, parse_size};

#[test]
fn sizes_take_decimal_and_binary_units() {
    let sizes = [
        ("1048576", 1 << 20),
        ("64MiB", 64 << 20),
        ("5GB", 5_000_000_000),
        ("1.5 kib", 1536),
        ("0", 0),
    ];
    for (text, bytes) in sizes {
        assert_eq!(parse_size(text), Ok(bytes), "{text}");
    }
}

#[test]
fn durations_need_a_unit_except_for_zero() {
    for (text, millis) in [
        ("500ms", 500),
        ("10s", 10_000),
        ("1h30m", 5_400_000),
        ("1.5s", 1500),
        ("0", 0),
    ] {
        assert_eq!(
            parse_duration(text),
            Ok(Duration::from_millis(millis)),
            "{text}"
        );
    }
    assert!(parse_duration("10").is_err());
}

#[test]
fn impossible_values_are_named_in_the_error() {
    for text in [
        "",
        "-1",
        "lots",
        "12XB",
        "1,5GB",
        "NaN",
        "inf",
        "99999999999999999999",
        "9999999PB",
    ] {
        assert!(
            parse_size(text)
                .unwrap_err()
                .to_string()
                .starts_with(&format!("{text:?} is not a size")),
            "{text}"
        );
    }
    for text in ["", "-1s", "soon", "1000years", "99999999999999999999s"] {
        assert!(parse_duration(text).is_err(), "{text}");
    }
}

#[test]
fn an_address_without_a_host_is_loopback() {
    for text in ["8080", ":8080", "localhost:8080", "127.0.0.1:8080"] {
        assert_eq!(parse_address(text), Ok(([127, 0, 0, 1], 8080).into()));
    }
    assert!(parse_address("[::1]:80").unwrap().is_ipv6());
    for text in ["", "127.0.0.1", ":65536", "http://127.0.0.1:80"] {
        assert!(parse_address(text).is_err(), "{text}");
    }
}
