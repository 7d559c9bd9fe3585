//! Thin packs: one file of deltas whose bases may be in other packs. Only buckets have them.
//!
//! A push sends one, so it costs what changed. A base is named by its id, so it may move from
//! pack to pack, and a reader that has it nearer by need not fetch it.

mod bases;
mod chain;
mod head;
mod reader;

pub(crate) use bases::{Bases, Link};
pub(crate) use head::{Base, Entry, Head, Shape};
pub(crate) use reader::{ThinFile, ThinPack};

pub(crate) const EXTENSION: &str = "thin";
