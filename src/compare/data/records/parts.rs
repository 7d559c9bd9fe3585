//! Finds the parts of a file that have rows: tables, sheets and lists of records, also in archives.
//!
//! A part's path is that of its member, then a slash, and then the name of its table or sheet or
//! its path in JSON, as in `data/all.json/.items`. Either may be empty.

use bstr::ByteSlice;

use super::TableOptions;
use crate::compare::data::file::{self, Data};
use crate::compare::data::{json, keyed_sheet};
use crate::compare::read::csv::{self, Dialect};
use crate::compare::read::json::Json;
use crate::compare::read::table::Table;
use crate::compare::read::{Budget, Flaw, Format, MAX_BYTES, Opening, Read, Room, below};
use crate::disk::Scratch;
use crate::text;

/// In an array that is no list of records, such as `[header, records]`, so many items are searched.
const SEARCHED_ITEMS: usize = 8;

/// The rows of one part.
pub(super) enum Part<'p> {
    Table(Table),
    Records(&'p [Json<'p>]),
    /// The object at the top of a JSON file, as one record.
    Object(&'p Json<'p>),
}

/// Which parts are wanted.
#[derive(Clone, Copy)]
pub(super) enum Select<'s> {
    All,
    /// Those that a user could mean by this text.
    Like(&'s str),
    Exactly(&'s str),
}

impl<'s> Select<'s> {
    pub(super) fn of(options: &'s TableOptions) -> Self {
        options.part.as_deref().map_or(Select::All, Select::Like)
    }

    pub(super) fn wants(self, path: &str) -> bool {
        match self {
            Select::All => true,
            Select::Exactly(wanted) => path == wanted,
            Select::Like(wanted) => {
                let [path, wanted] = [path, wanted].map(|it| format!("/{}/", simplified(it)));
                // A table of PostgreSQL's default schema is usually named without it.
                path.contains(&wanted) || path.replace("/public.", "/").contains(&wanted)
            }
        }
    }

    /// Whether a wanted part may be inside what has this path.
    fn enters(self, path: &str) -> bool {
        !matches!(self, Select::Exactly(wanted) if !wanted.starts_with(path))
    }

    /// The item of an array that is asked for by its number, as in `.results[2].rows`.
    fn item_of(self, path: &str) -> Option<usize> {
        let (Select::Like(wanted) | Select::Exactly(wanted)) = self else { return None };
        let rest = simplified(wanted).strip_prefix(&simplified(path))?.to_owned();
        rest.trim_start_matches('/').strip_prefix('[')?.split_once(']')?.0.parse().ok()
    }
}

/// A path without what users spell in several ways: `$.Items[]`, `.Items` and `items` are one.
pub(super) fn simplified(path: &str) -> String {
    let path = path.trim_end_matches("[]").trim_end_matches("[*]").to_lowercase();
    let path = path.replace(".[", "[").replace("[\"", ".").replace("\"]", "");
    let steps = path.split('/').map(|step| step.trim_start_matches(['$', '.']));
    steps.filter(|step| !step.is_empty()).collect::<Vec<_>>().join("/")
}

/// A path as a user sees it.
pub(super) fn shown(path: &str) -> &str {
    if path.is_empty() { "." } else { path }
}

fn inside(path: &str, name: &[u8]) -> String {
    text::mend(&below(path.as_bytes(), name)).into_owned()
}

pub(super) fn is_record(item: &Json<'_>) -> bool {
    matches!(item, Json::Object(_))
}

/// A file whose versions are read.
pub(super) struct Source<'s> {
    pub name: &'s [u8],
    pub scratch: Scratch<'s>,
    /// Whether the first row of a CSV file is data.
    pub lacks_header: bool,
}

/// What a walk through a version came upon.
#[derive(Default)]
pub(super) struct Met {
    /// The paths of the parts, selected or not.
    pub paths: Vec<String>,
    /// The first reason why something could not be read.
    pub flaw: Option<Flaw>,
}

