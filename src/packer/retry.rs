//! Writes one delta in several ways, and keeps the one that compresses best.
//!
//! Which copies are worth making depends on what an inserted byte will cost after DEFLATE, and that
//! is not known beforehand. So the higher efforts first try other prices for such a byte, then
//! prices learnt from the best delta so far, and last single changes to its copies.

use super::options::Effort;
use crate::codec::delta::{Comparison, Encoder, Match, Polish};

/// The shortest delta for which other prices are tried. In a shorter one, a literal is sure to cost
/// about a byte.
const PRICED_FROM: usize = 60;

/// The shortest delta from which prices are learnt.
const REFINED_FROM: usize = 100;

/// For each round with learnt prices, the sixteenths of its learnt price that an inserted byte is
/// charged.
const SHARES: [u32; 6] = [16, 16, 13, 13, 10, 10];

/// The shortest delta that is worth any retry. DEFLATE gives a shorter one its fixed code.
const POLISHED_FROM: usize = 40;
/// Single changes are tried only if the effort allows this many trials.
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
    /// Returns the `likely` delta, or one that compresses better.
    pub(super) fn run(mut self, likely: Vec<u8>, encoder: &mut Encoder, effort: Effort) -> Vec<u8> {
        let Retry { base, target, found, .. } = self;
        if effort.prices == 0 || likely.len() < POLISHED_FROM {
            return likely;
        }
        let size = (self.measure)(&likely);
        let mut best = Best { delta: likely, copies: found.copies.clone(), size };
        let tries = if best.delta.len() < PRICED_FROM { 0 } else { effort.prices };
        for sixths in [4, 8, 2, 5, 7, 3].into_iter().take(tries) {
            let copies = encoder.copies(found, target.len(), found.price * sixths / 6);
            self.offer(&Encoder::write(base.len(), target, copies), copies, &mut best);
        }
        if effort.polish > 0 && best.delta.len() >= REFINED_FROM {
            let mut last = best.delta.clone();
            for share in SHARES {
                let copies = encoder.refined(found, target, (&last, share));
                last = Encoder::write(base.len(), target, copies);
                self.offer(&last, copies, &mut best);
            }
        }
        let trials = effort.polish / best.delta.len();
        if trials < LEAST_TRIALS {
            return best.delta;
        }
        Polish { base, target, trials, measure: self.measure }.run(best.copies)
    }

    /// Makes `delta`, which has these `copies`, the best one if it compresses better.
    fn offer(&mut self, delta: &[u8], copies: &[Match], best: &mut Best) {
        if delta != best.delta
            && let size = (self.measure)(delta)
            && size < best.size
        {
            *best = Best { delta: delta.to_vec(), copies: copies.to_vec(), size };
        }
    }
}
