//! `store log`: lists the versions of a name, or the snapshots.

use std::ffi::OsString;

use bstr::ByteSlice;
use deltastore::{Printable, Result, Version};
use serde_json::{Value, json};

use crate::context::Context;
use crate::format;

#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  store log report.csv   Each version's number, date, id, size and bytes stored
  store log              Every snapshot")]
pub struct Args {
    /// A file or folder [default: whole snapshots]
    name: Option<OsString>,
}

pub fn run(args: Args, context: &Context) -> Result<()> {
    let log = context.open()?.log(args.name.unwrap_or_default())?;
    let mut versions = log.versions.iter().rev();
    if context.json {
        let versions: Vec<_> = versions.map(to_json).collect();
        return context.print_json(&format::named(&log.name, json!({ "versions": versions })));
    }
    if log.versions.is_empty() {
        context.note("the store has no snapshots yet");
    }
    context.print(|output| {
        if context.is_terminal() && !log.versions.is_empty() {
            writeln!(
                output,
                "{:>5}  {:19}  {:10}  {:>10}  {:>10}  MESSAGE",
                "#", "DATE", "ID", "SIZE", "STORED"
            )?;
        }
        versions.try_for_each(|version| {
            let date = format::local_time(version.time);
            let message = format!("{}{}", tags(version), format::subject(&version.message));
            let (Some(number), Some(id)) = (version.number, version.id) else {
                return writeln!(output, "{:>5}  {date}  {:34}  {message}", "-", "deleted");
            };
            let size = version.size.map_or("missing".to_owned(), format::size);
            let stored = format::size(version.stored_bytes);
            write!(output, "{number:>5}  {date}  {id:.10}  {size:>10}  {stored:>10}  {message}")?;
            writeln!(
                output,
                "{}",
                if version.same_content { chmod(version) } else { String::new() }
            )
        })
    })
}

/// Such as `(tag: v1, v2) `.
fn tags(version: &Version) -> String {
    match &version.tags[..] {
        [] => String::new(),
        tags => format!("(tag: {}) ", Printable::text(&tags.join(&b", "[..]))),
    }
}

/// What to say of a version that changes only permissions.
fn chmod(version: &Version) -> String {
    let mode = version.mode.map(|mode| format!(", mode {mode:o}")).unwrap_or_default();
    let owner = version.uid.zip(version.gid).map(|(user, group)| format!(", owner {user}:{group}"));
    format!(" (permissions only{mode}{})", owner.unwrap_or_default())
}

fn to_json(version: &Version) -> Value {
    json!({
        "number": version.number,
        "date": format::json_time(version.time),
        "id": version.id.map(|id| id.to_string()),
        "size": version.size,
        "stored_bytes": version.stored_bytes,
        "snapshot": version.snapshot.to_string(),
        "message": version.message.to_str_lossy(),
        "mode": version.mode.map(|mode| format!("{mode:04o}")),
        "uid": version.uid,
        "gid": version.gid,
        "tags": format::json_refs(&version.tags),
    })
}
