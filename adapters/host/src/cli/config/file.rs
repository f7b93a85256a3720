//! Reading the file, with the line of each fault.

use std::any::TypeId;
use std::ffi::OsString;
use std::fmt::Display;
use std::ops::Range;
use std::path::{Path, PathBuf};

use clap::Command;
use serde::de::DeserializeOwned;
use toml::Spanned;
use toml::de::{DeTable, DeValue, ValueDeserializer};

use super::flags::{Given, Value};
use super::{ConfigError, RouteEntry};
use crate::cli::process::without_usage;
use crate::text_file;

type Item<'a> = Spanned<DeValue<'a>>;

/// The flags and routes of the file at `path`. `command` judges each flag by itself.
pub(super) fn read<R: DeserializeOwned>(
    path: &Path,
    command: &mut Command,
) -> Result<(Given, Vec<RouteEntry<R>>), ConfigError> {
    let text = text_file::read(path).map_err(|cause| ConfigError::new(path, None, cause))?;
    let file = File {
        path,
        text: &text,
        ends: text.match_indices('\n').map(|(at, _)| at).collect(),
    };
    let table = DeTable::parse(&text).map_err(|error| file.syntax_error(&error))?;
    let mut entries: Vec<_> = table.into_inner().into_iter().collect();
    entries.sort_by_key(|(key, _)| key.span().start);
    let (mut given, mut routes) = (Given::default(), Vec::new());
    for (key, item) in entries {
        let (name, at) = (key.get_ref().as_ref(), key.span());
        if name != "route" {
            given
                .0
                .insert(name.to_owned(), file.flag(command, name, at, &item)?);
        } else if let DeValue::Array(tables) = item.into_inner() {
            routes = tables
                .into_iter()
                .map(|table| file.route(table))
                .collect::<Result<_, _>>()?;
        } else {
            return Err(file.error(at, "each route starts with [[route]], in double brackets"));
        }
    }
    Ok((given, routes))
}

struct File<'a> {
    path: &'a Path,
    text: &'a str,
    /// Where its lines end.
    ends: Vec<usize>,
}

impl File<'_> {
    fn line(&self, at: &Range<usize>) -> usize {
        self.ends.partition_point(|&end| end < at.start) + 1
    }

    fn error(&self, at: Range<usize>, cause: impl Display) -> ConfigError {
        ConfigError::new(self.path, Some(self.line(&at)), cause)
    }

    /// Only the message is taken, since the line itself may hold a secret.
    fn syntax_error(&self, error: &toml::de::Error) -> ConfigError {
        let at = error.span().unwrap_or_default();
        let line = self.text.lines().nth(self.line(&at) - 1).unwrap_or("");
        let value = line.split_once('=').map_or("", |(_, value)| value.trim());
        let is_bare = !value.is_empty() && !value.starts_with(['"', '\'', '[', '{']);
        let hint = if is_bare {
            "; text, sizes and durations go in \"quotes\""
        } else {
            ""
        };
        self.error(at, format_args!("{}{hint}", error.message()))
    }

    fn flag(
        &self,
        command: &mut Command,
        name: &str,
        at: Range<usize>,
        item: &Item<'_>,
    ) -> Result<Value, ConfigError> {
        let Some(arg) = command
            .get_arguments()
            .find(|arg| arg.get_long() == Some(name) && name != "help")
        else {
            let names = command
                .get_arguments()
                .filter_map(|arg| arg.get_long())
                .chain(["route"]);
            let likeness = |known: &str| (strsim::jaro(known, name) * 100.0) as u32;
            let nearest = names
                .max_by_key(|known| likeness(known))
                .filter(|known| likeness(known) > 75);
            let hint =
                nearest.map_or_else(String::new, |known| format!("; did you mean `{known}`?"));
            return Err(self.error(at, format_args!("unknown key `{name}`{hint}")));
        };
        let is_path = arg.get_value_parser().type_id() == TypeId::of::<PathBuf>();
        let items = item
            .get_ref()
            .as_array()
            .map_or(std::slice::from_ref(item), |items| items);
        let mut texts = Vec::new();
        for item in items {
            let text: OsString = match item.get_ref() {
                DeValue::Boolean(is_on) if !arg.get_action().takes_values() => {
                    texts.extend(is_on.then_some(None));
                    continue;
                }
                DeValue::String(path) if is_path && !["", "-"].contains(&&**path) => self
                    .path
                    .parent()
                    .unwrap_or(Path::new(""))
                    .join(&**path)
                    .into(),
                DeValue::String(text) => text.as_ref().into(),
                DeValue::Integer(number) => number.to_string().into(),
                DeValue::Float(number) => number.as_str().into(),
                other => {
                    let cause = format_args!("`{name}` takes no {}", other.type_str());
                    return Err(self.error(item.span(), cause));
                }
            };
            texts.push(Some(text));
        }
        let value = Value {
            texts,
            line: Some(self.line(&at)),
        };
        match command.try_get_matches_from_mut(value.arguments(name)) {
            Ok(_) => Ok(value),
            Err(error) => Err(self.error(at, without_usage(&error))),
        }
    }

    fn route<R: DeserializeOwned>(&self, mut item: Item<'_>) -> Result<RouteEntry<R>, ConfigError> {
        let at = item.span();
        let DeValue::Table(table) = item.get_mut() else {
            return Err(self.error(at, "a route is a table of keys"));
        };
        let mut text = |key: &str| {
            table
                .remove(key)
                .map(|item| self.take::<String>(item))
                .transpose()
        };
        Ok(RouteEntry {
            host: text("host")?,
            prefix: text("prefix")?.unwrap_or_else(|| "/".to_owned()),
            line: self.line(&at),
            settings: self.take(item)?,
        })
    }

    fn take<T: DeserializeOwned>(&self, item: Item<'_>) -> Result<T, ConfigError> {
        let at = item.span();
        T::deserialize(ValueDeserializer::from(item))
            .map_err(|error| self.error(error.span().unwrap_or(at), without_value(error.message())))
    }
}

/// serde quotes a text that stands in place of a list or a table, and that may be a secret.
fn without_value(message: &str) -> String {
    let Some((_, wanted)) = (message.strip_prefix("invalid type: string "))
        .and_then(|rest| rest.rsplit_once(", expected "))
    else {
        return message.to_owned();
    };
    match wanted {
        "a sequence" => "expected a list, in [brackets]".into(),
        _ if wanted == "a map" || wanted.starts_with("struct ") => {
            "expected a table, in { braces }".into()
        }
        _ => format!("expected {wanted}, not a text"),
    }
}
