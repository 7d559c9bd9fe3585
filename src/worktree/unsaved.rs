//! Finds what adding files and folders again would record, and stores nothing.
//!
//! A folder is read just as by an add, with the same cache of file times. Its new trees are kept
//! in memory, so only the folders that differ are compared with the snapshot.

use std::io::Read;
use std::path::{Path, PathBuf};

use bstr::ByteSlice;
use rayon::prelude::*;

use super::ids;
use super::options::AddOptions;
use super::origins::Origins;
use super::read::{Condition, FileReader, Sink};
use super::report::AddReport;
use super::scan::{Folder, State, mode_of};
use super::source::{Source, Type};
use super::stat_cache::{self, StatCache};
use super::tracked::OnDisk;
use crate::disk::access::Rights;
use crate::disk::user_file::{FileId, Stamp};
use crate::error::{Error, Result};
use crate::history::name::{self, Root};
use crate::history::permissions::{Permissions, Record, StoreOwner};
use crate::history::{Change, History, Listings, Node};
use crate::object::tree::Mode;
use crate::object::{Kind, ObjectId};
use crate::progress::Stage;

/// Stands for a folder in the name of our own cache. That has the files which no add's cache has:
/// those that were added on their own, and those that were restored or touched since. It must stay
/// apart, since an add trusts its cache to list only objects that an add has checked.
const OWN_CACHE: &str = "status";

/// One comparison of the disk with the newest snapshot.
pub(crate) struct Comparison<'a> {
    /// Its memory is given the trees of the folders on disk.
    pub history: History<'a>,
    pub root: &'a Root,
    /// The store's own folder, which is skipped.
    pub store: Option<FileId>,
    pub origins: &'a Origins,
    /// The permissions in the newest snapshot.
    pub record: Record,
    pub store_owner: StoreOwner,
    pub stage: &'a Stage<'a>,
}

/// What is not saved of one file or folder.
#[derive(Default)]
pub(crate) struct Unsaved {
    /// By whole names. One from a node to itself is of its permissions.
    pub changes: Vec<Change>,
    /// Why some files could not be compared.
    pub failures: Vec<Error>,
    /// What the next comparison need not read again.
    known: Vec<stat_cache::Record>,
}

/// Hashes files, and keeps trees in memory.
struct Unstored<'a>(History<'a>);

impl Sink for Unstored<'_> {
    fn put(&self, kind: Kind, content: &[u8]) -> Result<ObjectId> {
        if kind == Kind::Tree { self.0.derive(content) } else { self.0.odb.hash.put(kind, content) }
    }

    fn put_file(&self, input: &mut dyn Read, size: u64, path: &Path) -> Result<Option<ObjectId>> {
        self.0.odb.hash.put_file(input, size, path)
    }
}

