//! Plans the depth limit several times, and measures each skip that a plan wants.
//!
//! A *skip* is a delta against a version further back than the neighbour: see [`depth`]. There are
//! too many possible skips to measure them all, so their costs have to be guessed. Each round
//! guesses in another way, and uses the true cost of every skip that an earlier round chose. The
//! last round uses only skips that have been measured, and the smallest plan of all wins.

use super::Choice;
use super::depth::{self, Guess, SkipCosts};
use crate::error::Result;
use crate::packer::Job;
use crate::packer::encode::Coder;
use crate::packer::inventory::{ItemReader, Number};
use crate::workers;

/// A guess that makes any skip which has not been measured dearer than one which has.
const KEEP_TO_KNOWN: Guess = Guess { toll: 4096.0, ..Guess::USUAL };

/// As [`depth::limit`], with as many rounds of measuring as the effort asks for.
pub(in crate::packer) fn limit(job: &Job<'_>, plan: &mut [Choice]) -> Result<()> {
    let (items, limit) = (job.items(), job.options.depth as usize);
    if job.effort.skip_rounds == 0 {
        depth::limit(plan, items, limit);
        return Ok(());
    }
    let mut costs = SkipCosts::default();
    let stage = job.options.progress.stage("Measuring skips", job.effort.skip_rounds + 1);
    let mut best: Option<(u64, Vec<Choice>)> = None;
    for guess in (0..job.effort.skip_rounds).map(guess_of_round).chain([KEEP_TO_KNOWN]) {
        costs.guess = guess;
        let mut trial = plan.to_vec();
        depth::limit_by(&mut trial, items, limit, &costs);
        let links = || trial.iter().zip(0..).map(|(choice, number)| (choice.base, number));
        let is_moved = |&(base, number): &Link| base != plan[number as usize].base;
        if !links().any(|link| is_moved(&link)) {
            // No chain is too deep, so no other guess would change anything either.
            return Ok(());
        }
        let unknown = links().filter(|link| is_moved(link) && !costs.measured.contains_key(link));
        let unknown: Vec<_> = unknown.collect();
        costs.measured.extend(unknown.iter().copied().zip(measure(job, &unknown)?));
        let cost =
            |link| costs.measured.get(&link).copied().unwrap_or(plan[link.1 as usize].cost());
        let total = links().map(cost).sum();
        if best.as_ref().is_none_or(|(least, _)| total < *least) {
            best = Some((total, trial));
        }
        stage.advance(1)?;
    }
    plan.copy_from_slice(&best.expect("there was a round").1);
    Ok(())
}

/// An object's base, or `None` if it is stored whole, and the object.
type Link = (Option<Number>, Number);

/// The usual guess for the first round, and variations of it for the others.
fn guess_of_round(round: usize) -> Guess {
    let sum_share = [Guess::USUAL.sum_share, 0.35, 0.6, 0.0, 0.2][round % 5];
    Guess { sum_share, scale: [1.0, 0.8, 1.3, 0.6][round % 4], toll: 0.0 }
}

/// About the bytes that each link would take.
fn measure(job: &Job<'_>, links: &[Link]) -> Result<Vec<u64>> {
    let readers = job.survey.inventory.readers();
    let work = |(reader, coder): &mut (ItemReader<'_>, Coder<'_>), &(base, number): &Link| {
        let base = base.map(|base| reader.read(base)).transpose()?;
        Ok(coder.likely_size(base.as_ref().map(|base| &base.data[..]), &reader.read(number)?.data))
    };
    workers::run_on_all(links, || (readers(), Coder::new(job)), work)
}
