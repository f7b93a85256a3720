//! The W3C extended format, as CloudFront writes it.

use super::{Cause, Field, Fields};

/// CloudFront's standard columns, for a file that has lost its `#Fields` line.
const CLOUDFRONT: &str = "date time x-edge-location sc-bytes c-ip cs-method cs(Host) cs-uri-stem \
    sc-status cs(Referer) cs(User-Agent) cs-uri-query cs(Cookie) x-edge-result-type \
    x-edge-request-id x-host-header cs-protocol cs-bytes time-taken x-forwarded-for ssl-protocol \
    ssl-cipher x-edge-response-result-type cs-protocol-version fle-status fle-encrypted-fields \
    c-port time-to-first-byte x-edge-detailed-result-type sc-content-type sc-content-len \
    sc-range-start sc-range-end";

#[derive(Debug)]
pub(in crate::log) struct W3c {
    columns: Vec<Option<Field>>,
    is_declared: bool,
}

impl Default for W3c {
    fn default() -> Self {
        Self {
            columns: columns(CLOUDFRONT),
            is_declared: false,
        }
    }
}

fn columns(names: &str) -> Vec<Option<Field>> {
    names.split_whitespace().map(Field::named).collect()
}

impl W3c {
    pub(super) fn directive(&mut self, line: &[u8]) {
        if let Some(names) = line.strip_prefix(b"#Fields:") {
            (self.columns, self.is_declared) = (columns(&String::from_utf8_lossy(names)), true);
        }
    }

    pub(super) fn fits(&self, line: &[u8]) -> bool {
        matches!(
            line,
            [
                _,
                _,
                _,
                _,
                b'-',
                _,
                _,
                b'-',
                _,
                _,
                b'\t' | b' ',
                _,
                _,
                b':',
                ..
            ]
        ) || self.is_declared && memchr::memchr(b'\t', line).is_some()
    }

    pub(super) fn split<'a>(
        &self,
        line: &'a [u8],
        fields: &mut Fields<'a>,
    ) -> Result<usize, Cause> {
        let gap = if line.contains(&b'\t') { b'\t' } else { b' ' };
        let mut count = 0;
        for (text, column) in line.split(|&byte| byte == gap).zip(&self.columns) {
            count += 1;
            if let Some(field) = *column {
                fields.set(field, text);
            }
        }
        match count == self.columns.len() {
            true => Ok(count),
            false if self.is_declared => Err("it has fewer fields than the #Fields line"),
            false => Err("it is not CloudFront's, and no #Fields line comes before it"),
        }
    }
}
