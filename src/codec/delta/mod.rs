//! Git's copy/insert deltas: describe a target in terms of a base.

mod apply;
mod fold;
mod instruction;

pub use apply::apply;
pub(crate) use apply::{apply_into, slices};
pub(crate) use fold::Folded;
pub use fold::fold;
pub(crate) use instruction::{Instruction, Instructions};

const WRONG_BASE: super::Error = super::Error::Invalid("a delta was made for another base");
