//! Reads the text of a PDF, page by page.
//!
//! The `lopdf` crate parses objects, undoes filters and encryption, and knows the encodings of
//! fonts. [`objects`] finds the objects in the file, [`text`] follows the drawing instructions of a
//! page, and [`others`] accounts for everything else.
//!
//! The layout of a PDF is its fonts and colours, its compression, the numbers and the order of its
//! objects, and the record of when and by what it was written.

mod font;
mod matrix;
mod objects;
mod others;
mod text;

use std::panic::{AssertUnwindSafe, catch_unwind};

use lopdf::{Dictionary, Object};

use self::objects::Objects;
use self::others::OtherObjects;
use self::text::PageText;
use super::document::{Document, Story};
use super::{Budget, Flaw, Read};

/// The keys of a page that are layout, or that are read for its text.
const PAGE_KEYS: [&str; 16] = [
    "Type",
    "Parent",
    "Contents",
    "Resources",
    "MediaBox",
    "CropBox",
    "BleedBox",
    "TrimBox",
    "ArtBox",
    "Rotate",
    "Group",
    "Tabs",
    "Trans",
    "Thumb",
    "StructParents",
    "LastModified",
];

pub(crate) fn read<'a>(bytes: &[u8], budget: &mut Budget) -> Read<Document<'a>> {
    // The parser is another's and is given hostile input, so a fault in it costs only this file.
    catch_unwind(AssertUnwindSafe(|| read_document(bytes, budget)))
        .unwrap_or_else(|_| Err(Flaw::not_valid("PDF", "its parser failed")))
}

fn read_document<'a>(bytes: &[u8], budget: &mut Budget) -> Read<Document<'a>> {
    let objects = Objects::load(bytes, budget)?;
    let (pages, tree) = objects.pages(budget)?;
    let mut others = OtherObjects::new(&objects, &tree);
    let mut text = PageText::new(&objects, bytes.len());
    let mut document = Document { format: "pdf", ..Document::default() };
    for (page, number) in pages.into_iter().zip(1..) {
        budget.add_value(0, Story::OVERHEAD)?;
        let mut story = Story { name: format!("page {number}"), ..Story::default() };
        text.read(&page, &mut story, &mut others, budget)?;
        text::add_answers(&objects, page.dictionary, &mut story, budget)?;
        for (key, value) in unlisted(page.dictionary, &PAGE_KEYS) {
            let name = if key == "Annots" { "links, comments and form fields" } else { &key };
            others.keep(value, story.unread.item(name, budget)?, budget)?;
        }
        document.pages.push(story);
    }
    document.blind_spots = text.blind_spots();
    others.finish(&mut document, budget)?;
    Ok(document)
}

/// The entries of a dictionary whose keys are not `listed`, in the order of their keys.
fn unlisted<'d>(dictionary: &'d Dictionary, listed: &[&str]) -> Vec<(String, &'d Object)> {
    let entries =
        dictionary.iter().map(|(key, value)| (crate::text::mend(key).into_owned(), value));
    let mut entries: Vec<_> = entries.filter(|(key, _)| !listed.contains(&&**key)).collect();
    entries.sort_unstable_by(|one, other| one.0.cmp(&other.0));
    entries
}
