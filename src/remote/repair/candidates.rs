//! Downloads every pack of a bucket, and decides which of them a repaired manifest lists.

use std::cmp::Reverse;
use std::collections::BTreeMap;
use std::sync::Arc;

use super::fetch::DownloadedPack;
use crate::error::Result;
use crate::object::IdSet;
use crate::odb::Pack;
use crate::odb::thin::Bases;
use crate::remote::client::{Client, LARGE_AT_ONCE};
use crate::remote::dependencies::{Dependencies, provides};
use crate::remote::listing::{Listing, PackFiles};
use crate::remote::manifest::{Entries, Listed, Name, Part};
use crate::remote::open_packs::PackHistory;
use crate::workers::map_on_own_threads;

/// A pack that the repaired manifest could list.
pub(super) struct Candidate {
    pub name: Name,
    pub download: DownloadedPack,
    /// What other packs must provide: the objects that its own refer to, and its bases.
    pub needs: IdSet,
}

impl Candidate {
    pub(super) fn pack(&self) -> &dyn Pack {
        &*self.download.files.pack
    }

    pub(super) fn shared_pack(&self) -> Arc<dyn Pack> {
        Arc::clone(&self.download.files.pack)
    }

    /// Its entry in the manifest, with the sizes of its files as they are on this machine.
    pub(super) fn listed(&self, client: &Client) -> Listed {
        self.download.files.listed(client, self.name.generation)
    }
}

/// All that some packs provide.
pub(super) fn provided_by<'a>(packs: impl IntoIterator<Item = &'a Candidate>) -> IdSet {
    packs.into_iter().flat_map(|pack| provides(pack.pack())).collect()
}

/// The packs that `entries` list, and the unlisted ones whose needs can be met. No other may be
/// listed, because a push takes it that a bucket with an object has all that the object refers to.
/// Sound packs come first, and among those the large ones.
///
/// A damaged pack that is not listed counts only if the manifest `went_back`. Otherwise it is an
/// unfinished push, and the machine that began it has a better copy.
pub(super) fn download_all(
    client: &Client,
    listing: &Listing,
    entries: &Entries,
    bases: &Arc<Bases>,
    went_back: bool,
) -> Result<Vec<Candidate>> {
    let download = |files: &&PackFiles| {
        let (name, needs) = (files.found.name, IdSet::default());
        let download = DownloadedPack::download(client, files, bases)?;
        Ok(download.map(|download| Candidate { name, download, needs }))
    };
    let files = Vec::from_iter(listing.packs.values());
    let downloads = map_on_own_threads(&files, LARGE_AT_ONCE, download)?;
    let mut downloads = Vec::from_iter(downloads.into_iter().flatten());
    downloads.sort_by_key(|pack| !pack.download.is_sound);
    bases.set(downloads.iter().map(Candidate::shared_pack));

    let is_listed = |pack: &Candidate| entries.packs.contains_key(&pack.name);
    let mut all = Vec::new();
    for candidate in downloads {
        let alone = PackHistory::of_packs(client, bases.hash, vec![candidate.shared_pack()]);
        let needs = Dependencies::of(alone.history(), candidate.pack())?;
        client.progress.check()?;
        let is_usable = needs.is_complete && (candidate.download.is_sound || went_back);
        if is_listed(&candidate) || is_usable {
            all.push(Candidate { needs: needs.ids, ..candidate });
        }
    }
    // Dropping one pack can leave others without what they need, so repeat until none is dropped.
    loop {
        let (held, count) = (provided_by(&all), all.len());
        all.retain(|pack| is_listed(pack) || pack.needs.is_subset(&held));
        if all.len() == count {
            all.sort_by_key(|pack| Reverse((pack.download.is_sound, pack.pack().count())));
            return Ok(all);
        }
    }
}

/// Adds to `entries` the candidates that have something new, and returns those. Then takes out the
/// packs that are lost or damaged, if the others can do without them.
pub(super) fn choose<'a>(
    client: &Client,
    candidates: &'a [Candidate],
    entries: &mut Entries,
    done: &mut Vec<String>,
) -> Vec<&'a Candidate> {
    let by_name: BTreeMap<_, _> = candidates.iter().map(|pack| (pack.name, pack)).collect();
    let is_sound = |name: &Name| by_name.get(name).is_some_and(|pack| pack.download.is_sound);
    let (sound, unsound): (Vec<Name>, Vec<Name>) =
        entries.packs.keys().copied().partition(is_sound);
    let sound = Vec::from_iter(sound.iter().map(|name| by_name[name]));
    let mut held = provided_by(sound.iter().copied());

    // If no listed pack is lost, whatever a retired pack alone has was removed on purpose.
    let is_spent = |name: &Name| unsound.is_empty() && entries.retired.contains_key(name);
    let is_offered = |pack: &&Candidate| !unsound.contains(&pack.name) && !is_spent(&pack.name);
    let offered = Vec::from_iter(candidates.iter().filter(is_offered));
    let wanted = IdSet::from_iter(offered.iter().flat_map(|pack| pack.needs.iter().copied()));
    let mut adopted = Vec::new();
    for pack in offered {
        let new = pack.pack().ids().filter(|id| !held.contains(id)).count();
        let fills_a_gap = |id| wanted.contains(&id) && !held.contains(&id);
        if new > 0 || provides(pack.pack()).any(fills_a_gap) {
            held.extend(provides(pack.pack()));
            let listed = pack.listed(client);
            done.push(format!("listed {}, with {new} more objects", listed.key(Part::Pack)));
            entries.packs.insert(pack.name, listed);
            entries.retired.remove(&pack.name);
            adopted.push(pack);
        }
    }

    let is_whole = sound.iter().chain(&adopted).all(|pack| pack.needs.is_subset(&held))
        && entries.refs.values().all(|id| held.contains(id));
    for name in unsound.iter().filter(|_| is_whole) {
        if by_name.get(name).is_none_or(|pack| pack.pack().ids().all(|id| held.contains(&id)))
            && let Some(lost) = entries.packs.remove(name)
        {
            done.push(format!("unlisted {}, since other packs stand in", lost.key(Part::Pack)));
        }
    }
    adopted
}
