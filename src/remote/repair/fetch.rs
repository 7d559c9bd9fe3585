//! Downloads and verifies a pack, and makes its index and table anew if the bucket's are bad.

use std::io::Write;
use std::path::Path;
use std::sync::Arc;

use crate::disk::{self, Access};
use crate::error::{Error, Result, unless_damaged};
use crate::odb::thin::Bases;
use crate::odb::{Odb, Verifier};
use crate::progress::Progress;
use crate::remote::cache::DISK;
use crate::remote::client::Client;
use crate::remote::listing::PackFiles;
use crate::remote::manifest::Part;
use crate::remote::upload::Outgoing;

/// A pack of the bucket, whole on this machine.
pub(in crate::remote) struct Fetched {
    pub files: Outgoing,
    /// Whether every checksum holds, and every hash unless it is thin.
    pub is_sound: bool,
    /// The parts that the bucket lacks, or has in another form than `files`.
    pub stale: Vec<Part>,
}

impl Fetched {
    /// Gives `None` if the pack is absent, or too damaged to tell what it holds.
    pub(in crate::remote) fn download(
        client: &Client,
        files: &PackFiles,
        bases: &Arc<Bases>,
    ) -> Result<Option<Fetched>> {
        let (found, hash, quiet) = (&files.found, bases.hash, Progress::default());
        let is_its_own = |it: &Fetched| client.naming.of(it.files.checksum) == found.name.hash;
        if found.is_thin() {
            let bytes = client.whole(found, Part::Pack, &quiet.stage("", 0));
            let path = client.path(&found.key(Part::Pack));
            let files =
                unless_damaged(bytes.and_then(|it| Outgoing::thin(&path, it.into(), bases)))?;
            let fetched = |files: Outgoing| Fetched {
                is_sound: files.pack.check().is_ok(),
                files,
                stale: Vec::new(),
            };
            return Ok(files.map(fetched).filter(is_its_own));
        }
        let (scratch, stage) = (disk::temporary_folder(&client.cache.dir)?, quiet.stage("", 0));
        let paths = found
            .format
            .extensions()
            .map(|ending| scratch.path().join("pack").with_extension(ending));
        let save = |part, path: &Path| {
            let mut file = DISK.temp_file(scratch.path(), Access::ReadOnly)?;
            let write = &mut |bytes: &[u8]| file.write_all(bytes).map_err(Error::io("write", path));
            client.download(found, part, &stage, write)?;
            file.persist(path)
        };
        let load = |stale: &[Part]| {
            let files = Outgoing::load(found.format, [&paths[0], &paths[1]], hash)?;
            let stage = client.progress.stage("Verifying", files.pack.count() as usize);
            let is_sound =
                unless_damaged(Verifier::new(hash, &stage).pack(&*files.pack))?.is_some();
            let fetched = Fetched { files, is_sound, stale: stale.to_vec() };
            Ok(Some(fetched).filter(is_its_own))
        };
        if !files.has(Part::Pack) || unless_damaged(save(Part::Pack, &paths[0]))?.is_none() {
            return Ok(None);
        }
        let is_sound = |fetched: &Fetched| fetched.is_sound;
        let with_own_index = save(Part::Index, &paths[1]).and_then(|()| load(&[]));
        let mut fetched = unless_damaged(with_own_index)?.flatten();
        if !fetched.as_ref().is_some_and(is_sound) {
            let rebuilt =
                Odb::from_packs(hash, scratch.path(), Vec::new()).rebuild_index(&paths[0]);
            let rebuilt = unless_damaged(rebuilt.and_then(|()| load(&[Part::Index])))?.flatten();
            fetched = rebuilt.filter(is_sound).or(fetched);
        }
        let Some(mut fetched) = fetched else { return Ok(None) };
        let table = unless_damaged(client.whole(found, Part::Table, &stage))?;
        let differs = |table: &[u8]| fetched.is_sound && table != fetched.files.bytes(Part::Table);
        if table.is_none_or(|table| table.is_empty() || differs(&table)) {
            fetched.stale.push(Part::Table);
        }
        Ok(Some(fetched))
    }
}
