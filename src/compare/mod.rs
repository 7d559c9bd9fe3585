//! Says how two versions differ.

pub(crate) mod unified;
