//! Describes every entry of a pack, in depth-first order of its chains.

use rayon::prelude::*;

use super::GitPack;
use super::entry::Form;
use crate::error::Result;
use crate::object::{Header, Kind};
use crate::odb::pack::{Pack, Placement};

const NONE: u32 = u32::MAX;

pub(super) fn layout(pack: &GitPack) -> Result<Vec<Placement>> {
    let ordered = depth_first(&in_file_order(pack)?);
    if ordered.len() < pack.count() as usize {
        return Err(pack.damaged("its deltas form a cycle"));
    }
    Ok(ordered)
}

/// Describes each entry as far as its own bytes tell. Its `base` is an index into the result and
/// not yet a position, and the kind of a delta is not yet known.
fn in_file_order(pack: &GitPack) -> Result<Vec<Placement>> {
    let entries = pack.by_offset()?;
    let describe = |(place, &(offset, position)): (usize, &(u64, u32))| {
        let (entry, stream) = pack.entry(offset)?;
        let kind = if let Form::Whole(kind) = entry.form { kind } else { Kind::Blob };
        let header = Header { kind, size: pack.object_size(entry, stream)? };
        let base = pack.base_offset(entry.form)?.map(|base| {
            let found = entries.binary_search_by_key(&base, |entry| entry.0);
            found.map(|place| place as u32).map_err(|_| pack.damaged("a base is not an entry"))
        });
        let stored = pack.entry_bytes(place)?.len() as u64;
        Ok(Placement { position, header, stored, base: base.transpose()? })
    };
    entries.par_iter().enumerate().with_min_len(256).map(describe).collect()
}

/// Orders what [`in_file_order`] found, gives each delta the kind of its base, and turns bases into
/// positions. Entries that are on a cycle are never reached, and are left out.
fn depth_first(placements: &[Placement]) -> Vec<Placement> {
    // The deltas that are built on each entry form a linked list, the last in the file first.
    let mut last_child = vec![NONE; placements.len()];
    let mut earlier_sibling = vec![NONE; placements.len()];
    let mut pending = Vec::new();
    for (place, placement) in placements.iter().enumerate() {
        match placement.base {
            Some(base) => {
                earlier_sibling[place] = last_child[base as usize];
                last_child[base as usize] = place as u32;
            }
            None => pending.push((place as u32, placement.header.kind)),
        }
    }
    pending.reverse();
    let mut ordered = Vec::with_capacity(placements.len());
    while let Some((place, kind)) = pending.pop() {
        let mut placement = placements[place as usize];
        placement.header.kind = kind;
        placement.base = placement.base.map(|base| placements[base as usize].position);
        ordered.push(placement);
        let mut child = last_child[place as usize];
        while child != NONE {
            pending.push((child, kind));
            child = earlier_sibling[child as usize];
        }
    }
    ordered
}
