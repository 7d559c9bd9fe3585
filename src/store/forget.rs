//! Thins out old versions, and takes that back.

use std::ffi::OsStr;

use super::Store;
use super::resolve::{Resolver, not_found};
use crate::disk;
use crate::error::{Error, Result};
use crate::history::refs::RefMap;
use crate::history::removal::{Backup, Cause, KeepReason, Retention, Switch, Thinning};
use crate::history::{History, Location, Memory, RefWriter, name};
use crate::object::ObjectId;
use crate::packer::{self, PackOptions};
use crate::progress::Progress;
use crate::worktree::origins::OriginsWriter;

/// What [`Store::forget`] keeps, and how it works.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct ForgetOptions {
    /// The versions that stay. At least one rule must be set.
    pub keep: Retention,
    /// Work out the report, and change nothing.
    pub dry_run: bool,
    /// Receives the progress of each stage.
    pub progress: Progress,
}

/// What [`Store::forget`] did, or would do.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct ForgetReport {
    /// The names, in the order in which they were given.
    pub names: Vec<Thinned>,
    /// About how many bytes the store will be smaller once the space is freed.
    pub freed_bytes: u64,
    /// The part of those that is not packed yet, and that [`Store::pack`] alone would shrink.
    pub freed_loose_bytes: u64,
}

/// What becomes of the versions of one name.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Thinned {
    /// The name as it is recorded. It is empty for whole snapshots.
    pub name: Vec<u8>,
    /// Its versions as they were, oldest first.
    pub versions: Vec<Verdict>,
}

/// What becomes of one version.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Verdict {
    /// The number that it had.
    pub number: u64,
    /// Its content.
    pub id: ObjectId,
    /// Its date.
    pub time: i64,
    /// Why it stays. It is forgotten if there is no reason.
    pub reasons: Vec<KeepReason>,
}

impl Store {
    /// Forgets the versions that no rule keeps: of each file or folder on its own, or with no
    /// names, whole snapshots. The current version always stays.
    ///
    /// History is rewritten, so versions are numbered afresh and snapshots get other ids. Until
    /// [`Store::pack`] frees the space, after [`PackOptions::grace`], [`Store::undo_forget`] brings
    /// the versions back.
    ///
    /// ```
    /// use deltastore::{AddOptions, ForgetOptions, Store};
    ///
    /// let folder = tempfile::tempdir()?;
    /// let store = Store::open_or_create(folder.path().join(".store"))?;
    /// for text in ["one", "two", "three"] {
    ///     store.add_reader("notes.txt", text.as_bytes(), &AddOptions::default())?;
    /// }
    /// let mut options = ForgetOptions::default();
    /// options.keep.last = 2;
    /// store.forget(&["notes.txt"], &options)?;
    /// assert_eq!(store.read(store.resolve("notes.txt@1")?)?, b"two");
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    ///
    /// # Errors
    ///
    /// If there is no rule, a name is unknown or inside another, this is not a store on this
    /// machine, or history is damaged. No version is forgotten then.
    pub fn forget(
        &self,
        names: &[impl AsRef<OsStr>],
        options: &ForgetOptions,
    ) -> Result<ForgetReport> {
        if crate::workers::is_on_callers_pool() {
            let names: Vec<&OsStr> = names.iter().map(AsRef::as_ref).collect();
            return crate::workers::on_own_pool(|| self.forget(&names, options));
        }
        if options.keep.is_empty() {
            return Err(Error::invalid(
                "no rule keeps any version",
                "give one, such as the last 10",
            ));
        }
        let (repository, history) = (self.repository()?, self.history());
        RefWriter::check(repository)?;
        if options.dry_run {
            let _objects = self.hold_objects_for_reading();
            return self.rehearse(names, options);
        }
        self.with_refs_locked(|refs| {
            let Some(thinning) = self.plan_forget(refs, names, &options.keep)? else {
                return Ok((ForgetReport::default(), None));
            };
            self.carry_out(history, refs, thinning, options)
        })
    }

    /// Takes back the last forget, or the last forgets that a pull or an import applied, and
    /// returns the time at which they were applied here. All that was added since stays. Each
    /// further call takes back the forget before. It never takes back a purge.
    ///
    /// # Errors
    ///
    /// If there is none whose space has not been freed, or history is damaged.
    pub fn undo_forget(&self) -> Result<i64> {
        self.undo(Cause::Forget)?.ok_or_else(|| {
            let hint = "one can be undone until `store pack` frees its space, after seven days; \
                        another machine's purge is undone with --undo-purge";
            Error::refused("there is no forget to undo", hint)
        })
    }

    /// As [`Store::undo_forget`], for the last purges that a pull or an import applied. The next
    /// push gives the purged content back to every copy.
    ///
    /// # Errors
    ///
    /// If there is none whose space has not been freed, or history is damaged. A purge that was
    /// made on this machine has freed its space at once.
    pub fn undo_purge(&self) -> Result<i64> {
        self.undo(Cause::Purge)?.ok_or_else(|| {
            let hint = "only a purge that came from another machine can be undone, and only until \
                        `store pack` frees its space, after seven days";
            Error::refused("there is no purge to undo", hint)
        })
    }

    fn undo(&self, cause: Cause) -> Result<Option<i64>> {
        if crate::workers::is_on_callers_pool() {
            return crate::workers::on_own_pool(|| self.undo(cause));
        }
        self.with_refs_locked(|refs| {
            let (switch, time) = self.history().undo(refs, cause)?.unzip();
            Ok((time, switch))
        })
    }

