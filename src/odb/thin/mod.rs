//! Thin packs: one file of deltas whose bases may be in other packs. Only buckets have them.
//!
//! A push sends a thin pack, so it costs only what has changed. A base is named by its id and not
//! by its place. So the base may move from one pack to another, and a reader that has it on its own
//! machine need not fetch it.

mod bases;
mod chain;
mod head;
pub(crate) mod numeric;
mod reader;

pub(crate) use bases::{Bases, Link};
pub(crate) use head::{Base, Entry, Head, Shape};
pub(crate) use reader::{ThinFile, ThinPack};

pub(crate) const EXTENSION: &str = "thin";
