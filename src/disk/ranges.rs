//! A file that is read a few ranges at a time, whether it is here or across a network.

use std::ops::{Deref, Range};
use std::path::PathBuf;
use std::sync::Arc;

use super::Content;
use crate::error::{Error, Result};

/// Some bytes of a file.
#[derive(Clone)]
pub(crate) struct Slice {
    pub content: Arc<Content>,
    pub range: Range<usize>,
}

impl Deref for Slice {
    type Target = [u8];

    fn deref(&self) -> &[u8] {
        &self.content[self.range.clone()]
    }
}

/// A source of parts of one file.
pub(crate) trait Ranges: Send + Sync {
    /// The bytes of each range in `needed`, fetched with at most one request. `region` is what the
    /// caller expects to read soon. A request that falls within it is widened to fetch ahead.
    fn get(&self, needed: &[Range<u64>], region: &Range<u64>) -> Result<Vec<Slice>>;

    /// The bytes of a single range, with nothing fetched ahead.
    fn one(&self, range: Range<u64>) -> Result<Slice> {
        Ok(self.get(std::slice::from_ref(&range), &range)?.remove(0))
    }

    /// Drops whatever has been fetched, since some of it may be damaged.
    fn forget(&self) {}
}

/// A file whose whole content is in memory or mapped, so that no range needs fetching.
pub(crate) struct Whole {
    /// What to call it in an error.
    pub path: PathBuf,
    pub content: Arc<Content>,
}

impl Ranges for Whole {
    fn get(&self, needed: &[Range<u64>], _: &Range<u64>) -> Result<Vec<Slice>> {
        let slice = |&Range { start, end }: &Range<u64>| {
            if start > end || end > self.content.len() as u64 {
                return Err(Error::damaged(&self.path, "it ends early"));
            }
            Ok(Slice { content: Arc::clone(&self.content), range: start as usize..end as usize })
        };
        needed.iter().map(slice).collect()
    }
}