type Visit<'v> = &'v mut dyn FnMut(&str, Part<'_>) -> Read<()>;

impl Source<'_> {
    pub(super) fn room(&self, content: &[u8]) -> Room<'_> {
        Room::new(self.scratch, content.len())
    }

    /// Visits the selected parts of a version. One that cannot be read does not hide the others.
    pub(super) fn each_part(
        &self,
        content: &[u8],
        select: Select<'_>,
        visit: Visit<'_>,
    ) -> Read<Met> {
        let room = self.room(content);
        let opening = Opening::new(&room);
        let mut walk = Walk { source: self, opening, select, visit, met: Met::default() };
        walk.attempt("", |walk| walk.file("", content, 0))?;
        Ok(walk.met)
    }

    /// Calls `then` with the part at `path`, if there is one.
    pub(super) fn with_part<T>(
        &self,
        content: &[u8],
        path: &str,
        mut then: impl FnMut(Part<'_>) -> Read<T>,
    ) -> Read<Option<T>> {
        let mut found = None;
        let met = self.each_part(content, Select::Exactly(path), &mut |_, part| {
            if found.is_none() {
                found = Some(then(part)?);
            }
            Ok(())
        })?;
        met.flaw.filter(|_| found.is_none()).map_or(Ok(found), Err)
    }
}

struct Walk<'w> {
    source: &'w Source<'w>,
    opening: Opening<'w>,
    select: Select<'w>,
    visit: Visit<'w>,
    met: Met,
}

