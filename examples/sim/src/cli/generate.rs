//! `mocha-sim generate`.

use std::fs::File;
use std::io::{self, Write};
use std::path::PathBuf;

use anyhow::{Context, Result, ensure};
use flate2::Compression;
use flate2::write::GzEncoder;

use crate::progress;
use crate::trace::{write_viewings, write_views};
use crate::workload::{Scene, Workload};

/// Scenes hold all views in memory.
const MOST_STAGED: u64 = 5_000_000;

#[derive(clap::Args)]
pub(super) struct Generate {
    /// Write to this file, gzipped if it ends in .gz [default: standard output].
    #[arg(long, short, value_name = "FILE")]
    output: Option<PathBuf>,
    /// Change the views by each of these in turn.
    #[arg(long, value_name = "NAMES", value_delimiter = ',')]
    scene: Vec<Scene>,
    #[command(flatten)]
    workload: Workload,
}

impl Generate {
    pub(super) fn run(self) -> Result<()> {
        ensure!(
            self.scene.is_empty() || self.workload.views <= MOST_STAGED,
            "a scene takes at most {MOST_STAGED} views"
        );
        let staged = (!self.scene.is_empty()).then(|| self.workload.stage(&self.scene));
        let (staged, views) = (staged.transpose()?, self.workload.generate()?);
        let write = |out: &mut dyn Write| match staged {
            Some(staged) => write_viewings(staged, out),
            None if self.output.is_none() => write_views(views, out),
            None => write_views(progress::bar(self.workload.views).wrap_iter(views), out),
        };
        let Some(path) = &self.output else {
            return Ok(write(&mut io::stdout().lock())?);
        };
        let written = File::create(path).and_then(|mut file| {
            if path.extension().is_none_or(|extension| extension != "gz") {
                return write(&mut file);
            }
            let mut gzip = GzEncoder::new(file, Compression::default());
            write(&mut gzip)?;
            gzip.try_finish()
        });
        written.with_context(|| format!("cannot write {path:?}"))
    }
}
