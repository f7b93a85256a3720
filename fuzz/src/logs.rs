//! Servers' access logs.

use mocha_sim::log::{LogReader, Options};

/// `input` is a log. Its first line is also tried as a `log_format` and as names of JSON fields.
pub fn run(input: &[u8]) {
    let first = input.split(|&byte| byte == b'\n').next().unwrap_or(input);
    let first = String::from_utf8_lossy(first);
    let described = Options {
        log_format: first.parse().ok(),
        json_fields: first.parse().ok(),
        ignore_query: vec!["token".into()],
    };
    for options in [Options::default(), described] {
        let mut reader = LogReader::new(options).unwrap();
        let Ok(log) = reader.read(input, "log").and_then(|()| reader.finish()) else {
            continue;
        };
        let requests = log.tally.lines - log.tally.unread - log.tally.skipped;
        // A request makes at most one visit and one departure.
        assert!(log.follow(1, None).unwrap().steps() <= 2 * requests);
    }
}
