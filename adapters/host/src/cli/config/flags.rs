//! Flags as text, from the command line or the file, for clap to judge together.

use std::collections::BTreeMap;
use std::ffi::OsString;

use clap::builder::Resettable;
use clap::parser::ValueSource;
use clap::{ArgMatches, Command};

/// By long name.
#[derive(Clone, Debug, Default)]
pub(super) struct Given(pub(super) BTreeMap<String, Value>);

#[derive(Clone, Debug)]
pub(super) struct Value {
    /// One for each time that the flag is given. A switch has `None`.
    pub(super) texts: Vec<Option<OsString>>,
    /// Where it is in the file.
    pub(super) line: Option<usize>,
}

/// The command, with no flag required or in need of another.
pub(super) fn lenient(command: Command) -> Command {
    command.mut_args(|arg| arg.required(false).requires(Resettable::Reset))
}

impl Given {
    pub(super) fn typed(command: &Command, matches: &ArgMatches) -> Self {
        let typed = command.get_arguments().filter_map(|arg| {
            let id = arg.get_id().as_str();
            (matches.value_source(id)? == ValueSource::CommandLine).then_some(())?;
            let takes_values = arg.get_action().takes_values();
            let texts = matches
                .get_raw(id)?
                .map(|text| takes_values.then(|| text.to_owned()));
            let value = Value {
                texts: texts.collect(),
                line: None,
            };
            Some((arg.get_long()?.to_owned(), value))
        });
        Self(typed.collect())
    }

    pub(super) fn values(&self, name: &str) -> Option<&[Option<OsString>]> {
        self.0.get(name).map(|value| &value.texts[..])
    }

    pub(super) fn parse(&self, command: &mut Command) -> Result<ArgMatches, clap::Error> {
        let arguments = self
            .0
            .iter()
            .flat_map(|(name, value)| value.arguments(name));
        command.try_get_matches_from_mut(arguments)
    }

    /// The line of a key without which the flags would not fail in this way.
    pub(super) fn line_to_blame(
        &self,
        error: &clap::Error,
        command: impl Fn() -> Command,
    ) -> Option<usize> {
        let cause = super::super::process::without_usage;
        self.0.iter().find_map(|(name, value)| {
            let mut rest = self.clone();
            rest.0.remove(name);
            let is_cured = rest.parse(&mut command()).err().is_none_or(|left| {
                left.kind() != error.kind() || cause(&left).len() < cause(error).len()
            });
            value.line.filter(|_| is_cured)
        })
    }
}

impl Value {
    pub(super) fn arguments(&self, name: &str) -> impl Iterator<Item = OsString> {
        self.texts.iter().map(move |text| {
            let mut argument = OsString::from(format!("--{name}"));
            argument.extend(
                text.iter()
                    .flat_map(|text| ["=".as_ref(), text.as_os_str()]),
            );
            argument
        })
    }
}
