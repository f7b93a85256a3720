//! One JSON object a line, as our proxies write.

use std::borrow::Cow;
use std::fmt;
use std::str::FromStr;

use serde::Deserializer;
use serde::de::{MapAccess, Visitor};
use serde_json::value::RawValue;

use super::{Cause, Field, Fields};
use crate::Map;

/// The most keys whose meaning is remembered.
const MAX_KEYS: usize = 1024;

/// Which keys hold which fields, as in `time=ts,path=request.uri`. Usual keys need no mention.
#[derive(Clone, Debug, Default)]
pub struct JsonFields {
    named: Vec<(String, Field)>,
    /// The fields of the keys seen so far at the top level.
    seen: Map<String, Option<Field>>,
}

impl FromStr for JsonFields {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let pair = |pair: &str| {
            let parts = pair.split_once('=');
            let found = parts.and_then(|(field, key)| {
                Some((key.trim().to_owned(), Field::named(field.trim())?))
            });
            found.ok_or_else(|| {
                format!(
                    "{pair:?} is not FIELD=KEY with a field among {}",
                    Field::listed()
                )
            })
        };
        let pairs = text.split(',').filter(|pair| !pair.trim().is_empty());
        Ok(Self {
            named: pairs.map(pair).collect::<Result<_, _>>()?,
            ..Self::default()
        })
    }
}

impl JsonFields {
    pub(super) fn split<'a>(
        &mut self,
        line: &'a [u8],
        fields: &mut Fields<'a>,
    ) -> Result<usize, Cause> {
        const INVALID: Cause = "it is not a whole JSON object";
        let line = str::from_utf8(line).map_err(|_| "it is JSON, but not UTF-8")?;
        let mut parser = serde_json::Deserializer::from_str(line);
        let members = Members {
            names: self,
            prefix: "",
            fields,
        };
        parser.deserialize_map(members).map_err(|_| INVALID)?;
        parser.end().map(|()| 0).map_err(|_| INVALID)
    }

    fn field(&mut self, path: &str) -> Option<Field> {
        if let Some(field) = self.seen.get(path) {
            return *field;
        }
        let is_free = |field: &Field| self.named.iter().all(|named| named.1 != *field);
        let named = self.named.iter().find(|named| named.0 == path);
        let field = named
            .map(|named| named.1)
            .or(Field::named(path).filter(is_free));
        if self.seen.len() < MAX_KEYS && path.len() < 256 {
            self.seen.insert(path.to_owned(), field);
        }
        field
    }
}

struct Members<'m, 'a> {
    names: &'m mut JsonFields,
    /// The keys of the objects around this one, each with a dot.
    prefix: &'m str,
    fields: &'m mut Fields<'a>,
}

/// A string without its quotes and escapes, the first of a list, or a number as written.
fn text(raw: &str) -> Cow<'_, str> {
    if raw.starts_with('[') {
        let list: Vec<&RawValue> = serde_json::from_str(raw).unwrap_or_default();
        let first = list.first().map(|first| first.get());
        return first
            .filter(|first| !first.starts_with('['))
            .map(text)
            .unwrap_or_default();
    }
    match raw
        .strip_prefix('"')
        .and_then(|rest| rest.strip_suffix('"'))
    {
        Some(inner) if inner.contains('\\') => serde_json::from_str(raw).unwrap_or(inner.into()),
        Some(inner) => inner.into(),
        None if raw == "null" => Cow::default(),
        None => raw.into(),
    }
}

impl<'a> Visitor<'a> for Members<'_, 'a> {
    type Value = ();

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("an object")
    }

    fn visit_map<A: MapAccess<'a>>(self, mut map: A) -> Result<(), A::Error> {
        while let Some((key, value)) = map.next_entry::<&RawValue, &RawValue>()? {
            let (key, value) = (text(key.get()), value.get());
            let path = match self.prefix {
                "" => key,
                prefix => format!("{prefix}{key}").into(),
            };
            if value.starts_with('{') {
                let prefix = format!("{path}.");
                if self
                    .names
                    .named
                    .iter()
                    .any(|named| named.0.starts_with(&prefix))
                {
                    let inner = Members {
                        names: self.names,
                        prefix: &prefix,
                        fields: self.fields,
                    };
                    let mut parser = serde_json::Deserializer::from_str(value);
                    parser
                        .deserialize_map(inner)
                        .map_err(serde::de::Error::custom)?;
                }
            } else if let Some(field) = self.names.field(&path) {
                match text(value) {
                    Cow::Borrowed(text) => self.fields.set(field, text.as_bytes()),
                    Cow::Owned(text) => self.fields.set(field, text.into_bytes()),
                }
            }
        }
        Ok(())
    }
}
