//! Cuts a new file into blocks of one size, so that its delta does not depend on how it was read.

/// Bytes that are compared at a time: few enough to stay in the processor's cache.
pub(crate) const BLOCK: usize = 1 << 20;

/// The bytes that do not fill a block yet.
#[derive(Default)]
pub(crate) struct Blocks(Vec<u8>);

impl Blocks {
    /// Takes the next bytes of the file, and hands each block that they complete to `each`.
    pub(crate) fn write<E>(
        &mut self,
        mut bytes: &[u8],
        mut each: impl FnMut(&[u8]) -> Result<(), E>,
    ) -> Result<(), E> {
        while !bytes.is_empty() {
            let part;
            (part, bytes) = bytes.split_at(bytes.len().min(BLOCK - self.0.len()));
            if part.len() == BLOCK {
                each(part)?;
                continue;
            }
            self.0.extend_from_slice(part);
            if self.0.len() == BLOCK {
                each(&self.0)?;
                self.0.clear();
            }
        }
        Ok(())
    }

    /// The file's last block, which is shorter than the others and may be empty.
    pub(crate) fn rest(&self) -> &[u8] {
        &self.0
    }
}
