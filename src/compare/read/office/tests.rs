//! Holds the readers to the rule, on files from several programs: change any one text, attribute or
//! member, and the diff shows it, names it, or it is on the list of layout.

use std::collections::HashSet;

use quick_xml::events::Event;

use super::layout::{self, Extent, Layout};
use crate::codec::transform::tests::samples::{self, Style};
use crate::compare::data::tests::{self, compare};
use crate::compare::read::archive::Archive;
use crate::compare::read::{Opening, Room};
use crate::disk::Scratch;

type Members = Vec<(String, Vec<u8>)>;

fn members_of(fixture: &str) -> Members {
    let (file, dir) = (tests::fixture(fixture), std::env::temp_dir());
    let room = Room::new(Scratch { dir: &dir, heap_limit: 1 << 20 }, file.len());
    let listing = Opening::new(&room).list(Archive::Zip, &file, 0).unwrap();
    let files = listing.members.iter().filter(|member| !member.is_folder);
    files.map(|member| (String::from_utf8(member.name.clone()).unwrap(), member.to_vec())).collect()
}

fn zip(members: &Members) -> Vec<u8> {
    let members: Vec<_> = members.iter().map(|(name, bytes)| (&**name, &bytes[..])).collect();
    samples::zip(&members, Style { descriptors: false, zip64: false, stored: true, prefix: b"" })
}

/// One change to the XML of a part.
struct Edit {
    /// What sort of place it is, such as `row/c@r`.
    site: String,
    /// The offset at which `text` is inserted.
    at: usize,
    text: String,
}

/// The ways to change a part in a place that is not on the list.
fn edits(xml: &str, layout: &Layout) -> Vec<Edit> {
    let local = |name: &[u8]| str::from_utf8(name).unwrap().rsplit(':').next().unwrap().to_owned();
    let (mut parser, mut edits) = (quick_xml::Reader::from_str(xml), Vec::new());
    // The name of each open element, whether it is layout, and whether it is in something that is.
    let mut open: Vec<(String, bool, bool)> = Vec::new();
    loop {
        let (event, end) = (parser.read_event().unwrap(), parser.buffer_position() as usize);
        let (parent, is_parent_layout, is_in_layout) = open.last().cloned().unwrap_or_default();
        let mut insert = |site: String, at: usize, text: &str| {
            edits.push(Edit { site: format!("{parent}/{site}"), at, text: text.to_owned() })
        };
        match &event {
            Event::Start(tag) | Event::Empty(tag) => {
                let name = local(tag.name().as_ref());
                let is_all_layout = layout.extent(&name) == Extent::Everything;
                let is_layout = is_all_layout || is_in_layout && !layout.is_exception(&name);
                for attribute in tag.attributes().map(Result::unwrap) {
                    let (key, value) = (local(attribute.key.as_ref()), &*attribute.value);
                    let changed = format!("{}7", str::from_utf8(value).unwrap());
                    let is_listed = layout.has_attribute(&name, &key, &changed)
                        || is_layout && !layout.is_excepted_attribute(&name, &key);
                    // In these files, only the empty cells and rows after the last value repeat.
                    let is_listed = is_listed || key.ends_with("-repeated");
                    if !is_listed && !attribute.key.as_ref().starts_with(b"xmlns") {
                        insert(
                            format!("{name}@{key}"),
                            value.as_ptr_range().end.addr() - xml.as_ptr().addr(),
                            "7",
                        );
                    }
                }
                if !is_layout && !layout.has_attribute(&name, "novel", "1") {
                    let after_name =
                        tag.name().as_ref().as_ptr_range().end.addr() - xml.as_ptr().addr();
                    insert(format!("{name}@novel"), after_name, " novel='1'");
                }
                if let Event::Start(_) = event {
                    if !is_layout && !is_in_layout {
                        insert(format!("{name}/novel"), end, "<novel/>");
                        insert(format!("{name}/new text"), end, "7");
                    }
                    open.push((name, is_layout, is_in_layout || is_all_layout));
                }
            }
            Event::End(_) => drop(open.pop()),
            Event::Text(text) if !is_parent_layout && !text.trim_ascii().is_empty() => {
                insert("text".into(), end, "7")
            }
            Event::Eof => return edits,
            _ => {}
        }
    }
}

/// The ways to change each member, with the whole file that each gives.
fn changed_files(members: &Members, layout: &Layout, visit: &mut dyn FnMut(String, Members)) {
    for (at, (name, bytes)) in members.iter().enumerate() {
        let with = |bytes: Vec<u8>| {
            let mut changed = members.clone();
            changed[at].1 = bytes;
            changed
        };
        // Thumbnails and printers' settings are on the list by the types of their relationships, and
        // the VML in these files only draws the boxes of comments.
        if layout.has_path(name)
            || ["thumbnail", "printerSettings", ".vml"].iter().any(|it| name.contains(it))
        {
            continue;
        }
        let Some(xml) = str::from_utf8(bytes).ok().filter(|text| text.starts_with('<')) else {
            visit(name.clone(), with([bytes, &b"7"[..]].concat()));
            continue;
        };
        // Trying every place would take a minute, so each sort of place is tried once in each part.
        let mut tried = HashSet::new();
        for Edit { site, at, text } in
            edits(xml, layout).into_iter().filter(|it| tried.insert(it.site.clone()))
        {
            let mut changed = xml.to_owned();
            changed.insert_str(at, &text);
            visit(format!("{name}: {site}"), with(changed.into()));
        }
    }
    let extra =
        |name: &str, bytes: &[u8]| [members.clone(), vec![(name.into(), bytes.into())]].concat();
    visit("a new member".into(), extra("novel.bin", b"\0"));
    visit("a new part".into(), extra("novel.xml", b"<novel/>"));
}

fn assert_every_change_is_noticed(fixture: &str, layout: &Layout) {
    let mut members = members_of(fixture);
    // These parts are long and like the others, and would be read again for each change.
    members.retain(|(name, _)| !name.contains("slideLayout") && !name.contains("Master"));
    let (original, mut missed, mut tried) = (zip(&members), Vec::new(), 0);
    changed_files(&members, layout, &mut |site, changed| {
        tried += 1;
        if compare(fixture, &[], [&original, &zip(&changed)]).is_empty() {
            missed.push(site);
        }
    });
    assert!(missed.is_empty() && tried > 50, "{tried} tried, and these missed: {missed:#?}");

    members.reverse();
    let sections = compare(fixture, &[], [&original, &zip(&members)]);
    assert!(sections.is_empty(), "the order of members is layout, but {sections:?}");
}

#[test]
fn every_change_to_a_workbook_is_noticed() {
    for fixture in ["openpyxl.xlsx", "xlsxwriter.xlsx", "libreoffice.xlsx"] {
        assert_every_change_is_noticed(fixture, &layout::OFFICE_OPEN_XML);
    }
    assert_every_change_is_noticed("libreoffice.ods", &layout::OPEN_DOCUMENT);
}

#[test]
fn every_change_to_a_text_document_is_noticed() {
    for fixture in ["python-docx.docx", "libreoffice.docx"] {
        assert_every_change_is_noticed(fixture, &layout::OFFICE_OPEN_XML);
    }
    assert_every_change_is_noticed("libreoffice.odt", &layout::OPEN_DOCUMENT);
}

#[test]
fn every_change_to_a_presentation_is_noticed() {
    for fixture in ["python-pptx.pptx", "libreoffice.pptx"] {
        assert_every_change_is_noticed(fixture, &layout::OFFICE_OPEN_XML);
    }
    assert_every_change_is_noticed("libreoffice.odp", &layout::OPEN_DOCUMENT);
}
