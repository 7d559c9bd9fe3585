//! `store tag`: names a snapshot, lists the tags, or deletes one.

use std::ffi::OsString;

use bstr::ByteSlice;
use deltastore::{Printable, Result, Tag};
use serde_json::{Value, json};

use crate::context::Context;
use crate::format;

#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  store tag paper-v1               Name the newest snapshot
  store tag before @yesterday      Name an older one
  store cat data.csv@paper-v1      Use it wherever a version goes
  store tag                        List the tags
  store tag --delete before        Delete one, and after a push, everywhere

`store forget` keeps all that a tag shows.")]
pub struct Args {
    /// The tag; not a number or a date [default: list the tags]
    pub name: Option<OsString>,
    /// The snapshot: @NUMBER, @DATE, @TAG or an id [default: the newest]
    #[arg(value_name = "@WHEN", conflicts_with = "delete")]
    when: Option<OsString>,
    /// Delete the tag. Its snapshot stays
    #[arg(short, long, requires = "name")]
    delete: bool,
}

pub fn run(args: Args, context: &Context) -> Result<()> {
    let store = context.open()?;
    let Some(name) = args.name.as_deref().map(|name| name.as_encoded_bytes()) else {
        return list(&store.tags()?, context);
    };
    let shown = Printable::text(name);
    if args.delete {
        let id = store.delete_tag(name)?;
        if context.json {
            let deleted = format::named(name, json!({ "snapshot": id.to_string() }));
            return context.print_json(&json!({ "deleted": deleted }));
        }
        return context.print(|output| writeln!(output, "Deleted the tag {shown} (was {id:.10})"));
    }
    let tag = store.tag(name, args.when.unwrap_or_default())?;
    if context.json {
        return context.print_json(&to_json(&tag));
    }
    let date = format::local_time(tag.time);
    context
        .print(|output| writeln!(output, "{shown} names the snapshot of {date} ({:.10})", tag.id))
}

fn list(tags: &[Tag], context: &Context) -> Result<()> {
    if context.json {
        return context.print_json(&json!({ "tags": Value::from_iter(tags.iter().map(to_json)) }));
    }
    if tags.is_empty() {
        context.note("there are no tags yet; `store tag NAME` names the newest snapshot");
    }
    let names: Vec<_> = tags.iter().map(|tag| Printable::text(&tag.name).to_string()).collect();
    let width = names.iter().map(|name| name.chars().count()).max().unwrap_or(0);
    context.print(|output| {
        tags.iter().zip(&names).try_for_each(|(tag, name)| {
            let (date, message) = (format::local_time(tag.time), format::subject(&tag.message));
            writeln!(output, "{name:width$}  {date}  {:.10}  {message}", tag.id)
        })
    })
}

fn to_json(tag: &Tag) -> Value {
    let fields = json!({
        "date": format::json_time(tag.time),
        "id": tag.id.to_string(),
        "snapshot": tag.snapshot.to_string(),
        "message": tag.message.to_str_lossy(),
    });
    format::named(&tag.name, fields)
}
