//! Keeps SQLite from acting on a file that a journal names.
//!
//! In a transaction over several databases, each one's journal ends with the path of a shared
//! *super-journal*. Deleting that file is what commits the transaction:
//!
//! ```text
//! journal = ..., page number (4), path, length of the path (4), sum of its bytes (4), magic (8)
//! ```
//!
//! After SQLite has rolled a journal back, it may delete the super-journal, and older versions do
//! so whatever file the path names. So we look the path up ourselves, and SQLite never sees it.

use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom, Write};

use bstr::ByteSlice;

use super::JOURNAL_MAGIC;

/// The longest path that SQLite reads from a journal on Unix.
const MAX_PATH: usize = 512;

/// Bytes after the path.
const TRAILER: usize = 16;

/// What is to be done with a journal.
#[derive(Debug, PartialEq)]
pub(super) enum Transaction {
    /// The journal must be rolled back.
    Unfinished,
    /// The journal's super-journal is gone, so the journal must be ignored.
    Committed,
}

/// Hides from SQLite any super-journal that our private copy of a journal names.
pub(super) fn detach(mut journal: &File) -> io::Result<Transaction> {
    let len = journal.seek(SeekFrom::End(0))?;
    journal.seek(SeekFrom::Start(len.saturating_sub((MAX_PATH + TRAILER) as u64)))?;
    let mut end = Vec::new();
    journal.read_to_end(&mut end)?;
    if !end.ends_with(&JOURNAL_MAGIC) {
        return Ok(Transaction::Unfinished);
    }
    // SQLite looks for a path only at the very end. Cutting the path off could uncover another.
    journal.write_all(&[0])?;
    // As in SQLite, an empty file counts as gone.
    let exists = |path: &[u8]| {
        path.to_path_lossy().metadata().is_ok_and(|found| !found.is_file() || found.len() > 0)
    };
    let is_gone = named_path(&end).is_some_and(|path| !exists(path));
    Ok(if is_gone { Transaction::Committed } else { Transaction::Unfinished })
}

/// The path at the end of a journal, if its length and its sum are right.
fn named_path(end: &[u8]) -> Option<&[u8]> {
    let (rest, sum) = end.strip_suffix(&JOURNAL_MAGIC)?.split_last_chunk()?;
    let (rest, len) = rest.split_last_chunk()?;
    let path = &rest[rest.len().checked_sub(u32::from_be_bytes(*len) as usize)?..];
    // SQLite adds up C's `char`s, which are signed on some processors.
    let unsigned: i32 = path.iter().map(|&byte| i32::from(byte)).sum();
    let signed: i32 = path.iter().map(|&byte| i32::from(byte as i8)).sum();
    let is_sound = [unsigned, signed].contains(&i32::from_be_bytes(*sum));
    path.split_str("\0").next().filter(|path| is_sound && !path.is_empty())
}

#[cfg(test)]
mod tests {
    use super::*;

    fn record(path: &[u8], error: u32) -> Vec<u8> {
        let sum = path.iter().map(|&byte| u32::from(byte)).sum::<u32>() + error;
        let len = path.len() as u32;
        [&[0; 4], path, &len.to_be_bytes(), &sum.to_be_bytes(), &JOURNAL_MAGIC].concat()
    }

    #[test]
    fn no_journal_names_a_file_afterwards() {
        let mut present = tempfile::NamedTempFile::new().unwrap();
        present.write_all(b"text").unwrap();
        let present = present.path().as_os_str().as_encoded_bytes();
        let gone = [present, b"-gone"].concat();
        for (journal, expected) in [
            (Vec::new(), Transaction::Unfinished),
            (JOURNAL_MAGIC.to_vec(), Transaction::Unfinished),
            (record(present, 0), Transaction::Unfinished),
            (record(present, 0).repeat(2), Transaction::Unfinished),
            (record(&[b'x'; 2 * MAX_PATH], 0), Transaction::Unfinished),
            (record(&gone, 1), Transaction::Unfinished),
            (record(&gone, 0), Transaction::Committed),
        ] {
            let mut file = tempfile::NamedTempFile::new().unwrap();
            file.write_all(&journal).unwrap();
            assert_eq!(detach(file.as_file()).unwrap(), expected);
            let after = std::fs::read(file.path()).unwrap();
            assert!(after.starts_with(&journal) && !after.ends_with(&JOURNAL_MAGIC));
        }
    }
}
