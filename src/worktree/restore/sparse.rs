//! Writes a file with holes where it has whole blocks of zeros, so that a sparse file comes
//! back without filling the disk.

use std::io::{self, Seek, SeekFrom, Write};

use crate::disk::TempFile;

/// The smallest hole that common file systems make.
const BLOCK: usize = 4096;

pub(super) struct SparseWriter<'a> {
    file: &'a mut TempFile,
    /// The start of a block, until the rest of it comes.
    partial: Vec<u8>,
    /// How many bytes have been written or skipped.
    len: u64,
    in_hole: bool,
}

impl<'a> SparseWriter<'a> {
    pub(super) fn new(file: &'a mut TempFile) -> Self {
        SparseWriter { file, partial: Vec::new(), len: 0, in_hole: false }
    }

    pub(super) fn write(&mut self, mut bytes: &[u8]) -> io::Result<()> {
        if !self.partial.is_empty() {
            let (start, rest) = bytes.split_at(bytes.len().min(BLOCK - self.partial.len()));
            self.partial.extend_from_slice(start);
            if self.partial.len() < BLOCK {
                return Ok(());
            }
            let block = std::mem::take(&mut self.partial);
            self.write_blocks(&block)?;
            bytes = rest;
        }
        let (blocks, rest) = bytes.split_at(bytes.len() - bytes.len() % BLOCK);
        self.partial.extend_from_slice(rest);
        self.write_blocks(blocks)
    }

    pub(super) fn finish(mut self) -> io::Result<()> {
        let last = std::mem::take(&mut self.partial);
        self.write_blocks(&last)?;
        // No write follows a hole at the end, so the file must be extended over it.
        if self.in_hole { self.file.as_file().set_len(self.len) } else { Ok(()) }
    }

    /// Skips each run of blocks that are all zeros, and writes the others.
    fn write_blocks(&mut self, mut blocks: &[u8]) -> io::Result<()> {
        let is_zero = |block: &[u8]| *block == [0; BLOCK][..block.len()];
        while let Some(is_hole) = blocks.chunks(BLOCK).next().map(is_zero) {
            let count = blocks.chunks(BLOCK).take_while(|block| is_zero(block) == is_hole).count();
            let (run, rest) = blocks.split_at(blocks.len().min(count * BLOCK));
            if !is_hole {
                if self.in_hole {
                    self.file.as_file().seek(SeekFrom::Start(self.len))?;
                }
                self.file.write_all(run)?;
            }
            (self.len, self.in_hole, blocks) = (self.len + run.len() as u64, is_hole, rest);
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;
    use crate::disk::{Access, Disk};

    proptest! {
        #![proptest_config(ProptestConfig { cases: 64, rng_seed: RngSeed::Fixed(1), ..ProptestConfig::default() })]

        #[test]
        fn any_runs_of_zeros_come_back(runs in prop::collection::vec((0..2u8, 0..3 * BLOCK), 0..6)) {
            let dir = tempfile::tempdir().unwrap();
            let mut file = Disk::default().temp_file(dir.path(), Access::Writable).unwrap();
            let runs: Vec<_> = runs.into_iter().map(|(byte, len)| vec![byte; len]).collect();
            let mut writer = SparseWriter::new(&mut file);
            runs.iter().for_each(|run| writer.write(run).unwrap());
            writer.finish().unwrap();
            prop_assert!(std::fs::read(file.path()).unwrap() == runs.concat());
        }
    }
}
