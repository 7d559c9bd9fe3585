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

use super::ledger::Ledger;
use super::record::{Cause, Edits};
use super::{LEDGER, Rewrite, history_refs};
use crate::error::{Error, Result};
use crate::history::refs::{self, RefMap};
use crate::history::{History, RefWriter};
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
        let own = refs.iter().filter(|(name, _)| name.starts_with(FOLDER.as_bytes()));
        own.map(|(_, id)| read(id)).collect()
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
        if !backup.was.is_empty() || !backup.also.is_empty() {
            let mut parents = self.commits_among(backup.was.values().copied())?;
            parents.sort_unstable();
            parents.dedup();
            let batch = Batch::new(self.odb, 0, true);
            let tree = new.get(LEDGER).map_or_else(|| batch.put(Kind::Tree, b""), |&id| Ok(id))?;
            let now = jiff::Timestamp::now().as_second();
            let commit = Commit::new(tree, parents, now, backup.to_bytes()).to_bytes();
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

    /// Plans to take back the last removal that has a backup, and gives the backup's date.
    pub(crate) fn undo<'r>(&self, refs: &'r RefMap) -> Result<Option<(Switch<'r>, i64)>> {
        let mut ledger = Ledger::of(*self, refs)?;
        let (in_force, mut backups) = (ledger.in_force(*self)?, Backup::all(*self, refs)?);
        backups.iter_mut().for_each(|(_, it)| it.undoes.retain(|id| in_force.contains_key(id)));
        let Some((id, backup)) = backups.into_iter().rfind(|(_, it)| !it.undoes.is_empty()) else {
            return Ok(None);
        };
        // A removal that came later, and has no backup that could be used first, still holds.
        let then = Ledger::read(*self, self.commit(id)?.tree)?;
        let later = in_force.iter().filter(|(id, _)| !then.0.contains(id)).map(|(_, it)| it);
        let grafts = self.grafts()?;
        let was = Rewrite::new(*self, &grafts, later).refs(&history_refs(&backup.was), None)?;

        let mut rewrite = Rewrite::new(*self, &grafts, []);
        rewrite.know(was.values().copied())?;
        let mut new = refs.clone();
        new.extend(rewrite.refs(&history_refs(refs), None)?);
        let batch = Batch::new(self.odb, 0, true);
        for (name, &old) in was.iter().filter(|(name, _)| name.starts_with(b"refs/heads/")) {
            if let Some(tip) = new.get_mut(name) {
                *tip = self.tied_in(*tip, old, &batch)?;
            }
        }
        for &record in &backup.undoes {
            ledger.add(Cause::Undo(record), Edits::new(), &batch)?;
        }
        new.insert(LEDGER.to_vec(), ledger.write(&batch)?);
        batch.commit()?;
        Ok(Some((Switch { old: refs, new, backup: Backup::default() }, self.commit(id)?.time)))
    }

    /// A commit that leads to both `tip` and `old`. The old tip is left out of a branch if the
    /// removal dropped that very snapshot.
    fn tied_in(&self, tip: ObjectId, old: ObjectId, batch: &Batch<'_>) -> Result<ObjectId> {
        if self.descends_from(tip, old)? {
            return Ok(tip);
        } else if self.descends_from(old, tip)? {
            return Ok(old);
        }
        let (current, time) = (self.commit(tip)?, self.commit(old)?.time);
        let merge =
            Commit::new(current.tree, vec![tip, old], current.time.max(time), b"Merge\n".into());
        batch.put(Kind::Commit, &self.with_permissions(merge, &self.permissions(tip)?)?.to_bytes())
    }
}
