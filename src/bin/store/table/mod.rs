//! `store table`: prints the history of a file's records, one row for each run of versions.

#[cfg(feature = "sqlite")]
mod database;
pub mod text;

use std::collections::BTreeMap;
use std::ffi::OsString;
use std::path::PathBuf;

use deltastore::data::{Skipped, Table, TableOptions};
use deltastore::{Error, ErrorKind, Printable, Result, Store};

use crate::context::{Context, DAMAGE, FAILURE, USAGE};
use crate::{format, log};

/// Most other parts that a notice lists.
const LISTED: usize = 10;

#[derive(clap::Args)]
#[command(after_help = "\
Each row is an unbroken run of versions in which a record had the same values:
_first and _last are version numbers, _from is when the run began, and _to is
when it was replaced.

Examples:
  store table fires.json --where 'Name=Dixie Fire' --columns AcresBurned
  store table members.csv --key Symbol --columns Symbol   Who joined and left
  store table shop.db --in prices --sqlite history.db     For SQL or Datasette")]
pub struct Args {
    /// A file with rows: CSV, JSON, SQLite, a spreadsheet, Parquet, or an archive of those
    name: OsString,
    /// Identify a record by this column; repeat it for a key of several [default: a unique column]
    #[arg(long, value_name = "COLUMN")]
    key: Vec<String>,
    /// Keep only the records with this value; may be repeated
    #[arg(long = "where", value_name = "COLUMN=VALUE", value_parser = parse_filter)]
    filters: Vec<(String, String)>,
    /// Follow only these columns, besides the key [default: all]
    #[arg(long, value_name = "A,B", value_parser = parse_columns)]
    columns: Vec<ColumnList>,
    /// The table, sheet, member or JSON path [default: the largest that has the named columns]
    #[arg(long = "in", value_name = "PART")]
    part: Option<String>,
    /// Read only the versions from this date, number or tag on
    #[arg(long, value_name = "WHEN")]
    since: Option<String>,
    /// Read only the versions up to this date, number or tag
    #[arg(long, value_name = "WHEN")]
    until: Option<String>,
    /// How to print [default: aligned columns on a terminal, else csv]
    #[arg(long, value_enum)]
    format: Option<Format>,
    /// In CSV, put no quote before text that a spreadsheet would run as a formula
    #[arg(long)]
    raw: bool,
    /// Write the rows to a new table in this SQLite database, and print none
    #[arg(long, value_name = "FILE", conflicts_with = "format")]
    pub sqlite: Option<PathBuf>,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum Format {
    Csv,
    Jsonl,
}

#[derive(Clone)]
struct ColumnList(Vec<String>);

fn parse_filter(text: &str) -> Result<(String, String), &'static str> {
    let (column, value) = text.split_once('=').ok_or("give a column, = and a value")?;
    Ok((column.to_owned(), value.to_owned()))
}

/// Splits at the commas, except those in double quotes.
fn parse_columns(text: &str) -> Result<ColumnList, &'static str> {
    let mut in_quotes = false;
    let names = text.split(|sign| {
        in_quotes ^= sign == '"';
        sign == ',' && !in_quotes
    });
    let unquoted = |name: &str| match name.strip_prefix('"').and_then(|it| it.strip_suffix('"')) {
        Some(inside) => inside.replace("\"\"", "\""),
        None => name.to_owned(),
    };
    let names = Vec::from_iter(names.filter(|name| !name.is_empty()).map(unquoted));
    if names.is_empty() { Err("name at least one column") } else { Ok(ColumnList(names)) }
}