impl Walk<'_> {
    /// Reads what is at `path` and frees its memory again. Only a fault of this machine is passed on.
    fn attempt(&mut self, path: &str, step: impl FnOnce(&mut Self) -> Read<()>) -> Read<()> {
        let usage = self.opening.budget.usage();
        let outcome = step(self);
        self.opening.budget.release(usage, 0);
        let located =
            |cause| if path.is_empty() { cause } else { format!("has {path}, which {cause}") };
        let flaw = match outcome {
            Err(Flaw::Malformed(cause)) => Flaw::Malformed(located(cause)),
            Err(Flaw::PastLimit(cause)) => Flaw::PastLimit(located(cause)),
            outcome => return outcome,
        };
        self.met.flaw.get_or_insert(flaw);
        Ok(())
    }

    /// Notes a part, and says whether to read it.
    fn meet(&mut self, path: &str) -> bool {
        self.met.paths.push(path.to_owned());
        self.select.wants(path)
    }

    fn file(&mut self, path: &str, bytes: &[u8], depth: usize) -> Read<()> {
        let malformed = |cause: &str| Err(Flaw::Malformed(cause.to_owned()));
        if text::unmarked(bytes).trim_ascii_start().is_empty() {
            return malformed("is empty");
        } else if is_web_page(bytes) {
            return malformed("is a web page");
        }
        let name = if path.is_empty() { self.source.name } else { path.as_bytes() };
        let Some(format) = Format::of(name, bytes, None) else {
            return malformed("is in no format that has rows");
        };
        let text = match format.is_text() {
            true if bytes.len() > MAX_BYTES => return Err(Flaw::too_large()),
            true => text::decode_within(bytes, |it| self.opening.budget.reserve(it))?,
            false => "".into(),
        };
        if let Format::Table(suggested) = format {
            let lacks_header = self.source.lacks_header;
            return self.table(path, |budget| {
                let mut table = csv::read(&text, Dialect::guess(&text, suggested, None), budget)?;
                if lacks_header {
                    table.drop_header();
                }
                Ok(table)
            });
        }
        let data = file::read(format, bytes, &text, depth, &mut self.opening)?;
        self.opening.budget.settle();
        self.data(path, data, depth)
    }

    fn data(&mut self, path: &str, data: Data<'_>, depth: usize) -> Read<()> {
        match data {
            Data::Nothing | Data::Notebook(_) => Ok(()),
            Data::Table(table) | Data::Parquet(_, table) => self.table(path, |_| Ok(table)),
            Data::Json { json, .. } => {
                self.json(path, &mut String::new(), &json)?;
                match is_record(&json) && self.meet(path) {
                    true => (self.visit)(path, Part::Object(&json)),
                    false => Ok(()),
                }
            }
            #[cfg(feature = "sqlite")]
            Data::Database(database) => {
                let names = database.tables.iter().filter(|name| !name.starts_with("sqlite_"));
                names.into_iter().try_for_each(|name| {
                    self.named_table(path, name, |budget| database.table(name, budget))
                })
            }
            Data::Dump(dump) => dump.tables.iter().try_for_each(|name| {
                self.named_table(path, name, |budget| dump.table(name, budget))
            }),
            Data::Document(document) => document.sheets.iter().try_for_each(|sheet| {
                self.named_table(path, &sheet.name, |it| keyed_sheet::values(&sheet.rows, it))
            }),
            Data::Members(_, listing) => {
                for member in listing.members.iter().filter(|member| !member.is_folder) {
                    // A compressed file has one member with no name, which so takes its path.
                    let inner = inside(path, &member.name);
                    if self.select.enters(&inner) {
                        let place = if inner == path { "" } else { &inner };
                        self.attempt(place, |walk| match member.is_closed {
                            true => Err(Flaw::closed()),
                            false => walk.file(&inner, member, depth + 1),
                        })?;
                    }
                }
                Ok(())
            }
        }
    }

    /// One of several tables in a file.
    fn named_table(
        &mut self,
        path: &str,
        name: &str,
        read: impl FnOnce(&mut Budget) -> Read<Table>,
    ) -> Read<()> {
        let path = inside(path, name.as_bytes());
        self.attempt(&path, |walk| walk.table(&path, read))
    }

    fn table(&mut self, path: &str, read: impl FnOnce(&mut Budget) -> Read<Table>) -> Read<()> {
        if !self.meet(path) {
            return Ok(());
        }
        let table = read(&mut self.opening.budget.another())?;
        (self.visit)(path, Part::Table(table))
    }

    /// `way` is the path of `value` inside the `member`.
    fn json(&mut self, member: &str, way: &mut String, value: &Json<'_>) -> Read<()> {
        let path = inside(member, way.as_bytes());
        if !self.select.enters(&path) {
            return Ok(());
        }
        let mut children = Vec::new();
        match value {
            Json::Object(fields) => {
                let mut fields = Vec::from_iter(fields.iter().filter(|it| !it.value.is_plain()));
                fields.sort_by_key(|field| field.place);
                children.extend(fields.iter().map(|it| (json::step(&it.name), &it.value)));
            }
            Json::Array(items) => {
                let is_list = items.iter().all(is_record);
                if is_list && self.meet(&path) {
                    (self.visit)(&path, Part::Records(items))?;
                }
                let searched =
                    if is_list || items.len() > SEARCHED_ITEMS { 0 } else { items.len() };
                let asked = self.select.item_of(&path).filter(|&at| at >= searched);
                let item = |at: usize| Some((format!("[{at}]"), items.get(at)?));
                children.extend((0..searched).chain(asked).filter_map(item));
            }
            _ => {}
        }
        for (step, child) in children {
            let len = way.len();
            way.push_str(&step);
            self.json(member, way, child)?;
            way.truncate(len);
        }
        Ok(())
    }
}

/// Whether a server sent a page in place of the data. It would pass for CSV with one column.
fn is_web_page(bytes: &[u8]) -> bool {
    let start = text::unmarked(bytes).trim_ascii_start();
    let start = start[..start.len().min(16)].to_ascii_lowercase();
    ["<!doctype", "<html", "<head>", "<body", "<?xml"].iter().any(|tag| start.starts_with_str(tag))
}
