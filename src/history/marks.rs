//! The header `store-rewritten`: which add a commit is, once a removal has given it a new id.
//!
//! A commit normally states whatever differs from its parent, and takes its rank from its date
//! and its parents. A rewrite changes the parents, so the header says wherever that would now give
//! another answer than when the add was made. `docs/formats/history.md` has the layout.

use std::collections::{BTreeMap, BTreeSet};

use bstr::ByteSlice;

use super::lineage::Rank;
use super::statement::{self, Aspect};
use super::{name, scope};
use crate::object::tree::Mode;
use crate::object::{HashKind, ObjectId};

pub(crate) type Names = BTreeSet<Vec<u8>>;

/// What a rewritten commit says besides its tree.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Marks {
    /// The commit as it was first recorded.
    pub origin: ObjectId,
    /// Whether the fields below account for all its statements. Not so in store format 2.
    pub is_complete: bool,
    /// Its rank, if its date and parents would give it another.
    pub rank: Option<Rank>,
    /// Statements of content that its difference from its parent does not show.
    pub contents: BTreeMap<Vec<u8>, StatedContent>,
    /// The same for permissions, each with the kind of its leaf.
    pub permissions: BTreeMap<Vec<u8>, Mode>,
    /// Differences from its parent that are no statements.
    pub unstated: BTreeSet<(Vec<u8>, Aspect)>,
    /// Names for which its tree no longer has what the add saw.
    pub unseen: Names,
    pub listing: Listing,
}

/// A statement of content. The content itself is in the commit's tree.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct StatedContent {
    pub is_present: bool,
    pub is_change: bool,
}

/// How forgets have changed the way that `log` lists one add, so that it lists what they kept.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct Listing {
    /// Names whose version here is forgotten, though later versions need some of its statements.
    pub hidden: Names,
    /// Names whose version here follows a forgotten one. It stays a version of its own, even if
    /// the one that now comes before it is equal.
    pub after_gap: Names,
    /// Files whose next version is forgotten. A later change back to this content is a version.
    pub before_gap: Names,
    /// Names that were thinned while a store's merge combined the folders of Git's branches. The
    /// versions that stay are such combined ones, even if that merge has gone.
    pub combined: Names,
    /// Store format 2's `hidden`, which counts for the folders below each name too.
    pub partial: Names,
    /// Store format 2's `after_gap`, which counts for the folders above each name too.
    pub repeated: Names,
}

impl Listing {
    const SIGNS: &[u8; 6] = b"^<>&~!";

    fn sets(&self) -> [&Names; 6] {
        let Listing { hidden, after_gap, before_gap, combined, partial, repeated } = self;
        [hidden, after_gap, before_gap, combined, partial, repeated]
    }

    fn sets_mut(&mut self) -> [&mut Names; 6] {
        let Listing { hidden, after_gap, before_gap, combined, partial, repeated } = self;
        [hidden, after_gap, before_gap, combined, partial, repeated]
    }

    pub(super) fn extend(&mut self, other: &Listing) {
        for (ours, theirs) in self.sets_mut().into_iter().zip(other.sets()) {
            ours.extend(theirs.iter().cloned());
        }
    }

    pub(super) fn remove(&mut self, other: &Listing) {
        for (ours, theirs) in self.sets_mut().into_iter().zip(other.sets()) {
            ours.retain(|name| !theirs.contains(name));
        }
    }

    /// Whether the add was forgotten as a version of `leaf`, or of a folder that holds it.
    pub(super) fn hides(&self, leaf: &[u8]) -> bool {
        name::upwards(leaf).any(|name| self.hidden.contains(name) || self.partial.contains(name))
    }

    /// Whether the version of `name` here follows a forgotten one.
    pub(super) fn follows_gap(&self, name: &[u8]) -> bool {
        self.after_gap.contains(name) || self.repeated.iter().any(|it| name::is_within(it, name))
    }

    /// The set that lines with this sign belong to.
    pub(super) fn set_for(&mut self, sign: u8) -> Option<&mut Names> {
        self.sets_mut().into_iter().nth(Listing::SIGNS.find_byte(sign)?)
    }

