//! Blocks of trees: each is a set of labelled links, written as edits to an earlier one.
//!
//! A *label* is an entry's mode and name. A tree with no base starts a *family*, in which labels
//! are numbered in the order that they appear.
//!
//! The versions of a file lie side by side in the pack, newest first, and so do the trees. So when
//! an entry changes, it usually links to the record just after the one that it linked to before.
//! Each label *expects* that record, and a link is written as a step from it.
//!
//! ```text
//! heads  0, size (the tree is in the text as it is) | 1 + records back to the base, edits
//! edits  0 (add a new label) | 1 + 3 * label + (0 change, 1 add, 2 remove)
//! links  of each edit that does not remove
//! ids    of objects outside the pack
//! text   each new label, then NUL
//! ```

use std::cmp::Ordering;

use super::block::STREAMS;
use super::links::{FindId, FindRecord, Link, LinkReader, LinkWriter};
use super::window::Window;
use super::{Parsed, require};
use crate::codec::Error;
use crate::codec::varint::{self, Cursor, Span};
use crate::object::tree::Entries;
use crate::object::{HashKind, ObjectId};

/// The most edits in a block, and the most bytes in one of its trees.
pub(crate) const MAX_EDITS: usize = 1 << 21;
const MAX_SIZE: u64 = 1 << 25;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Action {
    Change,
    Add,
    Remove,
}

enum Row {
    /// A tree that is stored as it is, in this span of the text.
    Verbatim(Span),
    /// A tree that is stored as edits. `base` is a place in the block, and `labels` are those that
    /// the family has so far.
    Edited { base: Option<u32>, edits: Span, labels: Span, size: u32 },
}

struct Label {
    text: Span,
    /// Where its name starts in its text.
    name: u32,
    is_folder: bool,
    expected: u32,
}

/// The trees of one block.
pub(super) struct Trees {
    rows: Vec<Row>,
    /// Each edit as the number of a label within its family, and what it now links to, or `None` if
    /// it is removed.
    edits: Vec<(u32, Option<Link>)>,
    labels: Vec<Label>,
    ids: Window,
    text: Window,
    hash: HashKind,
}

impl Trees {
    pub(super) fn parse(count: u32, streams: [Window; STREAMS], hash: HashKind) -> Parsed<Trees> {
        let [mut heads, mut codes, links, ids, mut text] =
            streams.each_ref().map(|stream| Cursor::new(stream));
        let mut links = LinkReader { links, ids, hash };
        let (mut rows, mut edits, mut labels) = (Vec::new(), Vec::new(), Vec::<Label>::new());
        // The first tree and the first label of the current family, and what a new label expects.
        let (mut root, mut first_label, mut fresh) = (0, 0, [0; 2]);
        for place in 0..count as usize {
            let (base, mut size) = match heads.up_to(1 + place - root)? {
                0 => {
                    rows.push(Row::Verbatim(text.span(heads.up_to(usize::MAX)?)?));
                    continue;
                }
                1 => {
                    (root, first_label) = (place, labels.len());
                    (None, 0)
                }
                code => match rows[place + 1 - code] {
                    Row::Edited { size, .. } => (Some((place + 1 - code) as u32), u64::from(size)),
                    Row::Verbatim(_) => return Err(Error::Invalid("a base is not a list")),
                },
            };
            let first_edit = edits.len();
            for _ in 0..heads.up_to(MAX_EDITS - first_edit)? {
                let known = labels.len() - first_label;
                let (number, action) = match codes.up_to(3 * known)?.checked_sub(1) {
                    None => (known, Action::Add),
                    Some(code) => {
                        (code / 3, [Action::Change, Action::Add, Action::Remove][code % 3])
                    }
                };
                if number == known {
                    let span = text.until(0)?;
                    let (name, is_folder) = split_label(span.of(&streams[4]))?;
                    let expected = fresh[usize::from(is_folder)];
                    labels.push(Label { text: span, name, is_folder, expected });
                }
                let label = &mut labels[first_label + number];
                let entry_len = u64::from(label.text.len) + 1 + hash.id_len() as u64;
                size = match action {
                    Action::Change => size,
                    Action::Add => size.wrapping_add(entry_len),
                    Action::Remove => size.wrapping_sub(entry_len),
                };
                let link = (action != Action::Remove).then(|| links.next(&mut label.expected));
                edits.push((number as u32, link.transpose()?));
                if number == known {
                    fresh[usize::from(label.is_folder)] = label.expected;
                }
            }
            require(size <= MAX_SIZE, "a tree is too large")?;
            let (edits, labels) =
                (Span::between(first_edit, edits.len()), Span::between(first_label, labels.len()));
            rows.push(Row::Edited { base, edits, labels, size: size as u32 });
        }
        varint::finished(&[heads, codes, links.links, links.ids, text])?;
        let [.., ids, text] = streams;
        Ok(Trees { rows, edits, labels, ids, text, hash })
    }

