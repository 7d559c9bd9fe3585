//! `store restore`: writes a version back to disk.

use std::ffi::OsString;
use std::io::{self, Write};
use std::path::PathBuf;

use deltastore::{ChangeKind, ChangedPath, Printable, RestoreOptions, RestoreReport, Result};
use serde_json::{Value, json};

use crate::context::Context;
use crate::format;

#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  store restore report.csv                  The newest, even of a deleted file
  store restore report.csv@-1 --to old/     The one before, in another folder
  store restore configs@v1 --delete         Just what the folder was then
  store restore configs@v1 --delete -n      What that would change")]
pub struct Args {
    /// NAME, NAME@NUMBER, NAME@DATE or NAME@TAG; or an id, with --to
    #[arg(value_name = "NAME[@WHEN]")]
    version: OsString,
    /// The path that becomes the file or folder; DIR/ puts a file inside DIR [default: its own]
    #[arg(long, value_name = "PATH")]
    to: Option<PathBuf>,
    /// Delete the files that the version lacks, but never an excluded one
    #[arg(long)]
    delete: bool,
    /// With --delete, also spare what matches this gitignore pattern
    #[arg(long, value_name = "GLOB", requires = "delete")]
    exclude: Vec<String>,
    /// List the changes, and make none
    #[arg(short = 'n', long)]
    pub dry_run: bool,
    /// Overwrite or delete even content that the store does not hold
    #[arg(short, long)]
    force: bool,
}

pub fn run(args: Args, context: &Context) -> Result<()> {
    let mut options = RestoreOptions::default();
    options.to = args.to;
    options.force = args.force;
    options.progress = context.progress();
    (options.delete, options.excludes, options.dry_run) = (args.delete, args.exclude, args.dry_run);
    let store = context.open()?;
    let report =
        context.suggesting(&store, &[&args.version], store.restore(&args.version, &options))?;
    let removed = report.changes.iter().filter(|it| it.change == ChangeKind::Removed);
    let deleted = removed.filter(|it| !it.is_folder).count();
    losses(&report).iter().for_each(|notice| context.note(notice));
    if context.json {
        let each = |paths: &[PathBuf]| -> Value {
            paths.iter().map(|path| path.to_string_lossy()).collect()
        };
        return context.print_json(&json!({
            "path": report.path.to_string_lossy(),
            "written": report.written,
            "unchanged": report.unchanged,
            "deleted": deleted,
            "left": report.left,
            "dry_run": args.dry_run,
            "changes": Value::from_iter(report.changes.iter().map(to_json)),
            "broken_links": each(&report.broken_links),
            "lost_attributes": each(&report.lost_attributes),
        }));
    }
    let (path, written) = (Printable::path(&report.path), format::count(report.written, "file"));
    let deleted =
        if args.delete || deleted > 0 { format!(", {deleted} deleted") } else { String::new() };
    let counts = format!("{written} written{deleted}, {} unchanged", report.unchanged);
    if args.dry_run {
        context.print(|output| print(&report.changes, output))?;
        context.note(format_args!("a dry run; it would be {counts}"));
    } else {
        context.note(format_args!("restored {path}: {counts}"));
    }
    match report.left {
        Some(0) => {}
        Some(left) => {
            let (verb, left) =
                (if args.dry_run { "would leave" } else { "left" }, format::count(left, "file"));
            context.note(format_args!(
                "{verb} {left} that the version lacks; --delete removes such files"
            ));
        }
        None => context.note("could not count the files that the version lacks"),
    }
    Ok(())
}

/// A sentence for each thing that a restore could not keep.
pub fn losses(report: &RestoreReport) -> Vec<String> {
    let mut all = Vec::new();
    if report.permissions_lost {
        all.push(
            "the snapshot with these permissions cannot be read, so all is private now".into(),
        );
    }
    for path in report.broken_links.iter().map(|path| Printable::path(path)) {
        all.push(format!(
            "broke a hard link: {path} is a new file, and its other names keep the old one"
        ));
    }
    for path in report.lost_attributes.iter().map(|path| Printable::path(path)) {
        all.push(format!("could not keep all the extended attributes of {path}"));
    }
    all
}

fn print(changes: &[ChangedPath], output: &mut dyn Write) -> io::Result<()> {
    let current =
        std::env::current_dir().and_then(|folder| folder.canonicalize()).unwrap_or_default();
    changes.iter().try_for_each(|ChangedPath { path, change, is_folder, .. }| {
        let short = path.strip_prefix(&current).ok().filter(|it| !it.as_os_str().is_empty());
        let (path, slash) =
            (Printable::path(short.unwrap_or(path)), if *is_folder { "/" } else { "" });
        writeln!(output, "{:7}  {path}{slash}", change.as_str())
    })
}

fn to_json(ChangedPath { path, change, is_folder, .. }: &ChangedPath) -> Value {
    json!({ "path": path.to_string_lossy(), "change": change.as_str(), "folder": is_folder })
}
