//! Gathers the paragraphs of a story, however editing has cut them into runs, and keeps track of
//! the table cell that each is in.

use crate::compare::read::document::{Paragraph, Story, TableCell};
use crate::compare::read::{Budget, Read};

pub(super) const TICKED: &str = "☒";
pub(super) const UNTICKED: &str = "☐";

pub(super) fn check_box(is_ticked: bool) -> &'static str {
    if is_ticked { TICKED } else { UNTICKED }
}

#[derive(Default)]
pub(super) struct StoryBuilder {
    pub story: Story,
    /// The paragraphs that are still open. That of a text box or a note is inside another.
    open: Vec<String>,
    /// The current cell of each table that is open, and the columns that the cell covers.
    tables: Vec<(TableCell, u32)>,
    table_count: u32,
}

impl StoryBuilder {
    pub(super) fn named(name: &str) -> StoryBuilder {
        let story = Story { name: name.to_owned(), ..Story::default() };
        StoryBuilder { story, ..StoryBuilder::default() }
    }

    /// As [`Visitor::position`](super::xml::Visitor::position).
    pub(super) fn position(&self) -> [u64; 2] {
        [self.story.paragraphs.len(), self.open.last().map_or(0, String::len)].map(|it| it as u64)
    }

    pub(super) fn is_in_paragraph(&self) -> bool {
        !self.open.is_empty()
    }

    pub(super) fn open_paragraph(&mut self) {
        self.open.push(String::new());
    }

    /// Adds text to the open paragraph so many times, and says whether there was one.
    pub(super) fn put_repeated(
        &mut self,
        text: &str,
        times: u32,
        budget: &mut Budget,
    ) -> Read<bool> {
        let Some(paragraph) = self.open.last_mut() else { return Ok(false) };
        let len = text.len().saturating_mul(times as usize);
        budget.count(0, len)?;
        budget.grow(2 * len)?;
        (0..times).for_each(|_| paragraph.push_str(text));
        Ok(true)
    }

    pub(super) fn put(&mut self, text: &str, budget: &mut Budget) -> Read<bool> {
        self.put_repeated(text, 1, budget)
    }

    /// The text of the open paragraph, which does not become part of the story.
    pub(super) fn take_paragraph(&mut self) -> String {
        self.open.pop().unwrap_or_default()
    }

    pub(super) fn close_paragraph(&mut self, budget: &mut Budget) -> Read<()> {
        let text = self.take_paragraph();
        if !text.trim().is_empty() {
            budget.add_value(0, Paragraph::OVERHEAD)?;
            let cell = self.tables.last().map(|(cell, _)| *cell);
            self.story.paragraphs.push(Paragraph { text, cell });
        }
        Ok(())
    }

    pub(super) fn open_table(&mut self) {
        self.table_count = self.table_count.saturating_add(1);
        self.tables.push((TableCell { table: self.table_count, row: 0, column: 0 }, 1));
    }

    pub(super) fn close_table(&mut self) {
        self.tables.pop();
    }

    pub(super) fn open_row(&mut self, budget: &mut Budget) -> Read<()> {
        if let Some((cell, span)) = self.tables.last_mut() {
            (cell.row, cell.column, *span) = (cell.row.saturating_add(1), 0, 1);
        }
        self.note_shape("row", 1, budget)
    }

    pub(super) fn open_cell(&mut self, budget: &mut Budget) -> Read<()> {
        if let Some((cell, span)) = self.tables.last_mut() {
            (cell.column, *span) = (cell.column.saturating_add(*span), 1);
        }
        self.note_shape("cell", 1, budget)
    }

    /// Says that the next cell starts so many columns further right than it would have.
    pub(super) fn skip_columns(&mut self, columns: u32, budget: &mut Budget) -> Read<()> {
        if columns == 0 {
            return Ok(());
        } else if let Some((_, span)) = self.tables.last_mut() {
            *span = span.saturating_add(columns);
        }
        self.note_shape("skip", columns, budget)
    }

    /// Empty rows and cells have no paragraph to show them by, so they are kept as unread.
    fn note_shape(&mut self, step: &str, count: u32, budget: &mut Budget) -> Read<()> {
        let [paragraphs, _] = self.position();
        let item = self.story.unread.item("empty cells of tables", budget)?;
        item.add_context(step)
            .add_context(count.to_le_bytes())
            .add_context(paragraphs.to_le_bytes());
        Ok(())
    }
}
