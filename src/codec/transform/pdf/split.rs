//! Finds the streams of a PDF, and the numbers in its text that can be derived.

use std::ops::Range;

use bstr::ByteSlice;
use memchr::memmem;

use super::join::MAX_WIDTH;
use super::text::{Code, Digits, OBJECT, REFERENCE, TextWriter, next_digits};
use super::xref::{self, Layout, Offsets};
use crate::codec::transform::parts::{Parts, Role};
use crate::codec::transform::recipe::MAX_RECIPE;
use crate::codec::transform::space::Outcome;
use crate::codec::varint;

/// The most bytes before a stream that are taken for its dictionary.
const MAX_DICTIONARY: usize = 64 << 10;
/// Cross-reference streams that are tried in one file. Each may inflate to megabytes.
const MAX_CROSS_REFERENCES: usize = 64;
/// Bytes in an entry of a cross-reference table.
const ENTRY: usize = 20;

pub(super) fn split<'a>(
    bytes: &'a [u8],
    _: Role,
    parts: &mut dyn Parts<'a>,
) -> Outcome<Option<Vec<u8>>> {
    let mut scan = Scan {
        bytes,
        parts,
        writer: TextWriter::default(),
        offsets: Offsets::default(),
        numbers: Vec::new(),
        done: 0,
        coming: None,
        last_len: None,
        next_entry: 0,
        cross_references: 0,
    };
    loop {
        scan.coming = next_stream(bytes, scan.done);
        let data = scan.coming.as_ref().map(|stream| stream.data.clone());
        let end = data.as_ref().map_or(bytes.len(), |data| data.start);
        if scan.writer.recipe.len() + (end - scan.done) > MAX_RECIPE {
            return Ok(None);
        }
        scan.text(end)?;
        let Some(data) = data else { return Ok(Some(scan.writer.recipe)) };
        scan.hand_over()?;
        scan.writer.code(Code::Data, &[]);
        (scan.done, scan.last_len) = (data.end, Some(data.len() as u64));
    }
}

struct Stream<'a> {
    dictionary: &'a [u8],
    data: Range<usize>,
}

/// The first stream whose keyword is at `from` or later.
fn next_stream(bytes: &[u8], from: usize) -> Option<Stream<'_>> {
    let (keyword, start) = memmem::find_iter(&bytes[from..], "stream").find_map(|found| {
        let (before, after) = (&bytes[from..from + found], from + found + "stream".len());
        let ending =
            ["\r\n", "\n", "\r"].into_iter().find(|end| bytes[after..].starts_with_str(end))?;
        before.trim_ascii_end().ends_with(b">>").then_some((from + found, after + ending.len()))
    })?;
    let before = &bytes[from.max(keyword.saturating_sub(MAX_DICTIONARY))..keyword];
    let dictionary = &before[before.rfind(" obj").unwrap_or(0)..];
    let rest = &bytes[start..];
    // The stated length may be wrong, or be a reference to another object. It is believed only if
    // `endstream` follows there.
    let stated = integers(dictionary, "/Length").next().map(|len| len as usize).filter(|&len| {
        rest.get(len..).is_some_and(|after| {
            after[..after.len().min(16)].trim_ascii_start().starts_with(b"endstream")
        })
    });
    let len = stated.or_else(|| {
        let data = &rest[..rest.find("endstream")?];
        let endings = [&b"\r\n"[..], b"\n", b"\r"];
        Some(endings.into_iter().find_map(|ending| data.strip_suffix(ending)).unwrap_or(data).len())
    })?;
    Some(Stream { dictionary, data: start..start + len })
}

/// What follows a name in a dictionary.
fn value<'a>(dictionary: &'a [u8], name: &str) -> Option<&'a [u8]> {
    let mut after = dictionary.find_iter(name).map(|at| &dictionary[at + name.len()..]);
    after
        .find(|rest| !rest.first().is_some_and(u8::is_ascii_alphanumeric))
        .map(<[u8]>::trim_ascii_start)
}

/// The integers that follow a name, alone or in an array.
fn integers(dictionary: &[u8], name: &str) -> impl Iterator<Item = u64> {
    let rest = value(dictionary, name).unwrap_or_default();
    let mut rest = rest.strip_prefix(b"[").unwrap_or(rest);
    std::iter::from_fn(move || {
        rest = rest.trim_ascii_start();
        let digits = next_digits(rest, 0).filter(|digits| digits.start == 0)?;
        rest = &rest[digits.end..];
        Some(digits.value)
    })
}

impl Stream<'_> {
    fn is(&self, key: &str, name: &str) -> bool {
        value(self.dictionary, key).is_some_and(|rest| rest.starts_with_str(name))
    }

    fn role(&self) -> Role {
        let first = integers(self.dictionary, "/First").next();
        if value(self.dictionary, "/ASCII85Decode").is_some() {
            Role::Ascii85
        } else if self.is("/Subtype", "/Image") {
            Role::Picture
        } else if let Some(first) = first.filter(|_| self.is("/Type", "/ObjStm")) {
            Role::PdfObjects(first as usize)
        } else {
            Role::File
        }
    }

    /// The layout of its rows, if it is a cross-reference stream.
    fn layout(&self) -> Option<Layout> {
        let all = |name| integers(self.dictionary, name).collect::<Vec<_>>();
        let widths = self.is("/Type", "/XRef").then(|| all("/W"))?;
        let widths = <[u64; 3]>::try_from(widths).ok()?.map(|width| width as usize);
        let sections = Some(all("/Index")).filter(|index| !index.is_empty());
        Some(Layout {
            widths,
            is_filtered: all("/Predictor").first().is_some_and(|&predictor| predictor >= 10),
            sections: sections.unwrap_or_else(|| vec![0, u32::MAX.into()]),
        })
    }
}

