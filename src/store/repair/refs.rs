//! Recovers `HEAD` and broken refs from the commits.
//!
//! What is left of a ref's text may still tell its commit. Failing that, the current branch
//! gets the likeliest of the commits that no other builds on, and each of the rest gets a ref
//! under `refs/recovered/`, so that a wrong guess hides nothing.

use bstr::ByteSlice;

use super::Repair;
use crate::disk;
use crate::error::{Error, Result, unless_damaged};
use crate::history::refs::{self, MAIN, Refs};
use crate::history::removal::{LEDGER, is_history, only_keeps_files};
use crate::history::tags::TAGS;
use crate::history::{Lineage, Purpose, RefWriter};
use crate::object::commit::{self, Commit};
use crate::object::{IdMap, IdSet, Kind, ObjectId};
use crate::printable::Printable;

/// Digits in which a broken text must agree with an id. By chance that happens once in 10^13.
const ALIKE: usize = 20;

/// A commit that can be built on, and that no other such commit descends from.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct End {
    /// Made by a store, and on no other branch. The fields are in the order in which they decide.
    is_ours: bool,
    /// The time, if an ancestor is lost. Such a line most likely continues one that is whole.
    after_loss: Option<i64>,
    /// Tells the branch from the commit of an add that was killed.
    length: usize,
    time: i64,
    id: ObjectId,
    has_ref: bool,
}

