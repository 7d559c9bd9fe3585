//! Bytes in, bytes out: the coders under the store.

pub(crate) mod arithmetic;
pub(crate) mod bits;
pub(crate) mod bzip2;
pub(crate) mod classic;
pub(crate) mod compare;
pub(crate) mod cpu;
pub mod deflate;
pub mod delta;
mod error;
pub(crate) mod features;
mod heap;
pub(crate) mod huffman;
pub(crate) mod mixing;
pub(crate) mod numbers;
pub(crate) mod parity;
pub(crate) mod parquet;
pub(crate) mod sample;
#[doc(hidden)]
pub mod transform;
pub(crate) mod varint;

pub use error::Error;
pub(crate) use error::{Parsed, require};
