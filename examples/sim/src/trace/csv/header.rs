//! Finding the header row, the delimiter and the columns.

use anyhow::{Result, bail, ensure};
use csv::{ByteRecord, ReaderBuilder, Terminator};

/// In the order in which they are written.
pub(super) const COLUMNS: [&str; 10] = [
    "time", "title", "duration", "bitrates", "start", "end", "layers", "viewer", "aired", "window",
];
/// The columns from this one on may be left out.
pub(super) const REQUIRED: usize = 7;

pub(super) const TIME: usize = 0;
pub(super) const TITLE: usize = 1;
pub(super) const DURATION: usize = 2;
pub(super) const BITRATES: usize = 3;
pub(super) const START: usize = 4;
pub(super) const END: usize = 5;
pub(super) const LAYERS: usize = 6;
pub(super) const VIEWER: usize = 7;
pub(super) const AIRED: usize = 8;
pub(super) const WINDOW: usize = 9;

#[derive(Debug)]
pub(super) struct Header {
    pub(super) delimiter: u8,
    /// Counted from 1.
    pub(super) line: usize,
    /// Where the line starts.
    pub(super) offset: usize,
    /// The number of cells.
    pub(super) width: usize,
    /// The cell of each of [`COLUMNS`]; past the end of any row for one that is left out.
    pub(super) cells: [usize; COLUMNS.len()],
}

pub(super) fn dialect(delimiter: u8) -> ReaderBuilder {
    let mut builder = ReaderBuilder::new();
    builder
        .delimiter(delimiter)
        .terminator(Terminator::Any(b'\n'))
        .has_headers(false)
        .flexible(true);
    builder
}

/// A cell without the spaces, stray byte-order marks and end-of-file marks around it.
pub(super) fn trimmed(cell: &str) -> &str {
    let cell =
        cell.trim_matches(|c: char| c.is_whitespace() || "\u{feff}\u{200b}\u{1a}".contains(c));
    // A quote after a space is not the CSV parser's to remove.
    cell.strip_prefix('"')
        .and_then(|rest| rest.strip_suffix('"'))
        .unwrap_or(cell)
}

/// Which of [`COLUMNS`] a heading names. A unit may follow, if it is the one that the column has.
pub(super) fn column(heading: &[u8]) -> Option<usize> {
    let heading = String::from_utf8_lossy(heading).to_lowercase();
    let heading = trimmed(trimmed(&heading).trim_start_matches('#'));
    COLUMNS.iter().position(|&name| {
        let unit = heading
            .strip_prefix(name)
            .map(|unit| unit.trim_matches([' ', '(', ')', '[', ']']));
        match (name, unit) {
            (_, Some("")) => true,
            ("bitrates", Some(unit)) => ["kbit/s", "kbps"].contains(&unit),
            ("time" | "duration" | "start" | "end" | "aired" | "window", Some(unit)) => {
                ["s", "seconds"].contains(&unit)
            }
            _ => false,
        }
    })
}

fn split(line: &[u8], delimiter: u8) -> ByteRecord {
    let mut rows = dialect(delimiter).from_reader(line).into_byte_records();
    rows.next().and_then(Result::ok).unwrap_or_default()
}

impl Header {
    /// The header is whichever of the first 100 lines names the most columns.
    pub(super) fn find(head: &[u8]) -> Result<Self> {
        ensure!(!head.trim_ascii().is_empty(), "the file is empty");
        let lines: Vec<_> = head
            .split_inclusive(|&byte| byte == b'\n')
            .take(100)
            .collect();
        let (mut most, mut index, mut delimiter) = (0, 0, b',');
        for (number, line) in lines.iter().enumerate() {
            for &candidate in b",;\t|" {
                let cells = split(line, candidate);
                let named = |wanted: &usize| cells.iter().any(|cell| column(cell) == Some(*wanted));
                let count = (0..REQUIRED).filter(named).count();
                if count > most {
                    (most, index, delimiter) = (count, number, candidate);
                }
            }
            if most == REQUIRED {
                break;
            }
        }
        ensure!(
            most > 1,
            "line 1: found no header row; it must name the columns {}",
            COLUMNS[..REQUIRED].join(",")
        );
        for (line, above) in (1..).zip(&lines[..index]) {
            let numeric = |cell: &&[u8]| cell.trim_ascii().first().is_some_and(u8::is_ascii_digit);
            let numbers = split(above, delimiter).iter().filter(numeric).count();
            ensure!(
                numbers < 5,
                "line {line}: a row of data comes before the header on line {}",
                index + 1
            );
        }
        let (headings, line) = (split(lines[index], delimiter), index + 1);
        let mut cells = [0; COLUMNS.len()];
        for (wanted, name) in COLUMNS.into_iter().enumerate() {
            let mut found =
                (0..headings.len()).filter(|&cell| column(&headings[cell]) == Some(wanted));
            cells[wanted] = match (found.next(), found.next()) {
                (Some(cell), None) => cell,
                (Some(_), Some(_)) => bail!("line {line}: two columns are called {name:?}"),
                _ if wanted >= REQUIRED => usize::MAX,
                _ => bail!(
                    "line {line}: the header has no column {name:?}; it needs {}",
                    COLUMNS[..REQUIRED].join(",")
                ),
            };
        }
        Ok(Self {
            delimiter,
            line,
            offset: lines[..index].iter().map(|line| line.len()).sum(),
            width: headings.len(),
            cells,
        })
    }
}
