//! `store restore`: writes a version back to disk.

use std::ffi::OsString;
use std::path::PathBuf;

use deltastore::{Printable, RestoreOptions, Result};
use serde_json::{Value, json};

use crate::context::Context;
use crate::format;

#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  store restore report.csv                          The newest version, even of a deleted file
  store restore report.csv@-1                       The one before
  store restore configs@yesterday --to /tmp/before  A folder, elsewhere")]
pub struct Args {
    /// NAME, NAME@NUMBER or NAME@DATE; or an id, with --to
    #[arg(value_name = "NAME[@WHEN]")]
    version: OsString,
    /// The path that becomes the file or folder [default: its own]
    #[arg(long, value_name = "PATH")]
    to: Option<PathBuf>,
    /// Overwrite even content that the store does not hold
    #[arg(short, long)]
    force: bool,
}

pub fn run(args: Args, context: &Context) -> Result<()> {
    let mut options = RestoreOptions::default();
    options.to = args.to;
    options.force = args.force;
    options.progress = context.progress();
    let report = context.open()?.restore(&args.version, &options)?;
    if report.permissions_lost {
        context.note("the snapshot with these permissions cannot be read, so all is private now");
    }
    for path in report.broken_links.iter().map(|path| Printable::path(path)) {
        context.note(format_args!(
            "broke a hard link: {path} is a new file, and its other names keep the old one"
        ));
    }
    for path in report.lost_attributes.iter().map(|path| Printable::path(path)) {
        context.note(format_args!("could not keep all the extended attributes of {path}"));
    }
    if context.json {
        let each = |paths: &[PathBuf]| -> Value {
            paths.iter().map(|path| path.to_string_lossy()).collect()
        };
        return context.print_json(&json!({
            "path": report.path.to_string_lossy(),
            "written": report.written,
            "unchanged": report.unchanged,
            "broken_links": each(&report.broken_links),
            "lost_attributes": each(&report.lost_attributes),
        }));
    }
    let (path, written) = (Printable::path(&report.path), format::count(report.written, "file"));
    context
        .note(format_args!("restored {path}: {written} written, {} unchanged", report.unchanged));
    Ok(())
}
