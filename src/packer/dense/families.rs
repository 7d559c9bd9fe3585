//! Groups the objects that are stored as plain bytes into families.
//!
//! A *family* is one object that has no delta, its *root*, with every object that is built on it,
//! directly or not. A family is kept together in the pack, so that a read finds its whole chain in
//! one block.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use super::copies::Delta;
use super::is_plain;
use crate::packer::Job;
use crate::packer::inventory::Number;

/// The members of each family, the root first and every other object after its base.
pub(super) fn find(job: &Job<'_>, deltas: &[Option<Delta>]) -> Vec<Vec<Number>> {
    let links = deltas.iter().zip(0..).filter_map(|(delta, at)| Some((delta.as_ref()?.base, at)));
    let mut links: Vec<(Number, Number)> = links.collect();
    links.sort_unstable();
    let is_root = |&number: &Number| deltas[number as usize].is_none() && is_plain(job, number);
    (0..deltas.len() as Number).filter(is_root).map(|root| members(job, &links, root)).collect()
}

/// The family of `root`, given the sorted `links` from each base to an object that is built on it.
///
/// All the versions of one path come before those of a path that branches off it, such as a copy
/// of the file. Within a path they keep the survey's order, as far as their bases allow.
fn members(job: &Job<'_>, links: &[(Number, Number)], root: Number) -> Vec<Number> {
    let lineage = |number: Number| job.survey.lineage[number as usize];
    // Paths are ranked in the order in which they are met.
    let mut ranks = foldhash::HashMap::default();
    ranks.insert(lineage(root), 0);
    let (mut members, mut ready) = (Vec::new(), BinaryHeap::from([Reverse((0, root))]));
    while let Some(Reverse((_, number))) = ready.pop() {
        members.push(number);
        let from_here = &links[links.partition_point(|&(base, _)| base < number)..];
        for &(_, child) in from_here.iter().take_while(|&&(base, _)| base == number) {
            let next_rank = ranks.len();
            let rank = *ranks.entry(lineage(child)).or_insert(next_rank);
            ready.push(Reverse((rank, child)));
        }
    }
    members
}
