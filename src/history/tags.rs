//! Tags: the names that users give to snapshots.
//!
//! A tag is Git's own, a ref under `refs/tags/`, and shows the tree of its commit. What is filled in
//! or merged in later does not change that. [Deleting one](super::removal) leaves a record.

use bstr::ByteSlice;

use super::merge::Tip;
use super::refs::{self, RefMap};
use super::scope::Role;
use super::{Change, History, Lineage, Node, date};
use crate::error::{Error, Result};
use crate::object::{IdMap, IdSet, Kind, ObjectId};
use crate::odb::Batch;
use crate::printable::Printable;

/// The folder of the tags.
pub(crate) const TAGS: &[u8] = b"refs/tags/";

/// Longest name of a new tag. With `.lock` after it, it still fits the name of a file.
const MAX_NAME: usize = 250;

/// The ref of the tag `name`, if Git allows such a tag.
pub(crate) fn ref_of(name: &[u8]) -> Option<Vec<u8>> {
    Some([TAGS, name].concat()).filter(|full| refs::is_valid_name(full))
}

/// The ref for a new tag. Refuses a name that `NAME@TAG` would take for something else.
pub(crate) fn new_ref(name: &[u8]) -> Result<Vec<u8>> {
    let text = name.to_str_lossy();
    let is_number = text.contains(|c: char| c.is_ascii_digit()) && text.parse::<f64>().is_ok();
    let is_usable = !name.contains(&b'@')
        && !name.starts_with(b"-")
        && !name.ends_with(b".")
        && name != b"HEAD"
        && name.len() <= MAX_NAME;
    let flaw = match ref_of(name).filter(|_| is_usable) {
        _ if is_number => "it reads as a version number",
        _ if date::looks_like_one(&text) => "it reads as a date",
        Some(full) => return Ok(full),
        None => "it has a form that Git or `NAME@TAG` does not allow",
    };
    Err(Error::invalid(
        format!("cannot name a tag `{:.60}`: {flaw}", Printable::text(name)),
        "use a word with letters, digits and dashes, such as paper-v1 or v2026.03",
    ))
}

/// The tags among `refs`, by their short names.
pub(crate) fn among(refs: &RefMap) -> impl Iterator<Item = (&[u8], ObjectId)> {
    refs.iter().filter_map(|(name, &id)| Some((name.strip_prefix(TAGS)?, id)))
}

impl History<'_> {
    /// A commit whose own tree is all that the snapshot `id` holds, for a tag to point at.
    ///
    /// That is the commit itself, unless it lacks adds that were filled in or merged in before it.
    /// It is then a new merge of all those, which is on no branch.
    pub(crate) fn whole_commit(&self, id: ObjectId) -> Result<ObjectId> {
        let lineage = self.lineage(self.refs.head()?.as_slice())?;
        let snapshots = &lineage.snapshots;
        let place = snapshots.iter().position(|snapshot| snapshot.id == id);
        let Some(place) = place.filter(|_| lineage.has_our_merges) else { return Ok(id) };
        // A merge comes directly after its last parent, and may join just what is needed.
        let merges = snapshots[place + 1..].iter().take_while(|it| it.role().is_merge()).count();
        let earlier = &snapshots[..=place + merges];
        let mut is_tip = vec![true; earlier.len()];
        earlier.iter().flat_map(|it| &it.parents).for_each(|&parent| is_tip[parent] = false);
        let tips = earlier.iter().zip(is_tip).filter(|(_, is_tip)| *is_tip);
        let tips: Vec<_> = tips.map(|(snapshot, _)| snapshot.id).rev().collect();
        if let [only] = tips[..] {
            return Ok(only);
        }

        let (root, mut record) = (self.whole_snapshot(id)?, self.permissions(id)?);
        self.complete_record(id, b"", &mut record)?;
        let batch = Batch::new(self.odb, 0, true);
        let own = Node::tree(snapshots[place].tree);
        for change in self.changes(Change::between(Some(own), Some(root)))? {
            if let Some(derived) = change.new.and_then(|node| self.memory.unstored.get(node.id)) {
                batch.put(Kind::Tree, &derived.data)?;
            }
        }
        let files = Tip { tree: root.id, record: record.into() };
        let merge = self.silent_merge(Role::Merge, tips, snapshots[place].time, &files)?;
        let merge = batch.put(Kind::Commit, &merge.to_bytes())?;
        batch.commit().map(|()| merge)
    }
}

/// Finds where commits that may be on no branch meet one.
pub(crate) struct Junctions<'a> {
    history: History<'a>,
    places: IdMap<usize>,
}

impl<'a> Junctions<'a> {
    pub(crate) fn new(history: History<'a>, lineage: &Lineage) -> Self {
        Junctions { history, places: lineage.places() }
    }

    /// The places in the lineage that `commits` are at, start from or have merged.
    pub(crate) fn of(&self, mut commits: Vec<ObjectId>) -> Result<Vec<usize>> {
        let (mut found, mut seen) = (Vec::new(), IdSet::default());
        let grafts = self.history.grafts()?;
        while let Some(id) = commits.pop() {
            match self.places.get(&id) {
                Some(&place) => found.push(place),
                None if seen.insert(id) => {
                    commits.extend(grafts.parents(id, self.history.commit(id)?.parents))
                }
                None => {}
            }
        }
        Ok(found)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_name_that_could_mean_something_else_is_refused() {
        for name in ["paper-v1", "v1.0", "v2026.03", "2024a", "release/1", "été", "inf", "q1-2026"]
        {
            assert!(new_ref(name.as_bytes()).is_ok(), "{name}");
        }
        let numbers = ["3", "+3", "1.5", "20260301"];
        let dates = ["2026-03-01", "2026-03", "today", "now", "friday", "3.days.ago", "last.week"];
        let others = ["", "-1", "-x", "a@b", "a b", "a..b", "../a", "a.lock", "a.", "HEAD"];
        for name in [&numbers[..], &dates, &others].concat() {
            assert!(new_ref(name.as_bytes()).is_err(), "{name}");
        }
    }
}
