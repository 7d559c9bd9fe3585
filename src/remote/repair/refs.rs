//! Gives recovered snapshots and tags their refs back.
//!
//! The journal and old pages name some of them. Of the others, a store's own snapshots can only
//! have been on the main branch, and an annotated tag holds its name. What is left gets a branch
//! called `recovered-ID`. As in a push, a ref only ever moves to a descendant.
//! All of them are first laid onto the history that [removals](super::removals) have left.

use bstr::ByteSlice;

use super::removals;
use crate::error::Result;
use crate::history::refs::{MAIN, RefMap};
use crate::history::{History, Lineage, Purpose, RefMove};
use crate::object::commit::{self, Commit};
use crate::object::{IdSet, Kind, ObjectId};
use crate::odb::{Batch, Pack};
use crate::printable::Printable;
use crate::remote::journal::{self, spare_name};
use crate::remote::manifest::{Entries, is_shared_ref};

/// Moves the refs of `entries` so that they lead to all that the `records` name, newest first, and to every
/// snapshot and tag in the `adopted` packs.
pub(super) fn recover(
    history: History<'_>,
    entries: &mut Entries,
    records: &[RefMap],
    adopted: &[&dyn Pack],
    done: &mut Vec<String>,
) -> Result<()> {
    let (is_from_git, has_main) = (entries.are_from_git(), entries.head() == MAIN);
    let refs = &mut entries.refs;
    let (before, mut mains) = (refs.clone(), Vec::new());
    let (mut commits, mut tags) = (Vec::new(), Vec::new());
    for pack in adopted {
        for placed in pack.layout()? {
            match placed.header.kind {
                Kind::Commit => commits.push(pack.id(placed.position)),
                Kind::Tag => tags.push(pack.id(placed.position)),
                _ => {}
            }
        }
    }
    let mut recorded = Vec::new();
    for record in records {
        let mut record = record.clone();
        record.retain(|_, id| history.odb.contains(*id).unwrap_or(true));
        recorded.push(record);
    }
    removals::apply(history, refs, &mut recorded, [&mut commits, &mut tags])?;
    for (name, &id) in recorded.iter().flatten() {
        if name != MAIN {
            restore(history, refs, name, id)?;
        } else if is_from_git && !commit::is_by_a_store(&history.object(id, Kind::Commit)?.data) {
            move_on(history, refs, name, id)?;
        } else {
            mains.push(id);
        }
    }

    let named = reached(history, refs.values().chain(&mains))?;
    commits.retain(|id| !named.contains(id));
    let mut own = Vec::new();
    for &id in &commits {
        own.extend(commit::is_by_a_store(&history.object(id, Kind::Commit)?.data).then_some(id));
    }
    mains.extend(tips(history, &own)?);
    // Git's commits are taken for the main branch if they go on from it, and nothing else does.
    if own.is_empty() && has_main {
        for tip in tips(history, &commits)? {
            let goes_on = |main: &ObjectId| history.descends_from(tip, *main).unwrap_or(false);
            if refs.get(MAIN).into_iter().chain(&mains).all(goes_on) {
                mains.push(tip);
                break;
            }
        }
    }
    join_main(history, refs, &mains)?;

    for id in tags {
        let name = own_name(history, id)?;
        if !refs.values().any(|&named| named == id) {
            restore(history, refs, &name.unwrap_or_else(|| spare_name("tags", id)), id)?;
        }
    }
    let named = reached(history, refs.values())?;
    for tip in tips(history, &commits)?.into_iter().filter(|tip| !named.contains(tip)) {
        if !is_idle_merge(history, tip, &named)? {
            refs.insert(spare_name("heads", tip), tip);
        }
    }
    let moved = refs.iter().filter(|&(name, id)| before.get(name) != Some(id));
    done.extend(moved.map(|(name, id)| format!("set {} to {id:.12}", Printable::text(name))));
    Ok(())
}

