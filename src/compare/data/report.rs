//! The options and the results of comparing data.

use std::sync::Arc;

use crate::compare::read::Unread;
use crate::object::ObjectId;

/// Most characters of a key or a name that are repeated in the place of each change.
const LONGEST_NAME: usize = 200;

/// How [`Store::diff_data`](crate::Store::diff_data) compares.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct DataOptions {
    /// The columns that together identify a row, in each table that has them all.
    pub key: Vec<String>,
    /// Columns, and keys of JSON, to leave out of the comparison.
    pub ignore: Vec<String>,
    /// The ASCII character between the cells of a table. Without one, it is guessed.
    pub separator: Option<u8>,
    /// Numbers that differ by no more than this are equal. With 0, `1.0` equals `1`. Without one,
    /// numbers are compared as they are spelled.
    pub tolerance: Option<f64>,
}

/// How the data in one file differs.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct DataDifference {
    /// The file's name on the new side.
    pub name: Vec<u8>,
    /// The old content, unless the file was added.
    pub old: Option<ObjectId>,
    /// The new content, unless the file was deleted.
    pub new: Option<ObjectId>,
    /// Empty if only the layout differs.
    pub sections: Vec<Section>,
}

/// The changes in one table, sheet, text or list of members.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Section {
    /// The path inside the file: of a member, then of a sheet or a table. It may be empty.
    pub member: Vec<u8>,
    /// `csv` for any separator, `json`, `sqlite`, `xlsx`, `ods`, `docx`, `odt`, `pptx`, `odp`,
    /// `pdf`, `ipynb`, `pg_dump`, `gzip`, `bzip2`, `xz`, `zstd`, `zip` or `tar`.
    /// It is `plain` if the data was not compared.
    pub format: &'static str,
    /// The columns by which rows were matched; none if that went by whole content or by order.
    pub key: Vec<String>,
    /// Columns first, then rows in the new order, each removed one where it used to be.
    pub changes: Vec<Change>,
    /// Sentences on what else a reader should know, such as why the format is `plain`.
    pub notes: Vec<String>,
    /// The plain diff, if the format is `plain`.
    pub patch: Vec<u8>,
    /// Whether nothing was compared, because of a limit that the notes name.
    pub past_limit: bool,
    /// The parts, elements and attributes that changed, or may have, and were not compared.
    pub unread: Vec<String>,
    /// Whether records, rows, sheets, slides or pages are in another order. The notes say which.
    pub reordered: bool,
}

/// One thing that was added, removed or changed.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Change {
    /// What sort of thing it is.
    pub subject: Subject,
    /// What happened to it.
    pub action: Action,
    /// Which it is: `id=7`, `.fires[id=7].acres`, a name, or a number from 1. It is empty for a
    /// row that is known only by its content.
    pub place: String,
    /// What it was, if it is one value.
    pub old: Option<Value>,
    /// What it is now, if it is one value.
    pub new: Option<Value>,
    /// For a row, the cells that changed, or all that are not empty if it was added or removed.
    pub cells: Vec<Cell>,
}

/// What a [`Change`] is to.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[non_exhaustive]
pub enum Subject {
    /// A file in an archive.
    Member,
    /// A table, index, view or trigger of a database, as SQL.
    Definition,
    /// A sheet of a workbook.
    Sheet,
    /// A column of a table.
    Column,
    /// A row of a table or a sheet.
    Row,
    /// A value in JSON.
    Value,
    /// A paragraph of a document.
    Paragraph,
    /// A slide of a presentation.
    Slide,
    /// A page of a PDF.
    Page,
    /// A line on a page of a PDF.
    Line,
    /// A cell of a notebook.
    Cell,
    /// What a cell of a notebook gave when it was run, in a few words.
    Output,
}

/// What a [`Change`] does.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[non_exhaustive]
pub enum Action {
    /// Only the new side has it.
    Added,
    /// Only the old side has it.
    Removed,
    /// Both have it, and they differ.
    Changed,
}

/// One cell of a row.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Cell {
    /// The column's name, or in a sheet a reference such as `B7` or `B7 formula`.
    pub column: Arc<str>,
    /// What it held, unless the row was added.
    pub old: Option<Value>,
    /// What it holds, unless the row was removed.
    pub new: Option<Value>,
}