    /// Runs `plan` while no other `store` can move a ref or drop an object, and makes its switch.
    pub(super) fn with_refs_locked<T>(
        &self,
        plan: impl for<'r> FnOnce(&'r RefMap) -> Result<(T, Option<Switch<'r>>)>,
    ) -> Result<T> {
        let (repository, history) = (self.repository()?, self.history());
        RefWriter::check(repository)?;
        let _objects = repository.hold_objects()?;
        let _origins = OriginsWriter::new(history, true)?;
        let writer = RefWriter::new(repository, true)?;
        self.odb.rescan()?;
        let (refs, (branch, _)) = (history.refs.all()?, history.refs.follow(b"HEAD")?);
        if !branch.starts_with(b"refs/") {
            let hint = "run `git symbolic-ref HEAD refs/heads/main` in the store";
            return Err(Error::refused("HEAD is on no branch", hint));
        }
        // What an earlier run did before it died must not pass for durable.
        writer.settle(&branch)?;
        let (outcome, switch) = self.noting_damage(plan(&refs))?;
        switch.map_or(Ok(()), |switch| history.switch(&writer, switch))?;
        Ok(outcome)
    }

    /// Forgets in a temporary folder, to learn what it would come to.
    fn rehearse(
        &self,
        names: &[impl AsRef<OsStr>],
        options: &ForgetOptions,
    ) -> Result<ForgetReport> {
        let refs = self.location.all_at_once()?;
        let Some(thinning) = self.plan_forget(&refs, names, &options.keep)? else {
            return Ok(ForgetReport::default());
        };
        let scratch = disk::temporary_folder(&std::env::temp_dir())?;
        let odb = self.odb.with_scratch(scratch.path(), Vec::new())?;
        // Without a folder of its own, history leaves no cache. A shallow one needs its folder.
        let nowhere = Location::InMemory {
            name: self.path().display().to_string(),
            refs: refs.clone(),
            head: Some(self.location.follow(b"HEAD")?.0),
        };
        let is_plain = self.history().grafts()?.0.is_empty();
        let location = if is_plain { &nowhere } else { &self.location };
        let history = History { odb: &odb, refs: location, memory: &Memory::default() };
        Ok(self.carry_out(history, &refs, thinning, options)?.0)
    }

    /// Gives `None` for a store without snapshots.
    fn plan_forget(
        &self,
        refs: &RefMap,
        typed: &[impl AsRef<OsStr>],
        keep: &Retention,
    ) -> Result<Option<Thinning>> {
        let (mut resolver, mut names) = (Resolver::new(self), Vec::<Vec<u8>>::new());
        for text in typed.iter().map(|text| text.as_ref().as_encoded_bytes()) {
            // An empty argument is more likely a slip in a script than a wish to thin everything.
            let found = if text.is_empty() { None } else { resolver.timeline(text)? };
            let unknown = || not_found(if text.is_empty() { b"an empty argument" } else { text });
            let name = found.ok_or_else(unknown)?.0.name;
            match names.iter().find(|other| name::overlap(other, &name).is_some()) {
                None => names.push(name),
                Some(other) if *other == name => {}
                Some(other) => {
                    let cause = format!("{} and {} overlap", name::show(other), name::show(&name));
                    return Err(Error::invalid(cause, "name either the folder or what is in it"));
                }
            }
        }
        if names.is_empty() {
            names.push(Vec::new());
        }
        let (branch, _) = self.location.follow(b"HEAD")?;
        let Some(&tip) = refs.get(&branch) else { return Ok(None) };
        Thinning::plan(self.history(), refs, (branch, tip), &names, keep).map(Some)
    }

    /// Writes the new history through `history`, checks it, and gives the switch to it.
    fn carry_out<'r>(
        &self,
        history: History<'_>,
        refs: &'r RefMap,
        mut thinning: Thinning,
        options: &ForgetOptions,
    ) -> Result<(ForgetReport, Option<Switch<'r>>)> {
        let mut report = ForgetReport::default();
        for (name, versions) in &thinning.names {
            let versions = versions.iter().map(|version| Verdict {
                number: version.event.number,
                id: version.node.id,
                time: version.time,
                reasons: version.reasons.clone(),
            });
            report.names.push(Thinned { name: name.clone(), versions: versions.collect() });
        }
        if thinning.edits.is_empty() {
            return Ok((report, None));
        }
        let (stage, edits) =
            (options.progress.stage("Rewriting history", 3), std::mem::take(&mut thinning.edits));
        let (new, record) = history.remove(refs, Cause::Forget, edits, Some(&thinning.lineage))?;
        stage.advance(1)?;
        let (lost, gained) = history.difference(refs, &new)?;
        stage.advance(1)?;
        thinning.check(history, new[&thinning.branch.0], &lost)?;
        stage.advance(1)?;
        let packing = PackOptions { progress: options.progress.clone(), ..PackOptions::default() };
        let saving = packer::saving(&self.odb, &lost, gained, &history.odb.loose().dir, &packing)?;
        (report.freed_bytes, report.freed_loose_bytes) = (saving.bytes, saving.loose_bytes);
        let backup = Backup { undoes: vec![record], ..Backup::default() };
        Ok((report, Some(Switch { old: refs, new, backup })))
    }
}
