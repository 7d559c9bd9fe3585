//! Downloads and verifies a pack, and makes its index and table anew if the bucket's are bad.

use std::io::Write;
use std::path::Path;
use std::sync::Arc;

use crate::disk::{self, Access, Content};
use crate::error::{Error, Result, unless_damaged};
use crate::object::HashKind;
use crate::odb::large::LargeFile;
use crate::odb::thin::Bases;
use crate::odb::{Odb, Verifier};
use crate::progress::Progress;
use crate::remote::cache::DISK;
use crate::remote::client::Client;
use crate::remote::listing::PackFiles;
use crate::remote::manifest::{Listed, Part};
use crate::remote::upload::Outgoing;

/// A pack of the bucket, whole on this machine.
pub(in crate::remote) struct DownloadedPack {
    pub files: Outgoing,
    /// Whether every checksum holds. For a full pack, the hash of each object was checked too.
    pub is_sound: bool,
    /// The parts that the bucket lacks or has in a damaged form, and that were made anew here.
    pub rebuilt: Vec<Part>,
}

impl DownloadedPack {
    /// Returns `None` if the pack is absent, or too damaged to tell what it holds.
    pub(in crate::remote) fn download(
        client: &Client,
        files: &PackFiles,
        bases: &Arc<Bases>,
    ) -> Result<Option<DownloadedPack>> {
        match files.found.is_thin() {
            _ if !files.has(Part::Pack) => Ok(None),
            true => DownloadedPack::thin(client, &files.found, bases),
            false => DownloadedPack::full(client, &files.found, bases.hash),
        }
    }

    fn thin(client: &Client, pack: &Listed, bases: &Arc<Bases>) -> Result<Option<DownloadedPack>> {
        let bytes = client.whole(pack, Part::Pack, &Progress::default().stage("", 0));
        let path = client.path(&pack.key(Part::Pack));
        let open = |bytes: Content| match pack.is_large() {
            true => LargeFile::new(&path, bytes.into(), bases.hash)
                .map(|file| Outgoing::large(file.into(), bases.large.clone())),
            false => Outgoing::thin(&path, bytes.into(), bases),
        };
        let files = unless_damaged(bytes.and_then(open))?;
        Ok(files.filter(|files| matches_name(client, files, pack)).map(|files| DownloadedPack {
            is_sound: files.pack.check().is_ok(),
            files,
            rebuilt: Vec::new(),
        }))
    }

    fn full(client: &Client, pack: &Listed, hash: HashKind) -> Result<Option<DownloadedPack>> {
        let scratch = client.cache.scratch_folder()?;
        let path_with = |ending| scratch.path().join("pack").with_extension(ending);
        let [pack_path, index_path] = pack.format.extensions().map(path_with);
        if unless_damaged(save(client, pack, Part::Pack, &pack_path))?.is_none() {
            return Ok(None);
        }
        let verify = |rebuilt: Vec<Part>| {
            let files = Outgoing::load(pack.format, [&pack_path, &index_path], hash)?;
            let stage = client.progress.stage("Verifying", files.pack.count() as usize);
            let verified = unless_damaged(Verifier::new(hash, &stage).pack(&*files.pack))?;
            let download = DownloadedPack { files, is_sound: verified.is_some(), rebuilt };
            Ok(Some(download).filter(|it| matches_name(client, &it.files, pack)))
        };

        let saved = save(client, pack, Part::Index, &index_path);
        let mut best = unless_damaged(saved.and_then(|()| verify(Vec::new())))?.flatten();
        if !best.as_ref().is_some_and(|download| download.is_sound) {
            let indexed =
                Odb::from_packs(hash, scratch.path(), Vec::new()).rebuild_index(&pack_path);
            let reindexed = unless_damaged(indexed.and_then(|()| verify(vec![Part::Index])))?;
            best = reindexed.flatten().filter(|download| download.is_sound).or(best);
        }
        let Some(mut download) = best else { return Ok(None) };
        if download.needs_new_table(client, pack)? {
            download.rebuilt.push(Part::Table);
        }
        Ok(Some(download))
    }

    /// Whether the bucket's table is lost or wrong. One that was made from a damaged pack may be
    /// wrong itself, so it only replaces a table that is lost.
    fn needs_new_table(&self, client: &Client, pack: &Listed) -> Result<bool> {
        let table = client.whole(pack, Part::Table, &Progress::default().stage("", 0));
        let differs = |table: &[u8]| self.is_sound && table != self.files.bytes(Part::Table);
        Ok(unless_damaged(table)?.is_none_or(|table| table.is_empty() || differs(&table)))
    }
}

/// Whether `files` are the pack that their name in the bucket says, and not another in its place.
fn matches_name(client: &Client, files: &Outgoing, pack: &Listed) -> bool {
    client.naming.of(files.checksum) == pack.name.hash
}

/// Downloads one file of a pack to `path`.
fn save(client: &Client, pack: &Listed, part: Part, path: &Path) -> Result<()> {
    let mut file = DISK.temp_file(disk::parent(path), Access::ReadOnly)?;
    let write = &mut |bytes: &[u8]| file.write_all(bytes).map_err(Error::io("write", path));
    client.download(pack, part, &Progress::default().stage("", 0), write)?;
    file.persist(path)
}
