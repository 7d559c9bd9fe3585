//! `store log`: lists the versions of a name, or the snapshots.

use std::ffi::OsString;
use std::io::{self, Write};

use bstr::ByteSlice;
use deltastore::{ErrorKind, LogOptions, Printable, Result, Store, Version, When};
use serde_json::{Value, json};

use crate::context::{Context, USAGE};
use crate::{changes, format};

#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  store log report.csv            Each version's number, date, id and sizes
  store log                       Every snapshot
  store log -n 3 --stat configs   The files that the last three changed
  store log --since 'last week'   The snapshots of the last seven days
  store log --follow report.csv   Also under the names that it had before")]
pub struct Args {
    /// A file or folder [default: whole snapshots]
    name: Option<OsString>,
    /// List only the newest N
    #[arg(short = 'n', long, value_name = "N")]
    max_count: Option<usize>,
    /// List only those from this date, tag or number on
    #[arg(long, value_name = "WHEN")]
    since: Option<String>,
    /// List only those up to the end of this date, or up to this tag or number
    #[arg(long, value_name = "WHEN")]
    until: Option<String>,
    /// List the files that each one changed
    #[arg(long)]
    stat: bool,
    /// Go on through renames
    #[arg(long, requires = "name")]
    follow: bool,
}

pub fn run(args: Args, context: &Context) -> Result<()> {
    let store = context.open()?;
    let options = match options(&args, &store) {
        Err(error) if error.kind() == ErrorKind::InvalidInput => {
            context.fail(USAGE, &error, error.hint());
            return Ok(());
        }
        options => options?,
    };
    let name = args.name.unwrap_or_default();
    let log = context.suggesting(&store, &[&name], store.log_with(&name, &options))?;
    if context.json {
        let versions: Vec<_> = log.versions.iter().rev().map(|it| to_json(it, &options)).collect();
        return context.print_json(&format::named(&log.name, json!({ "versions": versions })));
    }
    if log.versions.is_empty() {
        let is_narrowed = options.since.or(options.until).is_some() || options.limit.is_some();
        context.note(if is_narrowed {
            "no version is in that range"
        } else {
            "the store has no snapshots yet"
        });
    }
    context.print(|output| {
        if context.is_terminal() && !log.versions.is_empty() {
            writeln!(
                output,
                "{:>5}  {:19}  {:10}  {:>10}  {:>10}  MESSAGE",
                "#", "DATE", "ID", "SIZE", "STORED"
            )?;
        }
        let (mut name, width) = (&log.name, context.is_terminal().then(crate::help::width));
        log.versions.iter().rev().try_for_each(|version| {
            if std::mem::replace(&mut name, &version.name) != name {
                writeln!(output, "{:7}Before that it was {}", "", format::name(name))?;
            }
            print(version, width, output)?;
            changes::print(&version.changes, 9, output)
        })
    })
}

/// Reads the values of `--since` and `--until`.
pub fn range(store: &Store, since: Option<&str>, until: Option<&str>) -> Result<[Option<When>; 2]> {
    // A date comes first, since `--since 2026` means the year.
    let read = |text: Option<&str>, date: fn(&str) -> Result<i64>| {
        let when = |text: &str| {
            date(text).map(When::Time).or_else(|_| store.when(text.trim_start_matches('@')))
        };
        text.map(when).transpose()
    };
    Ok([read(since, deltastore::parse_date)?, read(until, deltastore::parse_date_end)?])
}

fn options(args: &Args, store: &Store) -> Result<LogOptions> {
    let mut options = LogOptions::default();
    [options.since, options.until] = range(store, args.since.as_deref(), args.until.as_deref())?;
    (options.limit, options.stat, options.follow) = (args.max_count, args.stat, args.follow);
    Ok(options)
}

/// On a terminal, a message that does not fit its `width` gets a line of its own.
fn print(version: &Version, width: Option<usize>, output: &mut dyn Write) -> io::Result<()> {
    let date = format::local_time(version.time);
    let facts = match version.number.zip(version.id) {
        Some((number, id)) => {
            let size = version.size.map_or("missing".to_owned(), format::size);
            let stored = format::size(version.stored_bytes);
            format!("{number:>5}  {date}  {id:.10}  {size:>10}  {stored:>10}")
        }
        None => format!("{:>5}  {date}  {:34}", "-", "deleted"),
    };
    let remark = if version.same_content { chmod(version) } else { String::new() };
    let message = format!("{}{}{remark}", tags(version), format::subject(&version.message));
    let fits = width.is_none_or(|width| facts.len() + 2 + message.chars().count() <= width);
    writeln!(output, "{facts}{}{message}", if fits { "  " } else { "\n       " })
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

fn to_json(version: &Version, options: &LogOptions) -> Value {
    let mut fields = json!({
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
    });
    if options.stat {
        fields["changes"] = version.changes.iter().map(changes::to_json).collect();
    }
    if options.follow { format::named(&version.name, fields) } else { fields }
}
