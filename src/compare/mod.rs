//! Says how two versions differ, and which lines many versions hold.
//!
//! `read` has one reader for each format. `data` compares what the readers find, and `search`
//! looks through it. `unified` is the plain diff of lines, which needs no reader.

#[cfg(feature = "data")]
pub mod data;
#[cfg(all(fuzzing, feature = "data"))]
pub(crate) mod fuzzing;
#[cfg(feature = "data")]
mod read;
#[cfg(feature = "data")]
pub(crate) mod search;
pub(crate) mod unified;
