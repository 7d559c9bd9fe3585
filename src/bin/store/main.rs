//! The `store` command. Each subcommand's file parses its arguments, calls the library and prints.

mod add;
mod cat;
mod context;
mod format;
mod init;
mod progress;

use std::process::ExitCode;

use clap::{Parser, Subcommand};

use context::{Context, Globals};

/// Keep every version of a file, addressed by its hash, in as little space as possible
#[derive(Parser)]
#[command(
    name = "store",
    version,
    after_help = "\
Examples:
  store add report.csv              Save a version, and print its id
  store log report.csv              List the versions
  store diff report.csv@-1          See what changed
  store cat report.csv@2026-03-01   Print it as it was on that day
  store pack                        Shrink the store

Exit codes: 0 success, 1 failure, 2 usage, 3 damaged data"
)]
struct Cli {
    #[command(flatten)]
    globals: Globals,
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    Add(add::Args),
    Cat(cat::Args),
    Init(init::Args),
}

fn main() -> ExitCode {
    let Cli { globals, command } = Cli::parse();
    let context = Context::new(globals);
    let outcome = match command {
        Command::Add(args) => add::run(args, &context),
        Command::Cat(args) => cat::run(args, &context),
        Command::Init(args) => init::run(args, &context),
    };
    context.finish(outcome)
}
