//! Git's copy/insert deltas: describe a target in terms of a base.

mod apply;
mod encode;
mod filter;
mod fold;
pub(crate) mod forward;
mod index;
mod instruction;
mod key;
mod polish;
mod price;
mod refine;
mod search;
mod select;
#[cfg(test)]
mod tests;

pub use apply::apply;
pub(crate) use apply::{apply_into, slices};
pub use encode::encode;
pub(crate) use encode::{Comparison, Encoder, WINDOW};
pub(crate) use fold::Folded;
pub use fold::fold;
pub(crate) use instruction::{
    Instruction, Instructions, REACH, write_copy, write_insert, write_sizes,
};
pub(crate) use polish::Polish;
pub(crate) use price::tier;
pub(crate) use search::{Match, Thoroughness};

const WRONG_BASE: super::Error = super::Error::Invalid("a delta was made for another base");
