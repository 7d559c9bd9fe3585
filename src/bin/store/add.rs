//! `store add`: saves files, folders or standard input.

use std::ffi::OsString;
use std::io;
use std::path::{Path, PathBuf};

use deltastore::{AddOptions, AddReport, Printable, Result};
use serde_json::json;

use crate::context::{Context, USAGE};
use crate::format;

/// Save a version of files, folders or standard input, and print their ids
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  store add report.csv
  store add -m 'before the upgrade' --exclude '*.log' configs/
  pg_dump shop | store add --name shop.sql -")]
pub struct Args {
    /// Files and folders, or - for standard input
    #[arg(required = true, value_name = "PATH")]
    paths: Vec<PathBuf>,
    /// Describe the snapshot
    #[arg(short, long, value_name = "TEXT", allow_hyphen_values = true)]
    message: Option<String>,
    /// Record the one PATH under this name
    #[arg(long)]
    name: Option<OsString>,
    /// Date the snapshot: 2026-03-01, 2026-03-01T14:30Z, yesterday, '3 days ago'
    #[arg(long, value_name = "WHEN")]
    date: Option<String>,
    /// Leave out what matches this gitignore pattern, as .storeignore does
    #[arg(long, value_name = "GLOB")]
    exclude: Vec<String>,
    /// Do not wait for the disk; a power cut may then lose this add
    #[arg(long)]
    no_sync: bool,
}

pub fn run(args: Args, context: &Context) -> Result<()> {
    let from_stdin = args.paths.iter().any(|path| path == Path::new("-"));
    if args.paths.len() > 1 && (from_stdin || args.name.is_some()) {
        let what = if from_stdin { "-" } else { "--name" };
        context.fail(
            USAGE,
            format_args!("{what} goes with no other paths"),
            Some("add each alone"),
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
    options.name = args.name;
    options.message = args.message;
    options.excludes = args.exclude;
    options.no_sync = args.no_sync;
    options.progress = context.progress();

    if args.paths.iter().all(|path| options.check(path).is_err()) {
        args.paths
            .iter()
            .filter_map(|path| options.check(path).err())
            .for_each(|error| context.report(&error));
        return Ok(());
    }
    let store = context.open_or_create()?;
    let report = if from_stdin {
        store.add_reader(options.name.clone().unwrap_or("stdin".into()), io::stdin(), &options)?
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
    print(&report, context)
}

fn print(report: &AddReport, context: &Context) -> Result<()> {
    for path in &report.skipped {
        context.note(format_args!(
            "skipped {}: it is a socket, pipe or device",
            Printable::path(path)
        ));
    }
    let refused = report.added.iter().filter_map(|added| added.as_ref().err());
    let errors: Vec<_> = refused.chain(&report.failures).collect();
    errors.iter().for_each(|error| context.report(error));
    if report.should_pack {
        context.note("many objects are not packed yet; `store pack` will shrink them");
    }
    let mut added = report.added.iter().flatten();
    if !context.json {
        return context
            .print(|output| added.try_for_each(|added| writeln!(output, "{}", added.id)));
    }
    let added =
        added.map(|added| format::named(&added.name, json!({ "id": added.id.to_string() })));
    context.print_json(&json!({
        "added": added.collect::<Vec<_>>(),
        "snapshot": report.snapshot.map(|id| id.to_string()),
        "errors": errors.iter().map(ToString::to_string).collect::<Vec<_>>(),
    }))
}
