//! Bytes in, bytes out: the coders under the store.

pub(crate) mod compare;
pub(crate) mod cpu;
mod error;

pub use error::Error;
