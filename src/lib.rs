//! Keeps every version of a file, addressed by its hash.

pub mod codec;