struct Scan<'s, 'a> {
    bytes: &'a [u8],
    parts: &'s mut dyn Parts<'a>,
    writer: TextWriter,
    offsets: Offsets,
    /// For each of the starts in `offsets`, the number of the object there, or `None` for a table.
    numbers: Vec<Option<u64>>,
    /// Bytes that the recipe accounts for.
    done: usize,
    /// The stream that follows the current text, until it has been handed over as a part.
    coming: Option<Stream<'a>>,
    /// The length of the last stream. It is often given by an object just after the stream.
    last_len: Option<u64>,
    /// The object after the last that a table listed.
    next_entry: u64,
    cross_references: usize,
}

impl Scan<'_, '_> {
    /// Writes the text up to `end`.
    fn text(&mut self, end: usize) -> Outcome<()> {
        let (text, mut from) = (&self.bytes[..end], self.done);
        while let Some(digits) = next_digits(text, from) {
            self.table(from..digits.start);
            if digits.is_plain {
                self.number(text, &digits)?;
            }
            if self.done < digits.end {
                self.entries(text, &digits);
            }
            from = self.done.max(digits.end);
        }
        self.literal(end);
        Ok(())
    }

    fn literal(&mut self, end: usize) {
        self.writer.literal(&self.bytes[self.done..end]);
        self.done = end;
    }

    /// Marks the start of a table, if the text `between` two numbers ends with its keyword.
    fn table(&mut self, between: Range<usize>) {
        if let Some(before) = self.bytes[between.clone()].trim_ascii_end().strip_suffix(b"xref")
            && !before.ends_with(b"start")
            && !self.offsets.is_full()
        {
            self.start(None, between.start + before.len());
            self.writer.code(Code::Table, &[]);
        }
    }

    fn start(&mut self, object: Option<u64>, at: usize) {
        self.literal(at);
        self.offsets.add(object, at as u64);
        self.numbers.push(object);
    }

    /// Replaces a number by a code if it can be derived: a reference, an object's own number, the
    /// length of a stream, or the offset of a table.
    fn number(&mut self, text: &[u8], &Digits { start, end, value, .. }: &Digits) -> Outcome<()> {
        let (before, after) = (text[..start].trim_ascii_end(), &text[end..]);
        let coming_len = self.coming.as_ref().map(|stream| stream.data.len() as u64);
        if after.starts_with(REFERENCE) {
            self.literal(start);
            self.writer.reference(value);
            self.done = end + REFERENCE.len();
        } else if after.starts_with(OBJECT) && !self.offsets.is_full() {
            self.start(Some(value), start);
            self.writer.object(value);
            self.done = end + OBJECT.len();
        } else if coming_len == Some(value) && before.ends_with(b"/Length") {
            self.literal(start);
            self.hand_over()?;
            self.length(Code::NextLength, text, end);
        } else if self.last_len == Some(value) && before.ends_with(b"obj") {
            self.literal(start);
            self.length(Code::LastLength, text, end);
        } else if (before.ends_with(b"startxref") || before.ends_with(b"/Prev"))
            && let Ok(place) = self.offsets.starts.binary_search(&value)
        {
            self.literal(start);
            self.writer.code(Code::Offset, &[(self.offsets.starts.len() - 1 - place) as u64]);
            self.done = end;
        }
        Ok(())
    }

    /// Writes the code for a length whose digits end at `end`. Some writers pad a length with
    /// spaces to a fixed width, which the code then includes.
    fn length(&mut self, code: Code, text: &[u8], end: usize) {
        let room = MAX_WIDTH - (end - self.done);
        let spaces = text[end..].iter().take(room).take_while(|&&byte| byte == b' ').count();
        let (width, end) =
            if spaces > 1 { (end + spaces - self.done, end + spaces) } else { (0, end) };
        self.writer.code(code, &[width as u64]);
        self.done = end;
    }

    /// Writes a code for the entries of a table that start with `digits`, if they are as expected.
    fn entries(&mut self, text: &[u8], digits: &Digits) {
        let rest = &text[digits.start..];
        if digits.end - digits.start == 10
            && let Some(ending) = rest.get(ENTRY - 2..ENTRY)
            && let Ok(place) = self.offsets.starts.binary_search(&digits.value)
            && let Some(first) = self.numbers[place]
        {
            let entries = rest.chunks_exact(ENTRY).zip(first..).take(self.numbers.len());
            let is_expected = |(entry, object): &(&[u8], u64)| {
                entry.starts_with_str(self.offsets.entry(*object)) && entry.ends_with(ending)
            };
            let count = entries.take_while(is_expected).count();
            if count > 0 {
                self.literal(digits.start);
                self.writer
                    .code(Code::Entries, &[varint::step(self.next_entry, first), count as u64]);
                self.writer.recipe.extend_from_slice(ending);
                (self.next_entry, self.done) = (first + count as u64, digits.start + count * ENTRY);
            }
        }
    }

    /// Hands over the coming stream as a part. A cross-reference stream goes into the recipe
    /// instead, since it can be derived.
    fn hand_over(&mut self) -> Outcome<()> {
        let Some(stream) = self.coming.take() else { return Ok(()) };
        let data = &self.bytes[stream.data.clone()];
        if let Some(layout) =
            stream.layout().filter(|_| self.cross_references < MAX_CROSS_REFERENCES)
        {
            self.cross_references += 1;
            if let Some(arguments) = xref::split(data, &layout, &self.offsets, self.parts) {
                self.writer.code(Code::CrossReferences, &[]);
                self.writer.recipe.extend(arguments);
                return Ok(());
            }
        }
        let object = self.numbers.last().copied().flatten().unwrap_or(0);
        self.parts.add(format!("object {object}").as_bytes(), stream.role(), data.into())
    }
}
