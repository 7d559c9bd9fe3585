//! Reads the refs of a repository that keeps them in Git's reftable format.
//!
//! ```text
//! table  = "REFT", version, block size (3), two update indexes (16), hash (4, version 2), block*
//! block  = 'r', length (3), record*, restart (3)*, count of restarts (2), zeros
//! record = shared prefix length, suffix length << 3 | type, suffix, update index, value
//! ```
//!
//! The first block's length counts the table's header. Blocks of other types
//! follow the refs and are not needed. Later tables override earlier ones.

use std::collections::BTreeMap;
use std::path::Path;

use bstr::ByteSlice;

use super::refs::Target;
use crate::codec::varint;
use crate::disk;
use crate::error::{Error, Result};
use crate::object::{HashKind, ObjectId};

/// How often to start again because Git merged tables while they were being read.
const ATTEMPTS: usize = 10;

/// Longest name of a ref. Each record may repeat this much of the one before it.
const MAX_NAME: usize = 4096;

type Table = BTreeMap<Vec<u8>, Target>;

pub(super) fn read(repository: &Path, hash: HashKind) -> Result<Table> {
    let dir = repository.join("reftable");
    let list = dir.join("tables.list");
    'attempt: for _ in 0..ATTEMPTS {
        let mut refs = Table::new();
        for name in disk::read(&list)?.unwrap_or_default().lines() {
            let path = dir.join(name.to_path_lossy());
            let Some(table) = disk::read(&path)? else { continue 'attempt };
            apply(&table, hash, &mut refs)
                .ok_or_else(|| Error::damaged(&path, "it is malformed"))?;
        }
        return Ok(refs);
    }
    Err(Error::damaged(&list, "it names a table that is missing"))
}

fn apply(table: &[u8], hash: HashKind, refs: &mut Table) -> Option<()> {
    let number = |bytes: &[u8]| bytes.iter().fold(0, |sum, &byte| sum << 8 | usize::from(byte));
    let mut at = match table.strip_prefix(b"REFT")?.first()? {
        1 => 24,
        2 => 28,
        _ => return None,
    };
    let mut start = 0;
    while *table.get(at)? == b'r' {
        let end = start + number(table.get(at + 1..at + 4)?);
        let (body, restarts) = table.get(at + 4..end)?.split_last_chunk::<2>()?;
        apply_records(&body[..body.len().checked_sub(3 * number(restarts))?], hash, refs)?;
        start = end + table[end..].iter().position(|&byte| byte != 0)?;
        at = start;
    }
    Some(())
}

fn apply_records(mut records: &[u8], hash: HashKind, refs: &mut Table) -> Option<()> {
    let input = &mut records;
    let mut name = Vec::new();
    while !input.is_empty() {
        name.truncate(number(input).filter(|&shared| shared <= MAX_NAME)?);
        let suffix_and_type = number(input)?;
        name.extend_from_slice(input.split_off(..suffix_and_type >> 3)?);
        number(input)?;
        match suffix_and_type & 7 {
            0 => refs.remove(&name),
            // An annotated tag has a second id, that of the object it points at.
            ids @ (1 | 2) => {
                let id = ObjectId::new(&input.split_off(..ids * hash.id_len())?[..hash.id_len()]);
                refs.insert(name.clone(), Target::Id(id))
            }
            3 => {
                let len = number(input)?;
                refs.insert(name.clone(), Target::Ref(input.split_off(..len)?.to_vec()))
            }
            _ => return None,
        };
    }
    Some(())
}

fn number(input: &mut &[u8]) -> Option<usize> {
    varint::read_offset(input)?.try_into().ok()
}
