//! Writes one delta in several ways, and keeps the one that compresses best.
//!
//! The higher efforts try other prices for a literal, then prices learnt from the best so far, and
//! then single changes.

use super::options::Effort;
use crate::codec::delta::{Comparison, Encoder, Match, Polish};

/// The shortest delta for which other prices are tried. Below it a literal surely costs a byte.
const PRICED_FROM: usize = 60;

/// The shortest delta from which prices are learnt.
const REFINED_FROM: usize = 100;

/// The sixteenths of its learnt price that an inserted byte is charged, in turn.
const SHARES: [u32; 6] = [16, 16, 13, 13, 10, 10];

/// The shortest delta that is polished, as shorter ones get the fixed code, and the fewest trials
/// that are worth beginning.
const POLISHED_FROM: usize = 40;
const LEAST_TRIALS: usize = 8;

/// The search for the best way to write one comparison.
pub(super) struct Retry<'a> {
    pub base: &'a [u8],
    pub target: &'a [u8],
    pub found: &'a Comparison,
    /// Gives the size of a delta once it is compressed.
    pub measure: &'a mut dyn FnMut(&[u8]) -> usize,
}

/// The best delta so far.
struct Best {
    delta: Vec<u8>,
    copies: Vec<Match>,
    size: usize,
}

impl Retry<'_> {
    /// Improves on the `likely` delta.
    pub(super) fn run(mut self, likely: Vec<u8>, encoder: &mut Encoder, effort: Effort) -> Vec<u8> {
        let Retry { base, target, found, .. } = self;
        if effort.prices == 0 || likely.len() < POLISHED_FROM {
            return likely;
        }
        let size = (self.measure)(&likely);
        let mut best = Best { delta: likely, copies: found.copies.clone(), size };
        let tries = if best.delta.len() < PRICED_FROM { 0 } else { effort.prices };
        for sixths in [4, 8, 2, 5, 7, 3].into_iter().take(tries) {
            self.offer(encoder.copies(found, target.len(), found.price * sixths / 6), &mut best);
        }
        if effort.polish > 0 && best.delta.len() >= REFINED_FROM {
            let mut last = best.delta.clone();
            for share in SHARES {
                last = self.offer(encoder.refined(found, target, (&last, share)), &mut best);
            }
        }
        let trials = effort.polish / best.delta.len();
        if trials < LEAST_TRIALS {
            return best.delta;
        }
        Polish { base, target, trials, measure: self.measure }.run(best.copies)
    }

    /// Keeps the delta with these copies if it is the best, and gives it either way.
    fn offer(&mut self, copies: &[Match], best: &mut Best) -> Vec<u8> {
        let delta = Encoder::write(self.base.len(), self.target, copies);
        if delta != best.delta
            && let size = (self.measure)(&delta)
            && size < best.size
        {
            *best = Best { delta: delta.clone(), copies: copies.to_vec(), size };
        }
        delta
    }
}
