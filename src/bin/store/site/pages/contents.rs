//! One version of a file, as text, as a table or as a picture.

use std::io::{self, BufRead, Cursor, Read, Seek, SeekFrom};

use bstr::ByteSlice;
use deltastore::data::{Table, TableOptions};
use deltastore::{EntryKind, ErrorKind, Reader, When};

use super::grid;
use crate::format;
use crate::html::{self, Html, markup};
use crate::site::download::{picture_type, unreadable};
use crate::site::layout::{self, Page};
use crate::site::reply::{Failure, Outcome};
use crate::site::visit::{self, Picked, Visit};

/// A file is judged by so many bytes at its start.
const SAMPLE: u64 = 8 << 10;

/// A page of text has so many bytes, and up to so many more to finish its last line.
const TEXT_BYTES: u64 = 64 << 10;
const LINE_BYTES: u64 = 8 << 10;

/// Largest text in UTF-16 that is shown. It is converted whole.
const UTF16_BYTES: u64 = 16 << 20;

pub fn page(visit: &Visit<'_>) -> Outcome<Page> {
    of_version(visit, visit.here.get("v").unwrap_or_default())
}

pub fn of_version(visit: &Visit<'_>, when: &str) -> Outcome<Page> {
    let ([picked, newest], name) = (visit.pick([when, ""])?, visit.name());
    let entry = visit.store.find(name, When::Number(picked.number))?;
    if matches!(entry.kind, EntryKind::Folder | EntryKind::Submodule) {
        let cause =
            format!("In that version, {} is a {}", layout::shown(name), format::kind(entry.kind));
        return Err(Failure::Absent(cause));
    }
    // Links from here name the version by its number, whatever led to it.
    let mut here = visit.here.without(&["v", "at"]).and("v", picked.number);
    here.view = "view".to_owned();
    let visit = &Visit { here: &here, store: visit.store, progress: visit.progress.clone() };
    let download = here.to("raw", &[format!("{}/", picked.number).as_bytes(), name].concat());
    let mut reader = visit.store.reader(picked.id)?;
    let (size, mut start) = (reader.info().size, Vec::new());
    reader.by_ref().take(SAMPLE).read_to_end(&mut start).map_err(unreadable)?;

    let is_picture = picture_type(name, &start).is_some();
    let is_text = utf16_order(&start).map_or(!start.contains(&0), |_| size <= UTF16_BYTES)
        && !start.starts_with(b"%PDF-");
    let may_be_table = size > 0 && !is_picture && (visit::may_have_rows(name) || !is_text);
    let asked = here.get("as").unwrap_or_default();
    let table = (may_be_table && !(is_text && asked == "text"))
        .then(|| table_of(visit, picked))
        .transpose()?;
    let (shown_as, content) = match table {
        // JSON that is one object is more likely settings than data.
        Some(Ok(table)) if !is_text || asked == "table" || table.len() > 1 || table.part != "." => {
            ("table", grid::of_version(visit, &table))
        }
        _ if size == 0 => (
            "",
            layout::empty("This version is empty", "The file had no content when it was saved."),
        ),
        _ if is_picture && !(is_text && asked == "text") => (
            "picture",
            markup! { img(class="picture", src=download.clone(), alt=layout::shown(name)); },
        ),
        table => {
            let excuse = table
                .and_then(Result::err)
                .filter(|_| asked == "table" || here.get("in").is_some());
            let content = match is_text {
                true => text(visit, reader, &start).map_err(unreadable)?,
                false => layout::empty(
                    "This file cannot be shown here",
                    "Download it to open it in another program.",
                ),
            };
            ("text", markup! { : excuse.map(|it| layout::notice(&it)); : content; })
        }
    };
    let ways = [
        ("picture", "Picture", is_picture),
        ("table", "Table", may_be_table),
        ("text", "Text", is_text),
    ];
    let ways = ways
        .into_iter()
        .filter(|way| way.2)
        .map(|(way, label, _)| (label.to_owned(), here.with("as", way), way == shown_as));
    let ways = Vec::from_iter(ways);
    let step = |label, number: u64| {
        (1..=newest.number).contains(&number).then(|| (label, here.with("v", number)))
    };
    let body = markup! {
        : layout::heading(&here, false, Some(picked.number));
        div(class="tools") {
            p(class="grow") {
                : format!(
                    "Version {} of {}, saved ",
                    layout::number(picked.number),
                    layout::number(newest.number)
                );
                : layout::moment_and_age(picked.time);
                : format!(" · {}", format::size(size));
                @ if entry.kind == EntryKind::Symlink { : " · a link to this path"; }
            }
            @ if ways.len() > 1 { : layout::choices("Show as", ways); }
            : layout::steps(step("Older", picked.number - 1), "", step("Newer", picked.number + 1));
            a(class="button primary", href=download) : "Download";
        }
        : content;
    };
    Ok(Page { title: format!("{}, version {}", layout::shown(name), picked.number), body })
}

