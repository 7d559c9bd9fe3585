//! Decides whether a ref may take the value that it has elsewhere: only if nothing is lost.

use super::History;
use super::refs::RefMap;
use crate::error::Result;
use crate::object::ObjectId;

/// What to do with one ref.
pub(crate) enum Step {
    Stay,
    /// Move it from this value.
    Move(Option<ObjectId>),
    Diverged,
}

/// Whether one of `refs` would have to be the folder of `name`, or the reverse.
pub(crate) fn collides(refs: &RefMap, name: &[u8]) -> bool {
    let as_folder = [name, b"/"].concat();
    refs.range(as_folder.clone()..).next().is_some_and(|(other, _)| other.starts_with(&as_folder))
        || memchr::memchr_iter(b'/', name).any(|end| refs.contains_key(&name[..end]))
}

impl History<'_> {
    /// How the ref `name` among `ours` gets to `new`.
    pub(crate) fn step_to(&self, ours: &RefMap, name: &[u8], new: ObjectId) -> Result<Step> {
        Ok(match ours.get(name) {
            None if collides(ours, name) => Step::Diverged,
            None => Step::Move(None),
            Some(&old) if old == new => Step::Stay,
            Some(_) if name.starts_with(b"refs/tags/") => Step::Diverged,
            Some(&old) if self.descends_from(new, old)? => Step::Move(Some(old)),
            Some(&old) if self.descends_from(old, new)? => Step::Stay,
            Some(_) => Step::Diverged,
        })
    }
}