    /// The size of a tree, the place of its base, and a measure of its share of the block.
    pub(super) fn describe(&self, place: usize) -> (u64, Option<u32>, u64) {
        match self.rows[place] {
            Row::Verbatim(span) => (span.len.into(), None, span.len.into()),
            Row::Edited { base, edits, size, .. } => (size.into(), base, 1 + u64::from(edits.len)),
        }
    }

    /// The records that a tree's own edits link to.
    pub(super) fn edited_links(&self, place: usize) -> impl Iterator<Item = u32> {
        let edits = match self.rows[place] {
            Row::Verbatim(_) => Span::default(),
            Row::Edited { edits, .. } => edits,
        };
        edits.of(&self.edits).iter().filter_map(|(_, link)| (*link)?.record())
    }

    /// The records that a tree links to.
    pub(super) fn links(&self, place: usize) -> impl Iterator<Item = u32> {
        self.entries(place).filter_map(|(_, link)| link.record())
    }

    /// The entries of an edited tree, in the order of their labels.
    fn entries(&self, place: usize) -> impl Iterator<Item = (&Label, Link)> {
        let labels = match self.rows[place] {
            Row::Verbatim(_) => &[],
            Row::Edited { labels, .. } => labels.of(&self.labels),
        };
        // Walk from the tree back through its bases. The first edit that is met for each label is
        // the latest, and so the one that counts.
        let (mut latest, mut unknown) = (vec![None; labels.len()], labels.len());
        let mut next = Some(place as u32);
        while let Some(Row::Edited { base, edits, .. }) = next.map(|at| &self.rows[at as usize]) {
            for (label, link) in edits.of(&self.edits).iter().rev() {
                latest[*label as usize].get_or_insert_with(|| {
                    unknown -= 1;
                    link
                });
            }
            next = base.filter(|_| unknown > 0);
        }
        labels.iter().zip(latest).filter_map(|(label, link)| Some((label, (*link?)?)))
    }

    pub(super) fn read(&self, place: usize, find: &mut FindId<'_>) -> Parsed<Vec<u8>> {
        let size = match self.rows[place] {
            Row::Verbatim(span) => return Ok(span.of(&self.text).to_vec()),
            Row::Edited { size, .. } => size as usize,
        };
        let mut entries: Vec<_> = self.entries(place).collect();
        let text = &self.text[..];
        let key = |label: &Label| {
            let name = &label.text.of(text)[label.name as usize..];
            name.iter().chain(label.is_folder.then_some(&b'/'))
        };
        entries.sort_by(|a, b| key(a.0).cmp(key(b.0)));
        let mut tree = Vec::with_capacity(size);
        for (label, link) in entries {
            tree.extend_from_slice(label.text.of(text));
            tree.push(0);
            tree.extend_from_slice(link.id(&self.ids, self.hash, find)?.as_bytes());
        }
        require(tree.len() == size, "a tree's edits do not fit its base").map(|()| tree)
    }

    pub(super) fn heap_bytes(&self) -> usize {
        let lists = size_of_val(&self.rows[..]) + size_of_val(&self.edits[..]);
        lists + size_of_val(&self.labels[..]) + self.ids.len() + self.text.len()
    }
}

/// Where the name starts in a label, and whether its mode is a folder's.
fn split_label(label: &[u8]) -> Parsed<(u32, bool)> {
    let space = memchr::memchr(b' ', label).ok_or(Error::Invalid("a label has no name"))?;
    Ok((space as u32 + 1, matches!(&label[..space], b"40000" | b"040000")))
}

/// A well-formed tree whose entries are in Git's order, so that it can be rebuilt exactly from the
/// set of its entries.
pub(crate) struct Listing {
    tree: Vec<u8>,
    /// The label of each entry, where its name starts, and whether it is a folder.
    entries: Vec<(Span, u32, bool)>,
    id_len: usize,
}

/// The edits that turn one listing into another. Each has the index of an entry in the base, in the
/// new tree, or in both, for a removal, an addition or a change.
pub(crate) type Edits = Vec<(Option<u32>, Option<u32>)>;

impl Listing {
    /// Gives `None` for a tree that is malformed or out of order.
    pub(crate) fn parse(tree: &[u8], hash: HashKind) -> Option<Listing> {
        let mut listing =
            Listing { tree: tree.to_vec(), entries: Vec::new(), id_len: hash.id_len() };
        let (mut entries, mut start) = (Entries::new(tree, hash), 0);
        while let Some(entry) = entries.next() {
            entry.ok()?;
            let end = tree.len() - entries.rest().len();
            let label = Span::between(start, end - 1 - hash.id_len());
            let (name, is_folder) = split_label(label.of(tree)).ok()?;
            listing.entries.push((label, name, is_folder));
            start = end;
        }
        (1..listing.len()).all(|at| listing.order(at - 1, &listing, at).is_lt()).then_some(listing)
    }

