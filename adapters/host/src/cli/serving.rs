//! The flags of a server, beside those of its cache.

use std::path::PathBuf;
use std::time::Duration;

use clap::Args;

use crate::{FileError, parse_duration};

/// The flags for TLS, the access log and stopping. Add them with `#[command(flatten)]`.
#[derive(Args, Clone, Debug)]
#[command(about = None, long_about = None)]
#[group(id = "mocha_serving")]
#[non_exhaustive]
pub struct Serving {
    /// Speak TLS with the certificate chain in this PEM file. SIGHUP reads it again.
    #[arg(long, value_name = "FILE", requires = "tls_key")]
    pub tls_cert: Option<PathBuf>,

    /// The PEM file of that certificate's private key.
    #[arg(long, value_name = "FILE", requires = "tls_cert")]
    pub tls_key: Option<PathBuf>,

    /// Append a line of JSON for each request; - is standard output. SIGHUP opens it again.
    #[arg(long, value_name = "FILE")]
    pub access_log: Option<PathBuf>,

    /// How long responses under way may take after SIGTERM.
    #[arg(long, value_name = "DURATION", default_value = "10s", value_parser = parse_duration)]
    pub drain: Duration,
}

impl Serving {
    /// Reads the certificate, if there is one. `protocols` are offered by ALPN.
    ///
    /// # Errors
    ///
    /// As [`Tls::load`](crate::Tls::load).
    #[cfg(feature = "tls")]
    pub fn tls(&self, protocols: &[&str]) -> Result<Option<crate::Tls>, FileError> {
        let files = self.tls_cert.as_ref().zip(self.tls_key.as_ref());
        files
            .map(|(chain, key)| crate::Tls::load(chain, key, protocols))
            .transpose()
    }

    /// Checks that the access log has a place, without making it.
    ///
    /// # Errors
    ///
    /// If its folder is missing, or it is a folder itself.
    pub fn check_access_log(&self) -> Result<(), FileError> {
        let Some(path) = &self.access_log else {
            return Ok(());
        };
        let folder = path
            .parent()
            .filter(|folder| !folder.as_os_str().is_empty());
        let cause = match folder.is_none_or(|folder| folder.is_dir()) {
            false => "its folder does not exist",
            true if path.is_dir() => "it is a folder",
            true => return Ok(()),
        };
        Err(FileError::new("write the access log to", path, cause))
    }
}
