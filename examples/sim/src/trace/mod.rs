//! Reading and writing traces, as streams.

mod csv;
mod objects;
mod text;
mod view;

use std::fs::File;
use std::io::{self, BufReader, Cursor, Read};
use std::path::Path;

use anyhow::{Context, Result, ensure};
use flate2::read::MultiGzDecoder;
use indicatif::ProgressBar;

pub use self::csv::{Decimal, ViewReader, write_viewings, write_views};
pub use objects::{ObjectReader, ObjectRequest};
pub(crate) use text::Text;
pub use view::{Broadcast, Title, View, Viewing};

use crate::log;

/// How much of a file is looked at to tell an access log from a viewing trace.
const HEAD: u64 = 16 << 10;

/// The bytes of a trace, decompressed.
pub type Source = Box<dyn Read>;

/// An open trace of either kind.
#[derive(Debug)]
pub enum Trace {
    /// Requests for whole objects.
    Objects(ObjectReader<Source>),
    /// Viewers of layered video.
    Views(Box<ViewReader<Source>>),
}

/// A file that a replay can take.
pub(crate) enum Input {
    Trace(Trace),
    Log(Source),
}

fn name_of(path: &Path) -> String {
    path.file_name()
        .unwrap_or_default()
        .to_string_lossy()
        .to_lowercase()
}

fn is_objects(name: &str) -> bool {
    name.contains(".oraclegeneral") || name.trim_end_matches(".gz").ends_with(".bin")
}

/// The bytes of a file, gzipped or not, or of standard input for `-`. `progress` advances by the
/// bytes read from it.
pub(crate) fn unpack(path: &Path, progress: &ProgressBar) -> Result<Source> {
    let file: Source = match path == "-" {
        true => Box::new(io::stdin()),
        false => Box::new(File::open(path).context("cannot open it")?),
    };
    let (magic, file) = peek(progress.wrap_read(file), 4).context("cannot read it")?;
    for (start, what) in [
        (
            &b"\x28\xb5\x2f\xfd"[..],
            "compressed with zstd; unpack it with `zstd -d`",
        ),
        (b"\xfd7zX", "compressed with xz; unpack it with `xz -d`"),
        (b"BZh9", "compressed with bzip2; unpack it with `bzip2 -d`"),
        (
            b"PK\x03\x04",
            "a zip file or a workbook; unpack it, or save the trace as CSV",
        ),
    ] {
        ensure!(magic != start, "it is {what}");
    }
    // An object trace can start with any bytes, so only its name says that it is gzipped.
    let name = name_of(path);
    let is_gzip = magic.starts_with(b"\x1f\x8b") && (!is_objects(&name) || name.ends_with(".gz"));
    Ok(match is_gzip {
        true => Box::new(BufReader::new(MultiGzDecoder::new(file))),
        false => Box::new(file),
    })
}

impl Trace {
    /// Opens a file, gzipped or not. It holds objects if its name has `.oracleGeneral` or ends in
    /// `.bin` or `.bin.gz`, and otherwise views. `progress` advances by the bytes read from it.
    pub fn open(path: &Path, decimal: Option<Decimal>, progress: &ProgressBar) -> Result<Self> {
        Self::of(path, unpack(path, progress)?, decimal)
    }

    fn of(path: &Path, source: Source, decimal: Option<Decimal>) -> Result<Self> {
        Ok(match is_objects(&name_of(path)) {
            true => Self::Objects(ObjectReader::new(source)),
            false => Self::Views(Box::new(ViewReader::new(source, decimal)?)),
        })
    }
}

impl Input {
    /// As [`Trace::open`], unless the content is that of an access log.
    pub(crate) fn open(
        path: &Path,
        decimal: Option<Decimal>,
        logs: &log::Options,
        progress: &ProgressBar,
    ) -> Result<Self> {
        let (mut source, mut head) = (unpack(path, progress)?, Vec::new());
        // A log that is still being compressed is read as far as it goes.
        match source.by_ref().take(HEAD).read_to_end(&mut head) {
            Err(error) if error.kind() != io::ErrorKind::UnexpectedEof => {
                return Err(error).context("cannot read it");
            }
            Err(error) if !logs.recognises(&head) => return Err(error).context("cannot read it"),
            _ => {}
        }
        let is_log = !is_objects(&name_of(path)) && logs.recognises(&head);
        let source = Box::new(Cursor::new(head).chain(source));
        Ok(match is_log {
            true => Self::Log(source),
            false => Self::Trace(Trace::of(path, source, decimal)?),
        })
    }
}

/// A source with the bytes that were taken from it put back in front.
type Rewound<R> = io::Chain<Cursor<Vec<u8>>, R>;

/// The first `bytes` of a source, and all of the source.
fn peek<R: Read>(mut source: R, bytes: u64) -> io::Result<(Vec<u8>, Rewound<R>)> {
    let mut head = Vec::new();
    source.by_ref().take(bytes).read_to_end(&mut head)?;
    Ok((head.clone(), Cursor::new(head).chain(source)))
}
