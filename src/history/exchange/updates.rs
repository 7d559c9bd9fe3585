//! Decides on a push by Git, which says what each ref is to be, and so never causes a merge.
//!
//! The rules are those of a Git server, and one more: a [stale](super::stale) clone must not bring
//! back what a removal took.

use crate::error::{Error, Result};
use crate::history::refs::{self, MAIN, RefMap};
use crate::history::removal::{OWN_REFS, is_history};
use crate::history::{History, collides};
use crate::object::tree::Entries;
use crate::object::{IdMap, Kind, ObjectId};
use crate::printable::Printable;
use crate::progress::Progress;

const BRANCHES: &[u8] = b"refs/heads/";
const TAGS: &[u8] = b"refs/tags/";

/// The change that Git asks of one ref. `None` stands for its absence.
#[derive(Clone)]
pub(crate) struct Update {
    pub name: Vec<u8>,
    /// What Git was told that it is. Even a forced update fails if it has moved since.
    pub old: Option<ObjectId>,
    pub new: Option<ObjectId>,
    pub is_forced: bool,
}

/// One push.
#[derive(Clone, Default)]
pub(crate) struct Request {
    pub updates: Vec<Update>,
    /// Whether one rejected update rejects them all.
    pub is_atomic: bool,
    /// The branch that `HEAD` is to name from now on.
    pub head: Option<Vec<u8>>,
    /// The clone's current branch, which is the first choice if `HEAD` names none that exists.
    pub current_branch: Vec<u8>,
}

/// Why an update is not made.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Rejection {
    /// The ref records removals.
    OwnRef,
    BadName,
    /// The ref would have to be the folder of another, or the reverse.
    Collides,
    /// It would bring back versions that were forgotten or purged.
    Removed,
    /// Another push came first.
    Moved,
    NotFastForward,
    TagExists,
    /// The old or the new value is no commit, so the one cannot descend from the other.
    NeedsForce,
    BranchOfNoCommit,
    DeletesHead,
    /// Another update of an atomic push was rejected.
    Atomic,
}

/// What a push comes to.
pub(crate) struct Ruling {
    /// For each update, why it is rejected, if it is.
    pub rejections: Vec<Option<Rejection>>,
    /// All refs as they are to be, and the branch that `HEAD` names.
    pub refs: RefMap,
    pub head: Vec<u8>,
    /// Whether a ref goes, or moves to something that does not descend from it.
    pub loses_history: bool,
    /// What the new refs need, and the old ones may not lead to.
    pub objects: IdMap<Kind>,
}

