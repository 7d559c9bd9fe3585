//! Predicts the sequences of a block, by searching its text as the model's encoder would.
//!
//! A finder never learns of a miss. It takes only its recent distances from the real blocks, so
//! that its loops can be as tight as those of an encoder.

use super::block::{Recent, Sequence};
use super::double::{self, Tables};
use super::fast;
use super::lazy::Lazy;
use super::model::{Model, Strategy};
use super::scan::{Bounds, Hash, Scan, Slots};
use crate::codec::bits::word_at;
use crate::codec::cpu::with_best_instructions;

/// A shorter block is not searched.
const SHORTEST_SEARCHED: usize = 7;

pub(super) enum Finder {
    Fast(Vec<u32>),
    DoubleFast(Vec<u32>, Vec<u32>),
    Lazy(Lazy),
    Unknown,
}

impl Finder {
    /// A finder that has been shown the lead of a job, which is `text` from `floor` on.
    pub(super) fn new(model: &Model, text: &[u8], floor: usize) -> Finder {
        let table = |bytes: u32, log: u32| {
            let mut positions = vec![0; 1 << log];
            let mut slots = slots(&mut positions, bytes);
            for at in (floor..text.len().saturating_sub(9)).step_by(3) {
                slots.put(word_at(text, at), at);
            }
            positions
        };
        match model.strategy {
            Strategy::Fast => Finder::Fast(table(model.min_match, model.hash_log)),
            Strategy::DoubleFast => Finder::DoubleFast(
                table(8, model.hash_log),
                table(model.min_match, model.chain_log),
            ),
            Strategy::Greedy | Strategy::Lazy | Strategy::Lazy2 => {
                let mut lazy = Lazy::new(model);
                lazy.enter_lead(text, floor);
                Finder::Lazy(lazy)
            }
            Strategy::Unknown => Finder::Unknown,
        }
    }

    /// Sets `sequences` to those of the block that ends where `text` does.
    pub(super) fn predict(
        &mut self,
        model: &Model,
        (text, bounds): (&[u8], Bounds),
        Recent([first, second, _]): Recent,
        sequences: &mut Vec<Sequence>,
    ) {
        sequences.clear();
        let (anchor, recent) = (bounds.start, [first as usize, second as usize]);
        if text.len() - anchor < SHORTEST_SEARCHED {
            return;
        }
        let low = bounds.low(if matches!(self, Finder::Lazy(_)) { anchor } else { text.len() });
        if bounds.seam > low {
            self.find(model, Scan::<true> { text, bounds, low, anchor, recent, sequences });
        } else {
            self.find(model, Scan::<false> { text, bounds, low, anchor, recent, sequences });
        }
    }

    fn find<const SEAM: bool>(&mut self, model: &Model, scan: Scan<'_, SEAM>) {
        match self {
            Finder::Fast(positions) => with_best_instructions(
                #[inline(always)]
                move || fast::find(scan, slots(positions, model.min_match), model),
            ),
            Finder::DoubleFast(long, short) => with_best_instructions(
                #[inline(always)]
                move || {
                    let tables =
                        Tables { long: slots(long, 8), short: slots(short, model.min_match) };
                    double::find(scan, tables, model.release)
                },
            ),
            Finder::Lazy(lazy) => with_best_instructions(
                #[inline(always)]
                move || lazy.find(scan, model),
            ),
            Finder::Unknown => {}
        }
    }

    /// Counts positions from `by` bytes further on, which is a multiple of the size of every table.
    pub(super) fn shift(&mut self, by: usize) {
        let shift = |position: &mut u32| *position = position.saturating_sub(by as u32);
        match self {
            Finder::Fast(positions) => positions.iter_mut().for_each(shift),
            Finder::DoubleFast(long, short) => long.iter_mut().chain(short).for_each(shift),
            Finder::Lazy(lazy) => {
                lazy.entered = lazy.entered.saturating_sub(by);
                lazy.places.for_each_position(shift);
            }
            Finder::Unknown => {}
        }
    }
}

#[inline(always)]
fn slots(positions: &mut [u32], bytes: u32) -> Slots<'_> {
    Slots { hash: Hash::new(bytes, positions.len().ilog2()), positions }
}
