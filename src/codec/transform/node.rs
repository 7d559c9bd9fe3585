//! The opened form of a file: its tree of parts and recipes, as one string of bytes.
//!
//! ```text
//! opened = method: u8, node, [the bytes that its nodes yield together]
//! node   = PLAIN, field | tag, node*, END, field        the last field is the recipe
//! field  = 1 + length, the bytes | 0, the bytes, MARK
//! ```
//!
//! A long field ends in a mark rather than start with its length, so that an edit to a member
//! changes one place in the opened form and not two.

use std::io::{self, Write};

use memchr::memmem;

use super::kind::StreamKind;
use super::stream::MAX_JOINED;
use super::windows::WINDOWS;
use super::{MAX_NESTING, MAX_PARTS, TRANSFORMS, Transform};
use crate::codec::varint::{self, Cursor};
use crate::codec::{Error, Parsed, require};

/// The tag of bytes that stand for themselves.
pub(super) const PLAIN: u8 = 0;
const END: u8 = 0xff;

/// The bytes that end a long field. They are not valid UTF-8, so text never has them. No suffix of
/// them is also a prefix, so the end of a field cannot combine with them to look like an earlier
/// mark.
const MARK: &[u8] = b"\xf5\x1e\xc0\x1f";
/// A shorter field starts with its length instead, which takes only one byte.
const SHORTEST_MARKED: usize = 127;

/// A form that states what it yields may state this many bytes for each of its own, plus
/// [`MAX_JOINED`].
const EXPANSION: u64 = 1024;

pub(super) fn write_plain(out: &mut dyn Write, bytes: &[u8]) -> io::Result<()> {
    out.write_all(&[PLAIN])?;
    write_field(out, bytes)
}

/// Ends a node whose tag and parts have been written.
pub(super) fn write_recipe(out: &mut dyn Write, recipe: &[u8]) -> io::Result<()> {
    out.write_all(&[END])?;
    write_field(out, recipe)
}

fn write_field(out: &mut dyn Write, bytes: &[u8]) -> io::Result<()> {
    let marked = bytes.len() >= SHORTEST_MARKED && memmem::find(bytes, MARK).is_none();
    let mut start = Vec::new();
    varint::put(&mut start, if marked { 0 } else { bytes.len() as u64 + 1 });
    [&start[..], bytes, if marked { MARK } else { &[] }]
        .iter()
        .try_for_each(|part| out.write_all(part))
}

/// A parsed node.
pub(super) struct Node<'a> {
    pub tag: u8,
    /// The recipe, or the bytes of a plain node.
    pub field: &'a [u8],
    pub parts: Vec<Node<'a>>,
    /// The bytes of the whole node in the opened form, its parts included.
    pub written: &'a [u8],
}

impl<'a> Node<'a> {
    /// The root of an opened form, and the bytes that the form says it yields, if it says so.
    pub(super) fn parse(opened: &'a [u8]) -> Parsed<(Node<'a>, Option<u64>)> {
        let mut input = Cursor::new(opened);
        input.byte()?;
        let root = Node::take(&mut input, 0, &mut 0)?;
        let stated = (!input.rest().is_empty()).then(|| input.number()).transpose()?;
        let most = MAX_JOINED + EXPANSION * opened.len() as u64;
        require(stated.unwrap_or(0) <= most, "an opened file claims more than it can hold")?;
        varint::finished(&[input]).map(|()| (root, stated))
    }

    fn take(input: &mut Cursor<'a>, depth: usize, count: &mut usize) -> Parsed<Node<'a>> {
        // A stream adds a level and a node to each part that it wraps.
        *count += 1;
        require(depth <= 2 * MAX_NESTING, "an opened file is nested too deeply")?;
        require(*count <= 2 * MAX_PARTS + 1, "an opened file has too many parts")?;
        let (start, tag, mut parts) = (input.rest(), input.byte()?, Vec::new());
        if tag != PLAIN {
            while input.rest().first() != Some(&END) {
                parts.push(Node::take(input, depth + 1, count)?);
            }
            input.byte()?;
        }
        let field = match input.up_to(input.rest().len())?.checked_sub(1) {
            Some(len) => input.take(len)?,
            None => {
                let len = memmem::find(input.rest(), MARK).ok_or(Error::Truncated)?;
                &input.take(len + MARK.len())?[..len]
            }
        };
        Ok(Node { tag, field, parts, written: &start[..start.len() - input.rest().len()] })
    }

    /// The transform of a node that is neither plain nor a stream.
    pub(super) fn transform(&self) -> Parsed<&'static Transform> {
        let known = TRANSFORMS
            .iter()
            .copied()
            .chain([&WINDOWS])
            .find(|transform| transform.tag == self.tag);
        known.ok_or(Error::Invalid("an opened file has a part of an unknown kind"))
    }

    fn features(&self) -> Parsed<u32> {
        let own = match StreamKind::with_tag(self.tag) {
            Some(kind) => kind.feature,
            None if self.tag == PLAIN => 0,
            None => self.transform()?.feature,
        };
        self.parts.iter().try_fold(own, |all, part| Ok(all | part.features()?))
    }
}

/// The feature bits that a reader of an opened form needs.
pub(crate) fn features(opened: &[u8]) -> Parsed<u32> {
    let (root, stated) = Node::parse(opened)?;
    Ok(root.features()? | stated.map_or(0, |_| WINDOWS.feature))
}
