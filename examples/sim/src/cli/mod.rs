//! The command line.

mod advise;
mod compare;
mod generate;
mod output;
mod paper;
mod replay;
mod run;

use std::io::{self, ErrorKind, Write};
use std::process::ExitCode;

use anyhow::Result;
use clap::{CommandFactory, FromArgMatches, Parser};

use crate::replay::Belady;
use crate::report::{Report, Row};

/// Tries video cache policies on traces and on the workloads of papers.
#[derive(Parser)]
#[command(name = "mocha-sim", version)]
enum Command {
    /// Reads access logs, and says what a cache of each size would have saved.
    Advise(advise::Advise),
    /// Plays a trace against one cache.
    Replay(replay::Replay),
    /// Plays a trace against several policies and capacities, on all cores.
    Compare(compare::Compare),
    /// Writes a synthetic viewing trace.
    Generate(generate::Generate),
    /// Repeats a published experiment.
    Paper(paper::Paper),
    /// Lists the policies, the default first.
    Policies,
}

/// Runs the program with the process's arguments.
pub fn main() -> ExitCode {
    let result = match parse() {
        Ok(Command::Advise(advise)) => advise.run(),
        Ok(Command::Replay(replay)) => replay.run(),
        Ok(Command::Compare(compare)) => compare.run(),
        Ok(Command::Generate(generate)) => generate.run(),
        Ok(Command::Paper(paper)) => paper.run(),
        Ok(Command::Policies) => list_policies(),
        Err(error) => return misused(&error),
    };
    match result {
        // Whoever read the output, such as `head`, has all it wants.
        Err(error) if error.downcast_ref().map(io::Error::kind) != Some(ErrorKind::BrokenPipe) => {
            _ = writeln!(io::stderr(), "error: {error:#}");
            ExitCode::FAILURE
        }
        _ => ExitCode::SUCCESS,
    }
}

/// A negative number is a bad value of the flag before it, not an unknown flag.
fn parse() -> Result<Command, clap::Error> {
    let command = Command::command().mut_subcommands(|each| each.allow_negative_numbers(true));
    Command::from_arg_matches(&command.try_get_matches()?)
}

/// Prints help as it is, and an error as one line.
fn misused(error: &clap::Error) -> ExitCode {
    let text = error.to_string();
    if !text.starts_with("error:") {
        error.exit();
    }
    let cause = text
        .lines()
        .take_while(|line| !line.starts_with("Usage:") && !line.starts_with("For more"));
    let words: Vec<_> = cause.flat_map(str::split_whitespace).collect();
    _ = writeln!(io::stderr(), "{}", words.join(" "));
    ExitCode::from(2)
}

fn list_policies() -> Result<()> {
    let belady = (
        Belady::NAME,
        "Knows the future: a yardstick for the simulator only",
    );
    let names = mocha_cache::policies::names().chain([belady]);
    let rows = names
        .map(|(name, about)| Row::new().with("policy", name).with("about", about))
        .collect();
    Ok(Report {
        rows,
        ..Report::default()
    }
    .write_table(io::stdout().lock())?)
}
