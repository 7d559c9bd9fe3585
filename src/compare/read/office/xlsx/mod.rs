//! Reads an Excel workbook (ECMA-376): its list of sheets, and what the sheets share.

mod cells;
mod comments;

use std::cell::Cell;
use std::rc::Rc;

use bstr::ByteSlice;

use self::cells::CellsVisitor;
use super::number_formats::{self, NumberFormat};
use super::package::{Links, Package};
use super::xml::{Element, Verdict, Visitor};
use crate::compare::read::document::{ALLOCATION, Document, Sheet};
use crate::compare::read::{Budget, Flaw, Read, Unread};

/// What the cells of all sheets refer to.
#[derive(Default)]
struct Workbook {
    /// Each shared string, and whether any cell has used it.
    strings: Vec<(Rc<str>, Cell<bool>)>,
    formats: Vec<NumberFormat>,
    /// Whether dates count from 1904, as on old Macintoshes.
    from_1904: bool,
}

pub(super) fn read<'a>(
    package: &mut Package<'_, 'a>,
    main: &str,
    budget: &mut Budget,
) -> Read<Document<'a>> {
    let part = package.open(main, budget)?;
    let mut list = SheetList { unread: Unread::of_part(&part.name), ..SheetList::default() };
    part.xml().walk(&mut list, budget)?;
    let mut book = Workbook { from_1904: list.from_1904, ..Workbook::default() };
    let mut strings = StringsVisitor::default();
    let path = part.links.follow_first("sharedStrings").unwrap_or("xl/sharedStrings.xml");
    if package.has(path) {
        package.read(path, &mut strings, budget)?;
        book.strings = strings.strings;
    }
    if let Some(styles) =
        package.peek_xml(part.links.follow_first("styles").unwrap_or("xl/styles.xml"))
    {
        book.formats = number_formats::of_styles(styles.xml(), budget)?;
    }
    let mut sheets = Vec::new();
    for [name, id] in list.sheets {
        let Some(link) = part.links.follow(&id) else {
            return Err(Flaw::Malformed(format!("lacks the part for its sheet {name}")));
        };
        link.keep_kind_unless("worksheet", &mut list.unread, budget)?;
        sheets.push(Sheet { name, ..book.read_sheet(package, &link.target, budget)? });
    }
    book.keep_unused_strings(&mut strings.unread, budget)?;
    package.close(part, &mut list.unread, budget)?;
    Ok(Document {
        format: "xlsx",
        sheets,
        unread: vec![list.unread, strings.unread],
        ..Document::default()
    })
}

impl Workbook {
    fn read_sheet(
        &self,
        package: &mut Package<'_, '_>,
        path: &str,
        budget: &mut Budget,
    ) -> Read<Sheet> {
        let part = package.open(path, budget)?;
        let mut cells = CellsVisitor::new(self, &part.name);
        part.xml().walk(&mut cells, budget)?;
        let mut sheet = cells.finish();
        if let Some(path) = part.links.follow_first("comments").filter(|path| package.has(path)) {
            comments::attach(package, path, &mut sheet, budget)?;
        }
        dismiss_comment_boxes(package, &part.links);
        package.close(part, &mut sheet.unread, budget)?;
        Ok(sheet)
    }

    /// Text that was deleted from its cells may stay among the shared strings.
    fn keep_unused_strings(&self, unread: &mut Unread, budget: &mut Budget) -> Read<()> {
        let unused =
            self.strings.iter().filter(|(text, is_used)| !is_used.get() && !text.is_empty());
        let mut unused: Vec<_> = unused.map(|(text, _)| &**text).collect();
        unused.sort_unstable();
        for text in unused {
            unread.item("strings that no cell uses", budget)?.add_text(text, budget)?;
        }
        Ok(())
    }
}

/// A sheet's VML drawing holds the yellow box of each comment, which is layout. It is left to be
/// kept as unread if it holds anything else, such as a check box.
fn dismiss_comment_boxes(package: &mut Package<'_, '_>, links: &Links) {
    for path in links.follow_all("vmlDrawing") {
        let drawing = package.peek(path).unwrap_or_default();
        let count = |text: &str| drawing.find_iter(text).count();
        let comments = count("ObjectType=\"Note\"");
        if comments == count("ObjectType=") && comments == count(":shape ") {
            package.dismiss(path);
        }
    }
}

#[derive(Default)]
struct SheetList {
    /// The name of each sheet, and the id of the relationship that leads to it.
    sheets: Vec<[String; 2]>,
    from_1904: bool,
    unread: Unread,
}

impl Visitor for SheetList {
    fn open(&mut self, element: &Element<'_>, budget: &mut Budget) -> Read<Verdict> {
        match element.name {
            "sheet" => {
                let [name, id] = [element.take("name"), element.take_link()];
                budget.add_value(name.len() + id.len(), 4 * size_of::<Sheet>())?;
                self.sheets.push([name, id].map(String::from));
            }
            "workbookPr" => self.from_1904 |= element.take_flag("date1904").unwrap_or(false),
            _ => return Ok(Verdict::Unknown),
        }
        Ok(Verdict::Read)
    }

    fn unread(&mut self) -> &mut Unread {
        &mut self.unread
    }
}

/// Gathers a string, which formatting may have cut into runs.
#[derive(Default)]
struct RichText {
    text: String,
    is_in_text: bool,
}

impl RichText {
    fn open(&mut self, element: &Element<'_>) -> Verdict {
        match element.name {
            "t" => self.is_in_text = true,
            // A guide to pronunciation is no part of the string.
            "rPh" => return Verdict::Withheld,
            _ => return Verdict::Unknown,
        }
        Verdict::Read
    }

    fn put(&mut self, text: &str, budget: &mut Budget) -> Read<bool> {
        if self.is_in_text {
            budget.grow((self.text.len() + text.len()).saturating_sub(self.text.capacity()))?;
            self.text.push_str(text);
        }
        Ok(self.is_in_text)
    }

    /// The string so far, after which it starts again.
    fn finish(&mut self) -> Rc<str> {
        let text = unescape(&self.text);
        self.text.clear();
        text
    }
}

/// Excel writes a carriage return as `_x000D_`. A line end in a cell becomes a line feed.
fn unescape(text: &str) -> Rc<str> {
    if !text.contains("_x00") {
        return text.into();
    }
    text.replace("_x000D_\n", "\n").replace("_x000D_", "\n").replace("_x005F_", "_").into()
}

#[derive(Default)]
struct StringsVisitor {
    strings: Vec<(Rc<str>, Cell<bool>)>,
    /// The string that is being read.
    string: Option<RichText>,
    unread: Unread,
}

impl Visitor for StringsVisitor {
    fn open(&mut self, element: &Element<'_>, _: &mut Budget) -> Read<Verdict> {
        Ok(match &mut self.string {
            Some(string) => string.open(element),
            None if element.name == "si" => {
                self.string = Some(RichText::default());
                Verdict::Read
            }
            None => Verdict::Unknown,
        })
    }

    fn close(&mut self, name: &str, budget: &mut Budget) -> Read<()> {
        match self.string.take() {
            Some(mut string) if name == "si" => {
                budget.add_value(0, 24 + ALLOCATION)?;
                self.strings.push((string.finish(), Cell::new(false)));
            }
            open => self.string = open.map(|string| RichText { is_in_text: false, ..string }),
        }
        Ok(())
    }

    fn text(&mut self, text: &str, budget: &mut Budget) -> Read<bool> {
        self.string.as_mut().map_or(Ok(false), |string| string.put(text, budget))
    }

    fn unread(&mut self) -> &mut Unread {
        &mut self.unread
    }
}
