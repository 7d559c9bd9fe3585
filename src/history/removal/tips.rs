//! Rewrites the history behind some refs, and moves the refs onto the outcome.

use super::ledger::{Ledger, Rules};
use super::record::{Cause, Edits as Removed, Removal};
use super::rewrite::Rewritten;
use super::{Backup, LEDGER, history_refs};
use crate::error::Result;
use crate::history::fold::Fold;
use crate::history::merge::Tip;
use crate::history::permissions::Record;
use crate::history::refs::RefMap;
use crate::history::scope::{Role, Scope};
use crate::history::statement::{Aspect, Statement, View};
use crate::history::{Change, Edits, Grafts, History, Lineage, Node, name};
use crate::object::commit::{self, Commit};
use crate::object::{IdMap, Kind, ObjectId};
use crate::odb::Batch;

const EMPTIED_MESSAGE: &[u8] = b"Remove all versions\n";
const KEPT_MESSAGE: &[u8] = b"Keep the files that this ref had\n";
const NOTES_MESSAGE: &[u8] = b"Move the notes to the rewritten commits\n";

/// A rewrite that has been run, and can say where each ref goes.
pub(crate) struct Rewrite<'a> {
    history: History<'a>,
    rules: &'a Rules,
    rewritten: Rewritten,
}

impl<'a> Rewrite<'a> {
    /// Rewrites all that `tips` lead to. A lineage that is `at_hand` is used if it has them all.
    pub(crate) fn run(
        history: History<'a>,
        grafts: &Grafts,
        rules: &'a Rules,
        tips: impl IntoIterator<Item = ObjectId>,
        at_hand: Option<&Lineage>,
    ) -> Result<Self> {
        let commits = history.commits_among(tips)?.into_iter().map(|id| history.last_add(id));
        let commits = commits.collect::<Result<Vec<_>>>()?;
        let has_all = |lineage: &&Lineage| {
            let places = lineage.places();
            commits.iter().all(|id| places.contains_key(id))
        };
        let rewritten = match at_hand.filter(has_all) {
            Some(lineage) => history.rewrite(lineage, rules)?,
            None => history.rewrite(&Lineage::bare(&history, &commits, grafts)?, rules)?,
        };
        Ok(Rewrite { history, rules, rewritten })
    }

    /// What a commit has become; none if it is gone with all before it.
    pub(crate) fn outcome(&self, id: ObjectId) -> Option<ObjectId> {
        self.rewritten.outcomes.get(&id).copied().flatten()
    }

    /// The new values of `refs`. A forget that did not know of a ref may have taken its files,
    /// so they are kept, unless the ref `meets_later` versions of them.
    pub(crate) fn refs(
        &self,
        refs: &RefMap,
        meets_later: impl Fn(&[u8]) -> bool,
    ) -> Result<RefMap> {
        let moved = refs.iter().map(|(name, &id)| {
            let new = self.target(id, !meets_later(name))?;
            let new =
                if name.starts_with(b"refs/notes/") { self.with_notes_moved(new)? } else { new };
            Ok((name.clone(), new))
        });
        moved.collect()
    }

    /// Makes each branch among `refs` lead to what it did in the `backups` too. A removal may have
    /// taken a branch's last adds, and then nothing else leads to them. A tag that is back at its
    /// old commit gets its signature back.
    pub(crate) fn tie_in(&self, refs: &mut RefMap, backups: &[Backup]) -> Result<()> {
        let history = self.history;
        for (name, &old) in backups.iter().flat_map(|backup| &backup.was) {
            let Some(tip) = refs.get_mut(name) else { continue };
            if name.starts_with(b"refs/tags/") && history.is_signed_form(old, *tip) {
                *tip = old;
            }
            if !name.starts_with(b"refs/heads/") {
                continue;
            }
            let Some(old) = self.outcome(history.last_add(old)?) else { continue };
            if history.descends_from(old, *tip)? {
                *tip = old;
            } else if !history.descends_from(*tip, old)? {
                let batch = Batch::new(history.odb, 0, history.odb.disk.sync);
                *tip = history.merge([*tip, old], &batch)?;
                batch.commit()?;
            }
        }
        Ok(())
    }

    /// What a ref or a tag that points at `id` must point at now.
    pub(crate) fn target(&self, mut id: ObjectId, keeps_files: bool) -> Result<ObjectId> {
        let (history, old, mut tags) = (self.history, id, Vec::new());
        let (peeled, kind) = history.peel(id)?;
        if kind != Kind::Commit || self.outcome(peeled) == Some(peeled) {
            return Ok(old);
        }
        let batch = Batch::new(history.odb, 0, history.odb.disk.sync);
        let mut new = self.tip(peeled, keeps_files, &batch)?;
        if new == peeled {
            return batch.commit().map(|()| old);
        }
        while id != peeled {
            let tag = history.object(id, Kind::Tag)?.data;
            id = commit::tag_target(&tag, history.odb.hash).map_err(history.malformed(id))?;
            tags.push(tag);
        }
        for tag in tags.iter().rev() {
            new = batch.put(Kind::Tag, &commit::retargeted(tag, new))?;
        }
        batch.commit().map(|()| new)
    }

