//! Lets reads and pulls go on past damage, with mended copies that stand in for a bucket's files.
//!
//! The whole pack is downloaded, since any part of it may be needed to mend another. A damaged
//! index or table is worked out from the pack. Nothing in the bucket is changed.

use std::collections::BTreeMap;
use std::collections::btree_map::Entry;
use std::path::Path;
use std::sync::{Arc, Mutex, PoisonError, RwLock};

use super::{Examined, examine, forget_cached};
use crate::disk::{Content, HEAP_LIMIT, Spool};
use crate::error::{Error, Result};
use crate::odb::parity::Findings;
use crate::odb::thin::{self, Bases};
use crate::remote::client::Client;
use crate::remote::listing::PackFiles;
use crate::remote::manifest::{Listed, Name, Part};
use crate::remote::repair::DownloadedPack;
use crate::workers::on_own_pool;

/// The mended files of one call of the library, from which [`Client::receive`] reads.
#[derive(Default)]
pub(in crate::remote) struct StandIns {
    /// The plain text of each file, by its key.
    files: RwLock<BTreeMap<String, (Part, Arc<Content>)>>,
    /// It is locked during the work, so that other threads wait rather than repeat it.
    examined: Mutex<BTreeMap<Name, Stage>>,
}

/// How far the work on a pack has come.
#[derive(Clone, Copy, PartialEq)]
enum Stage {
    /// The pack can be read, and its index and table have not been looked at.
    Readable,
    /// Nothing more can be done.
    Done,
}

impl StandIns {
    pub(in crate::remote) fn get(&self, key: &str) -> Option<Arc<Content>> {
        let files = self.files.read().unwrap_or_else(PoisonError::into_inner);
        files.get(key).map(|(_, text)| Arc::clone(text))
    }

    /// How many there are. Work that failed may succeed once this has grown.
    pub(in crate::remote) fn count(&self) -> usize {
        self.files.read().unwrap_or_else(PoisonError::into_inner).len()
    }

    /// Adds a problem for each damaged file that has one.
    pub(super) fn report(&self, client: &Client, findings: &mut Findings) {
        for (key, (part, _)) in &*self.files.read().unwrap_or_else(PoisonError::into_inner) {
            findings.add_mended(&client.path(key), *part == Part::Pack);
        }
    }
}

/// Makes stand-ins for the files that may have caused `error`, where that can be done.
pub(in crate::remote) fn mend_after(client: &Client, error: &Error) -> Result<()> {
    let Error::Damaged { path, in_bucket, .. } = error else { return Ok(()) };
    if !in_bucket && !path.starts_with(&client.url) {
        return Ok(());
    }
    let (facts, before) = (client.parity.facts(), client.stand_ins().count());
    let blamed = path.file_name().and_then(|name| Listed::of_file(name.to_str()?, facts.hash));
    if let Some((file, part)) = blamed
        && let Some(pack) = facts.packs.iter().find(|pack| pack.name == file.name)
    {
        mend(client, pack, part)?;
    }
    // A thin pack takes the blame for the damage in any other that its deltas build on.
    let is_thin = |path: &Path| path.extension().is_some_and(|ending| ending == thin::EXTENSION);
    if is_thin(path) || path == Path::new(&client.url) {
        for pack in facts.packs.iter().filter(|pack| is_thin(pack.key(Part::Pack).as_ref())) {
            if client.stand_ins().count() == before {
                mend(client, pack, Part::Pack)?;
            }
        }
    }
    Ok(())
}

/// Mends a pack. If another `part` is blamed, mends its index and table too.
fn mend(client: &Client, pack: &Listed, part: Part) -> Result<()> {
    let mut examined = client.stand_ins().examined.lock().unwrap_or_else(PoisonError::into_inner);
    if let Entry::Vacant(stage) = examined.entry(pack.name) {
        // The caller may be a job on a pool whose other jobs wait for the lock.
        let found = on_own_pool(|| examine(client, pack))?;
        stage.insert(if let Examined::Lost = found { Stage::Done } else { Stage::Readable });
        if let Examined::Mended(mended) = found {
            put_in_place(client, pack, Part::Pack, mended.text);
        }
    }
    if part != Part::Pack && examined[&pack.name] == Stage::Readable {
        on_own_pool(|| derive_index_and_table(client, pack))?;
        examined.insert(pack.name, Stage::Done);
    }
    Ok(())
}

fn derive_index_and_table(client: &Client, pack: &Listed) -> Result<()> {
    let bases = Bases::new(client.parity.facts().hash, None);
    let download =
        DownloadedPack::download(client, &PackFiles { found: *pack, written: 0 }, &bases)?;
    let Some(DownloadedPack { files, is_sound: true, rebuilt }) = download else { return Ok(()) };
    // Reads go by the sizes in the manifest.
    for part in rebuilt.into_iter().filter(|&it| files.bytes(it).len() as u64 == pack.size(it)) {
        let mut text = Spool::new(&client.cache.dir, HEAP_LIMIT);
        text.append(files.bytes(part))?;
        put_in_place(client, pack, part, Arc::new(text.finish()?));
    }
    Ok(())
}

fn put_in_place(client: &Client, pack: &Listed, part: Part, text: Arc<Content>) {
    let (key, url) = (pack.key(part), &client.url);
    let source = if part == Part::Pack { "parity" } else { "its pack" };
    client.bucket.vault.warnings.send(format!(
        "{url}/{key} is damaged, and was read from {source}; \
         `store --store {url} verify --repair` restores it"
    ));
    client
        .stand_ins()
        .files
        .write()
        .unwrap_or_else(PoisonError::into_inner)
        .insert(key, (part, text));
    forget_cached(client, pack);
}
