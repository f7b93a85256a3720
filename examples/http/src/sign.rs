//! The command `sign`.

use std::path::PathBuf;
use std::time::{Duration, UNIX_EPOCH};

use anyhow::Context;
use clap::Args;
use http::Uri;
use mocha_host::{Configured, parse_duration};

use crate::setup;

#[derive(Args, Debug)]
pub(crate) struct Sign {
    /// A full URL, or a path on a route for any host.
    url: Uri,

    /// The proxy's file, which has the key.
    #[arg(long, value_name = "FILE")]
    config: PathBuf,

    /// How long the URL is good.
    #[arg(long, value_name = "DURATION", default_value = "1h", value_parser = parse_duration)]
    valid_for: Duration,

    /// Sign for every path that starts with this, as a playlist needs for its segments.
    #[arg(long, value_name = "PATH")]
    prefix: Option<String>,
}

impl Sign {
    pub(crate) fn run(self) -> anyhow::Result<()> {
        let (_, site) = setup::load(&Configured::from_file(self.config))?;
        let signer = site.signer(self.url.host(), self.url.path());
        let signer = signer.context("no route with `signing-keys` is for that URL")?;
        let target = self
            .url
            .path_and_query()
            .map_or("/", |target| target.as_str());
        let expires = (UNIX_EPOCH.elapsed()? + self.valid_for).as_secs();
        let signed = match &self.prefix {
            Some(prefix) => signer.sign_prefix(target, prefix, expires),
            None => Some(signer.sign(target, expires)),
        };
        let mut url = self.url.clone().into_parts();
        url.path_and_query = Some(
            signed
                .context("the path does not start with the prefix")?
                .parse()?,
        );
        println!("{}", Uri::from_parts(url)?);
        Ok(())
    }
}
