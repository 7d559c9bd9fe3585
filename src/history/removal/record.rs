//! The record of one removal, which is kept as a blob in the [ledger](super::ledger).
//!
//! ```text
//! record = "store-removal 1", cause, ("drop" ID | "at" ID, edit*)*        each is a line
//! cause  = "forget" N | "purge" N | "undo" N ID
//! edit   = ("-" | "=" | "!" | "~"), name | "."
//! ```
//!
//! Each `ID` after `drop` or `at` is a snapshot's origin. No id of content is ever recorded, as
//! that would let a guess at a purged password be checked.

use std::collections::{BTreeMap, BTreeSet};

use bstr::ByteSlice;

use crate::history::{name, scope};
use crate::object::{HashKind, ObjectId};

pub(super) const MAGIC: &[u8] = b"store-removal ";
const VERSION: &[u8] = b"1\n";

pub(super) type Names = BTreeSet<Vec<u8>>;

/// What each snapshot loses, by its origin.
pub(crate) type Edits = BTreeMap<ObjectId, Edit>;

/// The command that made a record.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Cause {
    Forget,
    Purge,
    /// The record with this id no longer counts.
    Undo(ObjectId),
}

/// What a removal does to one snapshot. If it is left with no change, it goes.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct Edit {
    /// `-`: these names, and all below them, become what they are in its parents.
    /// With a slash at its end, a name is meant only as a file, and what is below it stays.
    pub stripped: Names,
    /// `=`: these files stay as they are, even if they came from a parent that loses them.
    pub held: Names,
    /// `!`: as `held`, and they count as versions even if the one before is the same.
    pub repeated: Names,
    /// `~`: these folders no longer have a version here.
    pub partial: Names,
    /// `.`: it does not go, even if it is left with no change.
    pub stays: bool,
}

impl Edit {
    /// The edit that leaves nothing of a snapshot.
    pub(super) fn dropping() -> Edit {
        Edit { stripped: Names::from([Vec::new()]), ..Edit::default() }
    }

    pub(super) fn strips(&self, name: &[u8]) -> bool {
        !self.stripped.is_empty() && name::upwards(name).any(|above| self.stripped.contains(above))
    }

    pub(super) fn strips_file(&self, name: &[u8]) -> bool {
        self.strips(name)
            || !self.stripped.is_empty() && self.stripped.contains(&[name, b"/"].concat())
    }

    pub(super) fn holds(&self, name: &[u8]) -> bool {
        self.held.contains(name) || self.repeated.contains(name)
    }

    /// Whether it takes anything away.
    pub(super) fn removes(&self) -> bool {
        !self.stripped.is_empty() || !self.partial.is_empty()
    }

    pub(super) fn extend(&mut self, other: &Edit) {
        self.stripped.extend(other.stripped.iter().cloned());
        self.held.extend(other.held.iter().cloned());
        self.repeated.extend(other.repeated.iter().cloned());
        self.partial.extend(other.partial.iter().cloned());
        self.stays |= other.stays;
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Removal {
    pub cause: Cause,
    /// How many records came before, so that the same removal can be made again after an undo.
    pub number: u64,
    pub edits: Edits,
}

impl Removal {
    /// Gives `None` for any line that is not understood: to pass over one could lose a version.
    pub(super) fn parse(text: &[u8], hash: HashKind) -> Option<Removal> {
        let body = text.strip_prefix(MAGIC)?.strip_prefix(VERSION)?.strip_suffix(b"\n")?;
        let (mut lines, id) = (body.split_str("\n"), |hex| ObjectId::from_hex(hex, hash));
        let (cause, number) = match lines.next()?.splitn_str(4, " ").collect::<Vec<_>>()[..] {
            [b"forget", number] => (Cause::Forget, number),
            [b"purge", number] => (Cause::Purge, number),
            [b"undo", number, undone] => (Cause::Undo(id(undone)?), number),
            _ => return None,
        };
        let (mut edits, mut origin) = (Edits::new(), None);
        for line in lines {
            if let Some(hex) = line.strip_prefix(b"drop ") {
                origin = None;
                edits.insert(id(hex)?, Edit::dropping());
            } else if let Some(hex) = line.strip_prefix(b"at ") {
                origin = Some(id(hex)?);
            } else {
                let (edit, (sign, name)) = (edits.entry(origin?).or_default(), line.split_first()?);
                let names = match sign {
                    b'-' => &mut edit.stripped,
                    b'=' => &mut edit.held,
                    b'!' => &mut edit.repeated,
                    b'~' => &mut edit.partial,
                    b'.' if name.is_empty() => {
                        edit.stays = true;
                        continue;
                    }
                    _ => return None,
                };
                names.insert(scope::decode(name));
            }
        }
        Some(Removal { cause, number: number.to_str().ok()?.parse().ok()?, edits })
    }

    pub(super) fn to_bytes(&self) -> Vec<u8> {
        let cause = match self.cause {
            Cause::Forget => format!("forget {}", self.number),
            Cause::Purge => format!("purge {}", self.number),
            Cause::Undo(undone) => format!("undo {} {undone}", self.number),
        };
        let (mut text, dropping) = ([MAGIC, VERSION, cause.as_bytes()].concat(), Edit::dropping());
        for (origin, edit) in &self.edits {
            if *edit == dropping {
                text.extend(format!("\ndrop {origin}").bytes());
                continue;
            }
            text.extend(format!("\nat {origin}").bytes());
            let lists = [&edit.stripped, &edit.held, &edit.repeated, &edit.partial];
            for (sign, names) in b"-=!~".iter().zip(lists) {
                names.iter().for_each(|name| scope::push(&mut text, *sign, name));
            }
            text.extend(if edit.stays { &b"\n."[..] } else { b"" });
        }
        text.push(b'\n');
        text
    }
}
