//! Switches a store to a rewritten history, keeps the old one for a while, and brings it back.
//!
//! The old history is held by a *backup*: a commit under `refs/store/undo/`, whose parents are
//! the old tips. Backups never leave the machine. The message of one is:
//!
//! ```text
//! message = "Keep removed versions", "", "number" N, "urgent"?, line*        each is a line
//! line    = "undoes" ID | "was" ID REF | "now" ID | "also" ID
//! ```

use bstr::ByteSlice;

use super::ledger::{Ledger, Rules};
use super::record::{Cause, Removal};
use super::{LEDGER, Rewrite, history_refs};
use crate::error::{Error, Result};
use crate::history::refs::{self, RefMap};
use crate::history::{History, RefWriter, now};
use crate::object::commit::Commit;
use crate::object::{HashKind, Kind, Malformed, ObjectId};
use crate::odb::Batch;

const FOLDER: &str = "refs/store/undo/";
const SUBJECT: &[u8] = b"Keep removed versions\n\n";

/// The history from before one switch.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct Backup {
    /// It is higher than that of any earlier backup.
    pub number: u64,
    /// Whether it is of a purge, and so has no grace period.
    pub is_urgent: bool,
    /// The records that an undo would take back.
    pub undoes: Vec<ObjectId>,
    /// The refs that moved, as they were, and what they moved to.
    pub was: RefMap,
    pub now: Vec<ObjectId>,
    /// Other objects that may go when the backup does.
    pub also: Vec<ObjectId>,
}

/// A change of all refs at one stroke.
pub(crate) struct Switch<'a> {
    pub old: &'a RefMap,
    pub new: RefMap,
    /// Its number, `was` and `now` are filled in.
    pub backup: Backup,
}

impl Backup {
    /// The backups among `refs`, oldest first, each with the id of its commit.
    pub(crate) fn all(history: History<'_>, refs: &RefMap) -> Result<Vec<(ObjectId, Backup)>> {
        let read = |&id: &ObjectId| {
            let backup = Backup::parse(&history.commit(id)?.message, history.odb.hash);
            let malformed = || history.malformed(id)(Malformed("it is not a backup of refs"));
            Ok((id, backup.ok_or_else(malformed)?))
        };
        let own = refs.iter().filter(|(name, _)| Backup::is_ref(name));
        own.map(|(_, id)| read(id)).collect()
    }

    /// Those that an undo may take statements from. What this machine has purged is not among them.
    pub(crate) fn usable(history: History<'_>, refs: &RefMap) -> Result<Vec<Backup>> {
        let all = Backup::all(history, refs)?.into_iter();
        Ok(all.map(|(_, backup)| backup).filter(|backup| !backup.is_urgent).collect())
    }

    /// Whether a ref is that of a backup.
    pub(crate) fn is_ref(name: &[u8]) -> bool {
        name.starts_with(FOLDER.as_bytes())
    }

    /// The name of its ref.
    pub(crate) fn name(&self) -> Vec<u8> {
        format!("{FOLDER}{:08}", self.number).into_bytes()
    }

    /// The objects that it keeps, given the `id` of its commit.
    pub(crate) fn roots(&self, id: ObjectId) -> impl Iterator<Item = ObjectId> {
        self.was.values().chain(&self.also).copied().chain([id])
    }

    pub(crate) fn parse(message: &[u8], hash: HashKind) -> Option<Backup> {
        let (mut backup, id) = (Backup::default(), |hex| ObjectId::from_hex(hex, hash));
        for line in message.strip_prefix(SUBJECT)?.strip_suffix(b"\n")?.split_str("\n") {
            match line.splitn_str(3, " ").collect::<Vec<_>>()[..] {
                [b"number", number] => backup.number = number.to_str().ok()?.parse().ok()?,
                [b"urgent"] => backup.is_urgent = true,
                [b"undoes", record] => backup.undoes.push(id(record)?),
                [b"was", old, name] if refs::is_valid_name(name) => {
                    backup.was.insert(name.to_vec(), id(old)?);
                }
                [b"now", new] => backup.now.push(id(new)?),
                [b"also", other] => backup.also.push(id(other)?),
                _ => return None,
            }
        }
        Some(backup)
    }

