//! The `store` command. Each subcommand's file parses its arguments, calls the library and prints.

mod add;
mod analyze;
#[cfg(unix)]
mod bus_error;
mod cat;
mod context;
mod diff;
mod forget;
mod format;
mod grep;
mod html;
mod import;
mod init;
mod log;
mod ls;
mod manual;
mod pack;
mod passwd;
mod progress;
mod pull;
mod purge;
mod push;
mod report_page;
mod restore;
mod stats;
mod transfer;
mod verify;

use std::process::ExitCode;

use clap::{CommandFactory, Parser, Subcommand};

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
    Analyze(analyze::Args),
    Cat(cat::Args),
    Log(log::Args),
    Ls(ls::Args),
    Diff(diff::Args),
    Grep(grep::Args),
    Restore(restore::Args),
    Stats(stats::Args),
    Verify(verify::Args),
    Import(import::Args),
    Pack(pack::Args),
    Forget(forget::Args),
    Purge(purge::Args),
    Push(push::Args),
    Pull(pull::Args),
    Passwd(passwd::Args),
    Init(init::Args),
    Completions(manual::CompletionsArgs),
    Man(manual::ManArgs),
}

fn main() -> ExitCode {
    #[cfg(unix)]
    bus_error::report_as_damage();
    let Cli { globals, command } = Cli::parse();
    let context = Context::new(globals);
    let outcome = match command {
        Command::Add(args) => add::run(args, &context),
        Command::Analyze(args) => analyze::run(args, &context),
        Command::Cat(args) => cat::run(args, &context),
        Command::Log(args) => log::run(args, &context),
        Command::Ls(args) => ls::run(args, &context),
        Command::Diff(args) => diff::run(args, &context),
        Command::Grep(args) => grep::run(args, &context),
        Command::Restore(args) => restore::run(args, &context),
        Command::Stats(args) => stats::run(args, &context),
        Command::Verify(args) => verify::run(args, &context),
        Command::Import(args) => import::run(args, &context),
        Command::Pack(args) => pack::run(args, &context),
        Command::Forget(args) => forget::run(args, &context),
        Command::Purge(args) => purge::run(args, &context),
        Command::Push(args) => push::run(args, &context),
        Command::Pull(args) => pull::run(args, &context),
        Command::Passwd(args) => passwd::run(&args, &context),
        Command::Init(args) => init::run(args, &context),
        Command::Completions(args) => manual::completions(args, Cli::command(), &context),
        Command::Man(args) => manual::man(args, Cli::command(), &context),
    };
    context.finish(outcome)
}
