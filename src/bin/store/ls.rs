//! `store ls`: lists the names in a snapshot or a folder.

use std::ffi::OsString;

use deltastore::{Entry, EntryKind, Result};
use serde_json::json;

use crate::context::Context;
use crate::format;

#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  store ls               Everything in the newest snapshot
  store ls configs@3     The third version of a folder
  store ls @2026-03-01   Everything as it was at the end of that day")]
pub struct Args {
    /// A folder or file, and which version [default: the newest snapshot]
    #[arg(value_name = "[NAME][@WHEN]")]
    version: Option<OsString>,
}

pub fn run(args: Args, context: &Context) -> Result<()> {
    let entries = context.open()?.list(args.version.unwrap_or_default())?;
    if context.json {
        let entries = entries.iter().map(|entry| {
            let fields =
                json!({ "kind": word(entry), "id": entry.id.to_string(), "size": entry.size });
            format::named(&entry.name, fields)
        });
        return context.print_json(&json!({ "entries": entries.collect::<Vec<_>>() }));
    }
    context.print(|output| {
        entries.iter().try_for_each(|entry| {
            let size = match (entry.size, entry.kind) {
                (Some(size), _) => format::size(size),
                (None, EntryKind::Folder | EntryKind::Submodule) => "-".to_owned(),
                (None, _) => "missing".to_owned(),
            };
            let name = format::name(&entry.name);
            writeln!(output, "{:10}  {:.10}  {size:>10}  {name}", word(entry), entry.id)
        })
    })
}

fn word(entry: &Entry) -> &'static str {
    match entry.kind {
        EntryKind::Executable => "executable",
        EntryKind::Symlink => "symlink",
        EntryKind::Folder => "folder",
        EntryKind::Submodule => "submodule",
        _ => "file",
    }
}
