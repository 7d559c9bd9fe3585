//! `store grep`: searches every version, and says when each matching line was there.

use std::collections::BTreeMap;
use std::ffi::OsString;
use std::io::{self, Write};

use deltastore::{GrepOptions, GrepReport, Match, Printable, Result, Unsearched};
use serde_json::{Value, json};

use crate::context::{Context, DAMAGE, FAILURE, USAGE};
use crate::format;

#[derive(clap::Args)]
#[command(after_help = "\
Each line shows NAME@FIRST-LAST, the dates of those two versions, and the match.

Examples:
  store grep 'Main Street'                       In every version of every file
  store grep -i '^error' --since 2026-03 logs/   In a folder, from March on
  store grep -lF '1.5 (beta)'                    Only the names of the files")]
pub struct Args {
    /// Take PATTERN as plain text
    #[arg(short = 'F', long)]
    fixed_strings: bool,
    /// Let upper and lower case match each other
    #[arg(short, long)]
    ignore_case: bool,
    /// Print only the names of the files that ever matched
    #[arg(short = 'l', long)]
    files_with_matches: bool,
    /// Search only versions from this date on
    #[arg(long, value_name = "WHEN")]
    since: Option<String>,
    /// Search only versions up to the end of this date
    #[arg(long, value_name = "WHEN")]
    until: Option<String>,
    /// A regular expression, as ripgrep takes it
    pattern: String,
    /// Files and folders [default: everything]
    #[arg(value_name = "NAME")]
    names: Vec<OsString>,
}

pub fn run(args: Args, context: &Context) -> Result<()> {
    let options = match options(&args) {
        Ok(options) => options,
        Err(error) => {
            context.fail(USAGE, &error, error.hint());
            return Ok(());
        }
    };
    let (store, mut options) = (context.open()?, options);
    options.progress = context.progress();
    let report = store.grep(&args.pattern, &args.names, &options);
    let report = context.suggesting(&store, &args.names, report)?;
    let printed = context.print(|output| match (context.json, options.names_only) {
        (true, _) => print_json(&report, output),
        (_, true) => {
            report.names.iter().try_for_each(|it| writeln!(output, "{}", format::name(it)))
        }
        _ => print(&report.matches, output),
    });
    for file in report.unsearched.chunk_by(|one, next| one.name == next.name) {
        let (opaque, failed): (Vec<_>, Vec<_>) = file.iter().partition(|version| version.opaque);
        opaque_notices(&opaque).iter().for_each(|notice| context.note(notice));
        warn(&failed, context);
    }
    printed
}

/// Fails for a mistake in the arguments.
fn options(args: &Args) -> Result<GrepOptions> {
    let mut options = GrepOptions::default();
    options.fixed = args.fixed_strings;
    options.ignore_case = args.ignore_case;
    options.names_only = args.files_with_matches;
    options.since = args.since.as_deref().map(deltastore::parse_date).transpose()?;
    options.until = args.until.as_deref().map(deltastore::parse_date_end).transpose()?;
    options.check(&args.pattern)?;
    Ok(options)
}

/// One message for all that could not be searched of one file. Damage matters most.
fn warn(versions: &[&Unsearched], context: &Context) {
    let damaged = versions.iter().find(|version| version.error.is_damage());
    let Some(worst) = damaged.or(versions.first()) else { return };
    let code = if damaged.is_some() { DAMAGE } else { FAILURE };
    context.fail(code, failure(worst, versions), worst.error.hint());
}

/// Says why `one` of `all` the versions of a file could not be searched.
pub fn failure(one: &Unsearched, all: &[&Unsearched]) -> String {
    format!("cannot search all of {}: {}", versions_named(one, all), one.error)
}

/// One notice for each part of a file that we cannot see into, however many versions have it.
pub fn opaque_notices(versions: &[&Unsearched]) -> Vec<String> {
    /// Most notices for one file. An archive may hold thousands of pictures.
    const MOST: usize = 20;
    let mut by_cause = BTreeMap::<String, Vec<&Unsearched>>::new();
    versions.iter().for_each(|&it| by_cause.entry(it.error.to_string()).or_default().push(it));
    let mut all = Vec::new();
    for (cause, versions) in by_cause.iter().take(MOST) {
        let (name, cause) = (versions_named(versions[0], versions), Printable::text(cause));
        all.push(format!("matches may be missing from {name}: {cause}"));
    }
    if by_cause.len() > MOST {
        let (more, name) = (by_cause.len() - MOST, format::name(&versions[0].name));
        all.push(format!("and from {more} more members of {name}, which --json lists"));
    }
    all
}

/// Such as `a.xz@3 and 2 other versions`.
fn versions_named(one: &Unsearched, all: &[&Unsearched]) -> String {
    let others = match all.chunk_by(|one, next| one.number == next.number).count() - 1 {
        0 => String::new(),
        count => format!(" and {}", format::count(count as u64, "other version")),
    };
    format!("{}@{}{others}", format::name(&one.name), one.number)
}

fn print(matches: &[Match], output: &mut dyn Write) -> io::Result<()> {
    let mut days = std::collections::HashMap::new();
    for found in matches {
        let [from, to] = [found.first_time, found.last_time].map(|time| {
            let day = || format::local_time(time).split(' ').take(1).collect::<String>();
            days.entry(time).or_insert_with(day).clone()
        });
        write!(output, "{}@{}", format::name(&found.name), found.first)?;
        if found.last != found.first {
            write!(output, "-{}", found.last)?;
        }
        write!(output, "  {from} to {to}{}  ", if found.current { " (current)" } else { "" })?;
        if !found.member.is_empty() {
            write!(output, "{}: ", Printable::text(&found.member))?;
        }
        let [before, after] =
            [found.cut_before, found.cut_after].map(|it| if it { "…" } else { "" });
        writeln!(output, "{before}{}{after}", format::with_tabs(found.line.as_bytes()))?;
    }
    Ok(())
}

/// Written a match at a time, as there may be millions.
fn print_json(report: &GrepReport, output: &mut dyn Write) -> io::Result<()> {
    write!(output, r#"{{"matches":["#)?;
    for (at, found) in report.matches.iter().enumerate() {
        let fields = json!({
            "member": format::member(&found.member),
            "line": found.line,
            "excerpt": found.cut_before || found.cut_after,
            "first": found.first,
            "last": found.last,
            "first_date": format::json_time(found.first_time),
            "last_date": format::json_time(found.last_time),
            "current": found.current,
        });
        write!(output, "{}{}", if at == 0 { "" } else { "," }, format::named(&found.name, fields))?;
    }
    let names: Value = report.names.iter().map(|name| format::named(name, Value::Null)).collect();
    let unsearched = report.unsearched.iter().map(|version| {
        let fields = json!({
            "number": version.number,
            "member": format::member(&version.member),
            "cause": version.error.to_string(),
            "opaque": version.opaque,
        });
        format::named(&version.name, fields)
    });
    writeln!(output, r#"],"names":{names},"unsearched":{}}}"#, Value::from_iter(unsearched))
}
