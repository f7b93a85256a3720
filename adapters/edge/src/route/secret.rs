//! Values that no log or message may show.

use std::fmt;
use std::path::{Path, PathBuf};

use serde::Deserialize;

use super::RouteError;

/// A text, or where to find it. It is read when its route is added.
#[derive(Clone, Deserialize)]
#[serde(
    untagged,
    deny_unknown_fields,
    expecting = "expected a \"text\", { env = \"NAME\" } or { file = \"PATH\" }"
)]
#[non_exhaustive]
pub enum Secret {
    /// The text itself.
    Text(String),
    /// In the environment.
    Env {
        /// The variable's name.
        env: String,
    },
    /// In a file, without the white space around it.
    File {
        /// Its path.
        file: PathBuf,
    },
}

impl Secret {
    pub(crate) fn read(&self, folder: &Path) -> Result<String, RouteError> {
        match self {
            Self::Text(text) => Ok(text.clone()),
            Self::Env { env } => std::env::var(env)
                .ok()
                .filter(|text| !text.is_empty())
                .ok_or_else(|| RouteError(format!("the environment has no {env}"))),
            Self::File { file } => match mocha_host::read_text(&folder.join(file)) {
                Ok(text) => Ok(text.trim().to_owned()),
                Err(error) => Err(RouteError::of(error)),
            },
        }
    }
}

impl fmt::Debug for Secret {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Secret")
    }
}
