//! Gathers the text of paragraphs, however editing has cut it into runs.

use super::xml::{Event, Part};
use crate::compare::flaw::{Budget, Read};

/// The paragraphs that are finished, and those still open: a text box or a note is inside another.
#[derive(Default)]
pub(super) struct Paragraphs {
    pub finished: Vec<String>,
    open: Vec<String>,
}

impl Paragraphs {
    fn put(&mut self, text: &str, times: u32, budget: &mut Budget) -> Read<()> {
        if let Some(paragraph) = self.open.last_mut() {
            budget.spend(0, text.len().saturating_mul(times as usize))?;
            (0..times).for_each(|_| paragraph.push_str(text));
        }
        Ok(())
    }

    fn close(&mut self, budget: &mut Budget) -> Read<()> {
        self.finished.extend(self.open.pop());
        budget.spend(1, 0)
    }

    fn with_text(mut self) -> Vec<String> {
        self.finished.retain(|paragraph| !paragraph.trim().is_empty());
        self.finished
    }

    /// Takes one event of an OpenDocument file.
    pub(super) fn take(&mut self, event: &Event<'_>, budget: &mut Budget) -> Read<()> {
        match event {
            Event::Open(b"p" | b"h", _) => self.open.push(String::new()),
            Event::Close(b"p" | b"h") => self.close(budget)?,
            Event::Open(b"s", attributes) => self.put(" ", attributes.count("c"), budget)?,
            Event::Open(b"tab", _) => self.put("\t", 1, budget)?,
            Event::Open(b"line-break", _) => self.put("\n", 1, budget)?,
            Event::Text(text) => self.put(text, 1, budget)?,
            _ => {}
        }
        Ok(())
    }
}

/// The text of a part from Word or PowerPoint, as if its tracked changes were accepted.
pub(super) fn of_office(part: Part<'_>, budget: &mut Budget) -> Read<Vec<String>> {
    let (mut all, mut is_text) = (Paragraphs::default(), false);
    // Properties list tab stops, and a fallback repeats a text box for older programs.
    part.walk(&[b"pPr", b"Fallback", b"del", b"moveFrom"], &mut |event| {
        match event {
            Event::Open(b"p", _) => all.open.push(String::new()),
            Event::Close(b"p") => all.close(budget)?,
            Event::Open(b"t", _) => is_text = true,
            Event::Close(b"t") => is_text = false,
            Event::Open(b"tab", _) => all.put("\t", 1, budget)?,
            Event::Open(b"br" | b"cr", _) => all.put("\n", 1, budget)?,
            Event::Open(b"noBreakHyphen", _) => all.put("-", 1, budget)?,
            Event::Text(text) if is_text => all.put(text, 1, budget)?,
            _ => {}
        }
        Ok(())
    })?;
    Ok(all.with_text())
}

/// The same for OpenDocument.
pub(super) fn of_open_document(part: Part<'_>, budget: &mut Budget) -> Read<Vec<String>> {
    let mut all = Paragraphs::default();
    let skipped: [&[u8]; 4] = [b"tracked-changes", b"note-citation", b"creator", b"binary-data"];
    part.walk(&skipped, &mut |event| all.take(&event, budget))?;
    Ok(all.with_text())
}
