//! What the remote helper needs of a bucket: its refs, its objects in place, and a push.

use std::path::Path;
use std::sync::Arc;

use super::address::Address;
use super::audit::{self, Audit};
use super::client::{SMALL_AT_ONCE, downloads_at_once};
use super::manifest::{MANIFEST, Part};
use super::open_packs::{self, OpenPacks};
use super::pack::RemotePack;
use super::state::State;
use super::{Remote, RemoteOptions, push};
use crate::error::{Error, Result};
use crate::history::exchange::{Rejection, Request};
use crate::history::refs::RefMap;
use crate::history::{History, Memory};
use crate::object::{HashKind, ObjectId};
use crate::odb::{Odb, Pack, Repository};
use crate::packer::PackOptions;
use crate::progress::Progress;
use crate::workers::map_on_own_threads;

/// Is told which objects are about to be read, so that it can fetch them in few requests.
pub(crate) type Prefetch<'a> = &'a dyn Fn(&[ObjectId]) -> Result<()>;

impl Remote {
    /// The bucket in a folder, if the folder holds one.
    pub(crate) fn in_folder(path: &Path, options: &RemoteOptions) -> Result<Option<Remote>> {
        let holds_bucket = path.join(MANIFEST).is_file() && path.join("probe").is_file();
        if !holds_bucket || Repository::was_store(path) {
            return Ok(None);
        }
        let folder = path.canonicalize().map_err(Error::io("find", path))?;
        Remote::at(&Address::Folder(folder), options).map(Some)
    }

    /// The hash and the refs, unless the bucket is still to be made.
    pub(crate) fn refs(&self) -> Result<Option<(HashKind, RefMap)>> {
        self.0.for_call(&Progress::default(), |client| {
            Ok(State::find_unless_vanished(client)?.map(|it| (it.manifest.hash, it.all.refs)))
        })
    }

    pub(crate) fn push_for_git(
        &self,
        clone: History<'_>,
        request: &Request,
        options: &PackOptions,
    ) -> Result<Vec<Option<Rejection>>> {
        self.0
            .for_call(&options.progress, |client| push::git::push(client, clone, request, options))
    }

    /// Lets `read` see the bucket's history as it is now. An object that `clone` has is read there.
    pub(crate) fn read_for_git(
        &self,
        clone: Option<&Odb>,
        progress: &Progress,
        read: &mut dyn FnMut(History<'_>, Prefetch<'_>) -> Result<()>,
    ) -> Result<()> {
        self.0.for_call(progress, |client| {
            let mut state = State::read(client)?;
            // Git would take an older manifest for a forced push, and move its own refs back.
            if audit::is_due(client, &mut state)? {
                Audit::run(client, &mut state)?.check_manifest(client)?;
            }
            let hash = state.manifest.hash;
            let clone = clone.filter(|odb| odb.hash == hash).map(|odb| odb.with_packs(Vec::new()));
            let clone = clone.transpose()?.map(Arc::new);
            let packs = state.retry_if_replaced(client, |state| {
                let packs = OpenPacks::following(client, state, clone.clone(), false)
                    .packs(state, progress)?;
                match &clone {
                    Some(clone) => open_packs::warm_unknown(&packs, clone)?,
                    None => _ = map_on_own_threads(&packs, SMALL_AT_ONCE, |pack| pack.warm())?,
                }
                Ok(packs)
            })?;
            let odb = &match &clone {
                Some(clone) => clone.with_packs(open_packs::as_packs(&packs))?,
                None => Odb::from_packs(hash, client.url.as_ref(), open_packs::as_packs(&packs)),
            };
            let history =
                History { odb, refs: &state.location(client), memory: &Memory::default() };
            read(history, &|ids| prefetch(&packs, ids, progress))
        })
    }
}

/// Downloads each pack of which most is wanted, and from the others the ranges that are.
fn prefetch(packs: &[Arc<RemotePack>], ids: &[ObjectId], progress: &Progress) -> Result<()> {
    let stage = progress.stage("Downloading bytes", 0);
    let largest = packs.iter().map(|pack| pack.listed.size(Part::Pack)).max().unwrap_or(0);
    let fetch = |pack: &Arc<RemotePack>| {
        let wanted = Vec::from_iter(ids.iter().filter_map(|id| pack.find(id)));
        let outcome = match 2 * wanted.len() > pack.count() as usize {
            true => pack.download(&stage).map(drop),
            false => pack.prefetch(&wanted, &stage),
        };
        // A pack that has just been replaced is no loss: each read then finds its successor.
        crate::error::unless_damaged(outcome).map(drop)
    };
    map_on_own_threads(packs, downloads_at_once(largest), fetch).map(drop)
}
