#![doc = include_str!("../README.md")]

mod derive;
mod heap;
mod options;
mod server;
mod setup;
mod sign;

use std::process::ExitCode;

// Earlier releases had these modules here.
#[doc(hidden)]
pub use mocha_http_model::{manifest, object, rules};

use crate::options::Command;

#[doc(hidden)]
pub mod title {
    pub use mocha_http_model::title::record;

    pub mod timeline {
        pub use mocha_http_model::title::timeline::*;
        pub use mocha_tower::description::*;
    }
}

/// Runs the program with the process's arguments.
#[doc(hidden)]
pub fn main() -> ExitCode {
    mocha_host::main(|command| match command {
        Command::Proxy(given) => {
            heap::keep_trimmed();
            server::run(&given)
        }
        Command::Check(given) => setup::check(&given),
        Command::Sign(sign) => sign.run(),
        Command::Purge(purge) => purge.run(),
    })
}
