//! Which program the suite drives, and where that stores. `scripts/test-hosts` tries each pair.
//!
//! | Variable | Values, the default first |
//! |---|---|
//! | `MOCHA_TEST_HOST` | `mocha-http`, `mocha-axum`, `mocha-pingora`, all built into one folder |
//! | `MOCHA_TEST_STORAGE` | `memory`, `disk`. |
//!
//! A test has its own way if it names a folder, a configuration file, or a capacity that is too
//! small for a disk.

use std::env::{self, consts::EXE_SUFFIX};
use std::path::PathBuf;
use std::process::Command;

use mocha_host::parse_size;
use tempfile::TempDir;

/// A disk refuses a smaller capacity.
const LEAST_DISK: u64 = 128 << 10;

/// The chosen program, ready for the flags of a proxy.
pub(super) fn command() -> Command {
    let own = env::var_os("CARGO_BIN_EXE_mocha-http").expect("cargo test names the program");
    let name = env::var("MOCHA_TEST_HOST").unwrap_or_else(|_| "mocha-http".into());
    let arguments: &[&str] = match &*name {
        "mocha-http" => &["proxy"],
        "mocha-axum" => &[],
        "mocha-pingora" => &["--h2c"],
        _ => panic!("MOCHA_TEST_HOST cannot be {name}"),
    };
    let program = PathBuf::from(own).with_file_name(name + EXE_SUFFIX);
    assert!(program.exists(), "build {} first", program.display());
    let mut command = Command::new(program);
    command.args(arguments);
    command
}

/// Gives `command` a folder, if the suite runs on disk and the test has not seen to that.
pub(super) fn add_storage(command: &mut Command) -> Option<TempDir> {
    match env::var("MOCHA_TEST_STORAGE").as_deref() {
        Ok("disk") => {}
        Ok("memory") | Err(_) => return None,
        Ok(other) => panic!("MOCHA_TEST_STORAGE cannot be {other}"),
    }
    let value = |flag: &str| {
        command
            .get_args()
            .skip_while(|it| *it != flag)
            .nth(1)?
            .to_str()
    };
    let is_tiny = value("--capacity").is_some_and(|size| parse_size(size).unwrap() < LEAST_DISK);
    if is_tiny || value("--dir").is_some() || value("--config").is_some() {
        return None;
    }
    let folder = TempDir::new().unwrap();
    // So little that hits on all but small files come from the disk.
    command
        .args(["--memory", "1MiB", "--dir"])
        .arg(folder.path());
    Some(folder)
}
