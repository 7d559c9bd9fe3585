//! Git's commit-graph, a cache of commits that we never use but must not leave out of date.
//!
//! `git fsck` fails if the graph lists a commit that is gone. The graph is either the one file
//! `objects/info/commit-graph`, or a chain of layers in `objects/info/commit-graphs/`.

use crate::disk;
use crate::error::Result;
use crate::odb::Odb;

/// Durably deletes the graph. Git works without one, and `git commit-graph write` makes another.
pub(super) fn delete(odb: &Odb) -> Result<()> {
    let (info, disk) = (odb.loose().dir.join("info"), odb.disk);
    if disk.remove(&info.join("commit-graph"))? {
        disk.sync_dir(&info)?;
    }
    let layers = info.join("commit-graphs");
    // The list of layers must be gone before any layer is.
    if disk.remove(&layers.join("commit-graph-chain"))? {
        disk.sync_dir(&layers)?;
    }
    let files = disk::list(&layers)?.into_iter().map(|name| layers.join(name));
    for layer in files.filter(|file| file.extension().is_some_and(|ending| ending == "graph")) {
        disk.remove(&layer)?;
    }
    Ok(())
}
