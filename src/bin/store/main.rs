//! The `store` command. Each subcommand's file parses its arguments, calls the library and prints.
//!
//! The Python package compiles this in as a module, and so has to see the modules below and `run`.

// A template is expanded by a macro that calls itself for each of its tokens.
#![recursion_limit = "512"]

pub(crate) mod add;
pub(crate) mod allocator;
pub(crate) mod analyze;
#[cfg(unix)]
pub(crate) mod bus_error;
pub(crate) mod cat;
pub(crate) mod changes;
pub(crate) mod chart;
pub(crate) mod complete;
pub(crate) mod context;
pub(crate) mod diff;
pub(crate) mod forget;
pub(crate) mod format;
pub(crate) mod git_remote;
pub(crate) mod grep;
pub(crate) mod help;
pub(crate) mod html;
pub(crate) mod import;
pub(crate) mod init;
pub(crate) mod log;
pub(crate) mod ls;
pub(crate) mod manual;
pub(crate) mod pack;
pub(crate) mod pager;
pub(crate) mod passwd;
pub(crate) mod progress;
pub(crate) mod pull;
pub(crate) mod purge;
pub(crate) mod push;
pub(crate) mod report_page;
pub(crate) mod restore;
pub(crate) mod shortcut;
#[cfg(feature = "serve")]
pub(crate) mod site;
pub(crate) mod stats;
pub(crate) mod status;
#[cfg(feature = "table")]
pub(crate) mod table;
pub(crate) mod tag;
pub(crate) mod transfer;
pub(crate) mod verify;

use std::ffi::OsString;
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
  store status                      See what is not saved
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

// Only the command that runs has its arguments built, which would otherwise slow every start.
#[derive(Subcommand)]
#[command(defer = true)]
enum Command {
    /// Save a version of files, folders or standard input
    Add(add::Args),
    /// Say how compressible a file is, and by which method
    Analyze(analyze::Args),
    /// Print a stored version, after checking its hash
    Cat(cat::Args),
    /// List the versions of a file or folder, newest first
    Log(log::Args),
    /// List the stored files, now or at an earlier time
    Ls(ls::Args),
    /// Show what changed, in lines for `patch -p1` or in the data
    Diff(diff::Args),
    /// Search every version, and show when each matching line was there
    Grep(grep::Args),
    /// Print the history of a file's records, as a table
    #[cfg(feature = "table")]
    Table(table::Args),
    /// Browse history in a web browser
    #[cfg(feature = "serve")]
    Serve(site::Args),
    /// Bring back a version of a file or folder
    Restore(restore::Args),
    /// Say what is not saved yet, and what is not pushed
    Status(status::Args),
    /// Name a snapshot, list the tags, or delete one
    Tag(tag::Args),
    /// Show the savings, and which names cost most
    Stats(stats::Args),
    /// Check every checksum and hash, and that no version is missing
    Verify(verify::Args),
    /// Copy a Git repository or bundle into the store, packed
    Import(import::Args),
    /// Shrink the store by keeping similar versions as deltas
    Pack(pack::Args),
    /// Forget old versions, keeping those that a rule names
    Forget(forget::Args),
    /// Remove a secret from all history and the disk, with no undo
    Purge(purge::Args),
    /// Send new versions to an S3-compatible bucket or a folder
    Push(push::Args),
    /// Fetch new versions from a bucket or a folder, and merge them
    Pull(pull::Args),
    /// Change the password of an encrypted bucket
    Passwd(passwd::Args),
    /// Show the cells, rows and text that changed, in `git diff`
    GitDiff(diff::git::Args),
    /// Serve a `store::` remote to Git, for `git-remote-store`
    #[command(hide = true)]
    GitRemote(git_remote::Args),
    /// Make an empty store (`add` does so by itself when there is none)
    Init(init::Args),
    /// Print a script that completes commands and names in a shell
    Completions(manual::CompletionsArgs),
    /// Print the manual page
    Man(manual::ManArgs),
}

impl Command {
    /// Whether it prints a list that can be longer than the screen, and changes nothing meanwhile.
    fn may_print_much(&self) -> bool {
        match self {
            Command::Log(_) | Command::Ls(_) | Command::Diff(_) | Command::Grep(_) => true,
            Command::Status(_) => true,
            #[cfg(feature = "table")]
            Command::Table(args) => args.sqlite.is_none(),
            Command::Tag(args) => args.name.is_none(),
            Command::Restore(args) => args.dry_run,
            Command::Forget(args) => args.dry_run,
            _ => false,
        }
    }
}

fn main() -> ExitCode {
    run(std::env::args_os().skip(1).collect()).into()
}

/// Runs the command with the `words` that follow its name, and gives the exit code.
pub(crate) fn run(words: Vec<OsString>) -> u8 {
    #[cfg(unix)]
    bus_error::report_as_damage();
    if words.first().is_some_and(|word| word == complete::COMMAND) {
        return u8::from(complete::run(words[1..].to_vec()).is_err());
    }
    let Cli { globals, command } = match shortcut::plain_cat(words.iter().cloned()) {
        Some((globals, args)) => Cli { globals, command: Command::Cat(args) },
        None => match Cli::try_parse_from(std::iter::once("store".into()).chain(words)) {
            Ok(parsed) => parsed,
            Err(error) => return help::show(&error),
        },
    };
    if matches!(command, Command::Cat(_) | Command::Restore(_)) {
        allocator::keep_freed_buffers();
    }
    let context = Context::new(globals).paged(command.may_print_much());
    let outcome = match command {
        Command::Add(args) => add::run(args, &context),
        Command::Analyze(args) => analyze::run(args, &context),
        Command::Cat(args) => cat::run(args, &context),
        Command::Log(args) => log::run(args, &context),
        Command::Ls(args) => ls::run(args, &context),
        Command::Diff(args) => diff::run(args, &context),
        Command::Grep(args) => grep::run(args, &context),
        #[cfg(feature = "table")]
        Command::Table(args) => table::run(args, &context),
        #[cfg(feature = "serve")]
        Command::Serve(args) => site::run(&args, &context),
        Command::Restore(args) => restore::run(args, &context),
        Command::Status(args) => status::run(args, &context),
        Command::Tag(args) => tag::run(args, &context),
        Command::Stats(args) => stats::run(args, &context),
        Command::Verify(args) => verify::run(args, &context),
        Command::Import(args) => import::run(args, &context),
        Command::Pack(args) => pack::run(args, &context),
        Command::Forget(args) => forget::run(args, &context),
        Command::Purge(args) => purge::run(args, &context),
        Command::Push(args) => push::run(args, &context),
        Command::Pull(args) => pull::run(args, &context),
        Command::Passwd(args) => passwd::run(&args, &context),
        Command::GitDiff(args) => diff::git::run(args, &context),
        Command::GitRemote(args) => git_remote::run(args, &context),
        Command::Init(args) => init::run(args, &context),
        Command::Completions(args) => manual::completions(args, Cli::command(), &context),
        Command::Man(args) => manual::man(args, Cli::command(), &context),
    };
    context.finish(outcome)
}
