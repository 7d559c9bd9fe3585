//! Describes the records of a pack, in their own order: each comes after its base.

use rayon::prelude::*;

use super::DensePack;
use crate::error::{Error, Result};
use crate::odb::{Pack, Placement};

pub(super) fn of_pack(pack: &DensePack) -> Result<Vec<Placement>> {
    let blocks = (0..pack.blocks()).into_par_iter().map(|block| of_block(pack, block));
    let placements = blocks.collect::<Result<Vec<_>>>()?.concat();
    if placements.len() != pack.count() as usize {
        return Err(Error::damaged(pack.path(), "its index lists objects that are in no block"));
    }
    Ok(placements)
}

pub(super) fn of_block(pack: &DensePack, block: u32) -> Result<Vec<Placement>> {
    let table = pack.records.table(block)?;
    let placement = |(place, record)| {
        let found = table.describe(place);
        Ok(Placement {
            position: pack.position(record)?,
            header: found.header,
            stored: table.share(place),
            base: found.base.map(|base| pack.position(base)).transpose()?,
        })
    };
    table.extent.records.clone().enumerate().map(placement).collect()
}
