//! Git's pack and index formats, read and written.

mod chain;
mod complete;
mod deep;
pub(crate) mod entry;
pub(crate) mod index;
mod layout;
mod ranged;
mod reader;
mod scan;
mod stream;
mod writer;

pub(crate) use chain::Chain;
pub(crate) use complete::complete;
pub(crate) use reader::GitPack;
pub(crate) use scan::{build_index, rebuild_index, scan};
pub(crate) use stream::PackStream;
pub(crate) use writer::{PackWriter, PendingPack};

/// Bytes before the first entry: `PACK`, the version and the number of entries.
const HEADER_LEN: usize = 12;
