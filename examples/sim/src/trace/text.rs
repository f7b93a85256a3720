//! Text in whichever encoding and with whichever line ends it was saved.

use std::io::{self, Read};

use anyhow::{Result, ensure};
use encoding_rs::{UTF_16BE, UTF_16LE};
use encoding_rs_io::{DecodeReaderBytes, DecodeReaderBytesBuilder};

use crate::trace::{Rewound, peek};

/// Far more than any row needs; it stops an unclosed quote from swallowing a huge file.
const LONGEST_ROW: usize = 1 << 20;

/// Gives bytes in which ASCII is ASCII and every line ends in LF.
///
/// A legacy code page passes as it is: only titles can hold more than ASCII, and they are only
/// compared with each other.
pub(crate) struct Text<R> {
    source: DecodeReaderBytes<Rewound<R>, Vec<u8>>,
    previous: u8,
    since_row: usize,
    lacked_line_end: bool,
}

impl<R: Read> Text<R> {
    pub(crate) fn new(source: R) -> Result<Self> {
        let (head, source) = peek(source, 4)?;
        ensure!(
            !matches!(head[..], [_, _, 0, 0] | [0, 0, _, _]),
            "line 1: the file is UTF-32 or not text; save it as UTF-8, or name an object trace *.oracleGeneral.bin",
        );
        let unmarked = match head[..] {
            [_, 0, _, 0] => Some(UTF_16LE),
            [0, _, 0, _] => Some(UTF_16BE),
            _ => None,
        };
        let mut decoder = DecodeReaderBytesBuilder::new();
        decoder
            .encoding(unmarked)
            .bom_override(true)
            .utf8_passthru(true)
            .strip_bom(true);
        Ok(Self {
            source: decoder.build(source),
            previous: b'\n',
            since_row: 0,
            lacked_line_end: false,
        })
    }

    /// Whether the text has ended, and its last line end had to be supplied.
    pub(crate) fn lacked_line_end(&self) -> bool {
        self.lacked_line_end
    }

    /// Restarts the count of bytes towards the limit on a row.
    pub(crate) fn row_ended(&mut self) {
        self.since_row = 0;
    }
}

impl<R: Read> Read for Text<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        if self.since_row > LONGEST_ROW {
            return Err(io::Error::other(
                "the row is longer than 1 MiB; is a quote left open?",
            ));
        }
        let mut kept = 0;
        while kept == 0 && !buffer.is_empty() {
            let mut read = self.source.read(buffer)?;
            if read == 0 {
                if matches!(self.previous, b'\n' | b'\r') {
                    break;
                }
                (buffer[0], read, self.lacked_line_end) = (b'\n', 1, true);
            }
            if self.previous != b'\r' && memchr::memchr(b'\r', &buffer[..read]).is_none() {
                (kept, self.previous) = (read, buffer[read - 1]);
                break;
            }
            for index in 0..read {
                let byte = buffer[index];
                if std::mem::replace(&mut self.previous, byte) != b'\r' || byte != b'\n' {
                    buffer[kept] = if byte == b'\r' { b'\n' } else { byte };
                    kept += 1;
                }
            }
        }
        self.since_row += kept;
        Ok(kept)
    }
}
