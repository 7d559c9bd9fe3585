//! Keeps every version of a file, addressed by its hash.

pub mod codec;
mod disk;
mod error;
mod object;
mod odb;
mod packer;
mod printable;
mod progress;
mod store;

pub use error::{Error, Result};
pub use object::{HashKind, Kind, ObjectId, ParseIdError};
pub use packer::{PackOptions, PackReport};
pub use printable::Printable;
pub use progress::Progress;
pub use store::Store;
