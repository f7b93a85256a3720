//! Lines as an nginx `log_format` describes them.

use std::str::FromStr;

use super::{Cause, Field, Fields, find_unescaped};

const MISMATCH: Cause = "it does not match --log-format";
/// `10/Oct/2000:13:55:36 -0700`, which has a space of its own.
const LOCAL_TIME: usize = 26;

/// An nginx `log_format` string, or the whole directive.
#[derive(Clone, Debug)]
pub struct Template {
    start: String,
    variables: Vec<Variable>,
}

#[derive(Clone, Debug)]
struct Variable {
    field: Option<Field>,
    least: usize,
    /// The text up to the next variable.
    until: String,
}

/// The quoted strings of a directive joined, or `text` if it is no directive.
fn unquoted(text: &str) -> String {
    let text = text.trim();
    if !text.starts_with("log_format") && !text.starts_with('\'') {
        return text.to_owned();
    }
    let (mut joined, mut open, mut escaped) = (String::new(), None, false);
    for c in text.chars() {
        match open {
            None if c == '\'' || c == '"' => open = Some(c),
            None => {}
            Some(quote) if c == quote && !escaped => open = None,
            Some(_) if escaped && (c == '\'' || c == '"') => {
                joined.pop();
                joined.push(c);
            }
            Some(_) => joined.push(c),
        }
        escaped = c == '\\' && !escaped;
    }
    joined
}

impl FromStr for Template {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let text = unquoted(text).replace("\\t", "\t");
        let mut parts = text.split('$');
        let start = parts.next().unwrap_or_default().to_owned();
        let variable = |part: &str| {
            let is_after_name = |c: char| !c.is_ascii_alphanumeric() && c != '_';
            let braced = part.strip_prefix('{').and_then(|part| part.split_once('}'));
            let plain = part.split_at(part.find(is_after_name).unwrap_or(part.len()));
            let (name, until) = braced.unwrap_or(plain);
            Variable {
                // In nginx that is the length of the request's body.
                field: Field::named(name).filter(|_| name != "content_length"),
                least: if name == "time_local" { LOCAL_TIME } else { 0 },
                until: until.to_owned(),
            }
        };
        let variables: Vec<_> = parts.map(variable).collect();
        for (fields, example) in [
            (&[Field::Time][..], "$time_local or $msec"),
            (&[Field::Request, Field::Path], "$request or $request_uri"),
            (&[Field::Bytes, Field::BytesWithHead], "$body_bytes_sent"),
        ] {
            let is_there = |each: &Variable| each.field.is_some_and(|it| fields.contains(&it));
            if !variables.iter().any(is_there) {
                return Err(format!(
                    "the format needs {example}; quote it with ' in a shell"
                ));
            }
        }
        Ok(Self { start, variables })
    }
}

impl Template {
    pub(super) fn split<'a>(
        &self,
        line: &'a [u8],
        fields: &mut Fields<'a>,
    ) -> Result<usize, Cause> {
        let mut rest = line.strip_prefix(self.start.as_bytes()).ok_or(MISMATCH)?;
        // Variables with nothing between them, as in `$uri$is_args$args`, are read as the first.
        let mut joined = None;
        for (number, variable) in self.variables.iter().enumerate() {
            let is_last = number + 1 == self.variables.len();
            joined = match (joined, variable.field) {
                (None | Some(Field::Host), Some(field)) => Some(field),
                _ => joined,
            };
            let end = match variable.until.as_bytes() {
                [] if is_last => rest.len(),
                [] => continue,
                until => {
                    let tail = rest.get(variable.least..).ok_or(MISMATCH)?;
                    variable.least + find_unescaped(tail, until).ok_or(MISMATCH)?
                }
            };
            if let Some(field) = joined.take() {
                fields.set(field, &rest[..end]);
            }
            rest = &rest[end + variable.until.len()..];
        }
        Ok(self.variables.len())
    }
}