pub fn run(args: Args, context: &Context) -> Result<()> {
    if args.sqlite.is_some() && cfg!(not(feature = "sqlite")) {
        context.fail(USAGE, "--sqlite needs the feature `sqlite`, which this build lacks", None);
        return Ok(());
    }
    let store = context.open()?;
    let mut options = match options(&args, &store) {
        Err(error) if error.kind() == ErrorKind::InvalidInput => {
            context.fail(USAGE, &error, error.hint());
            return Ok(());
        }
        options => options?,
    };
    options.progress = context.progress();
    let table = context.suggesting(&store, &[&args.name], store.table(&args.name, &options))?;
    let printed = match (&args.sqlite, args.format.or(context.json.then_some(Format::Jsonl))) {
        #[cfg(feature = "sqlite")]
        (Some(path), _) => {
            database::save(&table, path, context);
            Ok(())
        }
        (_, None) if context.is_terminal() => context.print(|output| text::aligned(&table, output)),
        (_, Some(Format::Jsonl)) => context.print(|output| text::json_lines(&table, output)),
        _ => context.print(|output| text::csv(&table, args.raw, output)),
    };
    guesses(&table, &options).iter().for_each(|text| context.note(Printable::text(text)));
    mention_skipped(&table, context);
    printed
}

fn options(args: &Args, store: &Store) -> Result<TableOptions> {
    let mut options = TableOptions::default();
    options.key.clone_from(&args.key);
    options.filters.clone_from(&args.filters);
    options.columns = args.columns.iter().flat_map(|list| list.0.clone()).collect();
    options.part.clone_from(&args.part);
    [options.since, options.until] =
        log::range(store, args.since.as_deref(), args.until.as_deref())?;
    Ok(options)
}

/// A sentence for each thing that the `options` left to be guessed, and the table's own notes.
pub fn guesses(table: &Table, options: &TableOptions) -> Vec<String> {
    let described =
        |part: &String| if part == "." { ". (the top level)".to_owned() } else { part.clone() };
    let (mut all, others) = (Vec::new(), listed(table.other_parts.iter().map(described)));
    match described(&table.part) {
        _ if options.part.as_ref() == Some(&table.part) => {}
        part if !others.is_empty() => {
            all.push(format!("read {part}; --in chooses another: {others}"))
        }
        part if table.part != "." => all.push(format!("read {part}")),
        _ => {}
    }
    if options.key.is_empty() {
        all.push(match &table.key[..] {
            [] => "found no key, so a record is known by its values alone; --key names one".into(),
            key => format!("records are matched by {}; --key chooses another", key.join(" and ")),
        });
    }
    all.extend_from_slice(&table.notes);
    if table.is_empty() && !options.filters.is_empty() {
        all.push("no record has that value; --where takes it whole, and in the same case".into());
    }
    all
}

/// A version that holds no table is no failure, but one that may hold rows which are now missing is.
fn mention_skipped(table: &Table, context: &Context) {
    for (message, error) in skipped(table) {
        match error.kind() {
            ErrorKind::InvalidInput => context.warn(message),
            ErrorKind::Damaged => context.fail(DAMAGE, message, error.hint()),
            _ => context.fail(FAILURE, message, error.hint()),
        }
    }
}

/// One message for each cause of skipping versions, with its error.
pub fn skipped(table: &Table) -> impl Iterator<Item = (String, &Error)> {
    by_cause(&table.skipped).into_iter().map(|versions| {
        let (name, error) = (format::name(&table.name), &versions[0].error);
        (format!("skipped {name}@{}: {error}", numbers(&versions)), error)
    })
}

/// Groups versions by why they were skipped, whatever the details after the colon.
pub fn by_cause(skipped: &[Skipped]) -> Vec<Vec<&Skipped>> {
    let mut groups = BTreeMap::<String, Vec<&Skipped>>::new();
    for version in skipped {
        let cause = version.error.to_string().split(": ").take(1).collect();
        groups.entry(cause).or_default().push(version);
    }
    let mut groups = Vec::from_iter(groups.into_values());
    groups.sort_by_key(|group| group[0].number);
    groups
}

/// Such as `3, 7-9, 12`.
pub fn numbers(versions: &[&Skipped]) -> String {
    let ranges = versions.chunk_by(|one, next| one.number + 1 == next.number);
    let spelled = ranges.map(|range| match range {
        [first, .., last] => format!("{}-{}", first.number, last.number),
        _ => range[0].number.to_string(),
    });
    spelled.collect::<Vec<_>>().join(", ")
}

fn listed(items: impl ExactSizeIterator<Item = String>) -> String {
    let more = items.len().saturating_sub(LISTED);
    let rest = (more > 0).then(|| format!("and {more} more"));
    items.take(LISTED).chain(rest).collect::<Vec<_>>().join(", ")
}
