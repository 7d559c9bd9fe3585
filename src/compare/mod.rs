//! Says how two versions differ, and which lines many versions hold.

#[cfg(feature = "data")]
pub mod data;
#[cfg(feature = "data")]
mod flaw;
#[cfg(all(fuzzing, feature = "data"))]
pub(crate) mod fuzzing;
#[cfg(feature = "data")]
mod office;
#[cfg(feature = "data")]
pub(crate) mod search;
pub(crate) mod unified;