impl History<'_> {
    /// Rules on a push to a store that has these `refs` and this `head`. The database must have the
    /// objects of both sides, and gets the records of any deleted tags.
    pub(crate) fn rule(
        &self,
        refs: &RefMap,
        head: &[u8],
        request: &Request,
        progress: &Progress,
    ) -> Result<Ruling> {
        let Request { updates, is_atomic, .. } = request;
        let stale = self.stale_among(refs, updates)?;
        let mut ruling = Ruling {
            rejections: vec![None; updates.len()],
            refs: refs.clone(),
            head: head.to_vec(),
            loses_history: false,
            objects: IdMap::default(),
        };
        // Deletions come first, since they may make room for a name.
        let mut order = Vec::from_iter(0..updates.len());
        order.sort_by_key(|&at| updates[at].new.is_some());
        for at in order {
            let Update { name, new, .. } = &updates[at];
            let is_in_the_way = collides(&ruling.refs, name) || *is_atomic && collides(refs, name);
            ruling.rejections[at] = match new {
                _ if name.starts_with(OWN_REFS) || OWN_REFS.strip_suffix(b"/") == Some(name) => {
                    Some(Rejection::OwnRef)
                }
                _ if !is_writable(name) => Some(Rejection::BadName),
                _ if ruling.refs.get(name) == new.as_ref() => None,
                None if name == request.head.as_deref().unwrap_or(head) => {
                    Some(Rejection::DeletesHead)
                }
                Some(_) if is_in_the_way => Some(Rejection::Collides),
                Some(_) if stale[at] => Some(Rejection::Removed),
                _ => self.carry_out(&updates[at], &mut ruling)?,
            };
        }
        if *is_atomic && ruling.rejections.iter().any(Option::is_some) {
            ruling.rejections.iter_mut().for_each(|it| _ = it.get_or_insert(Rejection::Atomic));
            return Ok(Ruling { refs: refs.clone(), loses_history: false, ..ruling });
        }
        ruling.head = choose_head(refs, &ruling.refs, head, request)?;
        ruling.objects = self.check_incoming(refs, &ruling.refs, progress)?;
        Ok(ruling)
    }

    /// Makes one update among the refs of `ruling`, or says why not.
    fn carry_out(&self, update: &Update, ruling: &mut Ruling) -> Result<Option<Rejection>> {
        let Update { name, old, new, is_forced } = update;
        if ruling.refs.get(name) != old.as_ref() {
            return Ok(Some(Rejection::Moved));
        }
        if let Some(new) = new.filter(|_| name.starts_with(BRANCHES))
            && self.odb.header(new)?.kind != Kind::Commit
        {
            return Ok(Some(Rejection::BranchOfNoCommit));
        }
        let loses = match old.zip(*new) {
            Some((old, new)) => match self.objection(name, old, new)? {
                Some(objection) if !is_forced => return Ok(Some(objection)),
                objection => objection.is_some(),
            },
            None => old.is_some(),
        };
        ruling.loses_history |= loses;
        // Without a record, another copy of the store would bring the old tag back.
        if loses && name.starts_with(TAGS) {
            ruling.refs = self.untag(&ruling.refs, name)?;
        }
        match new {
            Some(new) => ruling.refs.insert(name.clone(), *new),
            None => ruling.refs.remove(name),
        };
        Ok(None)
    }

    /// Why it takes force to move a ref from `old` to `new`, if it does.
    fn objection(&self, name: &[u8], old: ObjectId, new: ObjectId) -> Result<Option<Rejection>> {
        if name.starts_with(TAGS) {
            return Ok(Some(Rejection::TagExists));
        }
        let ((old, Kind::Commit), (new, Kind::Commit)) = (self.peel(old)?, self.peel(new)?) else {
            return Ok(Some(Rejection::NeedsForce));
        };
        // A shallow clone's commits may end in ones that neither side has.
        let descends = self.descends_from(new, old).map_err(|error| match error {
            Error::Damaged { id: Some(id), .. } if !self.odb.lists(id) => incomplete(id),
            other => other,
        })?;
        Ok((!descends).then_some(Rejection::NotFastForward))
    }

    /// The objects that the refs `new` need beyond `old`, once they are known to be complete, well
    /// formed, and safe to check out.
    fn check_incoming(
        &self,
        old: &RefMap,
        new: &RefMap,
        progress: &Progress,
    ) -> Result<IdMap<Kind>> {
        let moved = new.iter().filter(|&(name, id)| old.get(name) != Some(id));
        let tips = Vec::from_iter(moved.map(|(_, &id)| id));
        if tips.is_empty() {
            return Ok(IdMap::default());
        }
        let held = old.iter().filter(|(name, _)| !name.starts_with(OWN_REFS));
        let held = Vec::from_iter(held.map(|(_, &id)| id));
        let stage = progress.stage("Checking objects", 0);
        let objects = match self.lacking(&tips, &held, &self.refs.grafts()?, &stage) {
            Err(Error::Missing { id }) => return Err(incomplete(id)),
            lacking => lacking?.objects,
        };
        for (&id, _) in objects.iter().filter(|(_, kind)| **kind == Kind::Tree) {
            let tree = self.object(id, Kind::Tree)?.data;
            let mut names = Entries::new(&tree, self.odb.hash).flatten().map(|entry| entry.name);
            if let Some(name) = names.find(|name| leaves_work_tree(name)) {
                return Err(Error::refused(
                    format!("the tree {id} has an entry called {}", Printable::text(name)),
                    "Git cannot check it out safely; `git fsck` lists all such trees",
                ));
            }
        }
        Ok(objects)
    }
}

/// Whether a push may name this ref. As with Git, one directly in `refs/` may not be made. Nor may
/// a replacement, which would change what Git shows of other commits.
fn is_writable(name: &[u8]) -> bool {
    refs::is_valid_name(name)
        && is_history(name)
        && name.len() <= refs::MAX_NAME
        && name[b"refs/".len()..].contains(&b'/')
}

fn leaves_work_tree(name: &[u8]) -> bool {
    matches!(name, b"." | b"..") || name.eq_ignore_ascii_case(b".git") || name.contains(&b'/')
}

fn incomplete(id: ObjectId) -> Error {
    Error::refused(
        format!("the push needs the object {id}, which neither side has"),
        "push from a clone that is not shallow or partial; `git fetch --unshallow` completes one",
    )
}

/// The branch that `HEAD` names once the refs have changed from `old` to `new`. The first push of
/// any branch settles it, so that a clone has something to check out.
fn choose_head(old: &RefMap, new: &RefMap, head: &[u8], request: &Request) -> Result<Vec<u8>> {
    let is_branch = |name: &&[u8]| name.starts_with(BRANCHES) && new.contains_key(*name);
    if let Some(wanted) = request.head.as_deref() {
        let cause = || format!("there is no {} for HEAD to name", Printable::text(wanted));
        let wanted = Some(wanted).filter(is_branch).map(<[u8]>::to_vec);
        return wanted.ok_or_else(|| Error::invalid(cause(), "push that branch too"));
    }
    if old.contains_key(head) || head == b"HEAD" {
        return Ok(head.to_vec());
    }
    let usual = [MAIN, b"refs/heads/master", &request.current_branch];
    let mut choices = usual.into_iter().chain(new.keys().map(Vec::as_slice));
    Ok(choices.find(is_branch).unwrap_or(head).to_vec())
}