impl Comparison<'_> {
    /// Compares each of `sources`, which are in order of name.
    pub(crate) fn run(&self, sources: &[(Vec<u8>, OnDisk)]) -> Result<Vec<Unsaved>> {
        let (history, mut listings) = (self.history, Listings::default());
        let newest = self.origins.tree().map(Node::tree);
        let olds = sources.iter().map(|(name, _)| listings.below(&history, newest, name));
        let olds = olds.collect::<Result<Vec<_>>>()?;
        let repository = history.refs.repository().ok().filter(|repository| repository.ours);
        let cache = StatCache::load(repository, history.odb, Path::new(OWN_CACHE), false);
        let all = sources.par_iter().zip(olds).map(|((name, how), old)| {
            match self.compare(name, how, old, &cache) {
                Err(error @ Error::Io { .. }) => {
                    Ok(Unsaved { failures: vec![error], ..Unsaved::default() })
                }
                outcome => outcome,
            }
        });
        let all = all.collect::<Result<Vec<_>>>()?;
        let known = all.iter().flat_map(|unsaved| &unsaved.known).copied();
        let known = Vec::from_iter(known.filter(|record| history.odb.lists(record.id)));
        if repository.is_some() && known.iter().any(|record| cache.get(&record.key).is_none()) {
            // Without the cache, the next comparison is only slower.
            let _ = cache.save(known);
        }
        Ok(all)
    }

    fn compare(
        &self,
        name: &[u8],
        how: &OnDisk,
        old: Option<Node>,
        cache: &StatCache<'_>,
    ) -> Result<Unsaved> {
        let (history, path, mut unsaved) =
            (self.history, how.absolute(self.root), Unsaved::default());
        let followed = how.is_named.then(|| path.metadata().ok()).flatten();
        let found = followed.map_or_else(|| ids::look(&path), |found| Ok(Some(found)))?;
        let is_renamed = how.is_named && self.root.name_of(&path).0 != name;
        let (sink, mut chmods) = (&Unstored(history), Vec::new());
        let reader = FileReader { sink, odb: history.odb, stage: self.stage, gate: None };
        let new = match found.as_ref().and_then(|found| Some((found, mode_of(found)?))) {
            // A folder that was added under another name need not stay where it was.
            None if is_renamed => return Ok(unsaved),
            None => None,
            Some((_, Mode::TREE)) => {
                let (source, node) =
                    self.read_folder(name, &path, how, (reader, cache), &mut unsaved)?;
                let folders = source.folder.as_ref().map_or(&[][..], |folder| &folder.folders);
                chmods.par_extend(folders.par_iter().flat_map_iter(|it| self.chmods_in(name, it)));
                Some(node)
            }
            Some((found, mode)) => {
                let mut key = cache.key(b"", name, Stamp::of(found));
                // A commit to a database may change only its log.
                key.take_if(|_| has_side_file(&path));
                let mut id = key.and_then(|key| cache.get(&key));
                if id.is_none() {
                    let reading = reader.file(&path, mode == Mode::SYMLINK)??;
                    key.take_if(|_| reading.condition != Condition::Settled);
                    id = Some(reading.node.id);
                }
                unsaved.known.extend(key.zip(id).map(|(key, id)| stat_cache::Record { key, id }));
                id.map(|id| Node { mode, id })
            }
        };
        if let Some((node, found)) = new.zip(found) {
            chmods.extend(self.chmod(name.to_vec(), node, Rights::of(&found), || path.clone()));
        }

        let whole = |old, new| history.changes(Change { name: name.to_vec(), old, new });
        let mut changes = match old.zip(new) {
            Some((from, to)) if from.is_tree() != to.is_tree() => {
                [whole(old, None)?, whole(None, new)?].concat()
            }
            _ => whole(old, new)?,
        };
        let foreign = self.origins.foreign(name, &path, is_renamed, &changes);
        let added = changes.iter().filter(|change| change.old.is_none());
        let added: foldhash::HashSet<_> = added.map(|change| &change.name).collect();
        chmods.retain(|chmod| !added.contains(&chmod.name));
        let stays = |name: &[u8]| name::upwards(name).any(|it| foreign.kept.contains_key(it));
        changes.retain(|change| !stays(&change.name));
        Ok(Unsaved { changes: [changes, chmods].concat(), ..unsaved })
    }

    fn read_folder<'s>(
        &'s self,
        name: &[u8],
        path: &'s Path,
        how: &OnDisk,
        (reader, cache): (FileReader<'_>, &StatCache<'_>),
        unsaved: &mut Unsaved,
    ) -> Result<(Source<'s>, Node)> {
        let given = if name.is_empty() { ".".into() } else { name.to_os_str_lossy().into_owned() };
        let options =
            AddOptions { name: Some(given), excludes: how.excludes.clone(), ..Default::default() };
        let root = self.root.seen_from(&how.current);
        let mut source =
            Source::new(self.history, &root, &self.store, path, Type::Folder, &options)?;
        let folder = source.folder.as_mut().expect("the source is a folder");
        let mut unknown = Vec::new();
        for (at, Folder { entries, .. }) in folder.folders.iter_mut().enumerate() {
            for (place, entry) in entries.iter_mut().enumerate() {
                if let (State::Unread, Some(key)) = (&entry.state, entry.key) {
                    entry.state = cache.get(&key).map_or(State::Unread, State::Stored);
                    unknown.push((at, place));
                }
            }
        }
        let (node, mut report) = (folder.store(reader)?, AddReport::default());
        let known = unknown.into_iter().map(|(at, place)| &folder.folders[at].entries[place]);
        let known =
            known.filter_map(|it| Some(stat_cache::Record { key: it.key?, id: it.node()?.id }));
        unsaved.known.extend(known);
        folder.report(&mut report);
        report.sort();
        unsaved.failures = report.failures;
        Ok((source, node))
    }

    /// The entries of a folder within `top` whose permissions are not the recorded ones.
    fn chmods_in<'f>(
        &'f self,
        top: &[u8],
        folder: &'f Folder,
    ) -> impl Iterator<Item = Change> + use<'f> {
        let above = name::join(top, &folder.name);
        folder.entries.iter().filter_map(move |entry| {
            let name = name::join(&above, &entry.name);
            self.chmod(name, entry.node()?, entry.rights, || folder.path_of(&entry.name))
        })
    }

    fn chmod(
        &self,
        name: Vec<u8>,
        node: Node,
        rights: Rights,
        path: impl Fn() -> PathBuf,
    ) -> Option<Change> {
        let old = self.record.get(&name, node.mode);
        let differs = |rights| {
            old.changes_to(Permissions::on_disk(rights, node.mode, self.store_owner), node.mode)
        };
        // An access control list may account for the difference. It is costly to ask for.
        let with_list = || {
            let path = path();
            let found = path.metadata().ok().filter(|_| node.mode != Mode::SYMLINK);
            found.map_or(rights, |found| Rights::with_list(&path, &found))
        };
        // A whole snapshot has no permissions until its folder is added.
        let is_unset = name.is_empty() && old == Permissions::UNKNOWN;
        let is_change = !is_unset && differs(rights) && differs(with_list());
        is_change.then_some(Change { name, old: Some(node), new: Some(node) })
    }
}

fn has_side_file(database: &Path) -> bool {
    super::sqlite::APPLIED.iter().any(|ending| {
        let mut side = database.as_os_str().to_owned();
        side.push(ending);
        Path::new(&side).exists()
    })
}
