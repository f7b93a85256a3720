//! Why a host cannot start.

use std::fmt::Display;
use std::path::{Path, PathBuf};

use mocha_cache::BuildError;
use mocha_cache::policies::UnknownPolicy;
use mocha_cache::prefetch::InvalidPrefetcher;
use mocha_cache::segmenter::UnknownSegmenter;

/// Why [`Host::open`](crate::Host::open) failed. Each message is one line with its cause.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum StartError {
    /// A size is impossible.
    #[error(transparent)]
    Build(#[from] BuildError),
    /// No policy has that name.
    #[error(transparent)]
    Policy(#[from] UnknownPolicy),
    /// No segmenter has that name.
    #[error(transparent)]
    Segmenter(#[from] UnknownSegmenter),
    /// The prefetch settings are impossible.
    #[error(transparent)]
    Prefetcher(#[from] InvalidPrefetcher),
    /// The share of the capacity for preloading is out of range.
    #[error("--preload-share must be above 0 and at most 1, not {0}")]
    PreloadShare(f64),
    /// The file of hotspots or the catalogue is unreadable or wrong.
    #[error(transparent)]
    File(#[from] FileError),
    /// A folder cannot hold the cache.
    #[error(transparent)]
    Folder(#[from] FolderError),
    /// There is no tokio runtime, or it is shutting down.
    #[error("a cache needs a running tokio runtime")]
    NoRuntime,
}

/// An operator's file that is unreadable or wrong.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("cannot {purpose} {path:?}: {cause}")]
pub struct FileError {
    purpose: &'static str,
    path: PathBuf,
    cause: String,
}

impl FileError {
    pub(crate) fn new(purpose: &'static str, path: &Path, cause: impl Display) -> Self {
        Self {
            purpose,
            path: path.to_owned(),
            cause: cause.to_string(),
        }
    }

    /// The file.
    pub fn path(&self) -> &Path {
        &self.path
    }
}

/// A folder that cannot be made or read, is in use, or holds a newer format.
#[derive(Debug, thiserror::Error)]
#[error("{what}: {cause}")]
pub struct FolderError {
    what: String,
    cause: std::io::Error,
}

impl FolderError {
    pub(crate) fn new(what: impl Into<String>, cause: std::io::Error) -> Self {
        let what = what.into();
        Self { what, cause }
    }

    pub(crate) fn with_cause(&self) -> String {
        format!("{}: {}", self.what, self.cause)
    }

    /// The kind of failure: [`ResourceBusy`](std::io::ErrorKind::ResourceBusy) if the folder is in use.
    pub fn kind(&self) -> std::io::ErrorKind {
        self.cause.kind()
    }
}

/// Why a line of an operator's file is wrong. Only its text is kept.
pub(crate) type Cause = Box<dyn std::error::Error>;

/// Returns a [`Cause`] with this message unless the condition holds.
macro_rules! require {
    ($condition:expr, $($message:tt)+) => {
        let holds: bool = $condition;
        if !holds {
            return Err(format!($($message)+).into());
        }
    };
}
pub(crate) use require;
