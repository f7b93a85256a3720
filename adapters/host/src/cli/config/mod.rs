//! A TOML file in which every flag is a key, with routes beside them.

mod file;
mod flags;

use std::collections::BTreeSet;
use std::fmt::{self, Display};
use std::marker::PhantomData;
use std::path::{Path, PathBuf};

use clap::{Arg, ArgMatches, Args, Command, FromArgMatches, value_parser};
use serde::de::DeserializeOwned;

use self::flags::Given;

const CONFIG: &str = "mocha_config";

/// The flags `F` and `--config FILE`, as they were typed. Use it in place of `F` in a command.
///
/// What `F` requires is checked only by [`load`](Self::load), since the file may have it.
pub struct Configured<F> {
    file: Option<PathBuf>,
    typed: Given,
    flags: PhantomData<fn() -> F>,
}

/// The command line over the file, as they were at one moment.
#[derive(Debug)]
pub struct Config<F, R> {
    /// The flags.
    pub flags: F,
    /// The file's `[[route]]` tables, in order.
    pub routes: Vec<RouteEntry<R>>,
    file: PathBuf,
    given: Given,
}

/// One `[[route]]` table.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct RouteEntry<R> {
    /// The host that it is for, or any.
    pub host: Option<String>,
    /// What paths start with: `/` if left out.
    pub prefix: String,
    /// Where it starts in the file.
    pub line: usize,
    /// Its other keys.
    pub settings: R,
}

/// A wrong file or command line. The message has the file, the line and the cause.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{message}")]
pub struct ConfigError {
    message: String,
    /// No file has a part in it.
    pub(super) is_usage: bool,
}

impl ConfigError {
    fn new(file: &Path, line: Option<usize>, cause: impl Display) -> Self {
        let (shown, is_usage) = (file.display(), file.as_os_str().is_empty());
        let message = match line {
            _ if is_usage => cause.to_string(),
            Some(line) => format!("{shown}, line {line}: {cause}"),
            None => format!("{shown}: {cause}"),
        };
        Self { message, is_usage }
    }
}

impl<F: Args> Configured<F> {
    /// The file alone, as if nothing else had been typed.
    pub fn from_file(file: PathBuf) -> Self {
        Self {
            file: Some(file),
            typed: Given::default(),
            flags: PhantomData,
        }
    }

    /// Reads the file, if there is one, and lays the command line over it. Call it again to reload.
    ///
    /// `R` takes a route's keys other than `host` and `prefix`, and should deny unknown ones.
    ///
    /// # Errors
    ///
    /// If the file cannot be read, or a key, a value or their combination is wrong.
    pub fn load<R: DeserializeOwned>(&self) -> Result<Config<F, R>, ConfigError> {
        let path = self.file.clone().unwrap_or_default();
        let command = || F::augment_args(Command::new("").no_binary_name(true));
        let (mut given, routes) = match &self.file {
            Some(path) => file::read(path, &mut flags::lenient(command()))?,
            None => Default::default(),
        };
        given.0.extend(self.typed.0.clone());
        let flags = given
            .parse(&mut command())
            .and_then(|matches| F::from_arg_matches(&matches))
            .map_err(|error| {
                let cause = super::process::without_usage(&error);
                ConfigError::new(&path, given.line_to_blame(&error, command), cause)
            })?;
        Ok(Config {
            flags,
            routes,
            file: path,
            given,
        })
    }
}

impl<F, R> Config<F, R> {
    /// The flags, by their long names, that are given otherwise than in `earlier`.
    pub fn changed_since<'a>(&'a self, earlier: &'a Self) -> BTreeSet<&'a str> {
        let (new, old) = (&self.given, &earlier.given);
        let names = new.0.keys().chain(old.0.keys()).map(String::as_str);
        names
            .filter(|name| new.values(name) != old.values(name))
            .collect()
    }

    /// The error for a fault that the program finds in the route that starts at `line`.
    pub fn refuse(&self, line: usize, cause: impl Display) -> ConfigError {
        ConfigError::new(&self.file, Some(line), cause)
    }

    /// The error for a fault that the program finds in the flag with the long name `flag`.
    pub fn refuse_flag(&self, flag: &str, cause: impl Display) -> ConfigError {
        let line = self.given.0.get(flag).and_then(|value| value.line);
        ConfigError::new(&self.file, line, cause)
    }

    /// As [`refuse_flag`](Self::refuse_flag), for a fault in the file that the flag names.
    pub fn refuse_file(&self, flag: &str, cause: impl Display) -> ConfigError {
        ConfigError {
            is_usage: false,
            ..self.refuse_flag(flag, cause)
        }
    }

    /// Whether the flag with the long name `flag` is taken from the file.
    pub fn is_from_file(&self, flag: &str) -> bool {
        (self.given.0.get(flag)).is_some_and(|value| value.line.is_some())
    }

    /// The folder of the file, from which its relative paths start.
    pub fn folder(&self) -> &Path {
        self.file.parent().unwrap_or(Path::new(""))
    }
}

impl<F: Args> Args for Configured<F> {
    fn augment_args(command: Command) -> Command {
        let config = Arg::new(CONFIG)
            .long("config")
            .value_name("FILE")
            .value_parser(value_parser!(PathBuf))
            .help("A TOML file of routes, and of these flags as keys. Flags win. SIGHUP reads it again");
        flags::lenient(F::augment_args(command.arg(config)))
    }

    fn augment_args_for_update(command: Command) -> Command {
        Self::augment_args(command)
    }
}

impl<F: Args> FromArgMatches for Configured<F> {
    fn from_arg_matches(matches: &ArgMatches) -> Result<Self, clap::Error> {
        Ok(Self {
            file: matches.get_one(CONFIG).cloned(),
            typed: Given::typed(&F::augment_args(Command::new("")), matches),
            flags: PhantomData,
        })
    }

    fn update_from_arg_matches(&mut self, matches: &ArgMatches) -> Result<(), clap::Error> {
        let newer = Self::from_arg_matches(matches)?;
        self.file = newer.file.or(self.file.take());
        self.typed.0.extend(newer.typed.0);
        Ok(())
    }
}

impl<F> Clone for Configured<F> {
    fn clone(&self) -> Self {
        Self {
            file: self.file.clone(),
            typed: self.typed.clone(),
            flags: PhantomData,
        }
    }
}

impl<F> fmt::Debug for Configured<F> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Configured")
            .field("file", &self.file)
            .finish_non_exhaustive()
    }
}
