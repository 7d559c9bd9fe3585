//! Finds the unlisted packs whose snapshots a removal has since rewritten or dropped.
//!
//! Say a push is killed after its pack is up, and the user then purges a secret and pushes again.
//! No listed pack will ever have that secret, so the abandoned pack always seems to hold something
//! of its own. But each of its snapshots is now either in the bucket in its rewritten form, or
//! named by the record of the purge. All that the pack adds is what the user removed.
//!
//! A large pack has no snapshots, only the big files of those in another pack. It goes unless a
//! pack that stays needs it, so it shares the fate of the snapshots that it was sent with.
//!
//! Snapshots are compared by *origin*, which is the id that one had before any rewrite.

use std::collections::BTreeSet;
use std::sync::Arc;

use bstr::ByteSlice;

use crate::error::{Result, unless_damaged};
use crate::history::History;
use crate::history::refs::RefMap;
use crate::history::removal::Ledger;
use crate::object::{IdSet, Kind, ObjectId, commit};
use crate::odb::Pack;
use crate::remote::dependencies::{Dependencies, ids_of_kind, provides};
use crate::remote::journal;
use crate::remote::manifest::Name;

/// Those of the `unlisted` packs that can go. `history` reads them and the `listed` ones, `refs`
/// are the manifest's, and `pages` are the refs of each page that it does not build on. Unless
/// `is_all_known`, there may be further packs, whose needs cannot be told.
pub(super) fn find(
    history: History<'_>,
    refs: &RefMap,
    pages: &[RefMap],
    listed: &[Arc<dyn Pack>],
    unlisted: &[(Name, Arc<dyn Pack>)],
    is_all_known: bool,
) -> Result<BTreeSet<Name>> {
    // A page may tell of a removal that a rolled-back manifest has lost. If that is an undo, an
    // unlisted pack is the only home of the versions that it brought back.
    if unlisted.is_empty() || !pages.iter().all(|page| journal::is_older(history, page, refs)) {
        return Ok(BTreeSet::new());
    }
    let Some(known) = unless_damaged(KnownHistory::read(history, refs, listed))? else {
        return Ok(BTreeSet::new());
    };
    let (mut going, mut staying) = (Vec::new(), Vec::new());
    for (name, pack) in unlisted {
        let may_go = match pack.as_large() {
            Some(_) => is_all_known,
            None => unless_damaged(known.supersedes(&**pack))? == Some(true),
        };
        if may_go { going.push((*name, pack)) } else { staying.push(pack) }
    }
    // A repair can take in a pack that stays only if the packs that it builds on stay too.
    while let Some(pack) = staying.pop().filter(|_| !going.is_empty()) {
        let Dependencies { ids: mut needs, is_complete } = Dependencies::of(history, &**pack)?;
        needs.retain(|id| !known.is_listed(id));
        let is_needed = |(_, other): &mut (Name, &Arc<dyn Pack>)| {
            (other.as_large().is_some() && !is_complete)
                || provides(&***other).any(|id| needs.contains(&id))
        };
        staying.extend(going.extract_if(.., is_needed).map(|(_, other)| other));
    }
    Ok(going.into_iter().map(|(name, _)| name).collect())
}

/// What the manifest accounts for.
struct KnownHistory<'a> {
    history: History<'a>,
    refs: &'a RefMap,
    listed: &'a [Arc<dyn Pack>],
    /// The origins of the listed snapshots, and of those that the removals name.
    origins: IdSet,
}

impl<'a> KnownHistory<'a> {
    fn read(history: History<'a>, refs: &'a RefMap, listed: &'a [Arc<dyn Pack>]) -> Result<Self> {
        // Whoever made a removal had these snapshots, and pushed what is left of them with it.
        let records = Ledger::of(history, refs)?.records(history)?;
        let mut origins: IdSet = records.values().flat_map(|it| it.edits.keys().copied()).collect();
        for pack in listed {
            for id in ids_of_kind(&**pack, Kind::Commit)? {
                origins.insert(history.commit(id)?.origin(id, history.odb.hash));
            }
        }
        Ok(KnownHistory { history, refs, listed, origins })
    }

    fn is_listed(&self, id: &ObjectId) -> bool {
        self.listed.iter().any(|pack| pack.find(id).is_some())
    }

    /// Whether every snapshot and tag of `pack` is accounted for. Nothing can be said of a pack
    /// with no snapshot, since its files belong to snapshots elsewhere.
    fn supersedes(&self, pack: &dyn Pack) -> Result<bool> {
        let commits = ids_of_kind(pack, Kind::Commit)?;
        for &id in &commits {
            if !self.accounts_for_commit(id)? {
                return Ok(false);
            }
        }
        for id in ids_of_kind(pack, Kind::Tag)? {
            if !self.is_listed(&id) && !self.has_rewritten_tag(id)? {
                return Ok(false);
            }
        }
        Ok(!commits.is_empty())
    }

    fn accounts_for_commit(&self, id: ObjectId) -> Result<bool> {
        // Most commits are their own origin and need not be read. That matters, because one may
        // be a delta against a commit which a removal has dropped.
        if self.origins.contains(&id) {
            return Ok(true);
        }
        let (history, commit) = (self.history, self.history.commit(id)?);
        // The merge that a push makes holds no version of its own.
        let is_our_merge = commit.parents.len() > 1
            && commit::is_by_a_store(&history.object(id, Kind::Commit)?.data);
        Ok(is_our_merge || self.origins.contains(&commit.origin(id, history.odb.hash)))
    }

    /// Whether the bucket has an annotated tag of the same name and time as the tag `id`.
    fn has_rewritten_tag(&self, id: ObjectId) -> Result<bool> {
        let text = self.history.object(id, Kind::Tag)?.data;
        let name = header(&text, "tag ").unwrap_or_default();
        let Some(&other) = self.refs.get(&[b"refs/tags/", name].concat()) else { return Ok(false) };
        let other = self.history.object(other, Kind::Tag)?.data;
        Ok(header(&other, "tagger ") == header(&text, "tagger "))
    }
}

fn header<'t>(tag: &'t [u8], prefix: &str) -> Option<&'t [u8]> {
    tag.lines().find_map(|line| line.strip_prefix(prefix.as_bytes()))
}
