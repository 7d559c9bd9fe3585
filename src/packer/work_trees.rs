//! Finds the objects that Git's work trees need, so that a pack does not drop them.
//!
//! `git worktree add` can check out any snapshot of a store. The work tree then has a `HEAD`, an
//! index and perhaps refs of its own, all in `worktrees/NAME/`, and Git fails there if an object
//! that they name is gone.

use std::path::{Path, PathBuf};

use crate::disk;
use crate::error::Result;
use crate::object::{HashKind, IdSet, ObjectId};
use crate::odb::Repository;

/// The ids in each work tree's `HEAD` and refs, and those of `candidates` that are in an index.
pub(super) fn roots(repository: &Repository, candidates: &IdSet) -> Result<IdSet> {
    let (linked, hash) = (children(&repository.dir.join("worktrees"))?, repository.hash);
    let mut roots = IdSet::default();
    for dir in &linked {
        add_refs(vec![dir.join("HEAD"), dir.join("refs")], hash, &mut roots)?;
    }
    // The store has an index of its own if Git was once run on it with `--work-tree`.
    for dir in linked.iter().chain([&repository.dir]) {
        for file in children(dir)?.iter().filter(|file| is_index(file)) {
            let index = disk::read(file)?.unwrap_or_default();
            // Every version and extension of the index holds its ids as plain bytes, so a search
            // finds them all without a parser. A chance match would only keep an object longer.
            let ids = index.windows(hash.id_len()).map(ObjectId::new);
            roots.extend(ids.filter(|id| candidates.contains(id)));
        }
    }
    Ok(roots)
}

/// Adds the ids in some files of refs, or folders of them. A ref that names a branch is passed
/// over, since branches belong to the whole repository and are roots already.
fn add_refs(mut pending: Vec<PathBuf>, hash: HashKind, roots: &mut IdSet) -> Result<()> {
    while let Some(path) = pending.pop() {
        if path.symlink_metadata().is_ok_and(|found| found.is_dir()) {
            pending.extend(children(&path)?);
        } else if let Some(text) = disk::read(&path)? {
            roots.extend(ObjectId::from_hex(text.trim_ascii(), hash));
        }
    }
    Ok(())
}

/// Whether a file is an index, or the shared part of one that `core.splitIndex` has split.
fn is_index(file: &Path) -> bool {
    let name = file.file_name().unwrap_or_default().as_encoded_bytes();
    name == b"index" || name.starts_with(b"sharedindex.")
}

fn children(dir: &Path) -> Result<Vec<PathBuf>> {
    Ok(disk::list(dir)?.iter().map(|name| dir.join(name)).collect())
}
