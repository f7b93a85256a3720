//! How a program starts and ends.

use std::io::{self, Write};
use std::process::ExitCode;

use clap::Parser;
use clap::error::ErrorKind;

use super::ConfigError;
use super::logging::{self, one_line};

/// The whole `main` of a program: parses the command line, starts the log, and calls `run`.
///
/// An error is one line on standard error. The exit status is then 2 for a wrong command line,
/// and otherwise 1. The environment variable `MOCHA_LOG` sets what is logged, as in `debug` or
/// `warn,mocha_host=info`.
pub fn main<C: Parser>(run: impl FnOnce(C) -> anyhow::Result<()>) -> ExitCode {
    let command = match C::try_parse() {
        Ok(command) => command,
        Err(error) if is_help(&error) => error.exit(),
        Err(error) => return fail(&without_usage(&error), 2),
    };
    // Each viewer needs a file handle or more, and the usual soft limit is 1,024. If it cannot be
    // raised, the accept loop says so when handles run out.
    let _ = rlimit::increase_nofile_limit(1 << 20);
    let result = logging::start().and_then(|log| {
        let result = run(command);
        log.flush();
        result
    });
    result.map_or_else(
        |error| {
            let is_usage = error
                .downcast_ref()
                .is_some_and(|error: &ConfigError| error.is_usage);
            fail(&format!("{error:#}"), if is_usage { 2 } else { 1 })
        },
        |()| ExitCode::SUCCESS,
    )
}

fn is_help(error: &clap::Error) -> bool {
    !error.use_stderr() || error.kind() == ErrorKind::DisplayHelpOnMissingArgumentOrSubcommand
}

/// Joins the lines of clap's message and tips.
pub(super) fn without_usage(error: &clap::Error) -> String {
    let text = error.render().to_string();
    let lines: Vec<_> = text
        .trim_start_matches("error: ")
        .lines()
        .take_while(|line| !line.starts_with("Usage:") && !line.starts_with("For more information"))
        .map(str::trim)
        .filter(|line| !line.is_empty())
        .collect();
    lines.join(" ").replace(" tip: ", "; ")
}

fn fail(message: &str, status: u8) -> ExitCode {
    let _ = writeln!(io::stderr(), "error: {}", one_line(message));
    status.into()
}

/// The operator's requests to reload: SIGHUP, which would otherwise end the process.
#[derive(Debug)]
pub struct Reloads {
    #[cfg(unix)]
    hangups: tokio::signal::unix::Signal,
}

impl Reloads {
    /// Catches the signal from now on. Call it inside the runtime, before listening.
    ///
    /// # Errors
    ///
    /// If the handler cannot be installed.
    pub fn new() -> io::Result<Self> {
        Ok(Self {
            #[cfg(unix)]
            hangups: tokio::signal::unix::signal(tokio::signal::unix::SignalKind::hangup())?,
        })
    }

    /// Completes at the next request. Those that came since the last call count as one.
    pub async fn next(&mut self) {
        #[cfg(unix)]
        if self.hangups.recv().await.is_some() {
            return;
        }
        std::future::pending().await
    }
}

/// Catches SIGTERM and SIGINT from now on, and returns a future that completes at the first.
///
/// Call it inside the runtime and before [`bind`](crate::bind), so that a server that says it is
/// listening already stops cleanly.
///
/// # Errors
///
/// If the handlers cannot be installed.
pub fn stop_signal() -> io::Result<impl Future<Output = ()> + Send + use<>> {
    #[cfg(unix)]
    let (mut terminate, mut interrupt) = {
        use tokio::signal::unix::{SignalKind, signal};
        // A limit on the size of files should act as a full disk does, not end the process.
        drop(signal(SignalKind::from_raw(libc::SIGXFSZ))?);
        (
            signal(SignalKind::terminate())?,
            signal(SignalKind::interrupt())?,
        )
    };
    #[cfg(windows)]
    let (mut terminate, mut interrupt) = {
        use tokio::signal::windows::{ctrl_c, ctrl_shutdown};
        (ctrl_shutdown()?, ctrl_c()?)
    };
    Ok(async move {
        tokio::select! {
            _ = terminate.recv() => {}
            _ = interrupt.recv() => {}
        }
        tracing::info!("stopping");
    })
}
