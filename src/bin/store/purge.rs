//! `store purge`: shows what it takes to get rid of some content, asks, and does it.

use std::ffi::OsString;
use std::io::{self, IsTerminal, Write};

use deltastore::{Copies, Error, Printable, PurgeOptions, PurgePlan, Purged, Result};
use serde_json::{Value, json};

use crate::context::{Context, FAILURE, USAGE};
use crate::{format, transfer};

#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  store purge .env --dry-run   See what it would take
  store purge .env             Every version of a file or folder
  store purge app.conf@3       One version
  store purge 3b18e512 --yes   One content, without asking

Other names that hold the same content lose it too. `store push` carries a purge to a bucket.")]
pub struct Args {
    /// A name, for all its versions; or an id or NAME@WHEN, for one
    #[arg(value_name = "NAME|OBJECT", required = true)]
    objects: Vec<OsString>,
    /// Say what would go, and change nothing
    #[arg(long)]
    dry_run: bool,
    /// Leave other names that hold the same content alone, so that it stays in the store
    #[arg(long, conflicts_with = "all_copies")]
    keep_copies: bool,
    /// With a folder, also purge current files outside it that hold the same content
    #[arg(long)]
    all_copies: bool,
    /// Do not ask
    #[arg(short, long)]
    yes: bool,
}

pub fn run(args: Args, context: &Context) -> Result<()> {
    let store = context.open()?;
    let mut options = PurgeOptions::default();
    if args.keep_copies {
        options.copies = Copies::Keep;
    } else if args.all_copies {
        options.copies = Copies::All;
    }
    let plan = store.plan_purge_with(&args.objects, &options)?;
    if !context.json {
        context.print(|output| print(&plan, output))?;
    }
    if !args.dry_run {
        if !args.yes && !is_confirmed(&plan, context)? {
            return Ok(());
        }
        store.purge(&plan, &transfer::options(context))?;
    }
    if context.json {
        let files = plan.damaged_files.iter().map(|file| Printable::path(file).to_string());
        context.print_json(&json!({
            "dry_run": args.dry_run,
            "versions": plan.versions.iter().map(to_json).collect::<Vec<_>>(),
            "contents": plan.contents.iter().map(ToString::to_string).collect::<Vec<_>>(),
            "ends_undo": plan.ends_undo,
            "damaged_files": files.collect::<Vec<_>>(),
        }))?;
    } else {
        let verb = if args.dry_run { "Would purge" } else { "Purged" };
        let versions = format::count(plan.versions.len() as u64, "version");
        context.print(|output| writeln!(output, "{verb} {versions}"))?;
    }
    let is_erased = |version: &&Purged| plan.contents.binary_search(&version.id).is_ok();
    let shared = plan.versions.len() - plan.versions.iter().filter(is_erased).count();
    if args.keep_copies && shared > 0 {
        let versions = format::count(shared as u64, "purged version");
        context.note(format_args!("the content of {versions} stays, under other names"));
    }
    context.note(
        "a purge cannot reach your own files, other copies of the store, Git remotes, a bucket's \
         versioning or the disk's free blocks, so change any password that was in it",
    );
    context.note(
        "snapshots get new ids, so a `git push` backup needs --force; for a bucket, run \
         `store push URL` and then `store --store URL pack --grace 0s`",
    );
    Ok(())
}

fn is_confirmed(plan: &PurgePlan, context: &Context) -> Result<bool> {
    if !io::stdin().is_terminal() {
        let cause = "nothing was purged, as there is no terminal to ask on";
        context.fail(USAGE, cause, Some("give --yes to go ahead"));
        return Ok(false);
    }
    let (mut terminal, mut answer) = (io::stderr(), String::new());
    // Nobody should agree to what they have not seen.
    if context.json || !context.is_terminal() {
        print(plan, &mut terminal).map_err(Error::Output)?;
    }
    write!(terminal, "Purge this for good? [y/N] ").map_err(Error::Output)?;
    let is_read = io::stdin().read_line(&mut answer).is_ok();
    let is_yes = is_read && ["y", "yes"].iter().any(|yes| answer.trim().eq_ignore_ascii_case(yes));
    if !is_yes {
        context.fail(FAILURE, "nothing was purged", None);
    }
    Ok(is_yes)
}

fn print(plan: &PurgePlan, output: &mut dyn Write) -> io::Result<()> {
    for versions in plan.versions.chunk_by(|one, next| one.name == next.name) {
        let why = if versions[0].is_copy { ", which has the same content" } else { "" };
        writeln!(output, "{}{why}", format::name(&versions[0].name))?;
        for Purged { id, time, is_current, .. } in versions.iter().rev() {
            let current = if *is_current { "  current" } else { "" };
            writeln!(output, "  purge  {}  {id:.10}{current}", format::local_time(*time))?;
        }
    }
    match (&plan.versions[..], &plan.contents[..]) {
        ([], []) => writeln!(output, "No version is left to remove")?,
        ([], ids) => {
            ids.iter().try_for_each(|id| writeln!(output, "{id}, which no version has"))?
        }
        _ => {}
    }
    for file in &plan.damaged_files {
        writeln!(output, "{} may hold it, and is deleted", Printable::path(file))?;
    }
    if plan.ends_undo {
        writeln!(
            output,
            "What was forgotten earlier holds it too, and can then not be brought back"
        )?;
    }
    Ok(())
}

fn to_json(version: &Purged) -> Value {
    let fields = json!({
        "date": format::json_time(version.time),
        "id": version.id.to_string(),
        "current": version.is_current,
        "copy": version.is_copy,
    });
    format::named(&version.name, fields)
}
