//! `store forget`: thins out old versions, or takes that back.

use std::ffi::OsString;
use std::io::{self, Write};

use deltastore::{ForgetOptions, ForgetReport, Period, Result, Thinned, Verdict};
use serde_json::{Value, json};

use crate::context::{Context, USAGE};
use crate::format;

/// Most versions in a row that are listed one by one, if the same becomes of them all.
const LISTED_IN_A_ROW: usize = 10;

#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  store forget --keep-daily 7 --keep-yearly unlimited
  store forget --keep-last 10 --dry-run      See what would go, and its size
  store forget prices.csv --keep-within 6w   Keep six weeks of one file
  store forget --undo                        Take the last forget back

The rules are restic's: a version stays if any of them keeps it. The current version and all
that a tag shows always stay. The first `store pack` after seven days frees the space, and ends the undo.")]
pub struct Args {
    /// Files or folders, each thinned on its own [default: whole snapshots]
    #[arg(value_name = "NAME")]
    names: Vec<OsString>,
    /// Keep the last N versions. Any N may be `unlimited`
    #[arg(long, value_name = "N", value_parser = parse_count)]
    keep_last: Option<u32>,
    /// Keep the last version of each of the N newest hours that have one
    #[arg(long, value_name = "N", value_parser = parse_count)]
    keep_hourly: Option<u32>,
    /// The same for local days
    #[arg(long, value_name = "N", value_parser = parse_count)]
    keep_daily: Option<u32>,
    /// The same for ISO weeks
    #[arg(long, value_name = "N", value_parser = parse_count)]
    keep_weekly: Option<u32>,
    /// The same for months
    #[arg(long, value_name = "N", value_parser = parse_count)]
    keep_monthly: Option<u32>,
    /// The same for years
    #[arg(long, value_name = "N", value_parser = parse_count)]
    keep_yearly: Option<u32>,
    /// Keep all that were current within this time of the newest, such as 1y, 6m (months), 4w, 14d or 12h
    #[arg(long, value_name = "TIME", value_parser = parse_period)]
    keep_within: Option<Period>,
    /// Say what would stay and what would go, and change nothing
    #[arg(long)]
    pub dry_run: bool,
    /// Bring back what the last forget took, and keep all that was added since
    #[arg(long, conflicts_with_all = [
        "names", "keep_last", "keep_hourly", "keep_daily", "keep_weekly", "keep_monthly",
        "keep_yearly", "keep_within", "dry_run",
    ])]
    undo: bool,
    /// Bring back what another machine's purge took. The next push restores it everywhere
    #[arg(long, conflicts_with_all = [
        "names", "keep_last", "keep_hourly", "keep_daily", "keep_weekly", "keep_monthly",
        "keep_yearly", "keep_within", "dry_run", "undo",
    ])]
    undo_purge: bool,
}

pub fn run(args: Args, context: &Context) -> Result<()> {
    if args.undo {
        return report_undo("forget", context.open()?.undo_forget()?, context);
    } else if args.undo_purge {
        return report_undo("purge", context.open()?.undo_purge()?, context);
    }
    let mut options = ForgetOptions::default();
    let keep = &mut options.keep;
    keep.last = args.keep_last.unwrap_or(0);
    keep.hourly = args.keep_hourly.unwrap_or(0);
    keep.daily = args.keep_daily.unwrap_or(0);
    keep.weekly = args.keep_weekly.unwrap_or(0);
    keep.monthly = args.keep_monthly.unwrap_or(0);
    keep.yearly = args.keep_yearly.unwrap_or(0);
    keep.within = args.keep_within.unwrap_or_default();
    if keep.is_empty() {
        let hint = "give a rule above 0, such as --keep-last 10 or --keep-daily 7";
        context.fail(USAGE, "no rule keeps any version", Some(hint));
        return Ok(());
    }
    (options.dry_run, options.progress) = (args.dry_run, context.progress());
    let store = context.open()?;
    let report = context.suggesting(&store, &args.names, store.forget(&args.names, &options))?;
    let within = Some(options.keep.within).filter(|within| !within.is_zero());
    let versions = report.names.iter().flat_map(|name| &name.versions);
    let forgotten = versions.filter(|version| version.reasons.is_empty()).count() as u64;

    if context.json {
        context.print_json(&json!({
            "dry_run": args.dry_run,
            "keep_within": within.map(|within| within.to_string()),
            "names": report.names.iter().map(to_json).collect::<Vec<_>>(),
            "forgotten": forgotten,
            "freed_bytes": report.freed_bytes,
            "freed_loose_bytes": report.freed_loose_bytes,
        }))?;
    } else {
        context.print(|output| {
            if let Some(within) = within {
                writeln!(output, "Keeping all within {within} of the newest version")?;
            }
            report.names.iter().try_for_each(|name| print_name(name, output))?;
            print_total(&report, forgotten, args.dry_run, output)
        })?;
    }
    if forgotten > 0 {
        let verb = if args.dry_run { "would be" } else { "are" };
        context.note(format_args!(
            "versions {verb} numbered afresh, and snapshots get new ids: a `git push` backup then \
             needs --force, and keeps the old versions until its own `git gc`"
        ));
    }
    if forgotten > 0 && !args.dry_run {
        context.note(
            "`store forget --undo` takes this back until the first `store pack` after 7 days \
             frees the space; `store pack --grace 0s` frees it now",
        );
    }
    Ok(())
}

