//! Removes content from every branch and tag, and from every file of the store.

use std::ffi::OsStr;
use std::path::PathBuf;

use super::Store;
use super::repair::Quarantine;
use super::resolve::{Resolver, not_found};
use crate::error::{Error, ErrorKind, Result};
use crate::history::refs::RefMap;
use crate::history::removal::{Backup, Cause, Purge, Switch, Targets};
use crate::history::{Lineage, RefWriter, name};
use crate::object::{IdMap, IdSet, Kind, ObjectId, Prefix};
use crate::packer::{Condemned, PackOptions};
use crate::printable::Printable;
use crate::worktree::sqlite;

/// Most files that a refusal names.
const MOST_NAMED: usize = 10;

/// How [`Store::plan_purge_with`] plans.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct PurgeOptions {
    /// What becomes of other names that hold the same content.
    pub copies: Copies,
}

/// What a purge does about the versions of other names that have the same content.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Copies {
    /// They go too. But the purge of a folder is refused if it would take a current file outside
    /// it, since a folder of build output often holds copies of sources.
    #[default]
    UnlessCurrent,
    /// They go too, current or not.
    All,
    /// They stay, and so that content stays in the store.
    Keep,
}

/// What [`Store::purge`] will do, from [`Store::plan_purge`].
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct PurgePlan {
    /// Every version that goes, by name and then by date.
    pub versions: Vec<Purged>,
    /// The contents whose bytes leave the store, in order.
    pub contents: Vec<ObjectId>,
    /// Whether earlier forgets can no longer be undone, since what they keep has those contents.
    pub ends_undo: bool,
    /// The files in `damaged/` that may hold those contents, and are deleted.
    pub damaged_files: Vec<PathBuf>,
    purge: Purge,
}

/// A version of a file that a purge takes.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Purged {
    /// The name as it is recorded.
    pub name: Vec<u8>,
    /// Its content.
    pub id: ObjectId,
    /// Its date.
    pub time: i64,
    /// Whether the newest snapshot has it.
    pub is_current: bool,
    /// Whether its name was not asked for, and it goes for having the same content.
    pub is_copy: bool,
}

impl Store {
    /// Finds what it takes to purge some objects, and changes nothing. Each is a name, for all the
    /// versions of that file or folder, or one version of a file as [`Store::resolve`] takes it.
    ///
    /// # Errors
    ///
    /// If one stands for nothing or for a version of a folder, a folder holds a copy of a current
    /// file outside it, this is not a store on this machine, or history is damaged.
    pub fn plan_purge(&self, objects: &[impl AsRef<OsStr>]) -> Result<PurgePlan> {
        self.plan_purge_with(objects, &PurgeOptions::default())
    }

    /// As [`Store::plan_purge`], with a choice of what becomes of copies.
    ///
    /// # Errors
    ///
    /// As [`Store::plan_purge`].
    pub fn plan_purge_with(
        &self,
        objects: &[impl AsRef<OsStr>],
        options: &PurgeOptions,
    ) -> Result<PurgePlan> {
        if crate::workers::is_on_callers_pool() {
            let objects: Vec<&OsStr> = objects.iter().map(AsRef::as_ref).collect();
            return crate::workers::on_own_pool(|| self.plan_purge_with(&objects, options));
        }
        let (repository, history) = (self.repository()?, self.history());
        RefWriter::check(repository)?;
        let _objects = self.hold_objects_for_reading();
        let refs = history.refs.all_at_once()?;
        let lineage = Purge::lineage(history, &refs)?;
        // The purge that is to be finished has taken its names already.
        let condemned = Condemned::load(repository)?;
        let is_unfinished = condemned.is_urgent
            || Backup::all(history, &refs)?.iter().any(|(_, backup)| backup.is_urgent);
        let keeps_copies = options.copies == Copies::Keep;
        let (mut targets, mut asked) = (Targets { keeps_copies, ..Targets::default() }, Vec::new());
        for object in objects {
            // Its pack may be half deleted, which a search for the id would take for damage.
            let prefix = Prefix::parse(object.as_ref().as_encoded_bytes(), self.odb.hash);
            let is_going = prefix.is_some_and(|it| condemned.ids.iter().any(|id| it.matches(id)));
            match self.add_target(object.as_ref(), &lineage, &mut targets) {
                Err(error) if is_unfinished && error.kind() == ErrorKind::NotFound => {}
                Err(error) if is_unfinished && is_going && error.is_damage() => {}
                outcome => asked.extend(outcome?),
            }
        }
        let purge = Purge::plan(history, &lineage, &targets)?;
        let (newest, mut versions) = (history.newest_tree()?, Vec::new());
        for found in &purge.versions {
            let current = newest.map_or(Ok(None), |tree| history.find(tree, &found.name))?;
            let is_asked = asked.iter().any(|name| name::is_within(&found.name, name));
            versions.push(Purged {
                name: found.name.clone(),
                id: found.id,
                time: found.time,
                is_current: current.is_some_and(|node| node.id == found.id),
                is_copy: !asked.is_empty() && !is_asked,
            });
        }
        if options.copies == Copies::UnlessCurrent {
            refuse_current_copies(&versions, &targets)?;
        }
        let mut contents = Vec::from_iter(purge.contents.iter().copied());
        contents.sort_unstable();
        let backups = self.backups_with(&refs, &purge.contents)?;
        Ok(PurgePlan {
            versions,
            contents,
            ends_undo: backups.iter().any(|(_, backup)| !backup.undoes.is_empty()),
            damaged_files: self.quarantine().files_with(&purge.contents, self.odb.hash)?,
            purge,
        })
    }

