//! Rebuilds the blobs that a pack holds in their opened form.

use std::io::{self, Write};

use super::records::{Directory, Records};
use crate::codec::transform::Failure;
use crate::disk::{self, Scratch};
use crate::error::{Error, Result};
use crate::odb::{Cache, Object, Sink};

impl<D: Directory> Records<D> {
    /// Rebuilds the blob of `size` bytes that has this opened form.
    pub(super) fn joined(&self, opened: &Object, size: u64, cache: &Cache) -> Result<Object> {
        let mut spool = self.scratch(cache).spool();
        self.join(opened, size, cache, &mut |bytes| spool.append(bytes))?;
        Ok(Object::new(opened.kind, spool.finish()?))
    }

    /// As [`Records::joined`], handing the blob to `sink` in pieces.
    pub(super) fn join(
        &self,
        opened: &Object,
        size: u64,
        cache: &Cache,
        sink: &mut Sink<'_>,
    ) -> Result<()> {
        let (scratch, mut output) =
            (self.scratch(cache), Output { sink, left: size, failure: None });
        let joined = self.joiner.join(&opened.data, &scratch, &mut output);
        let wrong_size = || self.damaged("an opened file does not have the size that it claims");
        match (joined, output.failure) {
            (_, Some(failure)) => Err(failure.unwrap_or_else(wrong_size)),
            (Ok(()), _) if output.left > 0 => Err(wrong_size()),
            (Ok(()), _) => Ok(()),
            (Err(Failure::Io(error)), _) => Err(scratch.failure()(error)),
            (Err(Failure::Data(cause)), _) => {
                Err(self.damaged(format!("an opened file cannot be rebuilt: {cause}")))
            }
        }
    }

    fn scratch(&self, cache: &Cache) -> Scratch<'_> {
        Scratch { dir: disk::parent(&self.path), heap_limit: cache.heap_limit }
    }
}

/// Passes bytes to a sink, up to the size that a record claims.
struct Output<'a, 's> {
    sink: &'a mut Sink<'s>,
    left: u64,
    /// Set once a write has failed: to the sink's error, or to none if there were too many bytes.
    failure: Option<Option<Error>>,
}

impl Write for Output<'_, '_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let left = self.left.checked_sub(bytes.len() as u64).ok_or(None);
        match left.and_then(|left| (self.sink)(bytes).map(|()| left).map_err(Some)) {
            Ok(left) => self.left = left,
            Err(failure) => {
                self.failure = Some(failure);
                return Err(io::ErrorKind::Other.into());
            }
        }
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
