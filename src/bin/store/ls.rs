//! `store ls`: lists the names in a snapshot or a folder.

use std::ffi::OsString;

use deltastore::{Deleted, Entry, EntryKind, Result};
use serde_json::{Value, json};

use crate::context::Context;
use crate::format;

#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  store ls               Everything in the newest snapshot
  store ls configs@3     The third version of a folder
  store ls @2026-03-01   Everything as it was at the end of that day
  store ls --deleted     The files that are only in history")]
pub struct Args {
    /// A folder or file, and which version [default: the newest snapshot]
    #[arg(value_name = "[NAME][@WHEN]")]
    version: Option<OsString>,
    /// List the files that history has and the snapshot lacks, each with the date when it went
    #[arg(long)]
    deleted: bool,
}

pub fn run(args: Args, context: &Context) -> Result<()> {
    let (store, version) = (context.open()?, args.version.unwrap_or_default());
    if args.deleted {
        let files = context.suggesting(&store, &[&version], store.list_deleted(&version))?;
        return print_deleted(&files, context);
    }
    let entries = context.suggesting(&store, &[&version], store.list(&version))?;
    if context.json {
        return context
            .print_json(&json!({ "entries": Value::from_iter(entries.iter().map(to_json)) }));
    }
    context.print(|output| {
        let mut lines = entries.iter().map(|entry| (format::kind(entry.kind), describe(entry)));
        lines.try_for_each(|(kind, rest)| writeln!(output, "{kind:10}  {rest}"))
    })
}

/// Each line has the date of the deletion in place of the kind.
fn print_deleted(files: &[Deleted], context: &Context) -> Result<()> {
    if context.json {
        let entries = files.iter().map(|file| {
            let mut fields = to_json(&file.entry);
            fields["number"] = file.number.into();
            fields["deleted"] = format::json_time(file.time);
            fields
        });
        return context.print_json(&json!({ "entries": Value::from_iter(entries) }));
    }
    context.print(|output| {
        let mut lines =
            files.iter().map(|file| (format::local_time(file.time), describe(&file.entry)));
        lines.try_for_each(|(date, rest)| writeln!(output, "{date}  {rest}"))
    })
}

fn describe(entry: &Entry) -> String {
    let size = match (entry.size, entry.kind) {
        (Some(size), _) => format::size(size),
        (None, EntryKind::Folder | EntryKind::Submodule) => "-".to_owned(),
        (None, _) => "missing".to_owned(),
    };
    format!("{:.10}  {size:>10}  {}", entry.id, format::name(&entry.name))
}

fn to_json(entry: &Entry) -> Value {
    let (kind, id) = (format::kind(entry.kind), entry.id.to_string());
    format::named(&entry.name, json!({ "kind": kind, "id": id, "size": entry.size }))
}
