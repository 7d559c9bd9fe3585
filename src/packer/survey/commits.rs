//! Puts commits in order, oldest first, and pairs each one's tree with its parents'.

use super::Findings;
use super::names::NameId;
use super::trees::Replacement;
use crate::disk::HEAP_LIMIT;
use crate::error::Result;
use crate::history::graph::parents_first;
use crate::object::commit::Commit;
use crate::object::{Kind, ObjectId};
use crate::packer::inventory::{ItemReader, Number};
use crate::workers;

/// Only this many parents of a merge are looked at. Further ones would tell little more.
const PARENTS: usize = 3;

struct Parsed {
    number: Number,
    tree: ObjectId,
    parents: Vec<ObjectId>,
    time: i64,
}

/// Puts the commits in order and records that order in `findings`. Returns how each commit replaced
/// its parents' root trees, oldest first, and the commits that have no child.
pub(super) fn walk(findings: &mut Findings<'_, '_>) -> Result<(Vec<Replacement>, Vec<ObjectId>)> {
    let commits = parse_all(findings)?;
    let place = |id: &ObjectId| {
        let number = findings.number(id)?;
        commits.binary_search_by_key(&number, |commit| commit.number).ok()
    };
    let parents: Vec<Vec<usize>> =
        commits.iter().map(|commit| commit.parents.iter().filter_map(place).collect()).collect();
    let order = parents_first(commits.len(), |at| &parents[at], |at| commits[at].time);

    let mut has_child = vec![false; findings.inventory.items.len()];
    for &parent in order.iter().flat_map(|&at| &parents[at]) {
        has_child[commits[parent].number as usize] = true;
    }
    let childless = findings.inventory.items.iter().zip(has_child).filter(|(_, has)| !has);
    let heads = childless.filter(|(item, _)| item.kind == Kind::Commit).map(|(item, _)| item.id);
    let heads = heads.collect();

    let mut changes = Vec::with_capacity(commits.len());
    for (at, born) in order.into_iter().zip(0..) {
        let commit = &commits[at];
        findings.born[commit.number as usize] = born;
        findings.name[commit.number as usize] = NameId::ROOT;
        let mut olds = Vec::with_capacity(commit.parents.len());
        for parent in &commit.parents {
            findings.link(commit.number, *parent)?;
            let number = findings.number(parent);
            let inside = parents[at]
                .iter()
                .map(|&at| &commits[at])
                .find(|known| Some(known.number) == number);
            olds.extend(inside.map(|known| known.tree).or_else(|| outside_tree(findings, *parent)));
        }
        if let Some(new) = findings.number(&commit.tree) {
            changes.push(Replacement { new, olds, born, folder: NameId::ROOT, name: None });
        }
    }
    Ok((changes, heads))
}

/// The tree of a parent commit that is not being packed, or `None` if that cannot be read, as in a
/// shallow clone.
fn outside_tree(findings: &Findings<'_, '_>, id: ObjectId) -> Option<ObjectId> {
    let odb = findings.inventory.odb;
    Some(Commit::parse(&odb.read(id).ok()?.data, odb.hash).ok()?.tree)
}

/// Parses the commits on all threads. One that is malformed or huge is left out.
fn parse_all(findings: &Findings<'_, '_>) -> Result<Vec<Parsed>> {
    let inventory = &findings.inventory;
    let items = inventory.items.iter().zip(0..);
    let commits =
        items.filter(|(item, _)| item.kind == Kind::Commit && item.size <= HEAP_LIMIT as u64);
    let numbers: Vec<Number> = commits.map(|(_, number)| number).collect();
    let parse = |reader: &mut ItemReader<'_>, numbers: &&[Number]| {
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
    Ok(workers::run_on_all(&jobs, inventory.readers(), parse)?.into_iter().flatten().collect())
}
