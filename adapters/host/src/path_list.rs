//! Files in which each line is a path and some words about it.

use std::fs::File;
use std::io::Read;
use std::path::Path;

use crate::error::{Cause, require};

const MAX_FILE_BYTES: u64 = 64 << 20;

/// Gives `take` the path and the other words of each line. A word that starts with `#` starts a
/// comment.
pub(crate) fn read(
    file: &Path,
    mut take: impl FnMut(&str, &[&str]) -> Result<(), Cause>,
) -> Result<(), Cause> {
    let mut bytes = Vec::new();
    File::open(file)?
        .take(MAX_FILE_BYTES + 1)
        .read_to_end(&mut bytes)?;
    require!(bytes.len() as u64 <= MAX_FILE_BYTES, "it is over 64 MiB");
    let text = str::from_utf8(&bytes)
        .ok()
        .filter(|text| !text.contains('\0'));
    let text = text.ok_or("it is not UTF-8 text")?;
    let text = text.trim_start_matches('\u{feff}').replace("\r\n", "\n");
    for (number, line) in (1..).zip(text.split(['\n', '\r'])) {
        let words = line
            .split_whitespace()
            .take_while(|word| !word.starts_with('#'));
        if let [path, words @ ..] = &words.collect::<Vec<_>>()[..] {
            take(path, words).map_err(|cause| format!("line {number}: {cause}"))?;
        }
    }
    Ok(())
}
