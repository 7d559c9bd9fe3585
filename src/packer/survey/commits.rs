//! Puts commits in order, oldest first, and pairs each one's tree with its parents'.

use super::names::NameId;
use super::trees::Change;
use super::{Findings, UNBORN};
use crate::disk::HEAP_LIMIT;
use crate::error::Result;
use crate::object::commit::Commit;
use crate::object::{Kind, ObjectId};
use crate::packer::inventory::{Number, Reader};
use crate::workers;

/// Parents of a merge that are looked at. An octopus has little more to tell.
const PARENTS: usize = 3;

struct Parsed {
    number: Number,
    tree: ObjectId,
    parents: Vec<ObjectId>,
    time: i64,
}

/// Dates every commit, and gives the changes to root trees in order.
pub(super) fn walk(findings: &mut Findings<'_, '_>, workers: usize) -> Result<Vec<Change>> {
    let commits = parse_all(findings, workers)?;
    let place = |findings: &Findings<'_, '_>, id: &ObjectId| {
        let number = findings.number(id)?;
        commits.binary_search_by_key(&number, |commit| commit.number).ok()
    };
    let mut by_time: Vec<usize> = (0..commits.len()).collect();
    by_time.sort_by_key(|&at| commits[at].time);

    // Depth first from the earliest date, so that a parent precedes its child whatever the clocks said.
    let mut changes = Vec::with_capacity(commits.len());
    let mut entered = vec![false; commits.len()];
    let mut pending: Vec<usize> = by_time.into_iter().rev().collect();
    let mut born = 0;
    while let Some(at) = pending.pop() {
        let commit = &commits[at];
        let parents = commit.parents.iter().filter_map(|id| place(findings, id));
        if !std::mem::replace(&mut entered[at], true) {
            pending.push(at);
            pending.extend(parents.rev().filter(|&parent| !entered[parent]));
            continue;
        }
        if findings.born[commit.number as usize] != UNBORN {
            continue;
        }
        findings.born[commit.number as usize] = born;
        findings.name[commit.number as usize] = NameId::ROOT;
        let mut olds = Vec::with_capacity(commit.parents.len());
        for parent in &commit.parents {
            findings.link(commit.number, *parent)?;
            olds.extend(match place(findings, parent) {
                Some(parent) => Some(commits[parent].tree),
                None => outside_tree(findings, *parent),
            });
        }
        if let Some(new) = findings.number(&commit.tree) {
            changes.push(Change { new, olds, born, folder: NameId::ROOT, name: None });
        }
        born += 1;
    }
    Ok(changes)
}

/// The tree of a commit that is not being packed. A shallow history does not have it.
fn outside_tree(findings: &Findings<'_, '_>, id: ObjectId) -> Option<ObjectId> {
    let odb = findings.inventory.odb;
    Some(Commit::parse(&odb.read(id).ok()?.data, odb.hash).ok()?.tree)
}

fn parse_all(findings: &Findings<'_, '_>, workers: usize) -> Result<Vec<Parsed>> {
    let inventory = &findings.inventory;
    let items = inventory.items.iter().zip(0..);
    let commits =
        items.filter(|(item, _)| item.kind == Kind::Commit && item.size <= HEAP_LIMIT as u64);
    let numbers: Vec<Number> = commits.map(|(_, number)| number).collect();
    let parse = |reader: &mut Reader<'_>, numbers: &&[Number]| {
        let mut parsed = Vec::with_capacity(numbers.len());
        for &number in *numbers {
            let object = reader.read(number)?;
            if let Ok(Commit { tree, mut parents, time, .. }) =
                Commit::parse(&object.data, inventory.odb.hash)
            {
                parents.truncate(PARENTS);
                parents.shrink_to_fit();
                parsed.push(Parsed { number, tree, parents, time });
            }
        }
        Ok(parsed)
    };
    let jobs: Vec<&[Number]> = numbers.chunks(256).collect();
    Ok(workers::run(&jobs, workers, inventory.readers(), parse)?.into_iter().flatten().collect())
}
