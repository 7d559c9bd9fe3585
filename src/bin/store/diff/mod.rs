//! `store diff`: shows what changed between two versions, or since one.

mod data_json;
pub mod data_text;
pub mod git;
mod only;
pub mod page;
mod patch;
mod sides;
mod stat;
pub mod summary;

use std::ffi::OsString;
use std::io::{self, BufWriter, IsTerminal, Write};
use std::path::PathBuf;

use bstr::ByteSlice;
use deltastore::data::{DataDifference, DataOptions};
use deltastore::{Difference, Error, Printable, Result, Side, Store};
use serde_json::json;

use self::only::Only;
use self::page::Page;
use self::patch::Screen;
use self::summary::Summary;
use crate::context::{Context, DIFFERENT, FAILURE};
use crate::{format, html};

#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  store diff report.csv                  The newest against the file on disk
  store diff report.csv@-1 report.csv    The last two versions
  store diff configs@yesterday configs   A whole folder
  store diff --stat @-1 @                The files that the last add changed
  store diff --data report.xlsx@-1       Which cells changed
  store diff --data --html week.html 'fires.json@7 days ago'
  store diff --data --files a.csv b.csv --ignore updated --tolerance 0.01")]
pub struct Args {
    /// Compare rows, values, cells and paragraphs: in CSV, JSON, SQLite, Office, PDF, notebooks, archives
    #[arg(long)]
    data: bool,
    /// List the files that differ, with each rename as one
    #[arg(long, conflicts_with_all = ["data", "files", "html"])]
    stat: bool,
    /// Compare two files or folders on disk; this needs no store
    #[arg(long, requires = "new")]
    files: bool,
    /// Match rows by this column; repeat it for a key of several [default: a unique column]
    #[arg(long, value_name = "COLUMN", requires = "data")]
    key: Vec<String>,
    /// Leave out a column or a JSON key, such as a timestamp; may be repeated
    #[arg(long, value_name = "COLUMN", requires = "data")]
    ignore: Vec<String>,
    /// Show only this kind of change; may be repeated
    #[arg(long, value_name = "KIND", value_delimiter = ',')]
    only: Vec<Only>,
    /// The character between the cells of a table, or `tab` [default: guessed]
    #[arg(long, value_name = "CHAR", requires = "data", value_parser = parse_separator)]
    separator: Option<u8>,
    /// Take numbers within N of each other as equal; 0 makes 1.0 equal 1
    #[arg(long, value_name = "N", requires = "data", value_parser = parse_tolerance, allow_negative_numbers = true)]
    tolerance: Option<f64>,
    /// Exit with 4 if anything differs
    #[arg(long)]
    exit_code: bool,
    /// Also write a self-contained page that shows both sides
    #[arg(long, value_name = "FILE")]
    html: Option<PathBuf>,
    /// An id, NAME, NAME@NUMBER, NAME@DATE or NAME@TAG
    old: OsString,
    /// The same [default: what is on disk]
    new: Option<OsString>,
}

fn parse_separator(text: &str) -> Result<u8, &'static str> {
    match text.as_bytes() {
        b"tab" | b"\\t" => Ok(b'\t'),
        &[separator] if !b"\r\n\"".contains(&separator) => Ok(separator),
        _ => Err("give one ASCII character other than a quote or a line end, or `tab`"),
    }
}

fn parse_tolerance(text: &str) -> Result<f64, &'static str> {
    let number = text.parse().ok().filter(|number: &f64| number.is_finite() && *number >= 0.0);
    number.ok_or("give a number of 0 or more, such as 0.01")
}

/// One run of the command.
struct Diff<'a> {
    args: &'a Args,
    context: &'a Context,
    /// None with `--files`.
    store: Option<&'a Store>,
    sides: [Side; 2],
    output: BufWriter<Output>,
    page: Option<Page>,
    summary: Summary,
}

pub fn run(args: Args, context: &Context) -> Result<()> {
    if args.files {
        return compare(None, &args, context);
    }
    let store = context.open()?;
    let outcome = if args.stat {
        stat::run(&store, &args, context)
    } else {
        compare(Some(&store), &args, context)
    };
    context.suggesting(&store, &Vec::from_iter([&args.old].into_iter().chain(&args.new)), outcome)
}

fn compare(store: Option<&Store>, args: &Args, context: &Context) -> Result<()> {
    let names_sides = args.data || context.json || args.html.is_some() || has_person(context);
    let sides = match &store {
        // Numbering a version reads the whole history, which a script that wants a patch is spared.
        Some(_) if !names_sides => Default::default(),
        Some(store) => store.diff_sides(&args.old, args.new.as_deref())?,
        None => {
            [&args.old, args.new.as_ref().unwrap_or(&args.old)].map(|path| sides::on_disk(path))
        }
    };
    let page = args.html.is_some().then(|| Page::new(&sides));
    let output = BufWriter::new(Output {
        stream: context.output(),
        outlives_pipe: page.is_some() || args.exit_code,
    });
    let mut diff = Diff { args, context, store, sides, output, page, summary: Summary::default() };
    if args.data { diff.compare_data() } else { diff.compare_lines() }?;
    if let Some((path, page)) = args.html.as_ref().zip(diff.page) {
        html::save(path, &page.finish(&diff.summary), context);
    }
    if args.exit_code && diff.summary.has_differences() {
        context.answer_with(DIFFERENT);
    }
    Ok(())
}