/// The ref that an annotated tag names for itself, if a bucket can have such a ref.
pub(super) fn own_name(history: History<'_>, tag: ObjectId) -> Result<Option<Vec<u8>>> {
    let tag = history.object(tag, Kind::Tag)?;
    let name = tag.data.lines().find_map(|line| line.strip_prefix(b"tag "));
    Ok(name.map(|name| [b"refs/tags/", name].concat()).filter(|name| is_shared_ref(name)))
}

/// Brings back a tag or a side branch, under another name if its own leads elsewhere.
pub(super) fn restore(
    history: History<'_>,
    refs: &mut RefMap,
    name: &[u8],
    id: ObjectId,
) -> Result<()> {
    if journal::is_kept(history, refs, name, id) {
        Ok(())
    } else {
        move_on(history, refs, name, id)
    }
}

/// Makes a ref lead to `id`: the one called `name` if that needs no merge, or else a new one.
fn move_on(history: History<'_>, refs: &mut RefMap, name: &[u8], id: ObjectId) -> Result<()> {
    let name = match history.step_to(refs, name, id)? {
        RefMove::Stay => return Ok(()),
        RefMove::From(_) => name.to_vec(),
        RefMove::Diverged if name.starts_with(b"refs/tags/") => spare_name("tags", id),
        RefMove::Diverged => spare_name("heads", id),
    };
    refs.insert(name, id);
    Ok(())
}

/// Makes the main branch lead to each of `tips`.
pub(super) fn join_main(history: History<'_>, refs: &mut RefMap, tips: &[ObjectId]) -> Result<()> {
    let adds_nothing = |tip, to| -> Result<bool> {
        let known = reached(history, [&to])?;
        Ok(known.contains(&tip) || is_idle_merge(history, tip, &known)?)
    };
    let merge = |tips| {
        let batch = Batch::new(history.odb, 0, false);
        history.merge(tips, &batch).and_then(|merge| batch.commit().map(|()| merge))
    };
    let mut joined = None;
    for &tip in tips {
        joined = Some(match joined {
            Some(others) if adds_nothing(tip, others)? => others,
            Some(others) if !adds_nothing(others, tip)? => merge([others, tip])?,
            _ => tip,
        });
    }
    let main = match (joined, refs.get(MAIN)) {
        (None, _) => return Ok(()),
        (Some(tip), None) => tip,
        (Some(tip), Some(&main)) if history.descends_from(tip, main)? => tip,
        (Some(tip), Some(&main)) if adds_nothing(tip, main)? => main,
        (Some(tip), Some(&main)) => merge([main, tip])?,
    };
    refs.insert(MAIN.to_vec(), main);
    Ok(())
}

/// Whether a snapshot only merges two that are `known`. A push that lost a race leaves one behind.
fn is_idle_merge(history: History<'_>, id: ObjectId, known: &IdSet) -> Result<bool> {
    let Commit { parents, message, .. } = history.commit(id)?;
    Ok(parents.len() == 2 && message == b"Merge\n" && parents.iter().all(|id| known.contains(id)))
}

/// The snapshots that some refs lead to.
fn reached<'a>(history: History<'_>, ids: impl IntoIterator<Item = &'a ObjectId>) -> Result<IdSet> {
    let commits = history.commits_among(ids.into_iter().copied())?;
    let snapshots = Lineage::snapshots_of(&history, &commits, Purpose::Lookup)?;
    Ok(snapshots.iter().map(|snapshot| snapshot.id).collect())
}

/// Those of `commits` that are no parent of another, newest first.
fn tips(history: History<'_>, commits: &[ObjectId]) -> Result<Vec<ObjectId>> {
    let (mut dated, mut parents) = (Vec::new(), IdSet::default());
    for &id in commits {
        let commit = history.commit(id)?;
        dated.push(std::cmp::Reverse((commit.time, id)));
        parents.extend(commit.parents);
    }
    dated.sort_unstable();
    dated.dedup();
    Ok(dated.into_iter().map(|dated| dated.0.1).filter(|id| !parents.contains(id)).collect())
}
