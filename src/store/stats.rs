//! Works out what a store holds, what that costs, and what each technique saved.

use std::cmp::Reverse;

use rayon::prelude::*;

use super::Store;
use crate::error::Result;
use crate::history::lineage::{Lineage, Purpose, Snapshot};
use crate::object::{Header, IdMap, Kind, ObjectId};
use crate::odb::large::{LargePack, Link};
use crate::odb::{Pack, Usage, parity};
use crate::packer::{self, PackFormat, StoredBlob};
use crate::sort;

/// Most points in [`Stats::growth`]: enough for a chart.
const GROWTH_POINTS: usize = 200;

/// The sizes of a store. File content shrinks from `version_bytes` to `original_bytes` by
/// deduplication, to `compressed_bytes` by compression, and to `content_bytes` by deltas.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Stats {
    /// Distinct objects of all kinds.
    pub objects: u64,
    /// Objects that are in files of their own.
    pub loose_objects: u64,
    /// Packs.
    pub packs: u64,
    /// Snapshots on any branch.
    pub snapshots: u64,
    /// Versions of files.
    pub versions: u64,
    /// The sizes of all versions of all files, and of any content that has no name.
    pub version_bytes: u64,
    /// The sizes of all distinct file contents.
    pub original_bytes: u64,
    /// The same, compressed one by one. For a delta it is estimated from its base's ratio.
    pub compressed_bytes: u64,
    /// Bytes that file contents take as they are stored.
    pub content_bytes: u64,
    /// Bytes in loose objects, packs and indexes: contents, history and all.
    pub stored_bytes: u64,
    /// The same in whole disk blocks.
    pub disk_bytes: u64,
    /// Bytes of parity, which the other sizes leave out.
    pub parity_bytes: u64,
    /// How many objects are read through no delta, through one, and so on.
    pub depths: Vec<u64>,
    /// Every file's name, the costliest first.
    pub names: Vec<NameStats>,
    /// Running totals at evenly spaced snapshots, by date.
    pub growth: Vec<Growth>,
    /// In a store that Git reads, about how many bytes a dense pack would save by opening
    /// compressed files, if that is much.
    pub dense_saving: Option<u64>,
}

/// What the versions of one file cost.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct NameStats {
    /// The name.
    pub name: Vec<u8>,
    /// How many versions it has.
    pub versions: u64,
    /// Their sizes.
    pub original_bytes: u64,
    /// Bytes on disk of those whose content was first seen under this name.
    pub stored_bytes: u64,
}

/// The totals up to one snapshot.
#[derive(Clone, Copy, Debug, Default)]
#[non_exhaustive]
pub struct Growth {
    /// The snapshot's date.
    pub time: i64,
    /// The sizes of all versions so far.
    pub version_bytes: u64,
    /// Bytes that they, their folders and their snapshots take today.
    pub stored_bytes: u64,
}

/// One object as it is stored.
#[derive(Clone, Copy)]
struct Cost {
    header: Header,
    stored: u64,
    depth: usize,
    /// Stored bytes for each byte of the whole object that its chain starts from.
    whole_ratio: f64,
    /// Whether a snapshot has been charged for it.
    charged: bool,
}

impl Cost {
    fn whole(header: Header, stored: u64) -> Cost {
        let whole_ratio = (stored as f64 / header.size.max(1) as f64).min(1.0);
        Cost { header, stored, depth: 0, whole_ratio, charged: false }
    }
}

impl Store {
    /// Measures the store. It reads history, the headers of objects, and a sample of 16 files.
    ///
    /// # Errors
    ///
    /// If a pack or history is damaged.
    pub fn stats(&self) -> Result<Stats> {
        let mut stats = Stats::default();
        let tips = self.history().all_tips()?;
        let mut costs = self.odb.despite_damage(|| self.costs(&mut stats))?;
        self.charge_history(&tips, &mut costs, &mut stats)?;
        stats.objects = costs.len() as u64;
        for cost in costs.values() {
            stats.depths.resize(stats.depths.len().max(cost.depth + 1), 0);
            stats.depths[cost.depth] += 1;
            if let Header { kind: Kind::Blob, size } = cost.header {
                let alone =
                    if cost.depth == 0 { 0 } else { (size as f64 * cost.whole_ratio) as u64 };
                grow(&mut stats.version_bytes, if cost.charged { 0 } else { size });
                grow(&mut stats.original_bytes, size);
                grow(&mut stats.compressed_bytes, alone.max(cost.stored));
                grow(&mut stats.content_bytes, cost.stored);
            }
        }
        stats.dense_saving = self.dense_saving(&costs);
        Ok(stats)
    }

    fn dense_saving(&self, costs: &IdMap<Cost>) -> Option<u64> {
        let repository = self.history().refs.repository().ok().filter(|it| it.ours)?;
        packer::format::remembered(repository).ok().filter(|&it| it == PackFormat::Git)?;
        let blobs = costs.iter().filter(|(_, cost)| cost.header.kind == Kind::Blob);
        let stored =
            blobs.map(|(&id, cost)| StoredBlob { id, size: cost.header.size, stored: cost.stored });
        packer::forecast(&self.odb, stored.collect())
    }

