//! Plans the depth limit several times, and measures each skip that a plan wants.
//!
//! What a skip costs can only be guessed from the changes that it passes over, and there are too
//! many skips to measure them all. So each round guesses in another way, and knows the true cost
//! of all that earlier rounds chose. The last keeps to those, and the smallest plan wins.

use super::Choice;
use super::depth::{self, Guess, SkipCosts};
use crate::error::Result;
use crate::packer::Job;
use crate::packer::encode::Coder;
use crate::packer::inventory::{Number, Reader};
use crate::workers;

/// Makes any skip that has not been measured dearer than one that has.
const KEEP_TO_KNOWN: Guess = Guess { toll: 4096.0, ..Guess::USUAL };

/// As [`depth::limit`], with as many rounds of measuring as the effort asks for.
pub(in crate::packer) fn limit(job: &Job<'_>, plan: &mut [Choice]) -> Result<()> {
    let (items, limit) = (job.items(), job.options.depth as usize);
    let mut costs = SkipCosts::default();
    if job.effort.skip_rounds == 0 {
        depth::limit_by(plan, items, limit, &costs);
        return Ok(());
    }
    let stage = job.options.progress.stage("Measuring skips", job.effort.skip_rounds + 1);
    let mut best: Option<(u64, Vec<Choice>)> = None;
    for guess in (0..job.effort.skip_rounds).map(guess_of_round).chain([KEEP_TO_KNOWN]) {
        costs.guess = guess;
        let mut trial = plan.to_vec();
        depth::limit_by(&mut trial, items, limit, &costs);
        let links = || trial.iter().zip(0..).map(|(choice, number)| (choice.base, number));
        let is_moved = |&(base, number): &Link| base != plan[number as usize].base;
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

/// A base, or none, and an object.
type Link = (Option<Number>, Number);

/// The usual guess first, and then others around it.
fn guess_of_round(round: usize) -> Guess {
    let sum_share = [Guess::USUAL.sum_share, 0.35, 0.6, 0.0, 0.2][round % 5];
    Guess { sum_share, scale: [1.0, 0.8, 1.3, 0.6][round % 4], toll: 0.0 }
}

/// About the bytes that each link would take.
fn measure(job: &Job<'_>, links: &[Link]) -> Result<Vec<u64>> {
    let readers = job.survey.inventory.readers();
    let work = |(reader, coder): &mut (Reader<'_>, Coder<'_>), &(base, number): &Link| {
        let base = base.map(|base| reader.read(base)).transpose()?;
        Ok(coder.likely_size(base.as_ref().map(|base| &base.data[..]), &reader.read(number)?.data))
    };
    workers::run_on_all(links, || (readers(), Coder::new(job)), work)
}
