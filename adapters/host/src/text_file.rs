//! Text files, as people's editors save them.

use std::fs::File;
use std::io::Read;
use std::path::Path;

use crate::FileError;
use crate::error::{Cause, require};

const MAX_FILE_BYTES: u64 = 64 << 20;

/// Reads an operator's file, in UTF-8 or UTF-16, with any byte-order mark and any line ends.
///
/// # Errors
///
/// If it cannot be read, is no text, or is over 64 MiB.
pub fn read_text(file: &Path) -> Result<String, FileError> {
    read(file).map_err(|cause| FileError::new("read", file, cause))
}

/// The text of a file in UTF-8 or UTF-16, without a byte-order mark, and with lines that end in LF.
pub(crate) fn read(file: &Path) -> Result<String, Cause> {
    let mut bytes = Vec::new();
    File::open(file)?
        .take(MAX_FILE_BYTES + 1)
        .read_to_end(&mut bytes)?;
    require!(bytes.len() as u64 <= MAX_FILE_BYTES, "it is over 64 MiB");
    let text = match bytes[..] {
        [0xff, 0xfe, ..] | [1..=0x7f, 0, ..] => utf16(&bytes, u16::from_le_bytes),
        [0xfe, 0xff, ..] | [0, 1..=0x7f, ..] => utf16(&bytes, u16::from_be_bytes),
        _ => String::from_utf8(bytes).ok(),
    };
    let text = text.filter(|text| !text.contains('\0'));
    let text = text.ok_or("it is not UTF-8 text, nor UTF-16")?;
    let text = text
        .trim_start_matches('\u{feff}')
        .trim_end_matches('\u{1a}');
    Ok(text.replace("\r\n", "\n").replace('\r', "\n"))
}

fn utf16(bytes: &[u8], unit: fn([u8; 2]) -> u16) -> Option<String> {
    let (pairs, []) = bytes.as_chunks() else {
        return None;
    };
    let characters = char::decode_utf16(pairs.iter().copied().map(unit));
    characters.map(Result::ok).collect()
}
