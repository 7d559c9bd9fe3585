//! Dates each file of an add by the time at which it was last modified.

use std::collections::BTreeMap;
use std::path::Path;
use std::time::{Duration, UNIX_EPOCH};

use super::options::AddOptions;
use super::source::{Stored, Type};
use crate::error::{Error, Result};
use crate::history::{Node, name};
use crate::printable::Printable;

/// What goes into one snapshot.
#[derive(Default)]
pub(super) struct Dated {
    pub time: Option<i64>,
    /// The places of the sources that are added whole.
    pub sources: Vec<usize>,
    /// Files that are added ahead of the folder that they are in.
    pub files: Vec<(Vec<u8>, Node)>,
}

/// Shares out what was stored among snapshots, the earliest first.
pub(super) fn snapshots(stored: &[Stored<'_>], options: &AddOptions) -> Result<Vec<Dated>> {
    if !options.date_by_mtime {
        let sources = Vec::from_iter(0..stored.len());
        return Ok(vec![Dated { time: options.time, sources, files: Vec::new() }]);
    }
    // Copies under one name are a snapshot each. Different names share one for each second.
    let mut snapshots = BTreeMap::<(Duration, usize), Dated>::new();
    let is_copy = options.name.is_some();
    let key = |time: Duration, place| {
        if is_copy { (time, place) } else { (Duration::from_secs(time.as_secs()), 0) }
    };
    for (place, Stored { source, .. }) in stored.iter().enumerate() {
        let own = modified(source.path, source.kind == Type::Link)?;
        let (mut newest_file, mut newest) = (None, own);
        for (file, node) in source.folder.iter().flat_map(|folder| folder.nodes()) {
            let inside =
                file[source.name.len()..].strip_prefix(b"/").unwrap_or(&file[source.name.len()..]);
            let time = match modified(&name::below(source.path, inside), true) {
                // It has gone since it was read, and so gets the date of its folder.
                Err(error) if error.is_absent_file() => continue,
                time => time?,
            };
            newest = newest.max(time);
            if !node.is_tree() {
                newest_file = newest_file.max(Some(time));
                if !is_copy {
                    snapshots.entry(key(time, place)).or_default().files.push((file, node));
                }
            }
        }
        // A folder's own time tells when a file was deleted from it, but copying resets it.
        let time = if is_copy { newest_file.unwrap_or(own) } else { newest };
        snapshots.entry(key(time, place)).or_default().sources.push(place);
    }
    let dated = |((time, _), dated): ((Duration, _), _)| Dated {
        time: time.as_secs().try_into().ok(),
        ..dated
    };
    Ok(snapshots.into_iter().map(dated).collect())
}

/// The time since 1970 at which a file, or a link itself, was last modified.
fn modified(path: &Path, is_link: bool) -> Result<Duration> {
    let metadata = if is_link { path.symlink_metadata() } else { path.metadata() };
    let time = metadata.and_then(|found| found.modified()).map_err(Error::io("read", path))?;
    time.duration_since(UNIX_EPOCH).map_err(|_| {
        let cause = format!("{} was last modified before 1970", Printable::path(path));
        Error::invalid(cause, "Git's format has no such dates; add it alone, with another")
    })
}
