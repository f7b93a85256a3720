//! Viewing traces, as people and spreadsheets save them.

mod header;
mod number;
mod write;

use std::fmt;
use std::io::{Cursor, Read};
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result, anyhow, ensure};
use csv::ByteRecord;
use header::{AIRED, BITRATES, COLUMNS, DURATION, END, LAYERS, START, TIME, TITLE, VIEWER, WINDOW};
use header::{Header, REQUIRED, column, dialect, trimmed};
pub use number::Decimal;
use number::Notation;
pub use write::{write_viewings, write_views};
use xxhash_rust::xxh3::xxh3_64;

use super::{Broadcast, Rewound, Text, Title, View, Viewing};
use crate::Map;

/// How much of the file is looked at to find its header and its notation.
const SAMPLE: u64 = 64 << 10;
/// Seconds since 1970 fit, and milliseconds since 1970 are caught.
const LATEST: f64 = 4e9;

/// Reads a viewing trace. Errors name their line, and the first one ends the trace.
pub struct ViewReader<R> {
    rows: csv::Reader<Rewound<Text<R>>>,
    row: ByteRecord,
    header: Header,
    notation: Notation,
    /// Each title, and the line that first named it.
    titles: Map<Vec<u8>, (Arc<Title>, u64)>,
    /// How each title is aired, by its id.
    broadcasts: Vec<Option<Broadcast>>,
    /// The time and line of the last view.
    previous: Option<(Duration, u64)>,
    failed: bool,
}

impl<R: Read> ViewReader<R> {
    /// Finds the header. Without `decimal`, the decimal mark is worked out from the file.
    pub fn new(source: R, decimal: Option<Decimal>) -> Result<Self> {
        let (mut text, mut head) = (Text::new(source)?, Vec::new());
        text.by_ref()
            .take(SAMPLE)
            .read_to_end(&mut head)
            .context("cannot read it")?;
        let header = Header::find(&head)?;
        head.drain(..header.offset);
        let mut notation = Notation::new(decimal, header.delimiter);
        let whole_lines = head.iter().rposition(|&byte| byte == b'\n').unwrap_or(0);
        let mut sample = dialect(header.delimiter).from_reader(&head[..whole_lines]);
        for row in sample.byte_records().flatten() {
            for column in (0..COLUMNS.len()).filter(|&column| column != TITLE && column != VIEWER) {
                let cell =
                    String::from_utf8_lossy(row.get(header.cells[column]).unwrap_or_default());
                cell.split('+')
                    .for_each(|number| notation.observe(column, trimmed(number)));
            }
        }
        Ok(Self {
            rows: dialect(header.delimiter).from_reader(Cursor::new(head).chain(text)),
            row: ByteRecord::new(),
            header,
            notation,
            titles: Map::default(),
            broadcasts: Vec::new(),
            previous: None,
            failed: false,
        })
    }

    /// The views, with their optional columns.
    pub fn viewings(mut self) -> impl Iterator<Item = Result<Viewing>> {
        std::iter::from_fn(move || self.next_viewing())
    }

    fn next_viewing(&mut self) -> Option<Result<Viewing>> {
        if self.failed {
            return None;
        }
        let viewing = self.read();
        self.failed = viewing.is_err();
        viewing.transpose()
    }

    /// The line that the parser will read next.
    fn next_line(&self) -> u64 {
        self.rows.position().line() + self.header.line as u64 - 1
    }

    fn read(&mut self) -> Result<Option<Viewing>> {
        loop {
            let line = self.next_line();
            let more = self.rows.read_byte_record(&mut self.row);
            if !more.map_err(|error| anyhow!("line {line}: {error}"))? {
                ensure!(
                    self.previous.is_some(),
                    "line {}: no views follow the header",
                    self.header.line
                );
                return Ok(None);
            }
            self.rows.get_mut().get_mut().1.row_ended();
            if !self.is_filler() {
                // Counted back from the row's end, since the parser skips empty lines unseen.
                let breaks = self
                    .row
                    .as_slice()
                    .iter()
                    .filter(|&&byte| byte == b'\n')
                    .count();
                let line = line.max(self.next_line().saturating_sub(1 + breaks as u64));
                let place = || match breaks {
                    0 => format!("line {line}"),
                    _ => format!("line {line}, where a quote opens a cell of several lines"),
                };
                return self.view(line).with_context(place).map(Some);
            }
        }
    }

    /// Whether the row is blank, a comment, or the header, which joined files repeat.
    fn is_filler(&self) -> bool {
        let cell = |column: usize| self.row.get(self.header.cells[column]).unwrap_or_default();
        if cell(TIME).first().is_some_and(u8::is_ascii_digit) {
            return false;
        }
        let is_blank = |cell: &[u8]| trimmed(&String::from_utf8_lossy(cell)).is_empty();
        // A spreadsheet's #N/A starts like a comment, but has numbers beside it.
        let has_number = self
            .row
            .iter()
            .any(|cell| cell.first().is_some_and(u8::is_ascii_digit));
        self.row.iter().all(is_blank)
            || self.row.as_slice().starts_with(b"#") && !has_number
            || (0..REQUIRED).all(|wanted| column(cell(wanted)) == Some(wanted))
    }