/// The content of a cell, a JSON value or a paragraph.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Value {
    /// A string. Every cell of a CSV file or a sheet is one.
    Text(String),
    /// Anything else, as compact JSON with every digit of its numbers.
    Json(String),
}

impl Value {
    /// The text, or the JSON.
    pub fn as_str(&self) -> &str {
        let (Value::Text(text) | Value::Json(text)) = self;
        text
    }
}

impl Subject {
    /// The noun in lower case, such as `row`.
    pub fn name(self) -> &'static str {
        match self {
            Subject::Member => "member",
            Subject::Definition => "definition",
            Subject::Sheet => "sheet",
            Subject::Column => "column",
            Subject::Row => "row",
            Subject::Value => "value",
            Subject::Paragraph => "paragraph",
            Subject::Slide => "slide",
            Subject::Page => "page",
            Subject::Line => "line",
            Subject::Cell => "cell",
            Subject::Output => "output",
        }
    }
}

impl Action {
    /// `added`, `removed` or `changed`.
    pub fn name(self) -> &'static str {
        match self {
            Action::Added => "added",
            Action::Removed => "removed",
            Action::Changed => "changed",
        }
    }
}

impl Change {
    /// A change to something that one side has, or both.
    pub(super) fn new<T>(subject: Subject, place: String, sides: &[Option<T>; 2]) -> Change {
        let action = match sides {
            [None, _] => Action::Added,
            [_, None] => Action::Removed,
            _ => Action::Changed,
        };
        Change { subject, action, place, old: None, new: None, cells: Vec::new() }
    }

    pub(super) fn of_values(subject: Subject, place: String, sides: [Option<Value>; 2]) -> Change {
        let change = Change::new(subject, place, &sides);
        let [old, new] = sides;
        Change { old, new, ..change }
    }

    pub(super) fn of_texts(subject: Subject, place: String, sides: [Option<&str>; 2]) -> Change {
        Change::of_values(subject, place, sides.map(|text| text.map(|it| Value::Text(it.into()))))
    }

    /// About how many bytes it takes.
    pub(super) fn memory(&self) -> usize {
        let text = |value: &Option<Value>| value.as_ref().map_or(0, |it| it.as_str().len() + 24);
        let cells = self.cells.iter().map(|cell| text(&cell.old) + text(&cell.new) + 16);
        let own = size_of::<Change>() + self.place.len() + 24 + text(&self.old) + text(&self.new);
        own + self.cells.capacity() * size_of::<Cell>() + cells.sum::<usize>()
    }
}

impl Cell {
    pub(super) fn of_texts(column: &str, sides: [Option<&str>; 2]) -> Cell {
        let [old, new] = sides.map(|text| text.map(|it| Value::Text(it.into())));
        Cell { column: column.into(), old, new }
    }
}

impl Section {
    pub(super) fn new(member: &[u8], format: &'static str) -> Section {
        Section { member: member.to_vec(), format, ..Section::default() }
    }

    pub(crate) fn plain(member: &[u8], note: Option<String>, patch: Vec<u8>) -> Section {
        Section { notes: Vec::from_iter(note), patch, ..Section::new(member, "plain") }
    }

    /// Whether it shows or names any difference. A note alone is none.
    pub fn has_differences(&self) -> bool {
        !self.changes.is_empty()
            || !self.patch.is_empty()
            || !self.unread.is_empty()
            || self.reordered
            || self.past_limit
    }

    pub(super) fn note_order(&mut self, note: String) {
        self.reordered = true;
        self.notes.push(note);
    }

    /// Names what differs between two sides' unread things. Call it after the changes are added.
    pub(super) fn add_unread(&mut self, sides: [Option<&Unread>; 2]) {
        let names = Unread::changed(sides, self.has_differences());
        self.unread.extend(names.iter().map(|name| shortened(name)));
    }
}

/// A name that is short enough to repeat.
pub(super) fn shortened(name: &str) -> String {
    match name.char_indices().nth(LONGEST_NAME) {
        Some((end, _)) => format!("{}…", &name[..end]),
        None => name.to_owned(),
    }
}