/// The rows of one version, or why it has none to show.
fn table_of(visit: &Visit<'_>, picked: Picked) -> Outcome<Result<Table, String>> {
    let mut options = TableOptions::default();
    [options.since, options.until] = [Some(When::Number(picked.number)); 2];
    (options.part, options.progress) =
        (visit.here.get("in").map(String::from), visit.progress.clone());
    match visit.store.table(visit.argument(), &options) {
        Ok(table) => {
            Ok(table.skipped.first().map(|it| it.error.to_string()).map_or(Ok(table), Err))
        }
        Err(error) if matches!(error.kind(), ErrorKind::InvalidInput | ErrorKind::PastLimit) => {
            Ok(Err(error
                .to_string()
                .replace("no version of", "this version is no table: no part of")))
        }
        Err(error) => Err(error.into()),
    }
}

/// How to read two bytes of a text that starts with the byte-order mark of UTF-16.
fn utf16_order(start: &[u8]) -> Option<fn([u8; 2]) -> u16> {
    match start {
        [0xff, 0xfe, ..] => Some(u16::from_le_bytes),
        [0xfe, 0xff, ..] => Some(u16::from_be_bytes),
        _ => None,
    }
}

fn text(visit: &Visit<'_>, mut reader: Reader, start: &[u8]) -> io::Result<Html> {
    let Some(order) = utf16_order(start) else { return lines(visit, reader) };
    let mut bytes = Vec::new();
    reader.seek(SeekFrom::Start(2)).and_then(|_| reader.read_to_end(&mut bytes))?;
    let units = Vec::from_iter(bytes.as_chunks().0.iter().copied().map(order));
    lines(visit, Cursor::new(String::from_utf16_lossy(&units)))
}

/// One page of a text. Pages are cut by bytes, so that none is large, whatever its lines are like.
fn lines(visit: &Visit<'_>, mut text: impl BufRead + Seek) -> io::Result<Html> {
    let (size, page) = (text.seek(SeekFrom::End(0))?, visit.here.page() as u64);
    let (start, end) = (page_start(&mut text, page, size)?, page_start(&mut text, page + 1, size)?);
    let (mut first_line, mut bytes) = (1, Vec::new());
    text.rewind()?;
    let mut before = text.by_ref().take(start);
    while let piece @ [_, ..] = before.fill_buf()? {
        first_line += memchr::memchr_iter(b'\n', piece).count();
        let len = piece.len();
        before.consume(len);
    }
    text.take(end - start).read_to_end(&mut bytes)?;
    Ok(markup! {
        table(class="text") {
            @ for (line, number) in ByteSlice::lines(&bytes[..]).zip(first_line..) {
                tr(id=format!("L{number}")) { td : number; td : html::text(line); }
            }
        }
        : layout::pager(visit.here, size as usize, TEXT_BYTES as usize);
    })
}

/// Where a page starts: after a line end if one is near, and else between two characters.
fn page_start(text: &mut (impl Read + Seek), page: u64, size: u64) -> io::Result<u64> {
    let (rough, mut near) = (page * TEXT_BYTES, Vec::new());
    if rough == 0 || rough >= size {
        return Ok(rough.min(size));
    }
    text.seek(SeekFrom::Start(rough))?;
    text.take(LINE_BYTES).read_to_end(&mut near)?;
    let character = || near.iter().take(4).position(|byte| byte & 0xc0 != 0x80);
    Ok(rough + near.find_byte(b'\n').map(|at| at + 1).or_else(character).unwrap_or(0) as u64)
}
