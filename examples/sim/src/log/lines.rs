//! The lines of a log, however it was saved.

use std::io::{self, BufRead, BufReader, Read};

use anyhow::Result;

use crate::trace::Text;

/// Servers refuse requests far shorter than this.
pub(super) const LONGEST: usize = 256 << 10;

/// One line, without the spaces and marks around it.
#[derive(Debug)]
pub(super) struct Line<'a> {
    /// Counted from 1.
    pub(super) number: u64,
    /// Only the start of a line that is longer than [`LONGEST`].
    pub(super) text: &'a [u8],
    pub(super) is_too_long: bool,
    /// The file ends here without a line end, so the line may be cut.
    pub(super) is_unfinished: bool,
}

pub(super) struct Lines<R> {
    source: BufReader<Text<Salvaged<R>>>,
    line: Vec<u8>,
    number: u64,
}

impl<R: Read> Lines<R> {
    pub(super) fn new(source: R) -> Result<Self> {
        let mut source = BufReader::with_capacity(64 << 10, source);
        // A log that was truncated under its writer starts with a hole.
        while source.fill_buf()?.starts_with(&[0; 4]) {
            let zeros = source
                .buffer()
                .iter()
                .take_while(|&&byte| byte == 0)
                .count();
            source.consume(zeros);
        }
        let text = Text::new(Salvaged { source })?;
        Ok(Self {
            source: BufReader::with_capacity(64 << 10, text),
            line: Vec::new(),
            number: 0,
        })
    }

    pub(super) fn next(&mut self) -> io::Result<Option<Line<'_>>> {
        self.line.clear();
        let mut length = 0;
        loop {
            self.source.get_mut().row_ended();
            let buffer = self.source.fill_buf()?;
            if buffer.is_empty() {
                return Ok(None);
            }
            let end = memchr::memchr(b'\n', buffer);
            let taken = end.unwrap_or(buffer.len());
            self.line
                .extend_from_slice(&buffer[..taken.min(LONGEST - self.line.len())]);
            length += taken;
            self.source.consume(taken + usize::from(end.is_some()));
            if end.is_some() {
                break;
            }
        }
        self.number += 1;
        // Joined files keep their marks in the middle.
        let mut text = self.line.trim_ascii();
        while let [0 | 0x1a, rest @ ..] | [0xef, 0xbb, 0xbf, rest @ ..] = text {
            text = rest;
        }
        Ok(Some(Line {
            number: self.number,
            text,
            is_too_long: length > LONGEST,
            is_unfinished: self.source.get_ref().lacked_line_end(),
        }))
    }
}

/// Ends where a compressed file is cut, as one that is still being written is.
struct Salvaged<R> {
    source: BufReader<R>,
}

impl<R: Read> Read for Salvaged<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        match self.source.read(buffer) {
            Err(error) if error.kind() == io::ErrorKind::UnexpectedEof => Ok(0),
            read => read,
        }
    }
}
