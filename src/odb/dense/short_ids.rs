//! Trees and commits whose ids the index keeps only the start of.
//!
//! Such an id is *derived* when it is needed: the object is put together from its links, whose
//! ids may be short too, and hashed. An id is kept whole wherever that would be much work.

use std::sync::OnceLock;

use super::block::Form;
use super::index::{Entry, Index};
use super::records::{Directory, Records, Rows};
use crate::codec;
use crate::error::Result;
use crate::object::ObjectId;
use crate::odb::Cache;

/// The fewest trees and commits for which short ids repay a pack that older versions refuse.
pub(crate) const WORTH_SHORTENING: usize = 64;

/// Deriving an id is one unit of work, and one more for each of these bytes in the object.
const UNIT_BYTES: u64 = 512;
/// The most work behind one short id, with that of its links. A unit takes about a microsecond.
/// At these, the whole ids of a history of one file take half a byte for each commit.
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

/// For each record, whether its id is quick enough to derive. This depends on the pack alone.
pub(super) fn derivable<D: Directory>(records: &Records<D>, blocks: u32) -> Result<Vec<bool>> {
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

/// The work behind each record's id as far as it is plain: none, where the id must be whole.
/// Reading a tree must not decode another block, nor derive a great many ids.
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
