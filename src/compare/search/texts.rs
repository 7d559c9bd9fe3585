//! Finds the text in a file: behind its encoding, in its members, or in an Office file's XML.

use memchr::memchr;

use crate::codec::transform::{Archive, Unpacked};
use crate::compare::flaw::{Flaw, MAX_BYTES, Opening, Read};
use crate::compare::office::{self, Office};
use crate::text::{self, unmarked};

/// A file with no line feed in this many bytes may end its lines with carriage returns.
const PROBE: usize = 64 << 10;

/// Receives the path of a member and its text, or why it has none.
type Visit<'v> = dyn FnMut(&[u8], Read<&[u8]>) + 'v;

/// The file as UTF-8 with line feeds, if it is UTF-16, UTF-32 or from an old Macintosh.
pub(super) fn recode(bytes: &[u8]) -> Read<Option<Vec<u8>>> {
    if bytes.len() > MAX_BYTES {
        let is_wide = text::decode_wide(&bytes[..PROBE]).is_some();
        return if is_wide { Err(Flaw::too_large()) } else { Ok(None) };
    }
    let wide = text::decode_wide(bytes).map(|(_, text)| text);
    let text = unmarked(wide.as_ref().map_or(bytes, String::as_bytes));
    let start = &text[..text.len().min(PROBE)];
    if memchr(b'\n', start).is_none()
        && memchr(b'\r', start).is_some()
        && memchr(b'\n', text).is_none()
    {
        return Ok(Some(text.iter().map(|&it| if it == b'\r' { b'\n' } else { it }).collect()));
    }
    Ok(wide.is_some().then(|| text.to_vec()))
}

/// Passes on every text in a file that is at `path`, inside `depth` archives.
pub(super) fn visit(
    path: &[u8],
    bytes: &[u8],
    depth: usize,
    opening: &mut Opening<'_>,
    each: &mut Visit<'_>,
) {
    let Some(format) = Archive::of(bytes) else {
        return match recode(bytes) {
            Ok(text) => each(path, Ok(text.as_deref().unwrap_or(unmarked(bytes)))),
            Err(flaw) => each(path, Err(flaw)),
        };
    };
    let members = match opening.unpack(format, bytes, depth) {
        Ok(members) => members,
        Err(flaw) => {
            if format == Archive::Tar {
                // What is left of it is there to be read.
                each(path, Ok(bytes));
            }
            return each(path, Err(flaw));
        }
    };
    match office::read(&members, &mut opening.budget) {
        Ok(Some(office)) => return visit_office(path, &office, each),
        Err(flaw) => each(path, Err(flaw)),
        Ok(None) => {}
    }
    for member @ Unpacked { name, is_closed, .. } in &members {
        let path = office::below(path, name);
        match is_closed {
            true => each(&path, Err(Flaw::closed())),
            false => visit(&path, member, depth + 1, opening, each),
        }
    }
}

/// A paragraph is a line. So is a row, with a tab between the cells that are not empty.
fn visit_office(path: &[u8], office: &Office, each: &mut Visit<'_>) {
    let mut text_of = |part: &str, text: &str| {
        each(&office::below(path, part.as_bytes()), Ok(text.as_bytes()));
    };
    for sheet in &office.sheets {
        let mut text = String::new();
        for row in &sheet.rows {
            for cell in &row.cells {
                text.extend(cell.value.chars().map(|c| if c == '\n' { ' ' } else { c }));
                text.push('\t');
            }
            text.pop();
            text.push('\n');
        }
        text_of(&sheet.name, &text);
    }
    office.stories.iter().for_each(|story| text_of(&story.name, &story.paragraphs.join("\n")));
}
