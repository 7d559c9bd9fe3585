//! Tells the format of a file: by its first bytes, else by its name, else by the look of its text.

use bstr::ByteSlice;

use super::archive::Archive;
use super::csv;
use crate::codec::parquet::is_parquet;
use crate::codec::transform::postgres;
use crate::text;

/// Bytes of a file from which it is judged, if its name says nothing.
const SAMPLE: usize = 64 << 10;

/// What compressing a file adds to its name.
const WRAPPER_ENDINGS: [&str; 5] = [".gz", ".bz2", ".xz", ".zst", ".zstd"];

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Format {
    Archive(Archive),
    Sqlite,
    /// PostgreSQL's custom format.
    Dump,
    Parquet,
    Pdf,
    /// With the separator that the name suggests, if it suggests one.
    Table(Option<u8>),
    /// This includes notebooks, which are told apart once they are parsed.
    Json,
    JsonLines,
}

impl Format {
    /// One of the formats that are not text, all of which show in a file's first bytes.
    pub(crate) fn of_binary(bytes: &[u8]) -> Option<Format> {
        if bytes.starts_with(b"SQLite format 3\0") {
            Some(Format::Sqlite)
        } else if postgres::is_dump(bytes) {
            Some(Format::Dump)
        } else if is_parquet(bytes)
            || bytes.starts_with(b"PAR1\x15\0")
            || bytes.starts_with(b"PAR1\x15\x04")
        {
            // A file that is cut short is known by the start of its first page.
            Some(Format::Parquet)
        } else if let Some(archive) = Archive::of(bytes) {
            Some(Format::Archive(archive))
        } else {
            let start = text::unmarked(&bytes[..bytes.len().min(1024)]);
            start.trim_ascii_start().starts_with(b"%PDF-").then_some(Format::Pdf)
        }
    }

    /// With a `separator` from the user, any text that is in no other format is a table.
    pub(crate) fn of(name: &[u8], bytes: &[u8], separator: Option<u8>) -> Option<Format> {
        let name = name.rsplit_str("/").next().unwrap_or_default().to_ascii_lowercase();
        let bare = WRAPPER_ENDINGS.iter().find_map(|ending| name.strip_suffix(ending.as_bytes()));
        let name = bare.unwrap_or(&name);
        let ending = name.rsplit_once_str(".").map_or(&b""[..], |(_, ending)| ending);
        Format::of_binary(bytes)
            .or_else(|| Format::of_ending(ending))
            .or_else(|| Format::of_text(ending, text::unmarked(bytes), separator))
    }

    fn of_ending(ending: &[u8]) -> Option<Format> {
        Some(match ending {
            b"csv" => Format::Table(Some(b',')),
            b"tsv" | b"tab" => Format::Table(Some(b'\t')),
            b"psv" => Format::Table(Some(b'|')),
            b"json" | b"geojson" | b"ipynb" => Format::Json,
            b"jsonl" | b"ndjson" => Format::JsonLines,
            _ => return None,
        })
    }

    fn of_text(ending: &[u8], bytes: &[u8], separator: Option<u8>) -> Option<Format> {
        let start = text::decode(&bytes[..bytes.len().min(SAMPLE)]);
        let mut signs = start.chars().filter(|c| !c.is_whitespace());
        match (signs.next(), signs.next()) {
            (Some('{'), Some('"' | '}')) => Some(Format::Json),
            (Some('['), Some('"' | '{' | '[' | ']' | '-' | '0'..='9')) => Some(Format::Json),
            _ if start.contains('\0') => None,
            _ if separator.is_some_and(|it| start.as_bytes().contains(&it)) => {
                Some(Format::Table(None))
            }
            // Code and configs can look like a table too, and there the order of lines counts.
            _ if matches!(ending, b"" | b"txt" | b"dat") => {
                let lines = if bytes.len() > SAMPLE { start.rsplit_once('\n')?.0 } else { &start };
                csv::is_table(lines).then_some(Format::Table(None))
            }
            _ => None,
        }
    }

    pub(crate) fn is_text(self) -> bool {
        matches!(self, Format::Table(_) | Format::Json | Format::JsonLines)
    }
}
