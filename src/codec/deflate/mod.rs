//! DEFLATE (RFC 1951) and zlib (RFC 1950), on whole buffers and on streams.
//!
//! ```
//! use deltastore::codec::deflate::{Compressor, Decompressor, Level};
//!
//! let text = b"to be or not to be, to be or not to be";
//! let mut packed = Vec::new();
//! Compressor::new(Level::BEST).zlib(text, &mut packed);
//! assert!(packed.len() < text.len());
//!
//! let mut unpacked = Vec::new();
//! Decompressor::new().zlib(&packed, &mut unpacked, text.len())?;
//! assert_eq!(unpacked, text);
//! # Ok::<(), deltastore::codec::Error>(())
//! ```

// Indexed loops vectorise in any build; iterator adapters only where they are inlined.
#![allow(clippy::needless_range_loop)]

pub(crate) mod chain;
mod decode;
mod encode;
pub(crate) mod format;
mod level;
pub(crate) mod seekable;
#[cfg(test)]
pub(crate) mod tests;
mod window;
mod zlib;

pub use decode::{Decompressor, ZlibReader};
pub use encode::{Compressor, ZlibWriter};
pub use level::Level;
