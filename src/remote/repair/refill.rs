//! Sends again, from a store on this machine, the objects that a bucket has lost.
//!
//! Only what the bucket's own refs lead to is sent, so nothing comes back that was removed.

use std::cell::Cell;
use std::sync::Arc;

use super::{Candidate, provides};
use crate::error::{Error, Result, unless_damaged};
use crate::object::{IdMap, IdSet, ObjectId};
use crate::odb::thin::Bases;
use crate::odb::{Odb, PackFormat};
use crate::packer::{self, PackOptions};
use crate::remote::cache::DISK;
use crate::remote::client::Client;
use crate::remote::manifest::{Entries, Part};
use crate::remote::open_packs::PackHistory;
use crate::remote::state::{State, now};
use crate::remote::upload::Outgoing;

/// The store to take objects from, and how to pack them.
#[derive(Clone, Copy)]
pub(in crate::remote) struct Donor<'a> {
    pub odb: &'a Arc<Odb>,
    pub options: &'a PackOptions,
    /// Set if some of what is lost is not in that store either.
    pub shortfall: &'a Cell<Option<Error>>,
}

/// Lists one new pack with what the sound ones lack, and gives it. If nothing is then missing,
/// it takes the place of the packs that are lost or damaged, and of those that cannot do without them.
pub(super) fn refill(
    client: &Client,
    donor: Donor<'_>,
    candidates: &[Candidate],
    (state, entries): (&State, &mut Entries),
    done: &mut Vec<String>,
) -> Result<Option<Outgoing>> {
    let Donor { odb, options, .. } = donor;
    donor.shortfall.set(None);
    let is_listed = |pack: &&Candidate| entries.packs.contains_key(&pack.name);
    let mut sound =
        Vec::from_iter(candidates.iter().filter(is_listed).filter(|it| it.fetched.is_sound));
    let held =
        |packs: &[&Candidate]| IdSet::from_iter(packs.iter().flat_map(|it| provides(it.pack())));
    let at_first = held(&sound);
    if sound.len() == entries.packs.len()
        && sound.iter().all(|pack| pack.needs.is_subset(&at_first))
        && entries.refs.values().all(|id| at_first.contains(id))
    {
        return Ok(None);
    }
    let all = candidates.iter().map(|pack| Arc::clone(&pack.fetched.files.pack));
    let source = Arc::new(odb.with_packs(all.collect())?);
    let both = PackHistory::new(client, source.with_packs(source.packs().all.clone())?);
    let tips = entries.refs.values().copied();
    let mut live = IdSet::from_iter(
        both.history().reachable_despite_damage(tips.clone(), &IdMap::default())?.into_keys(),
    );
    live.extend(tips);
    // To drop one pack can leave others without what they need.
    loop {
        let (held, count) = (held(&sound), sound.len());
        sound.retain(|pack| pack.needs.iter().all(|id| held.contains(id) || live.contains(id)));
        if sound.len() == count {
            live.retain(|id| !held.contains(id));
            break;
        }
    }
    let (mut ids, mut lost) = (Vec::<ObjectId>::new(), 0);
    let stage = options.progress.stage("Checking objects", live.len());
    for id in live {
        stage.advance(1)?;
        match unless_damaged(source.stream(id, &mut |_| Ok(())))? {
            Some(_) => ids.push(id),
            None => lost += 1,
        }
    }
    if lost > 0 {
        ids.retain(|id| !at_first.contains(id));
        let cause = format!(
            "it has lost {lost} objects that this store lacks too; repair from one that has them"
        );
        donor.shortfall.set(Some(Error::damaged(client.url.as_ref(), cause)));
    }
    let had_opened =
        candidates.iter().filter_map(|it| it.pack().as_thin()).any(|it| it.file.head.features != 0);
    let (dir, none) = (&client.cache.dir, Bases::new(odb.hash, None));
    let outgoing = match crate::remote::compact::main_format(state) {
        _ if ids.is_empty() => None,
        PackFormat::Git if had_opened => Some(Outgoing::thin(
            dir,
            packer::thin::build(&source, &ids, &none, dir, options)?,
            &none,
        )?),
        format => {
            let built = packer::build(&source, &ids, format, DISK, dir, options)?;
            Some(Outgoing::load(format, built.files(), odb.hash)?)
        }
    };
    if lost == 0 {
        let is_kept = |name| sound.iter().any(|pack| pack.name == name);
        for pack in Vec::from_iter(entries.packs.values().copied().filter(|it| !is_kept(it.name))) {
            entries.packs.remove(&pack.name);
            entries.retired.insert(pack.name, now());
            done.push(format!("replaced {}", pack.key(Part::Pack)));
        }
    }
    if let Some(outgoing) = &outgoing {
        let listed = outgoing.send(client, state.manifest.generation)?;
        entries.retired.remove(&listed.name);
        entries.packs.insert(listed.name, listed);
        done.push(format!("sent {} lost objects again, in {}", ids.len(), listed.key(Part::Pack)));
    }
    Ok(outgoing)
}
