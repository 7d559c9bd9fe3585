//! Names snapshots, lists those names, and deletes them.

use std::ffi::OsStr;

use bstr::ByteSlice;

use super::Store;
use super::resolve::{Place, Resolver};
use super::timeline::{Timeline, When};
use crate::error::{Error, Result};
use crate::history::removal::{Backup, Switch};
use crate::history::tags::{self, Junctions};
use crate::history::{RefWriter, collides};
use crate::object::{Kind, ObjectId};
use crate::printable::Printable;

/// A name for a snapshot.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Tag {
    /// The name, without `refs/tags/`.
    pub name: Vec<u8>,
    /// The commit, which [`When::Snapshot`] takes. A forget may give it another id.
    pub snapshot: ObjectId,
    /// All its files, as one folder. No forget changes this id.
    pub id: ObjectId,
    /// The snapshot's date.
    pub time: i64,
    /// The snapshot's message.
    pub message: Vec<u8>,
}

impl Store {
    /// The tags, in order of name. Those that Git has made for anything but a commit are left out.
    ///
    /// # Errors
    ///
    /// If a ref or a tagged snapshot is damaged.
    pub fn tags(&self) -> Result<Vec<Tag>> {
        let refs = self.location.all_at_once()?;
        let tags = tags::among(&refs).map(|(name, id)| self.describe_tag(name, id));
        self.noting_damage(tags.filter_map(Result::transpose).collect())
    }

    /// Names a snapshot. The tag shows the same files ever after, except for what is purged.
    ///
    /// `version` is as [`Store::resolve`] takes it, such as `@3` or `@yesterday`, and the newest
    /// snapshot if it is empty. For `NAME@3`, it is the snapshot that recorded that version.
    ///
    /// ```
    /// use deltastore::{AddOptions, Store};
    ///
    /// let folder = tempfile::tempdir()?;
    /// let store = Store::open_or_create(folder.path().join(".store"))?;
    /// store.add_reader("data.csv", &b"cited"[..], &AddOptions::default())?;
    /// store.tag("paper-v1", "")?;
    /// store.add_reader("data.csv", &b"corrected"[..], &AddOptions::default())?;
    /// assert_eq!(store.read(store.resolve("data.csv@paper-v1")?)?, b"cited");
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    ///
    /// # Errors
    ///
    /// If the name reads as a number or a date, is not one that Git allows, or is that of another
    /// snapshot. Also if there is no such snapshot, or this is not a store on this machine.
    pub fn tag(&self, name: impl AsRef<[u8]>, version: impl AsRef<OsStr>) -> Result<Tag> {
        let (name, version) = (name.as_ref(), version.as_ref());
        if crate::workers::is_on_callers_pool() {
            return crate::workers::on_own_pool(|| self.tag(name, version));
        }
        let (full, repository) = (tags::new_ref(name)?, self.repository()?);
        RefWriter::check(repository)?;
        let _objects = repository.hold_objects()?;
        // Under this lock, no forget can rewrite the snapshot before it has its tag.
        let writer = RefWriter::new(repository, true)?;
        self.odb.rescan()?;
        let (refs, id) = (self.location.all()?, self.commit_to_tag(version)?);
        let taken = |why| {
            let cause = format!("the tag {} {why}", Printable::text(name));
            Error::in_the_way(cause, "choose another name, or run `store tag --delete NAME` first")
        };
        match refs.get(&full) {
            Some(&old) if self.history().peel(old)?.0 == id => writer.settle(&full)?,
            None if collides(&refs, &full) => return Err(taken("would be above or below another")),
            None if writer.update(&full, None, id)? => {}
            _ => return Err(taken("already names another snapshot")),
        }
        self.tag_of(name, id)
    }