    /// Removes the versions in `plan` from all branches and tags, with no undo, and packs the
    /// store without their contents. A version that was added after the plan was made stays.
    ///
    /// It cannot reach other copies of the store, or the free blocks of the disk. A push carries
    /// it to a bucket.
    ///
    /// # Errors
    ///
    /// If the disk fails or history is damaged: another purge or a pack then finishes the work.
    /// Also if some of the content is still in the store at the end, as when it was added again.
    pub fn purge(&self, plan: &PurgePlan, options: &PackOptions) -> Result<()> {
        if crate::workers::is_on_callers_pool() {
            return crate::workers::on_own_pool(|| self.purge(plan, options));
        }
        let (history, Purge { contents, edits, .. }) = (self.history(), &plan.purge);
        self.with_refs_locked(|refs| {
            let mut new = refs.clone();
            if !edits.is_empty() {
                (new, _) = history.remove(refs, Cause::Purge, edits.clone(), None)?;
                plan.purge.check(history, &history.difference(refs, &new)?.0)?;
            }
            let mut backup =
                Backup { is_urgent: true, also: plan.contents.clone(), ..Backup::default() };
            for (id, ended) in self.backups_with(refs, contents)? {
                new.remove(&ended.name());
                backup.also.extend(ended.roots(id));
            }
            self.quarantine().delete(&self.quarantine().files_with(contents, self.odb.hash)?)?;
            Ok(((), Some(Switch { old: refs, new, backup })))
        })?;
        self.clear_stat_cache();
        self.untrack_purged()?;
        history.clear_cache()?;
        sqlite::clear_abandoned(&self.odb.loose().dir);
        self.pack(options)?;
        for &id in &plan.contents {
            if self.odb.contains(id)? {
                return Err(Error::in_the_way(
                    format!("the versions are gone, but the content {id} is still in the store"),
                    "purge that id if it was added again; otherwise a tag, a reflog, a Git work \
                     tree or an alternate holds it, or `store verify` finds damage",
                ));
            }
        }
        Ok(())
    }

    /// Notes what an argument means, and gives its name if it has one.
    fn add_target(
        &self,
        argument: &OsStr,
        lineage: &Lineage,
        targets: &mut Targets,
    ) -> Result<Option<Vec<u8>>> {
        let text = argument.as_encoded_bytes();
        let refuse = |what: &str| {
            let cause = format!("{} is {what}", Printable::text(text));
            Err(Error::invalid(cause, "name a file or a folder, or one version of a file"))
        };
        let names = Resolver::new(self).names(text)?;
        if names.first().is_none_or(Vec::is_empty) {
            return refuse("the whole store");
        }
        let named =
            names.into_iter().find(|name| !name.is_empty() && lineage.was_ever(name, |_| true));
        match (self.node(argument), named) {
            // A name that is only in forgotten versions has no other reading.
            (Err(error), Some(name)) if error.kind() == ErrorKind::NotFound => {
                targets.names.push(name.clone());
                Ok(Some(name))
            }
            (Ok((Some(place), _)), Some(name)) if place.name == name => {
                targets.names.push(name.clone());
                Ok(Some(name))
            }
            // One reading would leave the secret where it is, and the other take too much.
            (Ok(_), Some(name)) => {
                refuse(&format!("both a version and the name {}", name::show(&name)))
            }
            (Ok((_, node)), None) if !node.is_blob() => refuse("a version of a folder"),
            (Ok((place, node)), None) => {
                let name = place.map(|place| place.name);
                targets.contents.push((node.id, name.clone()));
                Ok(name)
            }
            (Err(Error::Missing { .. }), _) => Err(not_found(text)),
            (Err(error), _) => Err(error),
        }
    }

    /// All the backups if any of them has one of the `contents`, and otherwise none.
    fn backups_with(&self, refs: &RefMap, contents: &IdSet) -> Result<Vec<(ObjectId, Backup)>> {
        let backups = Backup::all(self.history(), refs)?;
        let roots = backups.iter().flat_map(|(id, backup)| backup.roots(*id));
        let held = self.history().reachable_despite_damage(roots, &IdMap::default())?;
        let has_any = contents.iter().any(|id| held.get(id) == Some(&Kind::Blob));
        Ok(if has_any { backups } else { Vec::new() })
    }

    fn quarantine(&self) -> Quarantine {
        Quarantine::new(self.odb.disk, self.path())
    }
}

/// Fails if a current file would go only for being equal to one inside a folder that is purged.
fn refuse_current_copies(versions: &[Purged], targets: &Targets) -> Result<()> {
    let is_named_file = |version: &&Purged| targets.names.contains(&version.name);
    let mut meant: IdSet =
        versions.iter().filter(is_named_file).map(|version| version.id).collect();
    meant.extend(targets.contents.iter().map(|(id, _)| id));
    let is_victim = |it: &&Purged| it.is_copy && it.is_current && !meant.contains(&it.id);
    let mut victims: Vec<_> =
        versions.iter().filter(is_victim).map(|it| name::show(&it.name).to_string()).collect();
    victims.dedup();
    if victims.is_empty() {
        return Ok(());
    }
    let more = victims.split_off(victims.len().min(MOST_NAMED)).len();
    let more = if more == 0 { String::new() } else { format!(" and {more} more") };
    Err(Error::refused(
        format!(
            "the folder holds copies of current files outside it: {}{more}",
            victims.join(", ")
        ),
        "nothing was purged; --keep-copies leaves those files alone, and --all-copies purges them too",
    ))
}
