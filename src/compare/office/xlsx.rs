//! Reads the cells of an Excel workbook (ECMA-376).

use std::rc::Rc;

use foldhash::HashMap;

use super::xml::{Event, Part};
use super::{Cell, Package, Row, Sheet, dates};
use crate::compare::flaw::{Budget, Flaw, Read};

/// Guides to pronunciation, which are no part of a string, and extensions, which have their own `f`.
const SKIPPED: [&[u8]; 2] = [b"rPh", b"extLst"];

/// What the sheets of a workbook refer to.
#[derive(Default)]
struct Workbook {
    strings: Vec<Rc<str>>,
    is_date_style: Vec<bool>,
    from_1904: bool,
}

/// A cell as it is written.
#[derive(Default)]
struct Written {
    column: u32,
    kind: String,
    style: usize,
    value: String,
    formula: String,
}

pub(super) fn sheets(package: &Package<'_>, budget: &mut Budget) -> Read<Vec<Sheet>> {
    let (mut book, mut listed, mut paths) = (Workbook::default(), Vec::new(), HashMap::default());
    package.part("xl/workbook.xml")?.walk(&SKIPPED, &mut |event| {
        match event {
            Event::Open(b"sheet", it) => {
                listed.push([it.get("name"), it.get("id")].map(String::from))
            }
            Event::Open(b"workbookPr", it) => {
                book.from_1904 = matches!(&*it.get("date1904"), "1" | "true")
            }
            _ => {}
        }
        Ok(())
    })?;
    let mut shared = ["xl/sharedStrings.xml", "xl/styles.xml"].map(String::from);
    package.part("xl/_rels/workbook.xml.rels")?.walk(&[], &mut |event| {
        if let Event::Open(b"Relationship", attributes) = event {
            let (target, kind) = (attributes.get("Target"), attributes.get("Type"));
            let path =
                target.strip_prefix('/').map_or_else(|| format!("xl/{target}"), String::from);
            match ["/sharedStrings", "/styles"].iter().position(|end| kind.ends_with(end)) {
                Some(at) => shared[at] = path,
                None => drop(paths.insert(attributes.get("Id").into_owned(), path)),
            }
        }
        Ok(())
    })?;
    if package.has(&shared[0]) {
        book.strings = strings(package.part(&shared[0])?, budget)?;
    }
    if package.has(&shared[1]) {
        book.is_date_style = dates::styles(package.part(&shared[1])?)?;
    }
    // No part is read twice, however many sheets name it.
    let mut read = foldhash::HashSet::default();
    let sheet = |[name, id]: [String; 2]| match paths.get(&id).filter(|&path| read.insert(path)) {
        Some(path) => Ok(Sheet { rows: book.rows(package.part(path)?, budget)?, name }),
        None => Err(Flaw::Malformed(format!("lacks the part for its sheet {name}"))),
    };
    listed.into_iter().map(sheet).collect()
}

fn strings(part: Part<'_>, budget: &mut Budget) -> Read<Vec<Rc<str>>> {
    let (mut strings, mut string, mut is_text) = (Vec::new(), String::new(), false);
    part.walk(&SKIPPED, &mut |event| {
        match event {
            Event::Open(b"t", _) => is_text = true,
            Event::Close(b"t") => is_text = false,
            Event::Text(text) if is_text => string.push_str(text),
            Event::Close(b"si") => {
                budget.spend(1, 0)?;
                strings.push(unescape(&string));
                string.clear();
            }
            _ => {}
        }
        Ok(())
    })?;
    Ok(strings)
}

/// Excel writes a carriage return as `_x000D_`. A line end in a cell becomes a line feed.
fn unescape(text: &str) -> Rc<str> {
    if !text.contains("_x00") {
        return text.into();
    }
    text.replace("_x000D_\n", "\n").replace("_x000D_", "\n").replace("_x005F_", "_").into()
}

/// The column of a reference such as `AB12`, from 0.
fn column_of(reference: &str) -> Option<u32> {
    let letters = reference.bytes().take_while(u8::is_ascii_uppercase);
    let add = |sum: u32, letter: u8| sum.saturating_mul(26).saturating_add((letter - b'@').into());
    letters.fold(0, add).checked_sub(1)
}

impl Workbook {
    fn rows(&self, part: Part<'_>, budget: &mut Budget) -> Read<Vec<Row>> {
        let (mut rows, mut cells, mut cell) = (Vec::new(), Vec::<Cell>::new(), Written::default());
        // Whether text is a formula or a value, while it is either.
        let (mut number, mut is_formula) = (0u64, None);
        part.walk(&SKIPPED, &mut |event| {
            match event {
                Event::Open(b"row", attributes) => {
                    number = attributes.get("r").parse().unwrap_or(number.saturating_add(1));
                    cell.column = 0;
                }
                Event::Open(b"c", attributes) => {
                    cell.column = column_of(&attributes.get("r")).unwrap_or(cell.column);
                    cell.kind.replace_range(.., &attributes.get("t"));
                    cell.style = attributes.get("s").parse().unwrap_or(0);
                    cell.value.clear();
                    cell.formula.clear();
                }
                Event::Open(name @ (b"v" | b"t" | b"f"), _) => is_formula = Some(name == b"f"),
                Event::Close(b"v" | b"t" | b"f") => is_formula = None,
                Event::Text(text) if is_formula == Some(true) => cell.formula.push_str(text),
                Event::Text(text) if is_formula == Some(false) => cell.value.push_str(text),
                Event::Close(b"c") => {
                    cells.extend(Cell::new(
                        cell.column,
                        self.value(&cell)?,
                        &cell.formula,
                        budget,
                    )?);
                    cell.column = cell.column.saturating_add(1);
                }
                Event::Close(b"row") if !cells.is_empty() => {
                    cells.sort_by_key(|cell| cell.column);
                    rows.push(Row { number, cells: std::mem::take(&mut cells) });
                }
                _ => {}
            }
            Ok(())
        })?;
        Ok(rows)
    }

    fn value(&self, Written { kind, value, style, .. }: &Written) -> Read<Rc<str>> {
        Ok(match &**kind {
            _ if value.is_empty() => "".into(),
            "s" => {
                let string = value.trim().parse().ok().and_then(|at: usize| self.strings.get(at));
                let lacking = || Flaw::Malformed("refers to a string that it lacks".to_owned());
                Rc::clone(string.ok_or_else(lacking)?)
            }
            "b" => if value == "0" { "FALSE" } else { "TRUE" }.into(),
            "d" => dates::short(value).into(),
            "" | "n" => {
                let days =
                    value.parse().ok().filter(|_| self.is_date_style.get(*style) == Some(&true));
                days.and_then(|days| dates::spell(days, self.from_1904))
                    .map_or_else(|| number(value), Rc::from)
            }
            _ => unescape(value),
        })
    }
}

/// The shortest spelling of a number. Programs write 0.1 as `0.1` or `0.10000000000000001`.
pub(super) fn number(text: &str) -> Rc<str> {
    match text.parse::<f64>() {
        Ok(number) if text.contains(['.', 'e', 'E']) => match number.abs() {
            0.0 | 1e-9..1e21 => number.to_string().into(),
            _ => format!("{number:e}").into(),
        },
        _ => text.into(),
    }
}