    /// Each of the store's own objects. Loose ones are listed first, since they may move to a pack.
    fn costs(&self, stats: &mut Stats) -> Result<IdMap<Cost>> {
        let loose = self.odb.loose().list()?;
        let open = |id: &ObjectId| {
            let file = self.odb.loose().open(id).map_err(|error| error.reading(*id)).transpose()?;
            Some(file.map(|file| (*id, Cost::whole(file.header, file.stored_size()))))
        };
        let found: Vec<_> =
            loose.par_iter().with_min_len(64).filter_map(open).collect::<Result<_>>()?;
        let packs = self.odb.rescan()?;
        packs.check_complete()?;
        let usage = Usage::of_loose(&self.odb, &loose).plus(Usage::of_packs(&self.odb));
        (stats.stored_bytes, stats.disk_bytes) = (usage.bytes, usage.allocated);
        (stats.loose_objects, stats.packs) = (found.len() as u64, packs.own().len() as u64);
        stats.parity_bytes = parity::total(packs.own())?;
        let mut costs: IdMap<_> = found.into_iter().collect();
        for pack in packs.own().iter().rev() {
            add_pack(&**pack, &mut costs)?;
        }
        Ok(costs)
    }

    fn charge_history(
        &self,
        tips: &[ObjectId],
        costs: &mut IdMap<Cost>,
        stats: &mut Stats,
    ) -> Result<()> {
        let history = self.history();
        let lineage = Lineage::new(&history, tips, &history.grafts()?, Purpose::AllNames)?;
        let names = lineage.names();
        let events = names.par_iter().with_min_len(64).map(|name| lineage.events(&history, name));
        let events: Vec<_> = events.collect::<Result<_>>()?;
        // An object is charged to the first snapshot that has it, and there to the first name.
        let events = events.iter().enumerate();
        let mut events: Vec<_> =
            events.flat_map(|(name, all)| all.iter().map(move |event| (name, event))).collect();
        sort::by_key(&mut events, |(_, event)| event.place);
        let mut charge = |id| {
            let Some(cost) = costs.get_mut(&id) else { return (0, 0) };
            let is_paid = std::mem::replace(&mut cost.charged, true);
            (cost.header.size, if is_paid { 0 } else { cost.stored })
        };
        let commit_alone = |snapshot: &Snapshot| Growth {
            time: snapshot.time,
            version_bytes: 0,
            stored_bytes: charge(snapshot.id).1,
        };
        let mut steps: Vec<_> = lineage.snapshots.iter().map(commit_alone).collect();
        let named = |name: &&[u8]| NameStats { name: name.to_vec(), ..NameStats::default() };
        stats.names = names.iter().map(named).collect();
        let mut is_shown = vec![lineage.is_plain(); steps.len()];
        for (name, event) in events {
            is_shown[event.place] |= names[name].is_empty();
            let Some(node) = event.node else { continue };
            let ((size, stored), step) = (charge(node.id), &mut steps[event.place]);
            step.stored_bytes += stored;
            if node.is_blob() {
                let name = &mut stats.names[name];
                name.versions += 1;
                name.stored_bytes += stored;
                grow(&mut name.original_bytes, size);
                grow(&mut step.version_bytes, size);
            }
        }
        let mut is_shown = is_shown.into_iter();
        steps.retain(|_| is_shown.next() == Some(true));
        stats.snapshots = steps.len() as u64;
        stats.growth = running_totals(steps);
        stats.version_bytes = stats.growth.last().map_or(0, |total| total.version_bytes);
        stats.names.retain(|name| name.versions > 0);
        stats.versions = stats.names.iter().map(|name| name.versions).sum();
        sort::by(&mut stats.names, |a, b| {
            (Reverse(a.stored_bytes), &a.name).cmp(&(Reverse(b.stored_bytes), &b.name))
        });
        Ok(())
    }
}

fn add_pack(pack: &dyn Pack, costs: &mut IdMap<Cost>) -> Result<()> {
    if let Some(large) = pack.as_large() {
        add_large_pack(large, costs);
        return Ok(());
    }
    // A layout has each base before its deltas.
    for placement in pack.layout()? {
        let mut cost = Cost::whole(placement.header, placement.stored);
        if let Some(base) = placement.base.and_then(|base| costs.get(&pack.id(base))) {
            (cost.depth, cost.whole_ratio) = (base.depth + 1, base.whole_ratio);
        }
        costs.insert(pack.id(placement.position), cost);
    }
    Ok(())
}

/// The chains of a large pack lead into others, so its layout does not tell them.
fn add_large_pack(pack: &LargePack, costs: &mut IdMap<Cost>) {
    let shelf = pack.shelf.get();
    for link in pack.ids().filter_map(|id| shelf.find(&id)) {
        let whole = |link: &Link| Cost::whole(link.entry().header(), link.entry().stored());
        let (depth, root) = shelf.chain(link).enumerate().last().unwrap_or((0, link));
        costs.insert(
            link.entry().id,
            Cost { depth, whole_ratio: whole(root).whole_ratio, ..whole(link) },
        );
    }
}

fn running_totals(mut steps: Vec<Growth>) -> Vec<Growth> {
    sort::by_key(&mut steps, |step| step.time);
    for at in 1..steps.len() {
        let before = steps[at - 1];
        grow(&mut steps[at].version_bytes, before.version_bytes);
        grow(&mut steps[at].stored_bytes, before.stored_bytes);
    }
    let points = steps.len().min(GROWTH_POINTS);
    (0..points).map(|point| steps[point * (steps.len() - 1) / (points - 1).max(1)]).collect()
}

/// Sizes come from headers that no hash has vouched for, so their sums may overflow.
fn grow(total: &mut u64, bytes: u64) {
    *total = total.saturating_add(bytes);
}
