//! Tells the format of a file: by its first bytes, else by its name, else by the look of its text.

use bstr::ByteSlice;

use super::csv;
use crate::codec::transform::Archive;
use crate::text;

/// Bytes of a file from which it is judged, if its name says nothing.
const START: usize = 64 << 10;

/// A line of a plain diff that is longer than this cannot be read.
const LONG_LINE: usize = 1000;

const SQLITE: &[u8] = b"SQLite format 3\0";

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Format {
    Archive(Archive),
    Sqlite,
    /// With the separator that the name suggests.
    Table(u8),
    Json,
    JsonLines,
}

impl Format {
    pub(super) fn of(name: &[u8], bytes: &[u8]) -> Option<Format> {
        if let Some(archive) = Archive::of(bytes) {
            return Some(Format::Archive(archive));
        } else if bytes.starts_with(SQLITE) {
            return Some(Format::Sqlite);
        }
        let name = name.rsplit_str("/").next().unwrap_or_default().to_ascii_lowercase();
        let name = name.strip_suffix(b".gz").unwrap_or(&name);
        let ending = name.rsplit_once_str(".").map_or(&b""[..], |(_, ending)| ending);
        match ending {
            b"csv" => return Some(Format::Table(b',')),
            b"tsv" | b"tab" => return Some(Format::Table(b'\t')),
            b"psv" => return Some(Format::Table(b'|')),
            b"json" | b"geojson" => return Some(Format::Json),
            b"jsonl" | b"ndjson" => return Some(Format::JsonLines),
            _ => {}
        }
        let bytes = text::unmarked(bytes);
        let start = text::decode(&bytes[..bytes.len().min(START)]);
        let mut signs = start.chars().filter(|c| !c.is_whitespace());
        match (signs.next(), signs.next()) {
            (Some('{'), Some('"' | '}')) => Some(Format::Json),
            (Some('['), Some('"' | '{' | '[' | ']' | '-' | '0'..='9')) => Some(Format::Json),
            // Code and configs can look like a table too, and there the order of lines counts.
            _ if matches!(ending, b"" | b"txt" | b"dat") && !start.contains('\0') => {
                let lines = if bytes.len() > START { start.rsplit_once('\n')?.0 } else { &start };
                csv::is_table(lines).then_some(Format::Table(b','))
            }
            _ => None,
        }
    }
}

/// Whether comparing data would say more than `patch` does, which is the plain diff of a file.
pub(crate) fn would_help(name: &[u8], new: &[u8], patch: &[u8]) -> bool {
    let is_hard_to_read = || {
        let added = patch.lines().filter(|line| line.starts_with(b"+")).count();
        2 * added.saturating_sub(1) > new.lines().count()
            || patch.lines().any(|line| line.len() > LONG_LINE)
    };
    let is_binary = Archive::of(new).is_some() || new.starts_with(SQLITE);
    is_binary || is_hard_to_read() && Format::of(name, new).is_some()
}
