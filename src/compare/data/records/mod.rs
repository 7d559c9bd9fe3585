//! Turns the versions of a file into one table, with a row for each run of versions in which a
//! record stayed the same.
//!
//! A few versions are [surveyed](survey) first, to settle which [part](parts) of the file is meant
//! and what its key is. Then all are read, newest first, which is the order that packs are quickest
//! in. Each record is [encoded](encode) as its key and its chosen cells, and [`runs`] notes when each
//! such row comes and goes. In JSON, only the records that [changed](rescan) are parsed.

mod cells;
mod encode;
mod parts;
mod report;
mod rescan;
mod runs;
mod survey;

use std::sync::Arc;

use self::encode::{Encoder, Row};
use self::parts::{Select, Source};
pub use self::report::{Run, Skipped, Table, TableOptions};
use self::rescan::Rescanner;
use self::runs::OpenRuns;
use self::survey::Plan;
use crate::compare::read::{Flaw, Read};
use crate::disk::{Content, Scratch};
use crate::error::{Error, ErrorKind, Result};
use crate::history::name;
use crate::object::ObjectId;

/// One version of the file, or its deletion.
#[derive(Clone, Copy)]
pub(crate) struct Version {
    /// A deletion has none.
    pub id: Option<ObjectId>,
    pub number: u64,
    pub time: i64,
}

/// Gives the content of a version.
pub(crate) type Fetch<'f> = &'f mut dyn FnMut(ObjectId) -> Result<Arc<Content>>;

/// The table of `versions`, which are oldest first.
pub(crate) fn tabulate(
    name: &[u8],
    versions: &[Version],
    fetch: Fetch<'_>,
    options: &TableOptions,
    scratch: Scratch<'_>,
) -> Result<Table> {
    let mut source = Source { name, scratch, lacks_header: false };
    let plan = survey::plan(&mut source, versions, fetch, options)?;
    let mut reader = RowReader {
        encoder: Encoder::new(&plan),
        rescanner: Rescanner::default(),
        stand_ins: Tally::default(),
        source,
        plan: &plan,
        select: Select::of(options),
    };
    let (mut runs, mut skipped) = (OpenRuns::new(scratch), Vec::new());
    let (mut repeats, stage) =
        (Tally::default(), options.progress.stage("Reading", versions.len()));
    for &version in versions.iter().rev() {
        let rows = match version.id {
            Some(id) => fetch(id).and_then(|it| reader.rows(&it, version.number).map_err(explain)),
            None => Ok(Vec::new()),
        };
        match rows {
            Ok(rows) => {
                if let Some(row) = encode::first_repeat(&rows) {
                    repeats.add(version.number, || row.describe_key());
                }
                runs.step_back(version, rows)?;
            }
            Err(error) if is_of_one_version(&error) => {
                skipped.push(Skipped { number: version.number, error });
            }
            Err(error) => return Err(error),
        }
        stage.advance(1)?;
    }
    skipped.reverse();
    let notes = [
        repeats.sentence("the key repeats", "records that share a key each have their own rows"),
        reader.stand_ins.sentence("the table is at another place", "it was known by its columns"),
    ];
    let columns = reader.encoder.into_columns();
    let is_left_out = |name: &&String| {
        !plan.chosen.is_empty() && !plan.chosen.contains(name) && !plan.key.contains(name)
    };
    let (len, spooled) = runs.finish()?;
    Ok(Table {
        name: name.to_vec(),
        key: columns[..plan.key.len()].to_vec(),
        columns,
        other_columns: plan.columns.iter().filter(is_left_out).cloned().collect(),
        part: parts::shown(&plan.part).to_owned(),
        other_parts: plan.siblings.iter().map(|path| parts::shown(path).to_owned()).collect(),
        skipped,
        notes: notes.into_iter().flatten().collect(),
        len,
        spooled,
    })
}

/// Whether the other versions may be read in spite of an error. A full disk ends the work instead.
fn is_of_one_version(error: &Error) -> bool {
    use ErrorKind::{Damaged, InvalidInput, NotFound, PastLimit};
    matches!(error.kind(), Damaged | InvalidInput | NotFound | PastLimit)
}

fn explain(flaw: Flaw) -> Error {
    flaw.into_error("it")
}

fn no_rows(name: &[u8], cause: &str) -> Error {
    Error::invalid(
        format!("no version of {} has rows: {cause}", name::show(name)),
        "a table is read from CSV, JSON, SQLite, a spreadsheet or Parquet; `store grep` searches text",
    )
}

/// Reads the rows of one version after another.
struct RowReader<'a> {
    source: Source<'a>,
    plan: &'a Plan,
    /// The parts that the user allowed.
    select: Select<'a>,
    encoder: Encoder,
    rescanner: Rescanner,
    stand_ins: Tally,
}

impl RowReader<'_> {
    fn rows(&mut self, content: &Arc<Content>, number: u64) -> Read<Vec<Row>> {
        let columns = self.encoder.columns();
        let records = self.rescanner.records(&self.source, content, self.plan, &mut self.encoder);
        if let Some(records) = records.filter(|records| self.plan.accepts(records)) {
            return Ok(records.rows);
        }
        // A version that is skipped must not leave its columns in the table.
        self.forget_columns_from(columns);
        let outcome = self.read_whole(content, number);
        if outcome.is_err() {
            self.forget_columns_from(columns);
        }
        outcome
    }

    fn forget_columns_from(&mut self, first: usize) {
        if self.encoder.columns() > first {
            self.encoder.truncate(first);
            self.rescanner = Rescanner::default();
        }
    }

    fn read_whole(&mut self, content: &[u8], number: u64) -> Read<Vec<Row>> {
        let (plan, columns) = (self.plan, self.encoder.columns());
        let cause = match self.read_part(content, &plan.part)? {
            Some(records) if plan.accepts(&records) => return Ok(records.rows),
            Some(_) if plan.is_key_given => format!("has no column {}", plan.key.join(" and ")),
            Some(_) => "has none of the usual columns".to_owned(),
            None if plan.part.is_empty() => "holds no table".to_owned(),
            None => format!("has no table {}", plan.part),
        };
        self.forget_columns_from(columns);
        if let Some(path) = plan.stand_in(&self.source, content, self.select)?
            && let Some(records) = self.read_part(content, &path)?.filter(|it| plan.accepts(it))
        {
            self.stand_ins.add(number, || parts::shown(&path).to_owned());
            return Ok(records.rows);
        }
        Err(Flaw::Malformed(cause))
    }

    fn read_part(&mut self, content: &[u8], path: &str) -> Read<Option<encode::Records>> {
        self.source.with_part(content, path, |part| self.encoder.part(&part))
    }
}

/// Counts the versions in which something was odd, and keeps one example.
#[derive(Default)]
struct Tally {
    versions: u64,
    example: Option<(u64, String)>,
}

impl Tally {
    fn add(&mut self, number: u64, example: impl FnOnce() -> String) {
        self.versions += 1;
        self.example.get_or_insert_with(|| (number, example()));
    }

    fn sentence(&self, what: &str, outcome: &str) -> Option<String> {
        let (number, example) = self.example.as_ref()?;
        let others = match self.versions - 1 {
            0 => String::new(),
            1 => " and in 1 other".to_owned(),
            more => format!(" and in {more} others"),
        };
        Some(format!("{what} in version {number} ({example}){others}; {outcome}"))
    }
}
