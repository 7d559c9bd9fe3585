//! `store status`: says what is not saved, and what is not pushed.

use std::io::{self, Write};
use std::path::PathBuf;
use std::time::Duration;

use deltastore::{Bucket, Printable, Remote, Result, Status, StatusOptions, Store, Unpushed};
use serde_json::{Value, json};

use crate::context::{Context, FAILURE};
use crate::{changes, format};

#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  store status                    All that was added from this disk
  store status configs/           One folder
  store status --max-age 26h      Fail if the nightly add or push has stopped
  store status --untrack old.csv  No longer look at a file, or a bucket's URL

It stores nothing, and asks no bucket. An add or a push that had nothing to do counts too.")]
pub struct Args {
    /// Files and folders [default: all that was added from this disk]
    #[arg(value_name = "PATH", value_hint = clap::ValueHint::AnyPath)]
    paths: Vec<PathBuf>,
    /// Exit with 1 if the last add, or the last push to a known bucket, is older, such as 26h or 1w
    #[arg(long, value_name = "TIME", value_parser = deltastore::parse_duration)]
    max_age: Option<Duration>,
    /// Leave these paths or buckets' URLs out from now on, until they are used again
    #[arg(long, requires = "paths", conflicts_with = "max_age")]
    untrack: bool,
}

pub fn run(args: Args, context: &Context) -> Result<()> {
    let store = context.open()?;
    if args.untrack {
        return untrack(&store, &args.paths, context);
    }
    let mut options = StatusOptions::default();
    options.progress = context.progress();
    let status = context.suggesting(&store, &args.paths, store.status(&args.paths, &options))?;
    let overdue = args.max_age.map(|max_age| overdue(&status, max_age)).unwrap_or_default();
    let printed = match context.json {
        true => context.print_json(&to_json(&status, &overdue)),
        false => context.print(|output| print(&status, output)),
    };
    status.failures.iter().for_each(|error| context.report(error));
    overdue.iter().for_each(|cause| context.fail(FAILURE, cause, None));
    printed
}

fn untrack(store: &Store, paths: &[PathBuf], context: &Context) -> Result<()> {
    for path in paths {
        // A plain path may be that of a bucket too.
        match store.untrack_bucket(path) {
            Err(_) if !Remote::is_url(path) => store.untrack(path),
            outcome => outcome,
        }?;
        context.note(format_args!("no longer looking at {}", Printable::path(path)));
    }
    let untracked = Value::from_iter(paths.iter().map(|path| path.to_string_lossy()));
    if context.json { context.print_json(&json!({ "untracked": untracked })) } else { Ok(()) }
}

/// A sentence for each thing that has not happened within `max_age`.
fn overdue(status: &Status, max_age: Duration) -> Vec<String> {
    let sentence = |what: String, time: Option<i64>| match time {
        Some(time) => format!("overdue: the last {what} was {}", format::age(time)),
        None => format!("overdue: no recent {what} is known"),
    };
    let add = status.is_add_overdue(max_age).then(|| sentence("add".to_owned(), status.last_add));
    let push =
        |it: &Bucket| sentence(format!("push to {}", Printable::text(&it.url)), it.last_push);
    add.into_iter().chain(status.overdue_buckets(max_age).map(push)).collect()
}

fn print(status: &Status, output: &mut dyn Write) -> io::Result<()> {
    changes::print(&status.changes, 0, output)?;
    match (&status.changes[..], &status.failures[..]) {
        _ if status.compared.is_empty() => writeln!(output, "Nothing was added from this disk")?,
        ([], []) => writeln!(output, "Everything is saved")?,
        ([], _) => writeln!(output, "All that could be read is saved")?,
        (changed, _) => writeln!(output, "\nNot saved: {}", changes::counts(changed))?,
    }
    let when = |time: i64| format!("{} ({})", format::local_time(time), format::age(time));
    match (status.last_add, status.newest_snapshot) {
        (Some(time), _) => writeln!(output, "Last add:  {}", when(time))?,
        (None, Some(time)) => writeln!(
            output,
            "Last add:  none known here; newest snapshot {}",
            format::local_time(time)
        )?,
        (None, None) => writeln!(output, "Last add:  never")?,
    }
    status.buckets.iter().try_for_each(|(bucket, unpushed)| {
        let encrypted = if bucket.encrypted { " (encrypted)" } else { "" };
        writeln!(output, "\nBucket:    {}{encrypted}", Printable::text(&bucket.url))?;
        writeln!(output, "Last push: {}", bucket.last_push.map_or("never".to_owned(), when))?;
        writeln!(output, "Unpushed:  {}", describe(unpushed))
    })
}

fn describe(&Unpushed { snapshots, bytes, tags, removals, .. }: &Unpushed) -> String {
    let sized = format!("{} (about {})", format::count(snapshots, "snapshot"), format::size(bytes));
    let parts = [
        (snapshots, sized),
        (tags, format::count(tags, "tag")),
        (removals, format::count(removals, "removal")),
    ];
    let parts = Vec::from_iter(parts.into_iter().filter(|part| part.0 > 0).map(|part| part.1));
    if parts.is_empty() { "nothing".to_owned() } else { parts.join(", ") }
}

fn to_json(status: &Status, overdue: &[String]) -> Value {
    let buckets = status.buckets.iter().map(|(bucket, unpushed)| {
        json!({
            "url": bucket.url,
            "encrypted": bucket.encrypted,
            "last_push": bucket.last_push.map(format::json_time),
            "unpushed_snapshots": unpushed.snapshots,
            "unpushed_bytes": unpushed.bytes,
            "unpushed_tags": unpushed.tags,
            "unpushed_removals": unpushed.removals,
        })
    });
    let mut fields = json!({
        "compared": Value::from_iter(status.compared.iter().map(|it| format::named(it, json!({})))),
        "last_add": status.last_add.map(format::json_time),
        "newest_snapshot": status.newest_snapshot.map(format::json_time),
        "buckets": Value::from_iter(buckets),
        "overdue": overdue,
        "errors": Value::from_iter(status.failures.iter().map(ToString::to_string)),
    });
    for kind in changes::KINDS {
        let files = status.changes.iter().filter(|file| file.change == kind);
        fields[kind.as_str()] = files.map(changes::to_json).collect();
    }
    fields
}
