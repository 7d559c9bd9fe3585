//! `store diff`: shows what changed between two versions, or since one.

mod data_json;
mod data_text;
mod page;
mod patch;
mod summary;

use std::ffi::OsString;
use std::io::{BufWriter, Write};
use std::path::PathBuf;

use bstr::ByteSlice;
use deltastore::data::DataOptions;
use deltastore::{Error, Result, Store};
use serde_json::json;

use self::page::Page;
use self::patch::Screen;
use self::summary::Summary;
use crate::context::{Context, FAILURE};
use crate::{format, html};

#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  store diff report.csv                  The newest version against the file on disk
  store diff report.csv@-1 report.csv    The last two versions
  store diff configs@yesterday configs   A whole folder
  store diff --data report.xlsx@-1       Which cells changed
  store diff --data --html week.html 'fires.json@7 days ago'")]
pub struct Args {
    /// Compare rows, values, cells and paragraphs: in CSV, JSON, SQLite, Office files and archives
    #[arg(long)]
    data: bool,
    /// Match rows by this column; repeat it for a key of several [default: a unique column]
    #[arg(long, value_name = "COLUMN", requires = "data")]
    key: Vec<String>,
    /// Also write a self-contained page that shows both sides
    #[arg(long, value_name = "FILE")]
    html: Option<PathBuf>,
    /// An id, NAME, NAME@NUMBER or NAME@DATE
    old: OsString,
    /// The same [default: what is on disk]
    new: Option<OsString>,
}

pub fn run(args: Args, context: &Context) -> Result<()> {
    let store = context.open()?;
    let mut page = args.html.is_some().then(|| Page::new(&args.old, args.new.as_deref()));
    let compare = if args.data { compare_data } else { compare_lines };
    let summary = compare(&store, &args, &mut page, context)?;
    if let Some((path, page)) = args.html.zip(page) {
        html::save(&path, &page.finish(&summary), context);
    }
    Ok(())
}

/// Standard output. While a page is being made, a closed pipe only ends the printing.
struct Output {
    stream: Box<dyn Write>,
    outlives_pipe: bool,
}

impl Output {
    fn new(context: &Context, page: &Option<Page>) -> BufWriter<Output> {
        BufWriter::new(Output { stream: context.output(), outlives_pipe: page.is_some() })
    }
}

impl Write for Output {
    fn write(&mut self, bytes: &[u8]) -> std::io::Result<usize> {
        match self.stream.write(bytes) {
            Err(error) if self.outlives_pipe && error.kind() == std::io::ErrorKind::BrokenPipe => {
                Ok(bytes.len())
            }
            outcome => outcome,
        }
    }

    fn flush(&mut self) -> std::io::Result<()> {
        self.stream.flush()
    }
}

fn compare_lines(
    store: &Store,
    args: &Args,
    page: &mut Option<Page>,
    context: &Context,
) -> Result<Summary> {
    let (mut output, screen) = (Output::new(context, page), Screen::of(context));
    let on_terminal = context.is_terminal();
    let (mut changes, mut summary, mut with_data) = (Vec::new(), Summary::default(), None);
    store.diff(&args.old, args.new.as_deref(), |difference| {
        if let Some(page) = page {
            summary.add_patch(&difference.patch);
            page.add_patch(&difference.name, &difference.patch);
        }
        if difference.data_would_help {
            with_data.get_or_insert_with(|| difference.name.clone());
        }
        if context.json {
            let [old, new] = [difference.old, difference.new].map(|id| id.map(|id| id.to_string()));
            let fields =
                json!({ "old": old, "new": new, "patch": difference.patch.to_str_lossy() });
            changes.push(format::named(&difference.name, fields));
            Ok(())
        } else if on_terminal {
            screen.show(&difference.patch, &mut output)
        } else {
            output.write_all(&difference.patch)
        }
    })?;
    if context.json {
        writeln!(output, "{}", json!({ "changes": changes })).map_err(Error::Output)?;
    }
    output.flush().map_err(Error::Output)?;
    if let Some(name) = with_data.filter(|_| !context.json) {
        let name = format::name(&name);
        context.note(format_args!("`store diff --data` shows what changed in the data of {name}"));
    }
    Ok(summary)
}

fn compare_data(
    store: &Store,
    args: &Args,
    page: &mut Option<Page>,
    context: &Context,
) -> Result<Summary> {
    let (mut output, screen) = (Output::new(context, page), Screen::of(context));
    let (mut options, mut summary) = (DataOptions::default(), Summary::default());
    options.key.clone_from(&args.key);
    let (mut json, mut refusals) = (data_json::Writer::default(), Vec::new());
    store.diff_data(&args.old, args.new.as_deref(), &options, |file| {
        for section in &file.sections {
            summary.add(section);
            page.iter_mut().for_each(|page| page.add(&file.name, section));
            if section.past_limit {
                let name = data_text::title(&file.name, section);
                let cause = section.notes.join("; ");
                refusals.push(format!("cannot compare the data of {name}: {cause}"));
            }
        }
        match context.json {
            true => json.file(&file, &mut output),
            false => data_text::print(&file, screen, &mut output),
        }
    })?;
    let last = match context.json {
        true => json.finish(&summary, &mut output),
        false => writeln!(output, "{summary}"),
    };
    let printed = last.and_then(|()| output.flush()).map_err(Error::Output);
    for cause in refusals {
        context.fail(FAILURE, cause, Some("without --data, lines or bytes are compared"));
    }
    printed.map(|()| summary)
}
