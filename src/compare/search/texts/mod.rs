//! Finds the text in a file: behind its encoding, in its members, in its rows or on its pages.

#[cfg(feature = "sqlite")]
mod database;
mod dump;
mod parquet;

use memchr::memchr;

use crate::codec::transform::MAX_NESTING;
use crate::compare::read::archive::{Archive, Member};
use crate::compare::read::document::{Details, Document, Sheet, Story};
use crate::compare::read::formula::column_letters;
use crate::compare::read::{self, Flaw, Format, MAX_BYTES, Opening, Read, Unread, below};
use crate::text::{self, unmarked};

/// A file with no line feed in this many bytes may end its lines with carriage returns.
const PROBE: usize = 64 << 10;

/// This many bytes at each end of a file are looked at, to tell whether it is text.
const SAMPLE: usize = 4 << 10;

/// The first bytes of common formats that we cannot see into. They only make a message more exact.
const SIGNATURES: &[(&[u8], &str)] = &[
    (b"\x04\x22\x4d\x18", "compressed with LZ4"),
    (b"7z\xbc\xaf\x27\x1c", "a 7z archive"),
    (b"Rar!\x1a\x07", "a RAR archive"),
    (b"PARE", "an encrypted Parquet file"),
    (b"\xd0\xcf\x11\xe0", "an old or encrypted Office file"),
    (b"\x89PNG", "a PNG picture"),
    (b"\xff\xd8\xff", "a JPEG picture"),
];

/// A file or one of its members in which a match may have been missed.
pub(crate) struct Missed {
    pub member: Vec<u8>,
    pub flaw: Flaw,
    /// Whether it was searched as far as we can search such a file. Otherwise searching failed.
    pub is_opaque: bool,
}

impl Missed {
    fn opaque(member: &[u8], cause: String) -> Missed {
        Missed { member: member.to_vec(), flaw: Flaw::Malformed(cause), is_opaque: true }
    }

    /// Any bytes that are not text may hide some, in a form that we do not know.
    pub(super) fn if_binary(member: &[u8], bytes: &[u8]) -> Option<Missed> {
        let len = bytes.len().min(SAMPLE);
        // A script may have a compressed archive at its end.
        if !is_binary(&bytes[..len]) && !is_binary(&bytes[bytes.len() - len..]) {
            return None;
        }
        let known = SIGNATURES.iter().find(|(start, _)| bytes.starts_with(start));
        let what = known.map_or("not text", |(_, what)| what);
        Some(Missed::opaque(member, format!("is {what}, and was only searched as bytes")))
    }
}

/// Whether there is a NUL, or another control character among bytes that are not UTF-8 either.
fn is_binary(sample: &[u8]) -> bool {
    let is_control = |byte: u8| byte < 7 || (14..26).contains(&byte) || (28..32).contains(&byte);
    // Without an early exit, this compiles to vector instructions.
    let has_controls = sample.iter().fold(false, |has, &byte| has | is_control(byte));
    // Cutting the sample out may have split a character at each end.
    has_controls
        && (sample.contains(&0)
            || sample.utf8_chunks().filter(|it| !it.invalid().is_empty()).count()
                > 4 * usize::from(sample.len() == SAMPLE))
}

/// Whether a blob in a database is searched as a file of its own, and not as part of its row.
fn is_file(blob: &[u8]) -> bool {
    Format::of_binary(blob).is_some() || is_binary(blob)
}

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

/// Walks through a file, and hands over each text in it with the path of its member.
pub(super) struct Texts<'t, 'r> {
    opening: Opening<'r>,
    search: &'t mut dyn FnMut(&[u8], &[u8]),
    missed: Vec<Missed>,
}

impl<'t, 'r> Texts<'t, 'r> {
    pub(super) fn visit_all(
        file: &[u8],
        opening: Opening<'r>,
        search: &'t mut dyn FnMut(&[u8], &[u8]),
    ) -> Vec<Missed> {
        let mut texts = Texts { opening, search, missed: Vec::new() };
        texts.visit(b"", file, 0);
        texts.missed
    }

    /// Visits a file that is at `path`, inside `depth` archives.
    fn visit(&mut self, path: &[u8], bytes: &[u8], depth: usize) {
        let usage = self.opening.budget.usage();
        let outcome = match Format::of_binary(bytes) {
            Some(Format::Archive(archive)) => self.archive(path, archive, bytes, depth),
            Some(format) => self.data_or_bytes(path, format, bytes, depth),
            None => self.plain(path, bytes),
        };
        self.opening.budget.release(usage, 0);
        outcome.unwrap_or_else(|flaw| self.fail(path, flaw));
    }

    fn fail(&mut self, path: &[u8], flaw: Flaw) {
        self.missed.push(Missed { member: path.to_vec(), flaw, is_opaque: false });
    }

    fn plain(&mut self, path: &[u8], bytes: &[u8]) -> Read<()> {
        let recoded = recode(bytes)?;
        let text = recoded.as_deref().unwrap_or(unmarked(bytes));
        (self.search)(path, text);
        self.missed.extend(Missed::if_binary(path, text));
        Ok(())
    }

