//! The flags that say where a report goes.

use std::io::{self, BufWriter, Write};
use std::path::PathBuf;

use anyhow::{Context, Result};

use crate::report::{Report, Row};

#[derive(clap::Args)]
pub(super) struct Output {
    /// Print {"rows": [...]} in place of a table.
    #[arg(long, conflicts_with = "csv")]
    json: bool,
    /// Print CSV in place of a table.
    #[arg(long)]
    csv: bool,
    /// Also write SVG plots into this folder.
    #[arg(long, value_name = "DIR")]
    plot: Option<PathBuf>,
}

#[derive(serde::Serialize)]
struct Json {
    #[serde(flatten)]
    report: Report,
    #[serde(flatten)]
    summary: Row,
}

impl Output {
    /// Makes a report and writes it. A folder that cannot be made fails before the long part.
    pub(super) fn write(&self, report: impl FnOnce() -> Result<Report>) -> Result<()> {
        self.write_with(|| Ok((report()?, Row::new())))
    }

    /// The same, with a summary that stands beside the rows. CSV has no place for it.
    pub(super) fn write_with(&self, report: impl FnOnce() -> Result<(Report, Row)>) -> Result<()> {
        if let Some(folder) = &self.plot {
            std::fs::create_dir_all(folder)
                .with_context(|| format!("cannot make the folder {folder:?}"))?;
        }
        let (mut report, summary) = report()?;
        if let Some(folder) = &self.plot {
            report.write_figures(folder)?;
        }
        let mut out = BufWriter::new(io::stdout().lock());
        match (self.json, self.csv) {
            (true, _) => writeln!(out, "{}", serde_json::to_string(&Json { report, summary })?)?,
            (_, true) => report.write_csv(&mut out)?,
            _ => {
                report
                    .rows
                    .extend(Some(summary).filter(|row| *row != Row::new()));
                report.write_table(&mut out)?;
            }
        }
        Ok(out.flush()?)
    }
}
