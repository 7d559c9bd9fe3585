//! Reads the comments of a sheet, which are in a part of their own, and puts each in its cell.

use std::collections::BTreeMap;

use super::RichText;
use crate::compare::read::document::{Cell, Details, Row, Sheet};
use crate::compare::read::formula::Reference;
use crate::compare::read::office::package::Package;
use crate::compare::read::office::xml::{Element, Verdict, Visitor};
use crate::compare::read::{Budget, Read, Unread};

pub(super) fn attach(
    package: &mut Package<'_, '_>,
    path: &str,
    sheet: &mut Sheet,
    budget: &mut Budget,
) -> Read<()> {
    let part = package.open(path, budget)?;
    let (comments, place, text) = Default::default();
    let mut visitor = CommentsVisitor { comments, place, text, unread: &mut sheet.unread };
    part.xml().walk(&mut visitor, budget)?;
    let mut comments = visitor.comments;
    package.close(part, &mut sheet.unread, budget)?;
    for row in &mut sheet.rows {
        for cell in &mut row.cells {
            if let Some(comment) = comments.remove(&(row.number, cell.column)) {
                cell.details_mut().comment = comment;
            }
        }
    }
    add_to_empty_cells(comments, sheet, budget)
}

/// Comments by the row and the column of their cells.
type Comments = BTreeMap<(u64, u32), String>;

fn add_to_empty_cells(comments: Comments, sheet: &mut Sheet, budget: &mut Budget) -> Read<()> {
    if comments.is_empty() {
        return Ok(());
    }
    for ((number, column), comment) in comments {
        let cell = Cell::new(column, "".into(), Details { comment, ..Details::default() }, budget)?;
        sheet.rows.extend(cell.map(|cell| Row { number, cells: vec![cell] }));
    }
    sheet.rows.sort_by_key(|row| row.number);
    sheet.rows.dedup_by(|later, earlier| {
        let is_same_row = later.number == earlier.number;
        if is_same_row {
            earlier.cells.append(&mut later.cells);
        }
        is_same_row
    });
    sheet.rows.iter_mut().for_each(|row| row.cells.sort_by_key(|cell| cell.column));
    Ok(())
}

struct CommentsVisitor<'u> {
    comments: Comments,
    /// The cell of the comment that is being read.
    place: Option<Reference>,
    text: RichText,
    unread: &'u mut Unread,
}

impl Visitor for CommentsVisitor<'_> {
    fn open(&mut self, element: &Element<'_>, budget: &mut Budget) -> Read<Verdict> {
        match element.name {
            "Fallback" => Ok(Verdict::Repetition),
            _ if self.place.is_some() => Ok(self.text.open(element)),
            "comment" => {
                self.place = element.take_if("ref", Reference::parse);
                // Each new comment has an author, which is worth naming only if it changes alone.
                self.unread
                    .item("authors of comments", budget)?
                    .add_context(element.take("authorId"));
                Ok(if self.place.is_some() { Verdict::Read } else { Verdict::Unknown })
            }
            "author" => Ok(Verdict::Repetition),
            _ => Ok(Verdict::Unknown),
        }
    }

    fn close(&mut self, name: &str, budget: &mut Budget) -> Read<()> {
        self.text.is_in_text = false;
        if let Some(Reference { row, column, .. }) = self.place.take_if(|_| name == "comment") {
            let text = self.text.finish();
            budget.add_value(text.len(), Row::OVERHEAD + 2 * size_of::<Details>())?;
            self.comments.entry((row, column)).or_default().push_str(&text);
        }
        Ok(())
    }

    fn text(&mut self, text: &str, budget: &mut Budget) -> Read<bool> {
        self.text.put(text, budget)
    }

    fn unread(&mut self) -> &mut Unread {
        self.unread
    }
}