    pub(super) fn to_bytes(&self) -> Vec<u8> {
        let urgent = if self.is_urgent { "urgent\n" } else { "" };
        let mut text = [SUBJECT, format!("number {}\n{urgent}", self.number).as_bytes()].concat();
        for (word, ids) in [("undoes", &self.undoes), ("now", &self.now), ("also", &self.also)] {
            text.extend(ids.iter().flat_map(|id| format!("{word} {id}\n").into_bytes()));
        }
        for (name, id) in &self.was {
            text.extend([format!("was {id} ").as_bytes(), name, b"\n"].concat());
        }
        text
    }
}

impl History<'_> {
    /// Makes a switch durably, with a backup of the refs that it moves.
    pub(crate) fn switch(&self, writer: &RefWriter<'_>, switch: Switch<'_>) -> Result<()> {
        let Switch { old, mut new, mut backup } = switch;
        let last = Backup::all(*self, old)?.iter().map(|(_, earlier)| earlier.number).max();
        backup.number = last.unwrap_or(0).saturating_add(1);
        for (name, &id) in old.iter().filter(|&(name, id)| new.get(name) != Some(id)) {
            backup.was.insert(name.clone(), id);
            backup.now.extend(new.get(name));
        }
        // A deleted ref has moved nowhere. A repair must not take its snapshots for replaced ones.
        if backup.was.keys().any(|name| !new.contains_key(name)) {
            let branches = new.iter().filter(|(name, _)| name.starts_with(b"refs/heads/"));
            backup.now.extend(branches.map(|(_, id)| id));
        }
        if !backup.was.is_empty() || !backup.also.is_empty() {
            let mut parents = self.commits_among(backup.was.values().copied())?;
            parents.sort_unstable();
            parents.dedup();
            let batch = Batch::new(self.odb, 0, true);
            let tree = new.get(LEDGER).map_or_else(|| batch.put(Kind::Tree, b""), |&id| Ok(id))?;
            let commit = Commit::new(tree, parents, now(), backup.to_bytes()).to_bytes();
            new.insert(backup.name(), batch.put(Kind::Commit, &commit)?);
            batch.commit()?;
        }
        self.refs.repository()?.allow_removals()?;
        match writer.update_all(old, &new)? {
            true => Ok(()),
            false => {
                Err(Error::busy("Git has moved a ref meanwhile", "nothing was changed; try again"))
            }
        }
    }

    /// Plans to take back the last removals with this `cause` that have a backup, and gives the
    /// backup's date.
    pub(crate) fn undo<'r>(
        &self,
        refs: &'r RefMap,
        cause: Cause,
    ) -> Result<Option<(Switch<'r>, i64)>> {
        let mut ledger = Ledger::of(*self, refs)?;
        let (in_force, mut backups) = (ledger.in_force(*self)?, Backup::all(*self, refs)?);
        let is_wanted = |id: &ObjectId| in_force.get(id).is_some_and(|it| it.cause == cause);
        backups.iter_mut().for_each(|(_, backup)| backup.undoes.retain(is_wanted));
        let Some((id, last)) = backups.into_iter().rfind(|(_, it)| !it.undoes.is_empty()) else {
            return Ok(None);
        };
        let (batch, mut new) = (Batch::new(self.odb, 0, true), refs.clone());
        for &record in &last.undoes {
            ledger.add(Removal::new(Cause::Undo(record)), &batch)?;
        }
        new.insert(LEDGER.to_vec(), ledger.write(&batch)?);
        batch.commit()?;

        // The statements come from all backups, since two removals may have hidden the same one.
        let (backups, ours) = (Backup::usable(*self, refs)?, history_refs(refs));
        let old = backups.iter().flat_map(|backup| history_refs(&backup.was).into_values());
        let rules = Rules::of(*self, &ledger, &Ledger::default())?;
        let rewrite =
            Rewrite::run(*self, &self.grafts()?, &rules, old.chain(ours.values().copied()), None)?;
        let (branch, _) = self.refs.follow(b"HEAD")?;
        new.extend(rewrite.refs(&ours, |name| name == branch)?);
        rewrite.tie_in(&mut new, &backups)?;
        Ok(Some((Switch { old: refs, new, backup: Backup::default() }, self.commit(id)?.time)))
    }
}
