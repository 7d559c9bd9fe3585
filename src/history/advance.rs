//! Decides whether a ref may take the value that it has elsewhere: only if nothing is lost.

use super::History;
use super::refs::RefMap;
use crate::error::Result;
use crate::object::{Kind, ObjectId, commit};

/// What to do with one ref.
pub(crate) enum RefMove {
    /// It already leads to that value.
    Stay,
    /// Move it from this value.
    From(Option<ObjectId>),
    /// Moving it would lose something.
    Diverged,
}

/// Whether one of `refs` would have to be the folder of `name`, or the reverse.
pub(crate) fn collides(refs: &RefMap, name: &[u8]) -> bool {
    let as_folder = [name, b"/"].concat();
    refs.range(as_folder.clone()..).next().is_some_and(|(other, _)| other.starts_with(&as_folder))
        || memchr::memchr_iter(b'/', name).any(|end| refs.contains_key(&name[..end]))
}

impl History<'_> {
    /// Whether the tag `signed` is the tag `plain` with a signature.
    pub(super) fn is_signed_form(&self, signed: ObjectId, plain: ObjectId) -> bool {
        let unsigned = || {
            let tag = self.object(signed, Kind::Tag).ok()?.data;
            let target = commit::tag_target(&tag, self.odb.hash).ok()?;
            Some(self.odb.hash.object_id(Kind::Tag, &commit::retargeted(&tag, target)))
        };
        unsigned() == Some(plain)
    }

    /// How the ref `name` among `ours` gets to `new`.
    pub(crate) fn step_to(&self, ours: &RefMap, name: &[u8], new: ObjectId) -> Result<RefMove> {
        Ok(match ours.get(name) {
            None if collides(ours, name) => RefMove::Diverged,
            None => RefMove::From(None),
            Some(&old) if old == new => RefMove::Stay,
            // A rewrite drops a tag's signature, and an undo then brings the tag back to the commit
            // that another copy still has it signed for.
            Some(&old) if name.starts_with(b"refs/tags/") => {
                let is_same = self.is_signed_form(old, new) || self.is_signed_form(new, old);
                if is_same { RefMove::Stay } else { RefMove::Diverged }
            }
            Some(&old) if self.descends_from(new, old)? => RefMove::From(Some(old)),
            Some(&old) if self.descends_from(old, new)? => RefMove::Stay,
            Some(_) => RefMove::Diverged,
        })
    }
}
