//! Makes a readable pack of one that Git has sent: it has no index, and may be *thin*, with deltas
//! whose bases are not in it. As Git does, we append those bases.

use std::collections::BTreeSet;
use std::fs::File;
use std::io::{self, BufWriter, Write};
use std::path::Path;

use super::entry::{self, Form};
use super::index::Index;
use super::{GitPack, HEADER_LEN, build_index, scan};
use crate::codec::deflate::{Compressor, Level};
use crate::disk::{self, Content};
use crate::error::{Error, Result};
use crate::odb::Odb;

/// Copies the pack `sent` into the folder `scratch`, with the bases that it takes from `odb`, and
/// opens the copy. Errors name `source`.
pub(crate) fn complete(source: &Path, sent: &[u8], odb: &Odb, scratch: &Path) -> Result<GitPack> {
    let hash = odb.hash;
    if sent.len() < HEADER_LEN + hash.id_len() || !hash.trailer_matches(sent) {
        return Err(Error::damaged(source, "its checksum does not match"));
    }
    let mut bases = BTreeSet::from_iter(scan::bases_by_id(source, sent, hash));
    bases.retain(|&id| odb.lists(id));
    let count = u32::from_be_bytes([sent[8], sent[9], sent[10], sent[11]]);
    let count = u32::try_from(bases.len()).ok().and_then(|more| count.checked_add(more));
    let count = count.ok_or_else(|| Error::damaged(source, "it claims too many objects"))?;

    let path = scratch.join("sent.pack");
    let failed = || Error::io("write", &path);
    let (mut file, mut hasher) =
        (BufWriter::new(File::create(&path).map_err(failed())?), hash.hasher());
    let mut put = |bytes: &[u8]| -> io::Result<()> {
        hasher.update(bytes);
        file.write_all(bytes)
    };
    for part in [&sent[..8], &count.to_be_bytes(), &sent[HEADER_LEN..sent.len() - hash.id_len()]] {
        put(part).map_err(failed())?;
    }
    for id in bases {
        let (base, mut bytes) = (odb.read(id)?, Vec::new());
        entry::write_header(Form::Whole(base.kind), base.data.len() as u64, 0, &mut bytes);
        Compressor::new(Level::FASTEST).zlib(&base.data, &mut bytes);
        put(&bytes).map_err(failed())?;
    }
    file.write_all(hasher.finish().as_bytes()).and_then(|()| file.flush()).map_err(failed())?;

    let bytes = disk::load(&path)?;
    let index = Index::parse(source, Content::Heap(build_index(source, &bytes, hash)?), hash)?;
    GitPack::new(source, bytes, index, hash)
}