    fn archive(&mut self, path: &[u8], archive: Archive, bytes: &[u8], depth: usize) -> Read<()> {
        let listing = self.opening.list(archive, bytes, depth).inspect_err(|_| {
            // A tar is not compressed, so what is left of a broken one can still be read.
            if archive == Archive::Tar {
                (self.search)(path, bytes);
            }
        })?;
        self.unread(path, &listing.unread);
        match read::office::read(&listing.members, &mut self.opening.budget) {
            Ok(Some(document)) => self.document(path, &document, depth),
            Ok(None) => self.members(path, &listing.members, depth),
            Err(flaw) => {
                self.fail(path, flaw);
                self.members(path, &listing.members, depth);
            }
        }
        Ok(())
    }

    fn members(&mut self, path: &[u8], members: &[Member<'_>], depth: usize) {
        for member in members {
            let path = below(path, &member.name);
            (self.search)(&path, member.kind.as_bytes());
            match member.is_closed {
                true => self.fail(&path, Flaw::closed()),
                false => self.visit(&path, member, depth + 1),
            }
        }
    }

    /// Reads a database, a dump, a Parquet file or a PDF. One that cannot be read is searched as
    /// bytes, which is better than nothing, as none of these formats need be compressed.
    fn data_or_bytes(
        &mut self,
        path: &[u8],
        format: Format,
        bytes: &[u8],
        depth: usize,
    ) -> Read<()> {
        let outcome = match format {
            _ if bytes.len() > MAX_BYTES => Err(Flaw::too_large()),
            _ if depth >= MAX_NESTING => {
                Err(Flaw::PastLimit("is inside too many other files".into()))
            }
            Format::Dump => self.dump(path, bytes, depth),
            Format::Pdf => self.pdf(path, bytes, depth),
            Format::Parquet => self.parquet(path, bytes, depth),
            _ => self.database(path, bytes, depth),
        };
        if let Err(flaw) = outcome {
            let cause = format!("{}; it was only searched as bytes", flaw.into_cause()?);
            self.missed.push(Missed::opaque(path, cause));
            (self.search)(path, bytes);
        }
        Ok(())
    }

    #[cfg(feature = "pdf")]
    fn pdf(&mut self, path: &[u8], bytes: &[u8], depth: usize) -> Read<()> {
        let document = read::pdf::read(bytes, &mut self.opening.budget)?;
        self.document(path, &document, depth);
        Ok(())
    }

    #[cfg(not(feature = "pdf"))]
    fn pdf(&mut self, _: &[u8], _: &[u8], _: usize) -> Read<()> {
        Err(read::lacking_feature("pdf"))
    }

    #[cfg(not(feature = "sqlite"))]
    fn database(&mut self, _: &[u8], _: &[u8], _: usize) -> Read<()> {
        Err(read::lacking_feature("sqlite"))
    }

    /// Visits a blob in a database. A million that hide their content are worth one mention, and
    /// `is_named` says whether that has been made.
    fn blob(&mut self, path: &[u8], bytes: &[u8], depth: usize, is_named: &mut bool) {
        let known = self.missed.len();
        self.visit(path, bytes, depth + 1);
        if self.missed.len() > known && std::mem::replace(is_named, true) {
            self.missed.truncate(known);
        }
    }

    fn document(&mut self, path: &[u8], document: &Document<'_>, depth: usize) {
        document.sheets.iter().for_each(|sheet| self.sheet(path, sheet));
        document.stories.iter().chain(&document.pages).for_each(|story| self.story(path, story));
        document.unread.iter().for_each(|unread| self.unread(path, unread));
        self.members(path, &document.attachments, depth);
        self.missed
            .extend(document.blind_spots.iter().map(|&cause| Missed::opaque(path, cause.into())));
    }

    /// A row is a line, with a tab between the cells that are not empty. Each formula and each
    /// comment is a line of its own.
    fn sheet(&mut self, path: &[u8], sheet: &Sheet) {
        let (sheet_path, mut line) = (below(path, sheet.name.as_bytes()), String::new());
        for row in &sheet.rows {
            line.clear();
            row.values().for_each(|(_, value)| push_cell(&mut line, value));
            (self.search)(&sheet_path, line.as_bytes());
            for cell in &row.cells {
                let Details { formula, comment, .. } = cell.details();
                let formula = if **formula == *cell.value { "" } else { formula };
                for (name, text) in [("formula", formula), ("comment", comment)] {
                    if !text.is_empty() {
                        let place = format!("{}{} {name}", column_letters(cell.column), row.number);
                        (self.search)(&below(&sheet_path, place.as_bytes()), text.as_bytes());
                    }
                }
            }
        }
        self.unread(path, &sheet.unread);
    }

    /// A paragraph is a line.
    fn story(&mut self, path: &[u8], story: &Story) {
        let story_path = below(path, story.name.as_bytes());
        story
            .paragraphs
            .iter()
            .for_each(|paragraph| (self.search)(&story_path, paragraph.text.as_bytes()));
        // What is unread in a PDF has no part to be known by, but it has a page.
        self.unread(if story.unread.origin.is_empty() { &story_path } else { path }, &story.unread);
        story.notes.iter().for_each(|notes| self.story(path, notes));
    }

    /// A secret may well be in a link, in deleted text or in a file's properties.
    fn unread(&mut self, path: &[u8], unread: &Unread) {
        for (name, text) in unread.texts() {
            (self.search)(&below(path, name.as_bytes()), text.as_bytes());
        }
    }
}

/// Adds a cell to the line of its row.
fn push_cell(line: &mut String, cell: &str) {
    line.extend((!line.is_empty()).then_some('\t'));
    line.extend(cell.chars().map(|c| if c == '\n' { ' ' } else { c }));
}