fn report_undo(removal: &str, time: i64, context: &Context) -> Result<()> {
    if context.json {
        return context.print_json(&json!({ "undone": format::json_time(time) }));
    }
    context.print(|output| writeln!(output, "Undid the {removal} of {}", format::local_time(time)))
}

fn print_name(thinned: &Thinned, output: &mut dyn Write) -> io::Result<()> {
    match &thinned.name[..] {
        [] => writeln!(output, "Snapshots")?,
        name => writeln!(output, "{}", format::name(name))?,
    }
    let print = |output: &mut dyn Write, Verdict { number, id, time, reasons, .. }: &Verdict| {
        let verb = if reasons.is_empty() { "forget" } else { "keep" };
        let reasons: Vec<_> = reasons.iter().map(|reason| reason.as_str()).collect();
        let (date, reasons) = (format::local_time(*time), reasons.join(", "));
        let line = format!("  {verb:6} {number:>6}  {date}  {id:.10}  {reasons}");
        writeln!(output, "{}", line.trim_end())
    };
    for run in thinned.versions.chunk_by(|one, next| one.reasons == next.reasons).rev() {
        match run {
            [oldest, between @ .., newest] if run.len() > LISTED_IN_A_ROW => {
                print(output, newest)?;
                let between = indicatif::HumanCount(between.len() as u64);
                writeln!(output, "{:17}and so the {between} between", "")?;
                print(output, oldest)?;
            }
            _ => run.iter().rev().try_for_each(|version| print(output, version))?,
        }
    }
    Ok(())
}

fn print_total(
    report: &ForgetReport,
    forgotten: u64,
    dry_run: bool,
    output: &mut dyn Write,
) -> io::Result<()> {
    if forgotten == 0 {
        return writeln!(output, "Nothing to forget");
    }
    let all = report.names.iter().map(|name| name.versions.len() as u64).sum();
    let (all, forgotten) = (format::count(all, "version"), indicatif::HumanCount(forgotten));
    let (verb, freed) =
        (if dry_run { "Would forget" } else { "Forgot" }, format::size(report.freed_bytes));
    writeln!(output, "{verb} {forgotten} of {all}, which frees about {freed}")?;
    if report.freed_loose_bytes > report.freed_bytes / 2 {
        writeln!(output, "Most of that is not packed yet, so `store pack` alone may save as much")?;
    }
    Ok(())
}

fn to_json(thinned: &Thinned) -> Value {
    let version = |version: &Verdict| {
        json!({
            "number": version.number,
            "date": format::json_time(version.time),
            "id": version.id.to_string(),
            "keep": !version.reasons.is_empty(),
            "reasons": version.reasons.iter().map(|reason| reason.as_str()).collect::<Vec<_>>(),
        })
    };
    let versions: Vec<_> = thinned.versions.iter().rev().map(version).collect();
    format::named(&thinned.name, json!({ "versions": versions }))
}

fn parse_count(text: &str) -> Result<u32, &'static str> {
    let count = if text == "unlimited" { Ok(u32::MAX) } else { text.parse() };
    count.map_err(|_| "give a whole number, or `unlimited`")
}

fn parse_period(text: &str) -> Result<Period, String> {
    text.parse().map_err(|error: deltastore::Error| error.hint().unwrap_or_default().to_owned())
}