/// Whether someone is watching, if only through a pager.
fn has_person(context: &Context) -> bool {
    context.is_terminal() || io::stderr().is_terminal()
}

/// Standard output. If the page or the exit code is still wanted, a closed pipe only ends the printing.
struct Output {
    stream: Box<dyn Write>,
    outlives_pipe: bool,
}

impl Write for Output {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        match self.stream.write(bytes) {
            Err(error) if self.outlives_pipe && error.kind() == io::ErrorKind::BrokenPipe => {
                Ok(bytes.len())
            }
            outcome => outcome,
        }
    }

    fn flush(&mut self) -> io::Result<()> {
        self.stream.flush()
    }
}

impl Diff<'_> {
    fn compare_lines(&mut self) -> Result<()> {
        // A patch has no place for the names of the versions, so they go to standard error.
        if self.store.is_some() && !self.context.json && has_person(self.context) {
            self.context.note(sides::heading(&self.sides));
        }
        let Diff { args, context, store, sides, output, page, summary } = self;
        let (screen, on_terminal) = (Screen::of(context), context.is_terminal());
        let (mut changes, mut with_data, mut has_deletion) = (Vec::new(), None, false);
        let each = |difference: Difference| {
            has_deletion |= difference.new.is_none();
            if !only::wants(&args.only, only::action_of(difference.old, difference.new)) {
                summary.left_out += 1;
                return Ok(());
            }
            if page.is_some() || args.exit_code {
                summary.add_patch(&difference.patch);
            }
            page.iter_mut().for_each(|page| page.add_patch(&difference.name, &difference.patch));
            if difference.data_would_help {
                with_data.get_or_insert_with(|| difference.name.clone());
            }
            if context.json {
                let [old, new] =
                    [difference.old, difference.new].map(|id| id.map(|id| id.to_string()));
                let fields =
                    json!({ "old": old, "new": new, "patch": difference.patch.to_str_lossy() });
                changes.push(format::named(&difference.name, fields));
                Ok(())
            } else if on_terminal {
                screen.show(&difference.patch, output)
            } else {
                output.write_all(&difference.patch)
            }
        };
        match store {
            Some(store) => store.diff(&args.old, args.new.as_deref(), each)?,
            None => {
                deltastore::diff_files(&args.old, args.new.as_ref().unwrap_or(&args.old), each)?
            }
        }
        if context.json {
            let [old, new] = sides.each_ref().map(sides::to_json);
            writeln!(output, "{}", json!({ "changes": changes, "old": old, "new": new }))
                .map_err(Error::Output)?;
        }
        output.flush().map_err(Error::Output)?;
        if let Some(name) = with_data.filter(|_| !context.json) {
            let name = format::name(&name);
            context
                .note(format_args!("`store diff --data` shows what changed in the data of {name}"));
        }
        if has_deletion { self.mention_absent_file() } else { Ok(()) }
    }

    /// Someone who forgot the second argument would otherwise think that the file had been emptied.
    fn mention_absent_file(&self) -> Result<()> {
        if let (Some(store), None) = (&self.store, &self.args.new)
            && let [_, Side { path: Some(path), .. }] = store.diff_sides(&self.args.old, None)?
            && path.symlink_metadata().is_err()
        {
            let path = Printable::path(&path);
            self.context.note(format_args!("there is no {path} on disk, so it shows as deleted"));
        }
        Ok(())
    }

    fn compare_data(&mut self) -> Result<()> {
        let Diff { args, context, store, sides, output, page, summary } = self;
        let (screen, options) = (Screen::of(context), data_options(args));
        let (mut json, mut refusals) = (data_json::Writer::default(), Vec::new());
        // The heading waits for the first result, so that an error is not preceded by it.
        let mut heading = store.as_ref().map(|_| format!("{}\n\n", sides::heading(sides)));
        let each = |mut file: DataDifference| {
            summary.left_out += only::filter(&args.only, &mut file);
            for section in &file.sections {
                summary.add(section);
                page.iter_mut().for_each(|page| page.add(&file.name, section));
                if section.past_limit {
                    let (name, cause) =
                        (data_text::title(&file.name, section), section.notes.join("; "));
                    refusals.push(format!("cannot compare the data of {name}: {cause}"));
                }
            }
            if context.json {
                return json.file(&file, output);
            }
            write!(output, "{}", heading.take().unwrap_or_default())?;
            data_text::print(&file, screen, output)
        };
        match store {
            Some(store) => store.diff_data(&args.old, args.new.as_deref(), &options, each)?,
            None => deltastore::diff_files_data(
                &args.old,
                args.new.as_ref().unwrap_or(&args.old),
                &options,
                each,
            )?,
        }
        let last = match context.json {
            true => json.finish(summary, sides, output),
            false => writeln!(output, "{}{summary}", heading.unwrap_or_default()),
        };
        let printed = last.and_then(|()| output.flush()).map_err(Error::Output);
        for cause in refusals {
            context.fail(FAILURE, cause, Some("without --data, lines or bytes are compared"));
        }
        printed
    }
}

fn data_options(args: &Args) -> DataOptions {
    let mut options = DataOptions::default();
    options.key.clone_from(&args.key);
    options.ignore.clone_from(&args.ignore);
    options.separator = args.separator;
    options.tolerance = args.tolerance;
    options
}
