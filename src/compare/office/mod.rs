//! Reads what an Office or OpenDocument file says, without its styles and layout.
//!
//! Each is a zip of XML parts. The parts come from our own zip reader, already inflated.

mod dates;
mod ods;
mod paragraphs;
mod xlsx;
mod xml;

use std::rc::Rc;

use bstr::ByteSlice;

use super::flaw::{Budget, Flaw, Read};
use crate::codec::transform::Unpacked;

/// A workbook has sheets, and a document or a presentation has stories.
#[derive(Default)]
pub(super) struct Office {
    /// `xlsx`, `ods`, `docx`, `odt`, `pptx` or `odp`.
    pub format: &'static str,
    pub sheets: Vec<Sheet>,
    pub stories: Vec<Story>,
    /// The CRCs of its pictures and embedded files, sorted.
    pub attachments: Vec<u32>,
}

#[derive(Default)]
pub(super) struct Sheet {
    pub name: String,
    /// Those that are not empty.
    pub rows: Vec<Row>,
}

#[derive(Clone)]
pub(super) struct Row {
    /// From 1.
    pub number: u64,
    /// Those that are not empty, from left to right.
    pub cells: Vec<Cell>,
}

#[derive(Clone)]
pub(super) struct Cell {
    /// From 0.
    pub column: u32,
    pub value: Rc<str>,
    pub formula: Option<Rc<str>>,
}

/// A flow of text: the body, which has no name, or such as the footnotes or one slide.
pub(super) struct Story {
    pub name: String,
    /// Those that are not empty.
    pub paragraphs: Vec<String>,
}

/// Columns in the widest sheet of any spreadsheet program.
const MAX_COLUMNS: u32 = 16_384;

impl Cell {
    /// A formula whose result was not saved stands for itself.
    fn new(column: u32, value: Rc<str>, formula: &str, budget: &mut Budget) -> Read<Option<Cell>> {
        let formula = (!formula.is_empty()).then(|| Rc::<str>::from(format!("={formula}")));
        let Some(value) = Some(value).filter(|value| !value.is_empty()).or(formula.clone()) else {
            return Ok(None);
        };
        if column >= MAX_COLUMNS {
            return Err(Flaw::PastLimit(format!("is over the limit of {MAX_COLUMNS} columns")));
        }
        let cell = Cell { column, value, formula };
        budget.spend(1, cell.bytes()).map(|()| Some(cell))
    }

    fn bytes(&self) -> usize {
        self.value.len() + self.formula.as_ref().map_or(0, |formula| formula.len())
    }
}

/// The members of a zip, by name.
struct Package<'a>(foldhash::HashMap<&'a [u8], &'a Unpacked<'a>>);

impl<'a> Package<'a> {
    fn has(&self, name: &str) -> bool {
        self.0.contains_key(name.as_bytes())
    }

    fn part(&self, name: &'a str) -> Read<xml::Part<'a>> {
        match self.0.get(name.as_bytes()) {
            Some(member) if member.is_closed => Err(Flaw::closed()),
            Some(member) => Ok(xml::Part { name, bytes: member }),
            None => Err(Flaw::Malformed(format!("lacks its part {name}"))),
        }
    }

    /// The XML parts directly in `folder` whose names have one of some starts, as stories.
    fn stories(&self, folder: &str, starts: &[&str], budget: &mut Budget) -> Read<Vec<Story>> {
        let names = self.0.keys().filter_map(|name| {
            let name = name.to_str().ok()?;
            let stem = name.strip_prefix(folder)?.strip_suffix(".xml")?;
            let kind = starts.iter().position(|start| stem.starts_with(start))?;
            (!stem.contains('/')).then_some((kind, stem.len(), stem, name))
        });
        let mut names: Vec<_> = names.collect();
        names.sort_unstable();
        let story = |(_, _, stem, name): (_, _, &str, _)| {
            let paragraphs = paragraphs::of_office(self.part(name)?, budget)?;
            Ok(Story { name: if stem == "document" { "" } else { stem }.to_owned(), paragraphs })
        };
        names.into_iter().map(story).collect()
    }
}

/// Gives `None` for a zip that is no Office file.
pub(super) fn read(members: &[Unpacked<'_>], budget: &mut Budget) -> Read<Option<Office>> {
    let package = Package(members.iter().map(|member| (&member.name[..], member)).collect());
    let kind = package.0.get(&b"mimetype"[..]).filter(|_| package.has("content.xml"));
    let kind = kind.and_then(|kind| kind.strip_prefix(b"application/vnd.oasis.opendocument."));
    let is = |start: &str| kind.is_some_and(|kind| kind.starts_with_str(start));
    let mut office = Office::default();
    if package.has("xl/workbook.xml") {
        (office.format, office.sheets) = ("xlsx", xlsx::sheets(&package, budget)?);
    } else if package.has("word/document.xml") {
        let parts = ["document", "footnotes", "endnotes", "header", "footer", "comments"];
        (office.format, office.stories) = ("docx", package.stories("word/", &parts, budget)?);
    } else if package.has("ppt/presentation.xml") {
        (office.format, office.stories) = ("pptx", package.stories("ppt/slides/", &[""], budget)?);
        office.stories.extend(package.stories("ppt/notesSlides/", &[""], budget)?);
    } else if is("spreadsheet") {
        (office.format, office.sheets) =
            ("ods", ods::sheets(package.part("content.xml")?, budget)?);
    } else if is("text") || is("presentation") {
        office.format = if is("text") { "odt" } else { "odp" };
        for (name, part) in [("", "content.xml"), ("headers and footers", "styles.xml")] {
            if package.has(part) {
                let paragraphs = paragraphs::of_open_document(package.part(part)?, budget)?;
                office.stories.push(Story { name: name.to_owned(), paragraphs });
            }
        }
    } else {
        return Ok(None);
    }
    let is_attached = |member: &&Unpacked<'_>| {
        ["/media/", "/embeddings/", "Pictures/"].iter().any(|it| member.name.contains_str(it))
    };
    office.attachments.extend(members.iter().filter(is_attached).map(|it| crc32fast::hash(it)));
    office.attachments.sort_unstable();
    Ok(Some(office))
}

/// The path of something inside a member. Either part may be empty.
pub(super) fn below(path: &[u8], name: &[u8]) -> Vec<u8> {
    let name = name.strip_prefix(b"./").unwrap_or(name);
    bstr::join("/", [path, name].into_iter().filter(|part| !part.is_empty()))
}