    /// The outcome of a commit, with one more on top if that has to bring back files or there is
    /// no outcome.
    fn tip(&self, id: ObjectId, keeps_files: bool, batch: &Batch<'_>) -> Result<ObjectId> {
        let (history, last_add) = (self.history, self.history.last_add(id)?);
        let (pending, new) = (history.pending(batch), self.outcome(last_add));
        let put = &|tree: &[u8]| pending.put(Kind::Tree, tree);
        let had = Tip::read(&history, id)?;
        let has = match new {
            Some(new) => Tip::read(&history, new)?,
            None => Tip { tree: put(b"")?, record: Record::unknown().into() },
        };
        let mut fold = Fold::new(b"");
        if keeps_files || last_add != id {
            fold.add(&self.lost_files(&had, &has)?);
        }
        let root = Some(Node::tree(has.tree));
        let tree = fold.apply(&history, root, put)?.map_or_else(|| put(b""), |root| Ok(root.id))?;
        if let Some(new) = new.filter(|_| tree == has.tree) {
            return Ok(new);
        }
        let mut record = Record::clone(&has.record);
        record.adapt(&history.changes(Change::between(root, Some(Node::tree(tree))))?, &had.record);
        let message = if tree == has.tree { EMPTIED_MESSAGE } else { KEPT_MESSAGE };
        let mut commit =
            Commit::new(tree, Vec::from_iter(new), history.commit(id)?.time, message.into());
        commit.scope = (tree == has.tree).then(|| Scope::silent(Role::Merge));
        batch.put(Kind::Commit, &history.with_permissions(commit, &record)?.to_bytes())
    }

    /// Statements that give a ref back the files that it `had`, but for those that were purged.
    fn lost_files(&self, had: &Tip, has: &Tip) -> Result<Vec<Statement>> {
        let record = &*had.record;
        let [old, new] = [has, had].map(|tip| View { node: Some(Node::tree(tip.tree)), record });
        let mut statements = self.history.statements_between(b"", old, new)?;
        statements.retain(|statement| statement.claim.aspect() == Aspect::Content);
        if !statements.is_empty() {
            // No record says which content it purged, so no version of such a name is put back.
            let purged = self.rules.ever_purged(self.history)?;
            statements.retain(|it| !name::upwards(&it.leaf).any(|above| purged.contains(above)));
        }
        Ok(statements)
    }

    /// Git keeps a note in a file that is named after a commit's id, so those files are renamed.
    fn with_notes_moved(&self, id: ObjectId) -> Result<ObjectId> {
        let history = self.history;
        let (old, mut edits) = (history.commit(id)?, Edits::default());
        let root = Some(Node::tree(old.tree));
        for Change { name, new: note, .. } in history.changes(Change::between(None, root))? {
            let digits = Vec::from_iter(name.iter().copied().filter(|&byte| byte != b'/'));
            let noted = ObjectId::from_hex(&digits, history.odb.hash);
            if let Some(new) = noted.and_then(|noted| self.rewritten.moved.get(&noted)) {
                let mut digits = new.to_string().into_bytes().into_iter();
                let in_place = |&byte: &u8| if byte == b'/' { Some(byte) } else { digits.next() };
                edits.set_leaf(&name, None);
                edits.set_leaf(&Vec::from_iter(name.iter().filter_map(in_place)), note);
            }
        }
        let batch = Batch::new(history.odb, 0, history.odb.disk.sync);
        let tree = edits.apply(&history, root, &|tree| batch.put(Kind::Tree, tree))?;
        let Some(tree) = tree.filter(|tree| tree.id != old.tree) else { return Ok(id) };
        let commit = Commit::new(tree.id, vec![id], old.time, NOTES_MESSAGE.into());
        let new = batch.put(Kind::Commit, &commit.to_bytes())?;
        batch.commit().map(|()| new)
    }
}

/// Whether a rewrite made this commit, to give a ref back the files that a forget took.
pub(crate) fn only_keeps_files(commit: &Commit) -> bool {
    commit.message == KEPT_MESSAGE && commit.parents.len() == 1
}

impl History<'_> {
    /// A ref's commit, or the one before it if that only keeps the ref's files. Such a commit is no
    /// add, and is made anew by each rewrite.
    fn last_add(&self, id: ObjectId) -> Result<ObjectId> {
        let commit = self.commit(id)?;
        Ok(if only_keeps_files(&commit) { commit.parents[0] } else { id })
    }

    /// Carries out a new removal on all of `refs`, and records it. Gives the refs as they should
    /// be, and the record's id.
    pub(crate) fn remove(
        &self,
        refs: &RefMap,
        cause: Cause,
        edits: Removed,
        at_hand: Option<&Lineage>,
    ) -> Result<(RefMap, ObjectId)> {
        let (old, mut ledger) = (history_refs(refs), Ledger::of(*self, refs)?);
        let removal = Removal { edits, ..Removal::new(cause) };
        let rules = Rules::new(&ledger, [&removal], []);
        let rewrite = Rewrite::run(*self, &self.grafts()?, &rules, old.values().copied(), at_hand)?;
        let mut new = refs.clone();
        let (branch, _) = self.refs.follow(b"HEAD")?;
        new.extend(rewrite.refs(&old, |name| name == branch)?);

        let batch = Batch::new(self.odb, 0, self.odb.disk.sync);
        let record = ledger.add(removal, &batch)?;
        new.insert(LEDGER.to_vec(), ledger.write(&batch)?);
        batch.commit().map(|()| (new, record))
    }

    /// The objects that the history of the refs `old` has and that of `new` lacks, and how many
    /// the reverse holds for. Fails if the new history is not whole.
    pub(crate) fn difference(&self, old: &RefMap, new: &RefMap) -> Result<(IdMap<Kind>, usize)> {
        let all = |refs| self.reachable(history_refs(refs).into_values(), &IdMap::default());
        let (lost, kept) = rayon::join(|| all(old), || all(new));
        let (mut lost, kept) = (lost?, kept?);
        let gained = kept.keys().filter(|id| lost.remove(id).is_none()).count();
        Ok((lost, gained))
    }
}
