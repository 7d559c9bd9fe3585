//! The record of one removal, which is kept as a blob in the [ledger](super::ledger).
//!
//! A record names statements by the origin of their add and by their leaf. No id of content is
//! ever recorded, as that would let a guess at a purged password be checked.
//! `docs/formats/history.md` has the layout.

use std::collections::{BTreeMap, BTreeSet};

use bstr::ByteSlice;

use crate::history::marks::{Listing, Names};
use crate::history::statement::{Aspect, Statement};
use crate::history::{name, scope, tags};
use crate::object::{HashKind, ObjectId};

pub(super) const MAGIC: &[u8] = b"store-removal ";

/// What each add loses, by its origin.
pub(crate) type Edits = BTreeMap<ObjectId, Edit>;

/// The command that made a record.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Cause {
    Forget,
    Purge,
    /// The record with this id no longer counts.
    Undo(ObjectId),
    /// A tag was deleted.
    Untag,
}

/// The tag that a record [deletes](super::untag).
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct DeletedTag {
    /// Its whole ref.
    pub name: Vec<u8>,
    /// It is higher than that of any deletion of this name which its machine had heard of.
    pub number: u64,
    /// The origins of the tag's last adds.
    pub adds: BTreeSet<ObjectId>,
}

impl DeletedTag {
    /// Parses what follows `tag ` on its line.
    fn parse(text: &[u8]) -> Option<DeletedTag> {
        let (number, name) = text.split_once_str(" ")?;
        let name = tags::ref_of(name.strip_prefix(tags::TAGS)?)?;
        Some(DeletedTag { name, number: number.to_str().ok()?.parse().ok()?, adds: [].into() })
    }
}

/// What a removal does to one add.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct Edit {
    /// The leaves whose statement of content is hidden.
    pub contents: Names,
    /// The names at and below which all statements are hidden.
    pub names: Names,
    pub listing: Listing,
}

impl Edit {
    pub(super) fn hides(&self, statement: &Statement) -> bool {
        statement.claim.aspect() == Aspect::Content && self.contents.contains(&*statement.leaf)
            || name::upwards(&statement.leaf).any(|above| self.names.contains(above))
    }

    /// Whether it hides what the add states of a file's content.
    pub(crate) fn takes_file(&self, file: &[u8]) -> bool {
        self.contents.contains(file) || name::upwards(file).any(|above| self.names.contains(above))
    }

    /// Whether it takes anything away, so that the add goes if it is left with no statement.
    pub(super) fn removes(&self) -> bool {
        let Edit { contents, names, listing } = self;
        [contents, names, &listing.hidden, &listing.partial].iter().any(|set| !set.is_empty())
    }

    pub(super) fn extend(&mut self, other: &Edit) {
        self.contents.extend(other.contents.iter().cloned());
        self.names.extend(other.names.iter().cloned());
        self.listing.extend(&other.listing);
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Removal {
    pub cause: Cause,
    /// How many records came before, so that the same removal can be made again after an undo.
    pub number: u64,
    pub edits: Edits,
    pub tag: Option<DeletedTag>,
}

impl Removal {
    /// A record that does nothing yet. The ledger gives it its number.
    pub(super) fn new(cause: Cause) -> Removal {
        Removal { cause, number: 0, edits: Edits::new(), tag: None }
    }

    /// The record that this one takes back, if it is an undo.
    pub(crate) fn undoes(&self) -> Option<ObjectId> {
        if let Cause::Undo(undone) = self.cause { Some(undone) } else { None }
    }

    /// Gives `None` for any line that is not understood: to pass over one could lose a version.
    pub(super) fn parse(text: &[u8], hash: HashKind) -> Option<Removal> {
        let mut lines = text.strip_prefix(MAGIC)?.strip_suffix(b"\n")?.split_str("\n");
        let id = |hex| ObjectId::from_hex(hex, hash);
        let is_version_1 = lines.next().filter(|it| matches!(*it, b"1" | b"2"))? == b"1";
        let (cause, number) = match lines.next()?.splitn_str(4, " ").collect::<Vec<_>>()[..] {
            [b"forget", number] => (Cause::Forget, number),
            [b"purge", number] => (Cause::Purge, number),
            [b"undo", number, undone] => (Cause::Undo(id(undone)?), number),
            [b"untag", number] => (Cause::Untag, number),
            _ => return None,
        };
        let (mut edits, mut origin, mut tag) = (Edits::new(), None, None);
        if cause == Cause::Untag {
            let tag = tag.insert(DeletedTag::parse(lines.next()?.strip_prefix(b"tag ")?)?);
            let adds = lines.by_ref().map(|line| id(line.strip_prefix(b"of ")?));
            tag.adds = adds.collect::<Option<_>>()?;
        }
        for line in lines {
            if let Some(hex) = line.strip_prefix(b"at ") {
                origin = Some(id(hex)?);
            } else if let Some(hex) = line.strip_prefix(b"drop ").filter(|_| is_version_1) {
                edits.entry(id(hex)?).or_default().names.insert(Vec::new());
            } else if is_version_1 && matches!(line, [b'=', ..] | [b'.']) {
                // These lines kept files and commits in place, which statements do by themselves.
            } else {
                let edit = edits.entry(origin?).or_default();
                let (names, name) = match line {
                    [b'-', file @ .., b'/'] if is_version_1 => (&mut edit.contents, file),
                    [b'-', name @ ..] => (&mut edit.names, name),
                    [b'/', leaf @ ..] => (&mut edit.contents, leaf),
                    [sign, name @ ..] => (edit.listing.set_for(*sign)?, name),
                    [] => return None,
                };
                names.insert(scope::decode(name));
            }
        }
        Some(Removal { cause, number: number.to_str().ok()?.parse().ok()?, edits, tag })
    }

    pub(super) fn to_bytes(&self) -> Vec<u8> {
        let cause = match self.cause {
            Cause::Forget => format!("forget {}", self.number),
            Cause::Purge => format!("purge {}", self.number),
            Cause::Undo(undone) => format!("undo {} {undone}", self.number),
            Cause::Untag => format!("untag {}", self.number),
        };
        let mut text = [MAGIC, b"2\n", cause.as_bytes()].concat();
        if let Some(DeletedTag { name, number, adds }) = &self.tag {
            text.extend([format!("\ntag {number} ").as_bytes(), name].concat());
            text.extend(adds.iter().flat_map(|add| format!("\nof {add}").into_bytes()));
        }
        for (origin, edit) in &self.edits {
            text.extend(format!("\nat {origin}").bytes());
            edit.contents.iter().for_each(|leaf| scope::push(&mut text, b"/", leaf));
            edit.names.iter().for_each(|name| scope::push(&mut text, b"-", name));
            edit.listing.write(&mut text);
        }
        text.push(b'\n');
        text
    }
}
