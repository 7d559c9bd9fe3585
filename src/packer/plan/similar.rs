//! Finds bases under other names: renames, copies, and objects with no name.
//!
//! Each object that found no good base among its neighbours is compared with
//! those whose sketches overlap its own most. The gains are then taken largest
//! first, skipping any that would close a cycle.

use std::cmp::Reverse;

use super::sketch::Sketch;
use super::{Choice, Forest, suits};
use crate::codec::delta::{Encoder, WINDOW};
use crate::error::Result;
use crate::object::Header;
use crate::packer::Job;
use crate::packer::inventory::{ItemReader, Number};
use crate::sort;
use crate::workers;

/// For a hash that very many objects share, only this many on each side of the target in the
/// packing order are counted.
const NEAR: usize = 8;

/// The most steps that are taken up a chain to rule out a cycle. Past that the better base is
/// passed up, so that the work stays linear.
const CYCLE_STEPS: usize = 2048;

/// A base that is better than an object's first choice.
struct Offer {
    target: Number,
    base: Number,
    estimate: u64,
}

/// Gives better bases, under any name, to the objects whose sketches are seeking one.
pub(super) fn improve(job: &Job<'_>, plan: &mut [Choice], sketches: &[Sketch]) -> Result<()> {
    let forest = Forest::new(plan);
    let holders =
        sketches.iter().flat_map(|s| s.features.iter().map(|&feature| (feature, s.number)));
    let mut holders: Vec<(u32, Number)> = holders.collect();
    holders.sort_unstable();
    let seekers: Vec<&Sketch> = sketches.iter().filter(|sketch| sketch.seeking).collect();

    let stage = job.options.progress.stage("Matching content", seekers.len());
    let search = Search { job, plan, forest: &forest, holders: &holders };
    let readers = job.survey.inventory.readers();
    let start = || (readers(), Encoder::new(job.effort.thoroughness));
    let work = |(reader, encoder): &mut (ItemReader<'_>, Encoder), seekers: &&[&Sketch]| {
        let mut offers = Vec::new();
        seekers
            .iter()
            .try_for_each(|seeker| search.offers(seeker, reader, encoder, &mut offers))?;
        stage.advance(seekers.len())?;
        Ok(offers)
    };
    let jobs: Vec<&[&Sketch]> = seekers.chunks(16).collect();
    let offers = workers::run_on_all(&jobs, start, work)?.into_iter().flatten().collect();
    accept(plan, &forest, offers);
    Ok(())
}

struct Search<'a> {
    job: &'a Job<'a>,
    plan: &'a [Choice],
    forest: &'a Forest,
    /// Every pair of a feature and an object that has it, sorted.
    holders: &'a [(u32, Number)],
}

impl Search<'_> {
    /// Compares the seeker with each of its candidates, and adds those that beat its present base
    /// to `offers`.
    fn offers(
        &self,
        seeker: &Sketch,
        reader: &ItemReader<'_>,
        encoder: &mut Encoder,
        offers: &mut Vec<Offer>,
    ) -> Result<()> {
        let target = seeker.number;
        let current = self.plan[target as usize].estimate;
        let mut limit = current - current / self.job.effort.doubt.least_gain;
        let mut content = None;
        for base in self.candidates(seeker, limit) {
            let content = match &content {
                Some(content) => content,
                None => content.insert(reader.read(target)?),
            };
            if let Some(found) = encoder.compare(&reader.read(base)?.data, &content.data, limit) {
                offers.push(Offer { target, base, estimate: found.estimate });
                // A somewhat worse base is still of use if the best would close a cycle.
                limit = limit.min(found.estimate * 2);
            }
        }
        Ok(())
    }

    /// The bases worth trying: first the objects that share most of the sketch, then neighbours in
    /// history that come later in the packing order, as a renamed file's versions may.
    fn candidates(&self, seeker: &Sketch, limit: u64) -> Vec<Number> {
        let (target, inventory) = (seeker.number, &self.job.survey.inventory);
        let (item, choice) = (inventory.item(target), &self.plan[target as usize]);
        let mut votes = Vec::new();
        for &feature in &seeker.features {
            let own = self.holders.partition_point(|&holder| holder < (feature, target));
            let near = self.holders[own.saturating_sub(NEAR)..].iter().take(2 * NEAR + 1);
            votes.extend(near.filter(|holder| holder.0 == feature).map(|holder| holder.1));
        }
        votes.sort_unstable();
        let mut tally: Vec<_> =
            votes.chunk_by(|a, b| a == b).map(|same| (same.len(), same[0])).collect();
        // A base must share about as much as the present one does to have a chance.
        let whole = Encoder::estimate_whole(item.size as usize).max(1);
        let shared = seeker.features.len() as u64 * whole.saturating_sub(limit) / whole;
        tally.retain(|&(votes, _)| votes as u64 * 2 >= shared);
        tally.sort_unstable_by_key(|&(votes, base)| (Reverse(votes), base.abs_diff(target), base));

        let renamed = self.job.survey.neighbours(target).filter(|&base| base > target).take(4);
        let most = if item.size > WINDOW as u64 { 1 } else { self.job.effort.similar };
        let mut candidates = Vec::new();
        for base in tally.iter().map(|&(_, base)| base).chain(renamed) {
            if candidates.len() < most
                && choice.base != Some(base)
                && !candidates.contains(&base)
                && !self.forest.descends(base, target)
                && suits(inventory.item(base), Header { kind: item.kind, size: item.size }, limit)
            {
                candidates.push(base);
            }
        }
        candidates
    }
}

/// Changes the plan by the `offers`, the largest gain first, and skips any that would close a
/// cycle.
fn accept(plan: &mut [Choice], forest: &Forest, mut offers: Vec<Offer>) {
    // For each object, the nearest one up its chain that has an offer. Only those can change their
    // base, so the test for a cycle may jump from one to the next.
    let mut nearest: Vec<Option<Number>> = vec![None; plan.len()];
    offers.iter().for_each(|offer| nearest[offer.target as usize] = Some(offer.target));
    for &number in &forest.order {
        let inherited = plan[number as usize].base.and_then(|base| nearest[base as usize]);
        nearest[number as usize] = nearest[number as usize].or(inherited);
    }
    sort::by_key(&mut offers, |offer| {
        Reverse(plan[offer.target as usize].estimate - offer.estimate)
    });
    for Offer { target, base, estimate } in offers {
        let above = |&number: &Number| nearest[plan[number as usize].base? as usize];
        let mut chain = std::iter::successors(nearest[base as usize], above).enumerate();
        if estimate < plan[target as usize].estimate
            && chain.all(|(steps, number)| number != target && steps < CYCLE_STEPS)
        {
            plan[target as usize] = Choice { base: Some(base), estimate, stream: None };
        }
    }
}
