//! `store git-diff`: the external diff driver that gives `git diff` the output of `diff --data`.

mod install;

use std::ffi::{OsStr, OsString};
use std::io::{BufWriter, Write};

use deltastore::data::{DataDifference, DataOptions};
use deltastore::{Error, GitFile, Result};

use super::patch::Screen;
use super::summary::Summary;
use super::{data_json, data_text, parse_tolerance, sides};
use crate::context::{Context, USAGE};
use crate::format;

#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  store git-diff --install            Set it up for this repository
  store git-diff --install --global   Set it up for all of yours
  git diff budget.xlsx                Which cells changed
  git log -p --ext-diff budget.xlsx   The same for each commit")]
pub struct Args {
    /// Have Git use this driver for Office files, SQLite databases, notebooks and PDF
    #[arg(long, conflicts_with_all = ["from_git", "key", "ignore", "tolerance"])]
    install: bool,
    /// Install it for all your repositories
    #[arg(long, requires = "install")]
    global: bool,
    /// Match rows by this column; repeat it for a key of several [default: a unique column]
    #[arg(long, value_name = "COLUMN")]
    key: Vec<String>,
    /// Leave out a column or a JSON key, such as a timestamp; may be repeated
    #[arg(long, value_name = "COLUMN")]
    ignore: Vec<String>,
    /// Take numbers within N of each other as equal; 0 makes 1.0 equal 1
    #[arg(long, value_name = "N", value_parser = parse_tolerance)]
    tolerance: Option<f64>,
    /// What Git passes: NAME OLD-FILE OLD-ID OLD-MODE NEW-FILE NEW-ID NEW-MODE
    #[arg(value_name = "FROM-GIT", required_unless_present = "install", trailing_var_arg = true)]
    from_git: Vec<OsString>,
}

pub fn run(args: Args, context: &Context) -> Result<()> {
    if args.install {
        return install::run(args.global, context);
    }
    if let [name] = &args.from_git[..] {
        let name = format::name(name.as_encoded_bytes());
        return context.print(|output| writeln!(output, "{name} has unmerged changes"));
    }
    let Some(files) = parse(&args.from_git) else {
        let hint = "Git runs this command; to compare two files, use `store diff --data --files`";
        context.fail(USAGE, "these are not the arguments that Git gives a driver", Some(hint));
        return Ok(());
    };
    let mut options = DataOptions::default();
    (options.key, options.ignore, options.tolerance) = (args.key, args.ignore, args.tolerance);
    print(&files, &options, context)
}

/// Git adds the new name and a description for a file that was renamed or copied.
fn parse(arguments: &[OsString]) -> Option<[GitFile; 2]> {
    let [name, old, _, old_mode, new, _, new_mode, renamed @ ..] = arguments else { return None };
    let side = |name: &OsStr, path: &OsStr, mode: &OsStr| {
        let mut file = GitFile::default();
        (file.name, file.path) = (name.as_encoded_bytes().to_vec(), path.into());
        if mode != "." {
            file.mode = Some(u32::from_str_radix(mode.to_str()?, 8).ok()?);
        }
        Some(file)
    };
    Some([side(name, old, old_mode)?, side(renamed.first().unwrap_or(name), new, new_mode)?])
}

/// A file that is past a limit gets a note and no error, since Git would stop at the first error.
fn print(files: &[GitFile; 2], options: &DataOptions, context: &Context) -> Result<()> {
    let (mut output, screen) = (BufWriter::new(context.output()), Screen::of(context));
    let (mut summary, mut json) = (Summary::default(), data_json::Writer::default());
    let [old, new] = files.each_ref().map(|file| format::name(&file.name));
    let is_renamed = files[0].name != files[1].name;
    if is_renamed && !context.json {
        writeln!(output, "From {old} to {new}\n").map_err(Error::Output)?;
    }
    let mut has_heading = is_renamed;
    deltastore::diff_git_data(files, options, |file: DataDifference| {
        file.sections.iter().for_each(|section| summary.add(section));
        has_heading |= !file.sections.is_empty();
        match context.json {
            true => json.file(&file, &mut output),
            false => data_text::print(&file, screen, &mut output),
        }
    })?;
    let last = if context.json {
        let sides = files.each_ref().map(|file| {
            let mut side = sides::on_disk(file.path.as_os_str());
            side.name = Some(file.name.clone());
            side
        });
        json.finish(&summary, &sides, &mut output)
    } else if has_heading {
        writeln!(output, "{summary}")
    } else {
        // Among the diffs of other files, a bare summary would not say which file it is about.
        writeln!(output, "{new}: {summary}")
    };
    last.and_then(|()| output.flush()).map_err(Error::Output)
}
