//! Writing a viewing trace.

use std::io::{self, Write};
use std::time::Duration;

use super::header::{COLUMNS, REQUIRED};
use crate::trace::{View, Viewing};

/// Writes views as a viewing trace.
pub fn write_views(views: impl IntoIterator<Item = View>, out: impl Write) -> io::Result<()> {
    write(views.into_iter().map(Viewing::from), REQUIRED, out)
}

/// Writes a viewing trace with its optional columns.
pub fn write_viewings(
    viewings: impl IntoIterator<Item = Viewing>,
    out: impl Write,
) -> io::Result<()> {
    write(viewings.into_iter(), COLUMNS.len(), out)
}

fn write(rows: impl Iterator<Item = Viewing>, columns: usize, out: impl Write) -> io::Result<()> {
    let mut out = csv::Writer::from_writer(out);
    let mut write = |row: [&str; COLUMNS.len()]| {
        // Keeps the kind of an I/O error, by which a closed pipe is told from a failure.
        out.write_record(&row[..columns])
            .map_err(|error| match error.into_kind() {
                csv::ErrorKind::Io(error) => error,
                other => io::Error::other(format!("{other:?}")),
            })
    };
    write(COLUMNS)?;
    let seconds = |time: Duration| (time.as_micros() as f64 / 1e6).to_string();
    for row in rows {
        let (view, title, broadcast) = (&row.view, &row.view.title, row.broadcast);
        let bitrates: Vec<_> = title.bitrates.iter().map(f64::to_string).collect();
        let [viewer, aired, window] = [
            row.viewer.map(|viewer| viewer.to_string()),
            broadcast.map(|broadcast| broadcast.aired.to_string()),
            broadcast.and_then(|broadcast| broadcast.window.map(seconds)),
        ]
        .map(Option::unwrap_or_default);
        write([
            &seconds(view.time),
            &title.name,
            &seconds(title.duration),
            &bitrates.join("+"),
            &seconds(view.start),
            &seconds(view.end),
            &view.layers.to_string(),
            &viewer,
            &aired,
            &window,
        ])?;
    }
    out.flush()
}
