//! Servers' access logs, and the titles and viewers that they show.
//!
//! A log is read once into a temporary file, which puts its lines in order of time. A second pass
//! follows clients as the proxy would, and leaves [`Visits`] that any number of caches can replay.

mod audience;
mod catalog;
mod entry;
mod format;
mod lines;
mod reply;
mod sample;
mod spool;
mod tally;
mod time;
mod visits;

use std::io::Read;

use anyhow::{Context, Result, bail};

use self::catalog::Catalog;
pub(crate) use self::catalog::Object;
use self::entry::Entry;
use self::format::{Cause, Fields, Formats};
pub use self::format::{JsonFields, Template};
use self::lines::{Line, Lines};
use self::reply::{Offset, Reply};
use self::spool::Spool;
pub use self::tally::Tally;
use self::time::Times;
pub use self::visits::Visits;
pub(crate) use self::visits::{Step, Visit};

/// The proxy fetches whole multiples of this many bytes of a file.
pub(crate) const GRAIN: u64 = 64 << 10;
/// It stores a file in chunks of at most this many.
pub(crate) const CHUNK: u64 = 256 << 10;
/// It asks the origin for at most this many at a time.
pub(crate) const RUN: u64 = 4 << 20;
/// A log does not say how long a segment plays. This is the guess.
pub(crate) const SEGMENT_SECONDS: u64 = 4;

const NO_ROOM: &str = "cannot write a temporary file; set TMPDIR to a folder with room";

/// How to read logs.
#[derive(clap::Args, Clone, Debug, Default)]
#[command(next_help_heading = "Access logs")]
#[group(id = "log")]
pub struct Options {
    /// An nginx log_format string, for a log in none of the usual formats.
    #[arg(long, value_name = "FORMAT")]
    pub log_format: Option<Template>,
    /// The keys of a JSON log, where they are unusual, as in time=ts,path=request.uri.
    #[arg(long, value_name = "FIELD=KEY,...", conflicts_with = "log_format")]
    pub json_fields: Option<JsonFields>,
    /// Query keys that do not choose the content, such as tokens. CMCD never does.
    #[arg(long, value_name = "KEY,...", value_delimiter = ',')]
    pub ignore_query: Vec<String>,
}

/// Takes one log after another, in any order.
#[derive(Debug)]
pub struct LogReader {
    options: Options,
    catalog: Catalog,
    entries: Spool<6>,
    times: Times,
    tally: Tally,
    bytes: u64,
    pieces: u64,
}

/// Logs that have been read.
#[derive(Debug)]
pub struct Log {
    /// What became of the lines.
    pub tally: Tally,
    objects: Vec<Object>,
    entries: Spool<6>,
    /// What all replies carried, and how many chunks that is.
    bytes: u64,
    pieces: u64,
}

impl Options {
    fn formats(&self) -> Formats {
        Formats::new(
            self.log_format.clone(),
            self.json_fields.clone().unwrap_or_default(),
        )
    }

    /// Whether a file that starts with `head` is an access log.
    pub(crate) fn recognises(&self, head: &[u8]) -> bool {
        if self.log_format.is_some() || self.json_fields.is_some() || head.starts_with(&[0; 512]) {
            return true;
        }
        let (mut formats, mut times) = (self.formats(), Times::default());
        let Ok(mut lines) = Lines::new(head) else {
            return false;
        };
        while let Ok(Some(line)) = lines.next() {
            let mut fields = Fields::default();
            if line.text.starts_with(b"#Fields:")
                || formats.split(line.text, &mut fields).is_ok()
                    && (line.text.starts_with(b"{") || Reply::of(&fields, &mut times, &[]).is_ok())
            {
                return true;
            }
        }
        false
    }
}

impl LogReader {
    /// A reader that has seen no line.
    pub fn new(options: Options) -> Result<Self> {
        Ok(Self {
            options,
            catalog: Catalog::default(),
            entries: Spool::new().context(NO_ROOM)?,
            times: Times::default(),
            tally: Tally::default(),
            bytes: 0,
            pieces: 0,
        })
    }

    /// Reads one log that is not compressed. Messages call it `name`.
    pub fn read(&mut self, source: impl Read, name: &str) -> Result<()> {
        let (mut lines, mut formats, mut width) = (Lines::new(source)?, self.options.formats(), 0);
        while let Some(line) = lines.next().context("cannot read it")? {
            if line.text.is_empty() || line.text.starts_with(b"#") {
                formats.directive(line.text);
                continue;
            }
            self.tally.lines += 1;
            match self.entry(&line, &mut formats, &mut width) {
                Ok(Some(entry)) => self.entries.push(entry.into()).context(NO_ROOM)?,
                Ok(None) => self.tally.skipped += 1,
                Err(cause) => self
                    .tally
                    .fail(cause, || format!("{name}, line {}", line.number)),
            }
        }
        Ok(())
    }

    /// `width` is the number of fields that the line before had.
    fn entry(
        &mut self,
        line: &Line<'_>,
        formats: &mut Formats,
        width: &mut usize,
    ) -> Result<Option<Entry>, Cause> {
        if line.is_too_long {
            return Err("it is longer than 256 KiB");
        }
        let mut fields = Fields::default();
        let count = formats.split(line.text, &mut fields);
        if line.is_unfinished && *width > 0 && !count.is_ok_and(|count| count >= *width) {
            return Err("it is cut short");
        }
        *width = count?;
        let Some(reply) = Reply::of(&fields, &mut self.times, &self.options.ignore_query)? else {
            return Ok(None);
        };
        let (object, segment) = self.catalog.enter(&reply);
        self.tally.without_offsets += u64::from(reply.offset == Offset::Unknown);
        self.bytes = self.bytes.saturating_add(reply.bytes);
        self.pieces += segment.map_or(reply.bytes.div_ceil(CHUNK), |_| 1);
        Ok(Some(Entry {
            time: reply.time,
            client: reply.client,
            object,
            offset: segment.map_or(reply.offset, Offset::At),
            bytes: reply.bytes,
            asked: reply.asked,
        }))
    }

    /// Ends the reading. It is an error if no line carried anything.
    pub fn finish(mut self) -> Result<Log> {
        self.entries.flush().context(NO_ROOM)?;
        self.tally.has_tokens = self.catalog.has_tokens();
        match self.tally.warnings().first() {
            _ if self.entries.len() > 0 => {}
            Some(warning) => bail!("no request was found: {warning}"),
            None if self.tally.lines == 0 => bail!("the log is empty"),
            None => bail!("no line is a GET that was answered with 200 or 206 and a body"),
        }
        Ok(Log {
            tally: self.tally,
            objects: self.catalog.finish(),
            entries: self.entries,
            bytes: self.bytes,
            pieces: self.pieces,
        })
    }
}

impl Log {
    /// The size of all files and segments, each as far as anyone read it.
    pub fn catalog_bytes(&self) -> u64 {
        self.objects
            .iter()
            .map(Object::bytes)
            .fold(0, u64::saturating_add)
    }
}