    fn view(&mut self, line: u64) -> Result<Viewing> {
        let (cells, width) = (self.row.len(), self.header.width);
        ensure!(
            self.row
                .iter()
                .skip(width)
                .all(|cell| cell.trim_ascii().is_empty()),
            "the row has {cells} cells and the header {width}; quote any value that holds a {:?}",
            char::from(self.header.delimiter),
        );
        let time = self.seconds(TIME)?;
        if let Some((before, line)) = self.previous {
            let [time, before] = [time, before].map(|time| time.as_secs_f64());
            ensure!(
                time >= before,
                "time {time} is before the {before} of line {line}; sort the rows by time"
            );
        }
        self.previous = Some((time, line));
        let layers = self.number(LAYERS)?;
        ensure!(
            layers.fract() == 0.0 && (0.0..256.0).contains(&layers),
            "layers must be a small whole number, not {layers}"
        );
        let view = View {
            time,
            title: self.title(line)?,
            start: self.seconds(START)?,
            end: self.seconds(END)?,
            layers: layers as u8,
        };
        let viewing = Viewing {
            viewer: self.text(VIEWER).map(|name| xxh3_64(name.as_bytes())),
            broadcast: self.broadcast(&view.title)?,
            view,
        };
        viewing.validate()?;
        Ok(viewing)
    }

    fn broadcast(&mut self, title: &Title) -> Result<Option<Broadcast>> {
        let mut broadcast = None;
        if self.text(AIRED).is_some() {
            let aired = self.number(AIRED)?;
            ensure!(
                aired.abs() <= LATEST,
                "aired must be within {LATEST} seconds of 0, not {aired:?}"
            );
            let window = self.text(WINDOW).map(|_| self.seconds(WINDOW));
            let window = window.transpose()?;
            broadcast = Some(Broadcast { aired, window });
        }
        match self.broadcasts.get(title.id as usize) {
            Some(first) => ensure!(
                *first == broadcast,
                "title {:?} has another aired or window than in its first row",
                shortened(&title.name),
            ),
            None => self.broadcasts.push(broadcast),
        }
        Ok(broadcast)
    }

    fn title(&mut self, line: u64) -> Result<Arc<Title>> {
        let name = self.cell(TITLE)?;
        let duration = self.seconds(DURATION)?;
        let bitrates = self.cell(BITRATES)?;
        let bitrates = bitrates
            .split('+')
            .map(|rate| self.parse(BITRATES, trimmed(rate)));
        let bitrates = bitrates.collect::<Result<Vec<_>>>()?;
        // In a legacy code page, different titles can decode alike.
        let raw = &self.row[self.header.cells[TITLE]];
        let key = if str::from_utf8(raw).is_ok() {
            name.as_bytes()
        } else {
            raw.trim_ascii()
        };
        if let Some((title, first)) = self.titles.get(key) {
            ensure!(
                title.duration == duration && title.bitrates == bitrates,
                "title {:?} has another duration or other bitrates than on line {first}",
                shortened(&name),
            );
            return Ok(title.clone());
        }
        let key = key.to_vec();
        let title = Arc::new(Title {
            id: self.titles.len() as u64,
            name,
            duration,
            bitrates,
        });
        title.validate()?;
        self.titles.insert(key, (title.clone(), line));
        Ok(title)
    }

    fn text(&self, column: usize) -> Option<String> {
        let cell = String::from_utf8_lossy(self.row.get(self.header.cells[column])?);
        Some(trimmed(&cell).to_owned()).filter(|cell| !cell.is_empty())
    }

    fn cell(&self, column: usize) -> Result<String> {
        self.text(column)
            .with_context(|| format!("{} is missing", COLUMNS[column]))
    }

    fn parse(&mut self, column: usize, text: &str) -> Result<f64> {
        let number = self.notation.parse(column, text);
        number.map_err(|cause| anyhow!("{} {:?} {cause}", COLUMNS[column], shortened(text)))
    }

    fn number(&mut self, column: usize) -> Result<f64> {
        self.parse(column, &self.cell(column)?)
    }

    fn seconds(&mut self, column: usize) -> Result<Duration> {
        let (name, seconds) = (COLUMNS[column], self.number(column)?);
        ensure!(
            (0.0..=LATEST).contains(&seconds),
            "{name} must be from 0 to {LATEST} seconds, not {seconds:?}"
        );
        Ok(Duration::from_micros((seconds * 1e6).round() as u64))
    }
}

/// Enough of a cell to recognise it in a message.
fn shortened(text: &str) -> &str {
    &text[..text.floor_char_boundary(60)]
}

impl<R: Read> Iterator for ViewReader<R> {
    type Item = Result<View>;

    fn next(&mut self) -> Option<Self::Item> {
        Some(self.next_viewing()?.map(|viewing| viewing.view))
    }
}

impl<R> fmt::Debug for ViewReader<R> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "ViewReader({:?})", self.header)
    }
}
