//! Feeds arbitrary bytes to the reader of large packs.

use std::path::Path;
use std::sync::Arc;

use super::{LargeFile, Link, Shelf, Version, head, table};
use crate::disk::Content;
use crate::object::HashKind;
use crate::odb::Ranged;

const HASH: HashKind = HashKind::Sha1;

/// Largest blob that is read. Larger ones are allowed, and would only slow the search.
const LARGEST: u64 = 1 << 20;

/// A large pack, and the table of one entry before it is compressed. What parses as a table must be
/// written back alike, and a blob that opens must have its size.
pub fn large(input: &[u8]) {
    let shelf = Arc::new(Shelf::new(open(input)));
    for link in shelf.links().filter(|link| link.entry().size <= LARGEST) {
        let Ok(mut version) = Version::open(&shelf, link) else { continue };
        let (_, mut len) = (version.landmarks(), 0);
        let read = version.stream_from(0, &mut |bytes| {
            len += bytes.len() as u64;
            Ok(())
        });
        assert!(read.is_err() || len == link.entry().size);
    }
    for link in golden_links() {
        let stored = zstd::bulk::compress(input, 1).unwrap();
        let Ok((extents, literals)) = table::parse(&stored, link.entry(), 0) else { continue };
        let again = table::parse(&table::write(&extents, &literals).unwrap(), link.entry(), 0);
        assert_eq!(again.unwrap().0.count(), extents.count());
    }
}

fn open(bytes: &[u8]) -> Option<Arc<LargeFile>> {
    let file =
        LargeFile::new(Path::new("x"), Arc::new(Content::Heap(bytes.to_vec())), HASH).ok()?;
    let written = head::write(&file.entries);
    assert_eq!(head::parse(&written[..written.len() - 8], HASH).unwrap().unwrap(), file.entries);
    Some(Arc::new(file))
}

fn golden_packs() -> Vec<Vec<u8>> {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("fixtures/large/store/objects/pack");
    let paths = std::fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path());
    paths.filter(|path| super::is_large(path)).map(|path| std::fs::read(path).unwrap()).collect()
}

fn golden_links() -> &'static [Link] {
    static LINKS: std::sync::OnceLock<Vec<Link>> = std::sync::OnceLock::new();
    let links = |pack: &Vec<u8>| Vec::from_iter(open(pack).unwrap().links().take(2));
    LINKS.get_or_init(|| golden_packs().iter().flat_map(links).collect())
}

pub(crate) fn seeds() -> Vec<Vec<u8>> {
    let table = |link: &Link| zstd::decode_all(&*link.stored_table().unwrap()).unwrap();
    golden_packs().into_iter().chain(golden_links().iter().map(table)).collect()
}
