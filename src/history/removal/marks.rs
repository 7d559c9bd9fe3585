//! The header `store-rewritten`: which snapshot a commit is, and what removals did to it.
//!
//! ```text
//! marks = id of the origin, ("\n", ("=" | "!" | "~"), name)*
//! ```

use bstr::ByteSlice;

use super::record::Names;
use crate::history::scope::{self, Scope};
use crate::object::commit::Commit;
use crate::object::{HashKind, ObjectId};

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Marks {
    /// The commit as it was first recorded.
    pub origin: ObjectId,
    /// `=`: names whose version here was removed, so that the snapshot no longer vouches for them.
    pub withdrawn: Names,
    /// `!`: see [`Scope::repeated`].
    pub repeated: Names,
    /// `~`: see [`Scope::partial`].
    pub partial: Names,
}

impl Marks {
    /// Those of the commit `id`. One that was never rewritten is its own origin.
    pub(super) fn of(id: ObjectId, commit: &Commit, hash: HashKind) -> Marks {
        let parsed = commit.rewritten.as_ref().and_then(|header| Marks::parse(header, hash));
        let (withdrawn, repeated, partial) = Default::default();
        parsed.unwrap_or(Marks { origin: id, withdrawn, repeated, partial })
    }

    pub(super) fn parse(header: &[u8], hash: HashKind) -> Option<Marks> {
        let origin = ObjectId::from_hex(header.split_str("\n").next()?, hash)?;
        let Scope { kept, repeated, partial, .. } = Scope::parse(header);
        let [withdrawn, repeated, partial] = [kept, repeated, partial].map(Names::from_iter);
        Some(Marks { origin, withdrawn, repeated, partial })
    }

    pub(super) fn to_bytes(&self) -> Vec<u8> {
        let mut text = self.origin.to_string().into_bytes();
        for (sign, names) in
            [(b'=', &self.withdrawn), (b'!', &self.repeated), (b'~', &self.partial)]
        {
            names.iter().for_each(|name| scope::push(&mut text, sign, name));
        }
        text
    }
}
