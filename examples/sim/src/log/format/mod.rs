//! Taking a log line apart into its fields.

mod common;
mod field;
mod json;
mod template;
mod w3c;

pub(super) use field::{Field, Fields};
pub use json::JsonFields;
pub use template::Template;
pub(super) use w3c::W3c;

/// Why a line cannot be read.
pub(super) type Cause = &'static str;

/// Tells each line's format from the line itself, so that joined logs may differ.
#[derive(Debug)]
pub(super) struct Formats {
    template: Option<Template>,
    json: JsonFields,
    w3c: W3c,
}

impl Formats {
    pub(super) fn new(template: Option<Template>, json: JsonFields) -> Self {
        Self {
            template,
            json,
            w3c: W3c::default(),
        }
    }

    /// Takes a line that starts with `#`.
    pub(super) fn directive(&mut self, line: &[u8]) {
        self.w3c.directive(line);
    }

    /// Fills `fields`, and returns how many the line has in all.
    pub(super) fn split<'a>(
        &mut self,
        line: &'a [u8],
        fields: &mut Fields<'a>,
    ) -> Result<usize, Cause> {
        match &self.template {
            Some(template) => template.split(line, fields),
            None if line.starts_with(b"{") => self.json.split(line, fields),
            None if self.w3c.fits(line) => self.w3c.split(line, fields),
            None => common::split(line, fields),
        }
    }
}

/// Where `needle` first occurs without a backslash that escapes it.
fn find_unescaped(text: &[u8], needle: &[u8]) -> Option<usize> {
    memchr::memchr_iter(needle[0], text).find(|&at| {
        let slashes = text[..at].iter().rev().take_while(|&&byte| byte == b'\\');
        text[at..].starts_with(needle) && slashes.count() % 2 == 0
    })
}
