//! Works out the ids of trees and commits of which the index keeps only the start.
//!
//! Ids do not compress, so in a small pack they take much of the space. The id of a tree or a
//! commit can be *derived* when it is needed, by rebuilding the object and hashing it. That needs
//! the ids of the objects that it links to, which may have to be derived in turn. So wherever that
//! would add up to much work, the index keeps the id whole.

use std::sync::OnceLock;

use super::block::Form;
use super::index::{Entry, Index};
use super::records::{Directory, Records, Rows};
use crate::codec;
use crate::error::Result;
use crate::object::ObjectId;
use crate::odb::Cache;

/// The fewest trees and commits for which ids are shortened. With fewer, the saving is not worth a
/// pack that older versions refuse.
pub(crate) const WORTH_SHORTENING: usize = 64;

/// Deriving an id is one unit of work, and one more for each of these bytes in the object.
const UNIT_BYTES: u64 = 512;
/// The most work that deriving one id may take, including the ids that it needs. A unit takes about
/// a microsecond. With these limits, the ids that stay whole in a history of one file take half a
/// byte for each commit.
const TREE_WORK: u8 = 16;
const COMMIT_WORK: u8 = 64;

/// Derived ids that are allocated together.
const PAGE: usize = 64;

/// The ids that have been derived so far, by record.
pub(super) struct Derived(OnceLock<Box<[OnceLock<Box<Page>>]>>);

type Page = [OnceLock<ObjectId>; PAGE];

impl Derived {
    pub(super) fn new() -> Derived {
        Derived(OnceLock::new())
    }

    /// The id in a row of the index, whole.
    pub(super) fn id(&self, records: &Records<Index>, position: u32) -> Result<ObjectId> {
        self.within(records, position, COMMIT_WORK)
    }

    /// As [`Derived::id`]. `depth` falls by one with each link that is followed, so that a false
    /// index cannot cause endless recursion.
    fn within(&self, records: &Records<Index>, position: u32, depth: u8) -> Result<ObjectId> {
        let (index, record) = (&records.directory, records.directory.record(position));
        let start = match index.entry(position) {
            Entry::Whole(id) => return Ok(id),
            Entry::Short(start) => start,
        };
        let false_row = || records.index_damage("an id cannot be derived from its object");
        let slot = self.slot(index.count, record).ok_or_else(false_row)?;
        let id = match slot.get() {
            Some(&id) => id,
            None => {
                let (table, place) = records.locate(record)?;
                let is_linked = matches!(table.rows, Rows::Trees(_) | Rows::Commits(_));
                if !is_linked || own_work(table.describe(place).header.size) > depth {
                    return Err(false_row());
                }
                let object = records.read_linking(record, &Cache::new(0), |link| {
                    self.within(records, records.position(link)?, depth - 1)
                })?;
                *slot.get_or_init(|| records.hash.object_id(object.kind, &object.data))
            }
        };
        if index.start_alike(&id, &start) { Ok(id) } else { Err(false_row()) }
    }

    fn slot(&self, count: u32, record: u32) -> Option<&OnceLock<ObjectId>> {
        let pages = || (0..(count as usize).div_ceil(PAGE)).map(|_| OnceLock::new()).collect();
        let page = self.0.get_or_init(pages).get(record as usize / PAGE)?;
        Some(
            &page.get_or_init(|| Box::new([const { OnceLock::new() }; PAGE]))
                [record as usize % PAGE],
        )
    }
}

fn own_work(size: u64) -> u8 {
    (1 + size / UNIT_BYTES).min(u8::MAX.into()) as u8
}

/// For each record, whether its id is quick enough to derive. The answer depends only on the pack,
/// so an index that is rebuilt has the same bytes.
pub(super) fn derivable<D: Directory>(records: &Records<D>, blocks: u32) -> Result<Vec<bool>> {
    // Depth first: a record stays on the stack until the work of all its links is known.
    let mut work = candidates(records, blocks)?;
    let mut entered = vec![false; work.len()];
    let mut pending: Vec<u32> = (0..work.len() as u32).collect();
    while let Some(&record) = pending.last() {
        if work[record as usize].is_some() {
            pending.pop();
            continue;
        }
        let ((table, place), before) = (records.locate(record)?, pending.len());
        let mut sum = own_work(table.describe(place).header.size);
        for link in table.links(place) {
            match work.get(link as usize) {
                Some(Some(more)) => sum = sum.saturating_add(*more),
                Some(None) => pending.push(link),
                None => {
                    return Err(records.damaged(codec::Error::Invalid("a link is out of range")));
                }
            }
        }
        if pending.len() == before {
            let most = if let Rows::Trees(_) = table.rows { TREE_WORK } else { COMMIT_WORK };
            work[record as usize] = Some(if sum <= most { sum } else { 0 });
        } else if std::mem::replace(&mut entered[record as usize], true) {
            return Err(records.damaged("its links form a cycle"));
        }
    }
    Ok(work.into_iter().map(|work| work != Some(0)).collect())
}

/// For each record, `Some(0)` if its id must be kept whole, and `None` if that depends on its
/// links.
///
/// Plain objects keep their ids. So do large trees and what they link to, and whatever a tree links
/// to in another block. Reading a tree then never has to decode a second block, nor to derive a
/// great many ids.
fn candidates<D: Directory>(records: &Records<D>, blocks: u32) -> Result<Vec<Option<u8>>> {
    let (mut work, mut pinned) = (Vec::new(), Vec::new());
    for number in 0..blocks {
        let (extent, block) = records.block(number)?;
        let is_linked = matches!(block.header.form, Form::Trees | Form::Commits);
        work.resize(extent.records.end as usize, (!is_linked).then_some(0));
        if block.header.form != Form::Trees {
            continue;
        }
        let table = records.table(number)?;
        let Rows::Trees(trees) = &table.rows else { continue };
        for (place, record) in extent.records.clone().enumerate() {
            let is_large = own_work(trees.describe(place).0) > TREE_WORK;
            pinned.extend(is_large.then_some(record));
            let links = trees.edited_links(place);
            pinned.extend(links.filter(|link| is_large || !extent.records.contains(link)));
        }
    }
    for record in pinned {
        work.get_mut(record as usize).into_iter().for_each(|work| *work = Some(0));
    }
    Ok(work)
}
