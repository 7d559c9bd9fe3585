//! `store add`: saves files, folders or standard input.

use std::ffi::OsString;
use std::io;
use std::path::{Path, PathBuf};
use std::process::Command;

use clap::builder::{OsStringValueParser, TypedValueParser};
use deltastore::{AddOptions, Error, Printable, Result, Store};

use crate::context::{Context, USAGE};

pub mod report;

#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  store add report.csv
  store add -m 'before the upgrade' --exclude '*.log' configs/
  store add --name report.csv --date mtime old/report-*.csv
  store add --name shop.sql --run -- pg_dump shop
  sort names.txt | store add --name sorted.txt -")]
pub struct Args {
    /// Files and folders, or - for standard input; with --run, a command and its arguments
    #[arg(required = true, value_name = "PATH", value_hint = clap::ValueHint::AnyPath)]
    #[arg(value_parser = OsStringValueParser::new().map(PathBuf::from))]
    paths: Vec<PathBuf>,
    /// Describe the snapshot
    #[arg(short, long, value_name = "TEXT", allow_hyphen_values = true)]
    message: Option<String>,
    /// Record the one PATH under this name; with --date mtime, each PATH as a version of it
    #[arg(long)]
    name: Option<OsString>,
    /// Date the snapshot: 2026-03-01, '1 Mar 2026 2:30 PM', '3 days ago', or mtime for each file's own
    #[arg(long, value_name = "WHEN")]
    date: Option<String>,
    /// Leave out what matches this gitignore pattern, as .storeignore does
    #[arg(long, value_name = "GLOB")]
    exclude: Vec<String>,
    /// Run the command after --, and store its output only if it succeeds
    #[arg(long, requires = "name")]
    run: bool,
    /// Record just what a folder has on disk. Otherwise it keeps files from pipes or other machines
    #[arg(long)]
    exact: bool,
    /// Read every file, even those whose size and times are unchanged
    #[arg(long)]
    reread: bool,
    /// List the files that would be stored, and change nothing
    #[arg(long)]
    dry_run: bool,
    /// Do not wait for the disk; a power cut may then lose this add
    #[arg(long)]
    no_sync: bool,
}

pub fn run(mut args: Args, context: &Context) -> Result<()> {
    // A command's output is checked and named as standard input is.
    let command = args.run.then(|| std::mem::replace(&mut args.paths, vec!["-".into()]));
    if args.paths.iter().any(|path| path.as_os_str().is_empty()) {
        context.fail(USAGE, "a PATH is empty", Some("`.` is the current folder"));
        return Ok(());
    }
    let from_stdin = args.paths.iter().any(|path| path == Path::new("-"));
    let by_mtime = args.date.take_if(|date| date.trim().eq_ignore_ascii_case("mtime")).is_some();
    if args.paths.len() > 1 && (from_stdin || args.name.is_some() && !by_mtime) {
        let what = if from_stdin { "-" } else { "--name" };
        context.fail(
            USAGE,
            format_args!("{what} goes with no other paths"),
            Some("add each alone; with --date mtime, files under one name become its versions"),
        );
        return Ok(());
    }
    let mut options = AddOptions::default();
    match args.date.as_deref().map(deltastore::parse_date).transpose() {
        Ok(time) => options.time = time,
        Err(error) => {
            context.fail(USAGE, &error, error.hint());
            return Ok(());
        }
    }
    options.date_by_mtime = by_mtime;
    options.name = args.name;
    options.message = args.message;
    options.excludes = args.exclude;
    options.exact = args.exact;
    options.reread = args.reread;
    options.no_sync = args.no_sync;
    options.progress = context.progress();

    if args.paths.iter().all(|path| options.check(path).is_err()) {
        args.paths
            .iter()
            .filter_map(|path| options.check(path).err())
            .for_each(|error| context.report(&error));
        return Ok(());
    }
    let name = options.name.clone().unwrap_or("stdin".into());
    if args.dry_run {
        // Neither is a command run, nor a pipe drained.
        let is_file = |path: &PathBuf| path.is_file() || path.is_dir();
        if from_stdin || options.name.is_some() && !args.paths.iter().all(is_file) {
            return report::print_names(&[name.into_encoded_bytes()], &[], None, context);
        }
        let preview = match context.open() {
            Err(Error::NoStore { path, .. }) => {
                Store::preview_first_add(path, &args.paths, &options)
            }
            store => store?.preview_add(&args.paths, &options),
        }?;
        return report::print_names(
            &preview.stored,
            &preview.removed,
            Some(&preview.report),
            context,
        );
    }
    let store = context.open_or_create()?;
    let report = if let Some([program, arguments @ ..]) = command.as_deref() {
        store.add_output(name, Command::new(program).args(arguments), &options)?
    } else if from_stdin {
        options.origin = Some("/dev/stdin".into());
        store.add_reader(name, io::stdin(), &options)?
    } else {
        store.add(&args.paths, &options)?
    };
    if let [path] = &args.paths[..]
        && options.name.is_none()
        && !path.starts_with("/dev")
        && path.is_symlink()
    {
        let path = Printable::path(path);
        context.note(format_args!("{path} is a symlink, and is stored as one; --name follows it"));
    }
    if options.message.is_some() && report.snapshot.is_none() {
        context
            .note("no snapshot was recorded, so the message was not kept; `store tag` names one");
    }
    report::print(&report, context)
}
