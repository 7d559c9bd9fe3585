//! Answers a push: lists the refs, turns Git's refspecs into a request, and reports on each.
//!
//! No pack passes between Git and us. The clone is on this machine, so its objects are read in
//! place, and its older versions serve as the bases of what goes up to a bucket.

use std::collections::BTreeSet;
use std::io::Write;
use std::process::Command;

use bstr::ByteSlice;

use super::command::Refspec;
use super::hash_name;
use crate::error::{Error, Result};
use crate::history::exchange::{Rejection, Request, Update};
use crate::history::refs::RefMap;
use crate::history::removal::OWN_REFS;
use crate::object::ObjectId;
use crate::printable::Printable;
use crate::store::Store;

/// What a user needs to hear after [`Rejection::Removed`].
pub(super) const STALE_CLONE: [&str; 4] = [
    "this clone still has versions that were forgotten or purged there, and pushing would bring them back",
    "to go on, run `git fetch --force --tags`, and move only your own commits onto the new history:",
    "  git rebase --onto REMOTE/BRANCH OLD BRANCH    # OLD is the commit before your first",
    "or clone afresh; do not merge the two histories",
];

/// What Git has said of the push to come.
#[derive(Default)]
pub(super) struct Settings {
    pub is_dry_run: bool,
    pub is_atomic: bool,
    /// The refs of `--force-with-lease`. Git has compared each lease with the list of refs.
    pub leases: BTreeSet<Vec<u8>>,
    pub head: Option<Vec<u8>>,
}

/// Both sides' refs at the start of a push.
pub(super) struct Listing {
    theirs: RefMap,
    /// The clone's refs are read when Git reads them. A commit that is made later, while a
    /// `pre-push` hook is at work, must not go in place of the one that the hook has seen.
    ours: RefMap,
    current_branch: Vec<u8>,
}

impl Listing {
    pub(super) fn new(clone: &Store, mut theirs: RefMap) -> Result<Listing> {
        theirs.retain(|name, _| !name.starts_with(OWN_REFS));
        let (mut ours, (current_branch, head)) =
            (clone.location.readable().0, clone.location.follow(b"HEAD")?);
        ours.extend(head.map(|id| (b"HEAD".to_vec(), id)));
        Ok(Listing { theirs, ours, current_branch })
    }

    pub(super) fn write(
        &self,
        clone: &Store,
        names_hash: bool,
        output: &mut dyn Write,
    ) -> std::io::Result<()> {
        if names_hash {
            writeln!(output, ":object-format {}", hash_name(clone.odb.hash))?;
        }
        for (name, id) in &self.theirs {
            output.write_all(&[format!("{id} ").as_bytes(), name, b"\n"].concat())?;
        }
        writeln!(output)
    }

    pub(super) fn request(
        &self,
        clone: &Store,
        refspecs: Vec<Refspec>,
        settings: &Settings,
    ) -> Result<Request> {
        let update = |Refspec { source, target, is_forced }| {
            let new = match self.ours.get(&source) {
                None if !source.is_empty() => Some(rev_parse(clone, &source)?),
                known => known.copied(),
            };
            let (old, is_forced) =
                (self.theirs.get(&target).copied(), is_forced || settings.leases.contains(&target));
            Ok(Update { name: target, old, new, is_forced })
        };
        Ok(Request {
            updates: refspecs.into_iter().map(update).collect::<Result<_>>()?,
            is_atomic: settings.is_atomic,
            head: settings.head.clone(),
            current_branch: self.current_branch.clone(),
        })
    }
}

/// Asks Git what a source such as `HEAD~2` or `@{upstream}` stands for.
fn rev_parse(clone: &Store, source: &[u8]) -> Result<ObjectId> {
    let dir = &clone.repository()?.head_dir;
    let mut git = Command::new("git");
    git.arg("--git-dir").arg(dir).args(["rev-parse", "--verify", "--quiet", "--end-of-options"]);
    let ran = git.arg(source.to_os_str_lossy()).output().map_err(Error::io("run git in", dir))?;
    ObjectId::from_hex(ran.stdout.trim_ascii(), clone.odb.hash).ok_or_else(|| {
        Error::invalid(
            format!("Git does not know {}", Printable::text(source)),
            "push a branch, a tag or an id",
        )
    })
}

/// The line that tells Git what became of an update.
pub(super) fn status(
    clone: &Store,
    update: &Update,
    rejection: Option<Rejection>,
    settings: &Settings,
) -> Vec<u8> {
    let Some(rejection) = rejection else { return [b"ok ", &update.name[..], b"\n"].concat() };
    // Git knows the first five of these reasons by their wording, and adds its own advice.
    let reason = match rejection {
        Rejection::Moved if settings.leases.contains(&update.name) => "stale info",
        Rejection::NotFastForward if update.old.is_some_and(|old| clone.odb.lists(old)) => {
            "non-fast forward"
        }
        Rejection::Moved | Rejection::NotFastForward => "fetch first",
        Rejection::TagExists => "already exists",
        Rejection::NeedsForce => "needs force",
        Rejection::OwnRef => "refs/store/ is the store's own",
        Rejection::BadName => "not a ref that may be pushed",
        Rejection::Collides => "another ref has this name as a folder, or the reverse",
        Rejection::Removed => "has versions that were forgotten or purged",
        Rejection::BranchOfNoCommit => "a branch must point at a commit",
        Rejection::DeletesHead => "deletion of the current branch prohibited",
        Rejection::Atomic => "atomic push failed",
    };
    [b"error ", &update.name[..], b" ", reason.as_bytes(), b"\n"].concat()
}
