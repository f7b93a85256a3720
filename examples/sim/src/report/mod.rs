//! Results as a table, CSV, JSON and plots.

mod figure;
mod plot;
mod row;

use std::io::{self, Write};
use std::path::Path;

use anyhow::{Context, Result};
pub use figure::Figure;
pub use plot::Plot;
pub use row::Row;
use serde_json::Value;

/// What a comparison or an experiment found.
#[derive(Debug, Default, serde::Serialize)]
pub struct Report {
    /// Rows may differ in their columns.
    pub rows: Vec<Row>,
    /// Drawn only if plots are asked for.
    #[serde(skip)]
    pub figures: Vec<Figure>,
}

impl Report {
    /// Writes aligned columns. Where the columns change, a new table starts.
    pub fn write_table(&self, mut out: impl Write) -> io::Result<()> {
        for (number, rows) in self
            .rows
            .chunk_by(|a, b| a.columns().eq(b.columns()))
            .enumerate()
        {
            let mut lines = vec![String::new(); rows.len() + 1];
            for column in rows[0].columns() {
                let cells = rows.iter().map(|row| readable(row, column));
                let cells: Vec<_> = std::iter::once(column.to_owned()).chain(cells).collect();
                let width = cells
                    .iter()
                    .map(|cell| cell.chars().count())
                    .max()
                    .unwrap_or(0);
                let is_text = rows[0].get(column).is_some_and(Value::is_string);
                for (line, cell) in lines.iter_mut().zip(cells) {
                    *line += &if is_text {
                        format!("{cell:<width$}  ")
                    } else {
                        format!("{cell:>width$}  ")
                    };
                }
            }
            if number > 0 {
                writeln!(out)?;
            }
            lines
                .iter()
                .try_for_each(|line| writeln!(out, "{}", line.trim_end()))?;
        }
        Ok(())
    }

    /// Writes every column that any row has.
    pub fn write_csv(&self, mut out: impl Write) -> io::Result<()> {
        let mut columns = Vec::new();
        for column in self.rows.iter().flat_map(Row::columns) {
            if !columns.contains(&column) {
                columns.push(column);
            }
        }
        let mut csv = csv::Writer::from_writer(Vec::new());
        csv.write_record(&columns)?;
        for row in &self.rows {
            csv.write_record(columns.iter().map(|column| match row.get(column) {
                // A spreadsheet would run such text as a formula.
                Some(Value::String(text)) if text.starts_with(['=', '+', '-', '@', '\t', '\r']) => {
                    format!("'{text}")
                }
                _ => row.text(column),
            }))?;
        }
        csv.flush()?;
        out.write_all(csv.get_ref())
    }

    /// Writes each figure as an SVG file in `folder`.
    pub fn write_figures(&self, folder: &Path) -> Result<()> {
        self.figures.iter().try_for_each(|figure| {
            let path = folder.join(format!("{}.svg", figure.name()));
            std::fs::write(&path, figure.svg()?).with_context(|| format!("cannot write {path:?}"))
        })
    }
}

/// A cell for people: fractions are rounded, and sizes have units.
pub(crate) fn readable(row: &Row, column: &str) -> String {
    match row.get(column) {
        Some(Value::Number(number)) => match (number.as_u64(), number.as_f64()) {
            (Some(bytes), _) if column.ends_with("_bytes") => {
                format!("{:.3}", bytesize::ByteSize(bytes).display().si())
            }
            (Some(bytes), _) if column.ends_with("_bytes_per_second") => {
                format!("{:.3}/s", bytesize::ByteSize(bytes).display().si())
            }
            (_, Some(fraction)) if number.is_f64() => {
                format!("{fraction:.*}", if fraction.abs() < 100.0 { 4 } else { 1 })
            }
            _ => number.to_string(),
        },
        _ => row.text(column),
    }
}