    pub(super) fn write(&self, text: &mut Vec<u8>) {
        for (&sign, names) in Listing::SIGNS.iter().zip(self.sets()) {
            names.iter().for_each(|name| scope::push(text, &[sign], name));
        }
    }
}

/// The letter for each kind of leaf in a statement of permissions.
const KINDS: [(u8, Mode); 5] = [
    (b'd', Mode::TREE),
    (b'f', Mode::FILE),
    (b'x', Mode::EXECUTABLE),
    (b'l', Mode::SYMLINK),
    (b'm', Mode::SUBMODULE),
];

impl Marks {
    pub(super) fn new(origin: ObjectId) -> Marks {
        let (contents, permissions, unstated, unseen, listing) = Default::default();
        let (is_complete, rank) = (false, None);
        Marks { origin, is_complete, rank, contents, permissions, unstated, unseen, listing }
    }

    /// Lines that are not understood are passed over: the store's format says when that is unsafe.
    pub(super) fn parse(header: &[u8], hash: HashKind) -> Option<Marks> {
        let mut lines = header.split_str("\n");
        let mut marks = Marks::new(ObjectId::from_hex(lines.next()?, hash)?);
        lines.for_each(|line| _ = marks.parse_line(line));
        Some(marks)
    }

    fn parse_line(&mut self, line: &[u8]) -> Option<()> {
        match *line {
            [b'@', ref rank @ ..] => (self.is_complete, self.rank) = (true, Rank::parse(rank)),
            [sign @ (b'*' | b':'), presence @ (b'+' | b'-'), ref leaf @ ..] => {
                let stated =
                    StatedContent { is_present: presence == b'+', is_change: sign == b'*' };
                self.contents.insert(parse_leaf(leaf)?, stated);
            }
            [b'$', letter, ref leaf @ ..] => {
                let (kind, leaf) = (KINDS.iter().find(|it| it.0 == letter)?.1, parse_leaf(leaf)?);
                if (kind == Mode::TREE) == statement::is_folder(&leaf) {
                    self.permissions.insert(leaf, kind);
                }
            }
            [b'-', ref leaf @ ..] => _ = self.unstated.insert((parse_leaf(leaf)?, Aspect::Content)),
            [b'?', ref leaf @ ..] => {
                self.unstated.insert((parse_leaf(leaf)?, Aspect::Permissions));
            }
            [b'=', ref leaf @ ..] => _ = self.unseen.insert(parse_leaf(leaf)?),
            [sign, ref name @ ..] => _ = self.listing.set_for(sign)?.insert(parse_leaf(name)?),
            [] => {}
        }
        Some(())
    }

    pub(super) fn to_bytes(&self) -> Vec<u8> {
        let mut text = self.origin.to_string().into_bytes();
        if self.is_complete {
            let rank = self.rank.map(|rank| rank.to_string()).unwrap_or_default();
            text.extend(format!("\n@{rank}").bytes());
        }
        for (leaf, stated) in &self.contents {
            let sign = if stated.is_change { b'*' } else { b':' };
            scope::push(&mut text, &[sign, if stated.is_present { b'+' } else { b'-' }], leaf);
        }
        for (leaf, kind) in &self.permissions {
            let letter = KINDS.iter().find(|it| it.1 == *kind).map_or(b'f', |it| it.0);
            scope::push(&mut text, &[b'$', letter], leaf);
        }
        for (leaf, aspect) in &self.unstated {
            scope::push(&mut text, if *aspect == Aspect::Content { b"-" } else { b"?" }, leaf);
        }
        self.unseen.iter().for_each(|leaf| scope::push(&mut text, b"=", leaf));
        self.listing.write(&mut text);
        text
    }
}

/// A leaf as [`scope::push`] wrote it, unless it is one that no add could have stated.
pub(super) fn parse_leaf(text: &[u8]) -> Option<Vec<u8>> {
    let leaf = scope::decode(text);
    let name = statement::name_of(&leaf);
    // Git's names may be longer than those that an add takes, so only their shape is checked.
    let is_part = |part: &[u8]| !matches!(part, b"" | b"." | b"..") && !part.contains(&0);
    let is_name = name.split_str("/").all(is_part) && name::parts(name).count() <= name::MAX_DEPTH;
    (name.is_empty() || is_name).then_some(leaf)
}