    /// Deletes a tag, here and in every copy that this one later pushes to or is pulled into.
    /// Its snapshot stays. Gives the id that the tag had.
    ///
    /// # Errors
    ///
    /// If there is no such tag, or this is not a store on this machine.
    pub fn delete_tag(&self, name: impl AsRef<[u8]>) -> Result<ObjectId> {
        let name = name.as_ref();
        if crate::workers::is_on_callers_pool() {
            return crate::workers::on_own_pool(|| self.delete_tag(name));
        }
        self.with_refs_locked(|refs| {
            let unknown =
                || Error::NotFound { cause: format!("there is no tag {}", name.as_bstr()) };
            let found = tags::ref_of(name).and_then(|full| refs.get_key_value(&full));
            let (full, &id) = found.ok_or_else(unknown)?;
            let new = self.history().untag(refs, full)?;
            Ok((id, Some(Switch { old: refs, new, backup: Backup::default() })))
        })
    }

    /// The commit whose own tree is the whole snapshot that `version` stands for.
    fn commit_to_tag(&self, version: &OsStr) -> Result<ObjectId> {
        let history = self.history();
        let snapshot = match self.node(version)? {
            (Some(Place { when: When::Snapshot(commit), .. }), _) => return Ok(commit),
            (Some(Place { name, when: When::Newest, .. }), _) if name.is_empty() => {
                history.refs.head()?
            }
            (Some(place), _) => place.snapshot,
            // `log` gives a snapshot the id of its folder, which is in no commit if it is derived.
            (None, node) if node.is_tree() => match history.peel(self.resolve(version)?) {
                Ok((commit, Kind::Commit)) => Some(commit),
                _ => {
                    let Timeline { lineage, events, .. } = Resolver::new(self).recorded(b"")?;
                    let event = events.iter().rfind(|event| event.node == Some(node));
                    event.map(|event| lineage.snapshots[event.place].id)
                }
            },
            (None, _) => None,
        };
        history.whole_commit(snapshot.ok_or_else(|| {
            let cause = format!("{} is no snapshot", Printable::text(version.as_encoded_bytes()));
            Error::invalid(cause, "give @NUMBER, @DATE, or an id that `store log` lists")
        })?)
    }

    fn describe_tag(&self, name: &[u8], id: ObjectId) -> Result<Option<Tag>> {
        let (id, kind) = self.history().peel(id)?;
        (kind == Kind::Commit).then(|| self.tag_of(name, id)).transpose()
    }

    fn tag_of(&self, name: &[u8], snapshot: ObjectId) -> Result<Tag> {
        let commit = self.history().commit(snapshot)?;
        let message = commit.message.trim_ascii_end().to_vec();
        Ok(Tag { name: name.to_vec(), snapshot, id: commit.tree, time: commit.time, message })
    }

    /// The tags that show each version of `name`. One that is damaged is left to `verify`.
    pub(super) fn tags_of_versions(&self, name: &[u8], timeline: &Timeline) -> Vec<Vec<Vec<u8>>> {
        let (history, Timeline { lineage, events, .. }) = (self.history(), timeline);
        let (mut found, refs) = (vec![Vec::new(); events.len()], self.location.readable().0);
        let junctions = std::cell::LazyCell::new(|| Junctions::new(history, lineage));
        let version = |tag: &[u8], id| {
            let Tag { snapshot, id, time, .. } = self.describe_tag(tag, id).ok()??;
            let node = history.find(id, name).ok()??;
            let place = junctions.of(vec![snapshot]).ok()?.into_iter().max()?;
            let earlier = &events[..events.partition_point(|event| event.place <= place)];
            // The snapshot as it is now may have gained files that were filled in before it.
            let is_of_place = name.is_empty() && lineage.snapshots[place].time == time;
            let same = earlier.iter().rposition(|event| event.node == Some(node));
            same.or(earlier.len().checked_sub(1).filter(|_| is_of_place))
        };
        for (tag, id) in tags::among(&refs) {
            version(tag, id).inspect(|&at| found[at].push(tag.to_vec()));
        }
        found
    }
}