impl Repair<'_> {
    pub(super) fn mend_refs(&mut self) -> Result<()> {
        let (refs, writer) =
            (Refs(self.store.repository()?), RefWriter::new(self.store.repository()?, true)?);
        let packed_was_broken = self.mend_packed_refs(&writer)?;
        let (sound, failures) = refs.readable();
        let mut broken = Vec::new();
        for failure in failures {
            let Error::Damaged { path, .. } = failure else { return Err(failure) };
            let name = path.strip_prefix(self.store.path()).unwrap_or(&path);
            broken.push(name.as_os_str().as_encoded_bytes().to_vec());
        }
        let branch = self.mend_head(&writer, |name| {
            sound.contains_key(name) || broken.iter().any(|other| other == name)
        })?;
        let mut tips = Vec::new();
        for (name, &id) in &sound {
            let works = if *name == branch {
                self.can_build_on(id)?
            } else {
                unless_damaged(self.store.odb.header(id))?.is_some()
            };
            match works {
                true => tips.extend(is_history(name).then_some((name.starts_with(TAGS), id))),
                false => broken.push(name.clone()),
            }
        }
        let is_unborn = !sound.contains_key(&branch) && !broken.contains(&branch);
        let is_whole = broken.is_empty() && !is_unborn && !packed_was_broken;
        if !is_whole && !sound.contains_key(LEDGER) {
            self.recover_ledger(&writer)?;
        }
        let has_removals = refs.follow(LEDGER).is_ok_and(|(_, id)| id.is_some());
        if has_removals && !self.store.repository()?.allows_removals()? {
            // The config is new.
            self.store.repository()?.allow_removals()?;
        }
        if is_whole {
            return Ok(());
        }

        let mut commits = self.commits()?;
        if has_removals {
            self.leave_out_removed(&writer, &sound, &mut commits)?;
            broken.retain(|name| is_history(name) || refs.follow(name).is_err());
        }
        let (mut needs_guess, mut dropped) = (is_unborn, packed_was_broken);
        for name in &broken {
            let path = refs.path(name);
            if let Some(id) = self.alike(&disk::read(&path)?.unwrap_or_default(), &commits)? {
                self.set_ref(&writer, name, id)?;
                tips.push((name.starts_with(TAGS), id));
            } else if *name == branch {
                (needs_guess, dropped) = (true, true);
            } else if !sound.contains_key(name) {
                self.set_aside(&path, std::slice::from_ref(&path))?;
                dropped = true;
            }
        }
        let mut ends = self.ends(&commits, &tips)?;
        if needs_guess {
            let path = refs.path(&branch);
            match ends.pop_if(|end| end.is_ours || dropped) {
                Some(end) => self.set_ref(&writer, &branch, end.id).map(|()| dropped = true)?,
                None if path.exists() => self.set_aside(&path, std::slice::from_ref(&path))?,
                None => {}
            }
            if let Some(lost) = sound.get(&branch) {
                self.done
                    .push(format!("gave up the newest snapshot, {lost}, which cannot be read"));
            }
        }
        for end in ends.iter().filter(|end| dropped && !end.has_ref) {
            self.set_ref(&writer, format!("refs/recovered/{}", end.id).as_bytes(), end.id)?;
        }
        Ok(())
    }

    /// Keeps the lines of `packed-refs` that are sound, and says whether any was not.
    fn mend_packed_refs(&mut self, writer: &RefWriter<'_>) -> Result<bool> {
        let refs = Refs(self.store.repository()?);
        if unless_damaged(refs.packed())?.is_some() {
            return Ok(false);
        }
        let text = disk::read(&refs.path(b"packed-refs"))?.unwrap_or_default();
        let lines =
            text.lines().filter(|line| refs::packed_line(line, self.store.odb.hash).is_some());
        let kept: Vec<u8> = lines.flat_map(|line| [line, b"\n"].concat()).collect();
        self.overwrite(writer, b"packed-refs", &kept)?;
        self.done.push("took the malformed lines out of packed-refs".to_owned());
        Ok(true)
    }

    /// Gives the current branch. `HEAD` goes back to `main` if it names none that `exists`.
    fn mend_head(
        &mut self,
        writer: &RefWriter<'_>,
        exists: impl Fn(&[u8]) -> bool,
    ) -> Result<Vec<u8>> {
        let text = Refs(self.store.repository()?).text(b"HEAD")?.unwrap_or_default();
        match text.strip_prefix(b"ref:").map(<[u8]>::trim_ascii) {
            Some(name) if name == MAIN || exists(name) => return Ok(name.to_vec()),
            _ => {}
        }
        self.overwrite(writer, b"HEAD", &[b"ref: ", MAIN, b"\n"].concat())?;
        self.done.push("pointed HEAD at refs/heads/main".to_owned());
        Ok(MAIN.to_vec())
    }

    pub(super) fn set_ref(
        &mut self,
        writer: &RefWriter<'_>,
        name: &[u8],
        id: ObjectId,
    ) -> Result<()> {
        self.overwrite(writer, name, format!("{id}\n").as_bytes())?;
        self.done.push(format!("pointed {} at {id}", Printable::text(name)));
        Ok(())
    }

    fn overwrite(&mut self, writer: &RefWriter<'_>, name: &[u8], text: &[u8]) -> Result<()> {
        self.quarantine.copy(&self.store.history().refs.path(name))?;
        writer.overwrite(name, text)
    }

    /// Whether an add could follow this commit, for which it needs the commit and its tree.
    /// One that may be half written also needs its new folders, or it would hide older versions.
    fn can_build_on(&self, id: ObjectId) -> Result<bool> {
        let history = self.store.history();
        let check = |commit: Commit| {
            history.object(commit.tree, Kind::Tree)?;
            if self.was_unsynced {
                let parents = commit.parents.iter().filter_map(|&id| history.commit(id).ok());
                let trees = parents.map(|parent| parent.tree);
                let old = history.reachable_despite_damage(trees, &IdMap::default())?;
                history.reachable([commit.tree], &old)?;
            }
            Ok(())
        };
        Ok(unless_damaged(history.commit(id).and_then(check))?.is_some())
    }

    /// Every commit that can be read, with the number of parents that it names.
    fn commits(&self) -> Result<IdMap<usize>> {
        let mut commits = IdMap::default();
        for id in self.store.odb.all_ids()? {
            if unless_damaged(self.store.odb.header(id))?
                .is_some_and(|header| header.kind == Kind::Commit)
                && let Some(commit) = unless_damaged(self.store.history().commit(id))?
            {
                commits.insert(id, commit.parents.len());
            }
        }
        Ok(commits)
    }

    fn alike(&self, text: &[u8], commits: &IdMap<usize>) -> Result<Option<ObjectId>> {
        let agreeing =
            |id: &ObjectId| id.to_string().bytes().zip(text).filter(|(a, b)| a == *b).count();
        match commits.keys().find(|id| agreeing(id) >= ALIKE) {
            Some(&id) if self.can_build_on(id)? => Ok(Some(id)),
            _ => Ok(None),
        }
    }

    /// The ends of history, the likeliest last. `tips` are those of the sound refs, each with whether
    /// it is a tag.
    fn ends(&self, commits: &IdMap<usize>, tips: &[(bool, ObjectId)]) -> Result<Vec<End>> {
        let history = self.store.history();
        let all = Vec::from_iter(commits.keys().copied());
        let snapshots = Lineage::snapshots_of(&history, &all, Purpose::Salvage)?;
        let mut lines: Vec<(usize, bool)> = Vec::new();
        for snapshot in &snapshots {
            let is_cut = commits.get(&snapshot.id) != Some(&snapshot.parents.len());
            let before = snapshot.parents.iter().map(|&parent| lines[parent]);
            let (length, is_cut) = before.fold((0, is_cut), |a, b| (a.0.max(b.0), a.1 || b.1));
            lines.push((length + 1, is_cut));
        }
        let peeled = |&(_, tip): &(bool, ObjectId)| Some(history.peel(tip).ok()?.0);
        let mut with_ref: IdSet = tips.iter().filter_map(peeled).collect();
        let mut on_branch: IdSet = tips.iter().filter(|tip| !tip.0).filter_map(peeled).collect();
        let (mut built_on, mut ends) = (vec![false; snapshots.len()], Vec::new());
        for (place, snapshot) in snapshots.iter().enumerate().rev() {
            let (id, time, has_ref) = (snapshot.id, snapshot.time, with_ref.contains(&snapshot.id));
            let is_end = !built_on[place] && self.can_build_on(id)?;
            for &parent in &snapshot.parents {
                built_on[parent] |= is_end || built_on[place];
                with_ref.extend(has_ref.then_some(snapshots[parent].id));
                on_branch.extend(on_branch.contains(&id).then_some(snapshots[parent].id));
            }
            if is_end {
                // The newest snapshot may well have a tag. One that only keeps a tag's files is none.
                let is_ours = !on_branch.contains(&id)
                    && commit::is_by_a_store(&history.object(id, Kind::Commit)?.data)
                    && !only_keeps_files(&history.commit(id)?);
                let (length, is_cut) = lines[place];
                ends.push(End {
                    is_ours,
                    after_loss: is_cut.then_some(time),
                    length,
                    time,
                    id,
                    has_ref,
                });
            }
        }
        ends.sort_unstable();
        Ok(ends)
    }
}
