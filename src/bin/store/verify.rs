//! `store verify`: checks the whole store, and lists what any damage affects.

use std::io::{self, Write};

use deltastore::{Error, Result, Store, VerifyOptions, VerifyReport};
use serde_json::{Value, json};

use crate::context::{Context, DAMAGE};
use crate::format;

/// Most problems printed. One damaged base can spoil thousands of deltas.
const SHOWN_PROBLEMS: usize = 20;

#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  store verify                           Exits with 3 if anything is damaged
  store verify --repair                  Mend what can be mended, and list the rest
  store --store URL verify --repair      Rebuild a bucket's lost or rolled-back manifest
  store verify --json | jq .affected     The versions that cannot be read")]
pub struct Args {
    /// Restore packs from parity, rebuild indexes, save what is readable, and recover broken refs
    #[arg(long)]
    repair: bool,
}

pub fn run(args: Args, context: &Context) -> Result<()> {
    let mut options = VerifyOptions::default();
    options.progress = context.progress();
    let report =
        match context.url().map(|url| context.remote(url.as_os_str(), |_| {})).transpose()? {
            Some(remote) if args.repair => remote.repair(&options),
            Some(remote) => remote.verify(&options),
            None => verify_local(args.repair, &options, context),
        }?;
    report.notices.iter().for_each(|notice| context.note(notice));
    let printed = if context.json {
        context.print_json(&to_json(&report))
    } else {
        context.print(|output| print(&report, output))
    };
    if !report.problems.is_empty() {
        let problems = format::count(report.problems.len() as u64, "problem");
        let versions = format::count(report.affected.len() as u64, "version");
        let hint = if report.repair_loses_nothing && context.url().is_some() {
            "a repair will lose nothing: run `store --store URL verify --repair`"
        } else if report.repair_loses_nothing {
            "a repair will lose nothing: run `store verify --repair`"
        } else if context.url().is_some() && args.repair {
            "`store push --repair URL` sends again what is lost, from a store that has it"
        } else if context.url().is_some() {
            "`store push --repair URL` sends again what is lost, and without a copy \
             `store --store URL verify --repair` mends what it can"
        } else if args.repair {
            "add the same files again, or import a copy of the store, and repair once more"
        } else {
            "`store verify --repair` mends what it can; adding the same files again heals them"
        };
        context.fail(
            DAMAGE,
            format_args!("the store is damaged: {problems}, {versions} affected"),
            Some(hint),
        );
    }
    printed
}

fn verify_local(repair: bool, options: &VerifyOptions, context: &Context) -> Result<VerifyReport> {
    match context.open() {
        Ok(store) if repair => Store::repair(store.path(), options),
        Err(Error::NoStore { path, .. }) if repair => Store::repair(path, options),
        Err(Error::Damaged { path, .. }) if repair && path.ends_with("config") => {
            Store::repair(path.with_file_name(""), options)
        }
        opened => opened?.verify(options),
    }
}

fn print(report: &VerifyReport, output: &mut dyn Write) -> io::Result<()> {
    report.repairs.iter().try_for_each(|repair| writeln!(output, "repaired: {repair}"))?;
    if report.problems.is_empty() {
        return writeln!(output, "ok: {} checked", format::count(report.objects, "object"));
    }
    for problem in report.problems.iter().take(SHOWN_PROBLEMS) {
        writeln!(output, "{problem}")?;
    }
    if let Some(more @ 1..) = report.problems.len().checked_sub(SHOWN_PROBLEMS) {
        writeln!(output, "and {more} more, which --json lists")?;
    }
    for version in &report.affected {
        let number = version.number.map(|number| format!("@{number}")).unwrap_or_default();
        let (name, date) = (format::name(&version.name), format::local_time(version.time));
        writeln!(output, "affected: {name}{number}  {date}  {:.10}", version.id)?;
    }
    Ok(())
}

fn to_json(report: &VerifyReport) -> Value {
    let affected = report.affected.iter().map(|version| {
        let date = format::json_time(version.time);
        format::named(
            &version.name,
            json!({ "number": version.number, "date": date, "id": version.id.to_string() }),
        )
    });
    json!({
        "ok": report.problems.is_empty(),
        "objects": report.objects,
        "problems": report.problems.iter().map(ToString::to_string).collect::<Vec<_>>(),
        "affected": affected.collect::<Vec<_>>(),
        "repair_loses_nothing": report.repair_loses_nothing,
        "notices": report.notices,
        "repairs": report.repairs,
    })
}
