//! Sizes and durations on the command line.

use std::time::Duration;

/// Such as `1048576`, `64MiB` or `5GB`.
pub(crate) fn size(text: &str) -> Result<u64, String> {
    match mocha_host::parse_size(text) {
        Ok(size @ 1..) => Ok(size),
        _ => Err("expected a size from 1 byte to 1EiB, such as 1048576, 64MiB or 5GB".to_owned()),
    }
}

/// Such as `10s`, `500ms` or `1h`.
pub(crate) fn duration(text: &str) -> Result<Duration, String> {
    mocha_host::parse_duration(text)
        .map_err(|_| "expected a duration such as 10s, 500ms or 1h".to_owned())
}
