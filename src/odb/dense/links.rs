//! How a tree or a commit names another object: by its record if the pack has it, else by id.
//!
//! ```text
//! link = 0, with the id in the stream of ids | 1 + the step from the expected record
//! ```

use super::{Parsed, require};
use crate::codec::varint::{self, Cursor};
use crate::object::{HashKind, ObjectId};

/// Gives the record that an object has in the pack that is being written.
pub(crate) type FindRecord<'a> = dyn Fn(&ObjectId) -> Option<u32> + Sync + 'a;

/// Gives the id of a record in the pack that is being read.
pub(super) type FindId<'a> = dyn FnMut(u32) -> Parsed<ObjectId> + 'a;

#[derive(Clone, Copy, Debug)]
pub(super) enum Link {
    Record(u32),
    /// The offset of an id in the block's stream of ids.
    Outside(u32),
}

impl Link {
    pub(super) fn record(self) -> Option<u32> {
        if let Link::Record(record) = self { Some(record) } else { None }
    }

    pub(super) fn id(self, ids: &[u8], hash: HashKind, find: &mut FindId<'_>) -> Parsed<ObjectId> {
        match self {
            Link::Record(record) => find(record),
            Link::Outside(at) => Ok(ObjectId::new(&ids[at as usize..][..hash.id_len()])),
        }
    }
}

/// Reads a block's streams of links and of ids.
pub(super) struct LinkReader<'a> {
    pub links: Cursor<'a>,
    pub ids: Cursor<'a>,
    pub hash: HashKind,
}

impl LinkReader<'_> {
    /// Reads the next link, which is written as a step from the `expected` record. If it links to a
    /// record, the one after that becomes the expected one.
    #[inline]
    pub(super) fn next(&mut self, expected: &mut u32) -> Parsed<Link> {
        let Some(step) = self.links.number()?.checked_sub(1) else {
            return Ok(Link::Outside(self.ids.span(self.hash.id_len())?.start));
        };
        let record = varint::take_step((*expected).into(), step);
        require(record < u32::MAX.into(), "a link is out of range")?;
        *expected = record as u32 + 1;
        Ok(Link::Record(record as u32))
    }
}

/// Writes a block's streams of links and of ids.
pub(super) struct LinkWriter<'a> {
    pub links: Vec<u8>,
    pub ids: Vec<u8>,
    find: &'a FindRecord<'a>,
}

impl<'a> LinkWriter<'a> {
    pub(super) fn new(find: &'a FindRecord<'a>) -> Self {
        LinkWriter { links: Vec::new(), ids: Vec::new(), find }
    }

    pub(super) fn put(&mut self, id: &ObjectId, expected: &mut u32) {
        let Some(record) = (self.find)(id) else {
            self.links.push(0);
            return self.ids.extend_from_slice(id.as_bytes());
        };
        varint::put(&mut self.links, 1 + varint::step((*expected).into(), record.into()));
        *expected = record + 1;
    }
}
