//! What a workbook, a text document, a presentation or a PDF says, whichever format it came in.

use std::rc::Rc;

use super::archive::Member;
use super::{Budget, Flaw, Read, Unread};

/// Columns in the widest sheet of any spreadsheet program.
const MAX_COLUMNS: u32 = 16_384;

/// What the allocator adds to each small string or vector, at most.
pub(super) const ALLOCATION: usize = 32;

/// A workbook has sheets. Any other document has stories, slides or pages.
#[derive(Default)]
pub(crate) struct Document<'a> {
    /// `xlsx`, `ods`, `docx`, `odt`, `pptx`, `odp` or `pdf`.
    pub format: &'static str,
    pub sheets: Vec<Sheet>,
    /// Those that are known by their names, such as the body and the footnotes.
    pub stories: Vec<Story>,
    /// The slides or the pages, in their order. Each is named by its number.
    pub pages: Vec<Story>,
    /// One for each part that no sheet or story accounts for.
    pub unread: Vec<Unread>,
    /// Pictures and embedded files, for `grep` to look into. They are in `unread` too.
    pub attachments: Vec<Member<'a>>,
    /// Why some of its words may be missing, each as the end of a sentence that starts with "it".
    pub blind_spots: Vec<&'static str>,
}

impl Document<'_> {
    pub(crate) fn is_workbook(&self) -> bool {
        matches!(self.format, "xlsx" | "ods")
    }
}

#[derive(Default)]
pub(crate) struct Sheet {
    pub name: String,
    /// Those that are not empty, from the top down.
    pub rows: Vec<Row>,
    pub unread: Unread,
}

#[derive(Clone)]
pub(crate) struct Row {
    /// From 1.
    pub number: u64,
    /// Those that have a value or a comment, from left to right.
    pub cells: Vec<Cell>,
}

impl Row {
    /// The memory that a row takes besides its cells, including what comparing it will take.
    pub(super) const OVERHEAD: usize = 160;

    /// Each value that is not empty, with its column.
    pub(crate) fn values(&self) -> impl Iterator<Item = (u32, &str)> + Clone {
        let cells = self.cells.iter().map(|cell| (cell.column, &*cell.value));
        cells.filter(|(_, value)| !value.is_empty())
    }
}

#[derive(Clone)]
pub(crate) struct Cell {
    /// From 0.
    pub column: u32,
    pub value: Rc<str>,
    /// Most cells have none, so they are kept out of line.
    details: Option<Rc<Details>>,
}

/// What a cell has besides its value. An empty string stands for none.
#[derive(Clone, Default, PartialEq)]
pub(crate) struct Details {
    /// With its `=`.
    pub formula: String,
    pub comment: String,
    /// The currency, or other text that the number format puts beside the number.
    pub unit: String,
    /// Whether the value reads like a number, a date or a truth value, but is stored as text.
    pub is_text: bool,
}

static NO_DETAILS: Details =
    Details { formula: String::new(), comment: String::new(), unit: String::new(), is_text: false };

impl Details {
    pub(crate) const NAMES: [&str; 4] = ["formula", "comment", "unit", "type"];

    /// In the order of [`Details::NAMES`].
    pub(crate) fn texts(&self) -> [&str; 4] {
        [&self.formula, &self.comment, &self.unit, if self.is_text { "text" } else { "" }]
    }
}

impl Cell {
    /// Gives `None` for a cell with nothing in it.
    pub(super) fn new(
        column: u32,
        mut value: Rc<str>,
        mut details: Details,
        budget: &mut Budget,
    ) -> Read<Option<Cell>> {
        details.is_text &= could_be_other_than_text(&value);
        if value.is_empty() && details.formula.is_empty() && details.comment.is_empty() {
            return Ok(None);
        } else if value.is_empty() {
            // A formula whose result was not saved stands for itself.
            value = details.formula.as_str().into();
        }
        Cell::check_column(column)?;
        let detail_bytes: usize = details.texts().iter().map(|text| text.len()).sum();
        let details = (details != NO_DETAILS).then(|| Rc::new(details));
        let is_shared = Rc::strong_count(&value) > 1;
        let value_memory = if is_shared { 0 } else { value.len() + ALLOCATION };
        let details_memory = details.as_ref().map_or(0, |_| size_of::<Details>() + 2 * ALLOCATION);
        budget.count(1, value.len() + detail_bytes)?;
        budget.grow(size_of::<Cell>() + value_memory + details_memory + detail_bytes)?;
        Ok(Some(Cell { column, value, details }))
    }

    pub(super) fn check_column(column: u32) -> Read<()> {
        if column >= MAX_COLUMNS {
            return Err(Flaw::PastLimit(format!("is over the limit of {MAX_COLUMNS} columns")));
        }
        Ok(())
    }

    pub(crate) fn details(&self) -> &Details {
        self.details.as_deref().unwrap_or(&NO_DETAILS)
    }

    pub(super) fn details_mut(&mut self) -> &mut Details {
        Rc::make_mut(self.details.get_or_insert_default())
    }

    /// The bytes of text in it.
    pub(super) fn len(&self) -> usize {
        self.value.len() + self.details().texts().iter().map(|text| text.len()).sum::<usize>()
    }
}

/// Whether we might spell a number, a date, a time or a truth value like this.
fn could_be_other_than_text(value: &str) -> bool {
    let is_numeric = value.bytes().all(|byte| byte.is_ascii_digit() || b"+-.:eT".contains(&byte));
    is_numeric && value.bytes().any(|byte| byte.is_ascii_digit())
        || matches!(value, "TRUE" | "FALSE")
}

/// A flow of text, such as the body of a document, its footnotes, one slide or one page.
#[derive(Default)]
pub(crate) struct Story {
    /// The body has the empty name.
    pub name: String,
    /// Those that are not empty. In a PDF, each is a line.
    pub paragraphs: Vec<Paragraph>,
    pub unread: Unread,
    /// The speaker's notes of a slide.
    pub notes: Option<Box<Story>>,
}

impl Story {
    /// The memory that an empty story takes.
    pub(super) const OVERHEAD: usize = 2 * size_of::<Story>();
}

#[derive(Clone)]
pub(crate) struct Paragraph {
    pub text: String,
    pub cell: Option<TableCell>,
}

impl Paragraph {
    /// The memory that a paragraph takes besides its text, including what comparing it will take.
    pub(super) const OVERHEAD: usize = 160;
}

/// Where a paragraph is in a table. All count from 1.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct TableCell {
    /// Which of the story's tables it is.
    pub table: u32,
    pub row: u32,
    pub column: u32,
}
