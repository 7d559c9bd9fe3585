//! Turns the states of all models into one probability, and learns from each bit.
//!
//! Each model's state selects an opinion, in log-odds, and the prediction is their weighted
//! sum. Opinions and weights both move to reduce the error. The weights are themselves the
//! sum of several sets, each chosen by a small context: that specialises like a second
//! layer of mixers, for the price of one dot product.

use super::contexts::CONTEXTS;
use super::history;
use super::lanes::{Lanes, Row, SETS, Steps};
use super::logistic::{squash, stretch};
use super::matches::MATCHES;
use crate::codec::arithmetic::BitCoder;
use crate::codec::heap::filled;

/// The models that are mixed: the contexts, the matches, and one with no context.
pub(super) const MODELS: usize = CONTEXTS + MATCHES + 1;

/// The starting value in each set of weights. The four sets add up to 3/16, which suits models that
/// mostly agree.
const FIRST_WEIGHT: i32 = 3 << 14;

/// The starting opinion of a match, by the low two bits of its state: it is absent, it expects a 0,
/// or it expects a 1.
const FIRST_MATCH_OPINION: [i32; 4] = [0, -2 << 20, 2 << 20, 0];

/// How fast a mixer learns. Faster follows change sooner, and is noisier.
#[derive(Clone, Copy)]
pub(super) struct Pace {
    /// The lasting rate for weights.
    pub(super) weights: i32,
    /// The lasting rate for opinions.
    pub(super) opinions: i32,
    /// The mixer does not learn from an error up to this size. That saves time, but limits how sure
    /// it can get.
    pub(super) tolerance: i32,
}

/// Added to both rates at first, and then fading, so that small inputs learn quickly.
const FIRST_HASTE: i32 = 96;

pub(super) struct Mixer {
    opinions: Box<[[i32; 256]; MODELS]>,
    weights: Box<[[Row; 256]; SETS]>,
    pace: Pace,
    /// The bits that have been learned from.
    lessons: u64,
}

impl Mixer {
    pub(super) fn new(pace: Pace) -> Self {
        let mut opinions = filled([0; 256]);
        opinions[..CONTEXTS].fill(std::array::from_fn(|state| {
            let [zeros, ones] = history::counts(state as u8).map(u32::from);
            let chance = ((8 * ones + 1) << 16) / (8 * (zeros + ones) + 2);
            i32::from(stretch(chance as u16)) << 12
        }));
        opinions[CONTEXTS..][..MATCHES].fill(std::array::from_fn(|state| {
            FIRST_MATCH_OPINION[state % 4] * if state < 128 { 1 } else { -1 }
        }));
        Self { opinions, weights: filled([Row([FIRST_WEIGHT; 16]); 256]), pace, lessons: 0 }
    }

    /// Codes one bit from each model's state and a choice in each set of weights.
    #[inline(always)]
    pub(super) fn code(
        &mut self,
        lanes: impl Lanes,
        coder: &mut impl BitCoder,
        bit: bool,
        states: &[u8; MODELS],
        choices: [u8; SETS],
    ) -> bool {
        let mut opinions = Row([0; 16]);
        for (model, &state) in states.iter().enumerate() {
            opinions.0[model] = self.opinions[model][usize::from(state)];
        }
        let [a, b, c, d] = &mut *self.weights;
        let choice = |set: usize| usize::from(choices[set]);
        let weights = [&mut a[choice(0)], &mut b[choice(1)], &mut c[choice(2)], &mut d[choice(3)]];
        let chance = squash(lanes.weigh(&opinions, &weights) >> 14);
        let bit = coder.code(bit, chance);

        let error = (i32::from(bit) << 16) - i32::from(chance);
        if error.abs() > self.pace.tolerance {
            let haste = FIRST_HASTE >> ((self.lessons >> 15) + 1).ilog2().min(7);
            self.lessons += 1;
            let steps = Steps {
                weights: (error * (self.pace.weights + haste)) >> 6,
                opinions: (error * (self.pace.opinions + haste)) >> 10,
            };
            lanes.train(&mut opinions, weights, steps);
            for (model, &state) in states.iter().enumerate() {
                self.opinions[model][usize::from(state)] = opinions.0[model];
            }
        }
        bit
    }
}