    pub(crate) fn len(&self) -> usize {
        self.entries.len()
    }

    /// The edits that turn `base` into this listing. Without a base, every entry is an addition.
    pub(crate) fn edits(&self, base: Option<&Listing>) -> Edits {
        let (mut edits, mut old, mut new) = (Vec::new(), 0, 0);
        while let Some(base) = base.filter(|base| old < base.len() && new < self.len()) {
            if base.label(old) == self.label(new) {
                let changed = base.id(old) != self.id(new);
                edits.extend(changed.then_some((Some(old as u32), Some(new as u32))));
                (old, new) = (old + 1, new + 1);
            } else if base.order(old, self, new).is_le() {
                edits.push((Some(old as u32), None));
                old += 1;
            } else {
                edits.push((None, Some(new as u32)));
                new += 1;
            }
        }
        edits.extend((old..base.map_or(0, Listing::len)).map(|old| (Some(old as u32), None)));
        edits.extend((new..self.len()).map(|new| (None, Some(new as u32))));
        edits
    }

    fn label(&self, at: usize) -> &[u8] {
        self.entries[at].0.of(&self.tree)
    }

    fn id(&self, at: usize) -> &[u8] {
        let label = self.entries[at].0;
        &self.tree[(label.start + label.len) as usize + 1..][..self.id_len]
    }

    fn order(&self, at: usize, other: &Listing, other_at: usize) -> Ordering {
        fn key(listing: &Listing, at: usize) -> impl Iterator<Item = &u8> {
            let (_, name, is_folder) = listing.entries[at];
            listing.label(at)[name as usize..].iter().chain(is_folder.then_some(&b'/'))
        }
        key(self, at).cmp(key(other, other_at))
    }
}

/// Writes the streams of a block of trees.
pub(crate) struct TreeWriter<'a> {
    heads: Vec<u8>,
    codes: Vec<u8>,
    links: LinkWriter<'a>,
    text: Vec<u8>,
    /// The number of each label of the family, and the record that it expects.
    labels: foldhash::HashMap<Box<[u8]>, (u32, u32)>,
    /// The record that a new label expects: one for files, and one for folders.
    fresh: [u32; 2],
}

impl<'a> TreeWriter<'a> {
    pub(crate) fn new(find: &'a FindRecord<'a>) -> Self {
        let [heads, codes, text] = Default::default();
        let links = LinkWriter::new(find);
        TreeWriter { heads, codes, links, text, labels: Default::default(), fresh: [0; 2] }
    }

    pub(crate) fn verbatim(&mut self, tree: &[u8]) {
        super::deltas::put_whole(&mut self.heads, tree.len() as u64);
        self.text.extend_from_slice(tree);
    }

    /// Adds a tree as `edits` to a `base` that lies some records back in its family. Without a
    /// base, the tree starts a new family.
    pub(crate) fn edited(&mut self, tree: &Listing, base: Option<(u32, &Listing)>, edits: &Edits) {
        if base.is_none() {
            self.labels = Default::default();
        }
        varint::put(&mut self.heads, 1 + base.map_or(0, |(back, _)| u64::from(back)));
        varint::put(&mut self.heads, edits.len() as u64);
        for &(old, new) in edits {
            let (listing, at, action) = match (old, new, base) {
                (Some(old), None, Some((_, base))) => (base, old as usize, Action::Remove),
                (Some(_), Some(new), _) => (tree, new as usize, Action::Change),
                (_, new, _) => (tree, new.expect("an edit has a side") as usize, Action::Add),
            };
            let (label, id) = (listing.label(at), ObjectId::new(listing.id(at)));
            if let Some((number, expected)) = self.labels.get_mut(label) {
                varint::put(&mut self.codes, 1 + 3 * u64::from(*number) + action as u64);
                if action != Action::Remove {
                    self.links.put(&id, expected);
                }
            } else {
                let fresh = &mut self.fresh[usize::from(listing.entries[at].2)];
                self.codes.push(0);
                self.text.extend(label.iter().chain(&[0]));
                self.links.put(&id, fresh);
                self.labels.insert(label.into(), (self.labels.len() as u32, *fresh));
            }
        }
    }

    /// Bytes of text and ids so far.
    pub(crate) fn text_len(&self) -> usize {
        self.text.len() + self.links.ids.len()
    }

    pub(crate) fn finish(self) -> [Vec<u8>; STREAMS] {
        [self.heads, self.codes, self.links.links, self.links.ids, self.text]
    }
}
