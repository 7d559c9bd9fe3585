//! Compares two workbooks, text documents, presentations or PDFs, part by part.

use super::by_items::ByItems;
use super::report::{Change, Section, Subject, shortened};
use super::rules::Context;
use super::{keyed_sheet, rows, sequence, sheet, story, table};
use crate::compare::read::document::{Document, Sheet, Story};
use crate::compare::read::{Read, Unread, below};

/// The sections of one document. The first is about the document as a whole.
struct Sections<'s, 'c, 'o> {
    path: &'s [u8],
    format: &'static str,
    all: Vec<Section>,
    context: &'s mut Context<'c, 'o>,
}

/// An absent document is an empty one.
pub(super) fn compare(
    path: &[u8],
    mut sides: [Document<'_>; 2],
    context: &mut Context<'_, '_>,
) -> Read<Vec<Section>> {
    for sheet in sides.iter_mut().flat_map(|side| &mut side.sheets) {
        sheet::remove_ignored(&mut sheet.rows, context.rules);
    }
    let [old, new] = &sides;
    let format = if new.format.is_empty() { old.format } else { new.format };
    let mut sections = Sections { path, format, all: vec![Section::new(path, format)], context };
    sections.sheets([&old.sheets, &new.sheets], old.format != new.format)?;
    for pair in rows::by_name([&old.stories, &new.stories], |story| &story.name) {
        sections.story(pair)?;
    }
    sections.pages([&old.pages, &new.pages])?;
    sections.other_parts([&old.unread, &new.unread]);
    Ok(sections.all)
}

impl Sections<'_, '_, '_> {
    fn start(&self, name: &str) -> Section {
        Section::new(&below(self.path, name.as_bytes()), self.format)
    }

    fn sheets(&mut self, sides: [&[Sheet]; 2], is_other_format: bool) -> Read<()> {
        let [old, new] = sides.map(|sheets| sheets.iter().map(|sheet| &sheet.name));
        let pairs = rows::in_order(sides[0].len(), &rows::partners(old, new));
        if sequence::is_reordered(&pairs) {
            self.all[0].note_order("the order of the sheets changed".to_owned());
        }
        for pair in pairs {
            let sheets = [0, 1].map(|side| pair[side].map(|at| &sides[side][at]));
            let name = sheets[1].or(sheets[0]).map_or("", |sheet| &sheet.name);
            if pair.contains(&None) {
                self.context.report(
                    &mut self.all[0],
                    Change::new(Subject::Sheet, shortened(name), &pair),
                )?;
            }
            let (rows, mut section) =
                (sheets.map(|it| it.map_or(&[][..], |it| &it.rows)), self.start(name));
            match keyed_sheet::tables(rows, self.context)? {
                Some(keyed) => {
                    table::compare(keyed.tables, self.context, &mut section)?;
                    let outside = "formulas or comments outside the rows of the table";
                    section.unread.extend(keyed.has_other_changes.then(|| outside.to_owned()));
                }
                None => sheet::compare(rows, is_other_format, self.context, &mut section)?,
            }
            // What the user's options or another format hide can explain a change in context too.
            let is_explained =
                section.has_differences() || is_other_format || self.context.rules.is_lenient();
            let names =
                Unread::changed(sheets.map(|sheet| sheet.map(|it| &it.unread)), is_explained);
            section.unread.extend(names.iter().map(|name| shortened(name)));
            self.all.push(section);
        }
        Ok(())
    }

    fn story(&mut self, sides: [Option<&Story>; 2]) -> Read<()> {
        let Some(newest) = sides[1].or(sides[0]) else { return Ok(()) };
        let subject = if self.format == "pdf" { Subject::Line } else { Subject::Paragraph };
        let mut section = self.start(&newest.name);
        story::compare(sides, subject, self.context, &mut section)?;
        self.all.push(section);
        self.story(sides.map(|story| story?.notes.as_deref()))
    }

    /// Slides and pages are matched by their text, so that inserting one does not change the rest.
    fn pages(&mut self, sides: [&[Story]; 2]) -> Read<()> {
        let subject = if self.format == "pdf" { Subject::Page } else { Subject::Slide };
        let text =
            |side: usize, page: usize| sides[side][page].paragraphs.iter().map(|it| &*it.text);
        let words = |side, page| text(side, page).flat_map(str::split_whitespace);
        let pairs = sequence::line_up_with_moves(
            sides.map(<[Story]>::len),
            |side, page| ByItems(text(side, page)),
            |old, new| sequence::shared(words(0, old), words(1, new)),
        )
        .pairs;
        if sequence::is_reordered(&pairs) {
            let numbers = pairs
                .iter()
                .filter_map(|&[old, new]| new.and(old))
                .map(|old| (old + 1).to_string());
            let order = shortened(&numbers.collect::<Vec<_>>().join(", "));
            self.all[0]
                .note_order(format!("the order of the {}s changed, to {order}", subject.name()));
        }
        for pair in pairs {
            if pair.contains(&None) {
                let number = pair[1].or(pair[0]).unwrap_or(0) + 1;
                self.context
                    .report(&mut self.all[0], Change::new(subject, number.to_string(), &pair))?;
            }
            self.story([0, 1].map(|side| pair[side].map(|at| &sides[side][at])))?;
        }
        Ok(())
    }

    fn other_parts(&mut self, sides: [&[Unread]; 2]) {
        let has_changes = self.all.iter().any(Section::has_differences);
        for pair in rows::by_name(sides, |part| part.origin.to_lowercase()) {
            let names = Unread::changed(pair, has_changes);
            self.all[0].unread.extend(names.iter().map(|name| shortened(name)));
        }
    }
}
