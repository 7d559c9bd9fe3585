//! Reads a version of a JSON file by parsing only the records that the version before did not have.
//!
//! The text is cut into pieces: the items of its arrays, and the objects that do not lead to the
//! table. An object or an array ends at its own bracket, so if the text goes on with the bytes of a
//! piece that is already known, that is the same value, and comparing the bytes is all it costs.
//!
//! This is only a short cut. On anything unusual it gives up, and the ordinary reader takes over.

use std::ops::Range;
use std::sync::Arc;

use foldhash::HashMap;
use serde_json::value::RawValue;

use super::encode::{Encoder, Record, Records};
use super::parts::Source;
use super::survey::Plan;
use crate::compare::data::json::step;
use crate::compare::read::{Budget, Format, json};
use crate::disk::Content;

/// Most pieces in a version, which bounds the memory that they take.
const MAX_PIECES: usize = 4_000_000;

/// An object or an array that is known to be valid.
struct Piece {
    range: Range<usize>,
    /// What it gave, if it is one of the table's records.
    record: Option<Record>,
}

/// Remembers the pieces of the last version that it read.
#[derive(Default)]
pub(super) struct Rescanner {
    content: Option<Arc<Content>>,
    pieces: Vec<Piece>,
}

impl Rescanner {
    /// The records of a version, if it is JSON with one list of them where the plan says.
    pub(super) fn records(
        &mut self,
        source: &Source<'_>,
        content: &Arc<Content>,
        plan: &Plan,
        encoder: &mut Encoder,
    ) -> Option<Records> {
        let format = Format::of(source.name, content, None)?;
        let mut scan = Scan {
            text: content,
            at: 0,
            wanted: &plan.part,
            old: self.content.as_ref().map_or(&[][..], |content| content),
            old_pieces: &self.pieces,
            index: HashMap::default(),
            expected: 0,
            pieces: Vec::with_capacity(self.pieces.len()),
            records: None,
            encoder,
            budget: source.room(content).budget(),
        };
        match format {
            Format::Json => scan.value(&mut String::new())?,
            Format::JsonLines if plan.part.is_empty() => scan.lines()?,
            _ => return None,
        }
        scan.peek().is_none().then_some(())?;
        let Scan { pieces, records, .. } = scan;
        *self = Rescanner { content: Some(Arc::clone(content)), pieces };
        records
    }
}

struct Scan<'s> {
    text: &'s [u8],
    at: usize,
    /// The path of the table.
    wanted: &'s str,
    old: &'s [u8],
    old_pieces: &'s [Piece],
    /// Finds an old piece by whether it is a record, and by its bytes. It is filled when first needed.
    index: HashMap<(bool, &'s [u8]), usize>,
    /// The old piece that is likeliest to come next.
    expected: usize,
    pieces: Vec<Piece>,
    records: Option<Records>,
    encoder: &'s mut Encoder,
    budget: Budget,
}

impl<'s> Scan<'s> {
    /// The next byte that is not white space.
    fn peek(&mut self) -> Option<u8> {
        while let b' ' | b'\t' | b'\r' | b'\n' = self.text.get(self.at)? {
            self.at += 1;
        }
        Some(self.text[self.at])
    }

    fn take(&mut self, sign: u8) -> Option<()> {
        (self.peek()? == sign).then(|| self.at += 1)
    }

    /// Checks the next value and steps over it.
    fn raw(&mut self) -> Option<&'s str> {
        let rest = &self.text[self.at..];
        let mut values = serde_json::Deserializer::from_slice(rest).into_iter::<&RawValue>();
        let value = values.next()?.ok()?;
        self.at += values.byte_offset();
        Some(value.get())
    }

    /// Reads an array or an object from its first bracket to `end`, with `item` for each item.
    fn items(&mut self, end: u8, mut item: impl FnMut(&mut Self) -> Option<()>) -> Option<()> {
        self.at += 1;
        if self.take(end).is_some() {
            return Some(());
        }
        loop {
            item(self)?;
            if self.take(b',').is_none() {
                return self.take(end);
            }
        }
    }

    fn value(&mut self, path: &mut String) -> Option<()> {
        match self.peek()? {
            b'[' if path == self.wanted => {
                self.records.replace(Records::default()).is_none().then_some(())?;
                self.items(b']', |scan| scan.piece(true))
            }
            _ if path == self.wanted => None,
            b'[' => self.items(b']', |scan| scan.piece(false)),
            b'{' if self.wanted.starts_with(&**path) => self.items(b'}', |scan| {
                let (name, len) = (serde_json::from_str::<String>(scan.raw()?).ok()?, path.len());
                scan.take(b':')?;
                path.push_str(&step(&name));
                scan.value(path).map(|()| path.truncate(len))
            }),
            _ => self.piece(false),
        }
    }

    fn lines(&mut self) -> Option<()> {
        self.peek()?;
        self.records = Some(Records::default());
        while self.peek().is_some() {
            self.piece(true)?;
        }
        Some(())
    }

    fn piece(&mut self, is_record: bool) -> Option<()> {
        match self.peek()? {
            b'{' => {}
            _ if is_record => return None,
            b'[' => {}
            _ => return self.raw().map(drop),
        }
        let (start, old, old_pieces) = (self.at, self.old, self.old_pieces);
        let expected = old_pieces.get(self.expected).filter(|piece| {
            piece.record.is_some() == is_record
                && self.text[start..].starts_with(&old[piece.range.clone()])
        });
        let record = match expected {
            Some(piece) => {
                self.at += piece.range.len();
                piece.record.clone()
            }
            None => self.unexpected_piece(is_record)?,
        };
        self.expected += 1;
        if let Some((records, record)) = self.records.as_mut().zip(record.as_ref()) {
            records.push(record.clone());
        }
        self.pieces.push(Piece { range: start..self.at, record });
        (self.pieces.len() <= MAX_PIECES).then_some(())
    }

    /// A piece that has moved, or is new. It gives what [`Piece::record`] holds.
    fn unexpected_piece(&mut self, is_record: bool) -> Option<Option<Record>> {
        let (text, old) = (self.raw()?, self.old);
        if self.index.is_empty() {
            let key = |piece: &Piece| (piece.record.is_some(), &old[piece.range.clone()]);
            self.index.extend(self.old_pieces.iter().map(key).zip(0..));
        }
        if let Some(&found) = self.index.get(&(is_record, text.as_bytes())) {
            self.expected = found;
            return Some(self.old_pieces[found].record.clone());
        } else if !is_record {
            return Some(None);
        }
        let usage = self.budget.usage();
        let record = self.encoder.record(&json::read(text, false, &mut self.budget).ok()?.0);
        self.budget.release(usage, 0);
        record.ok().map(Some)
    }
}
