//! The parsers on bytes that pass every checksum and yet were not written by us.

use std::path::Path;

use proptest::prelude::*;

use super::DensePack;
use super::block::{BlockHeader, Form, STREAMS};
use super::commits::CommitWriter;
use super::deltas::{self, DeltaWriter};
use super::frame::{Codec, Frame};
use super::header::{self, Coder};
use super::index::{Contents, Entry, Index};
use super::trees::{Listing, TreeWriter};
use crate::codec::delta::Match;
use crate::disk::Content;
use crate::object::{HashKind, Kind, ObjectId};
use crate::odb::{Cache, Pack};

const HASH: HashKind = HashKind::Sha1;

/// A block's form, records, parent and streams.
type Plain = (Form, u32, u32, [Vec<u8>; STREAMS]);

/// Two blocks of blobs, one of trees and one of commits, with the content of each record.
fn sample() -> (Vec<Plain>, Vec<Vec<u8>>) {
    let blobs = [&b"one two three"[..], b"one 2 three", b"three, one 2"].map(<[u8]>::to_vec);
    let copy = |start, end, from| Match { start, end, from };
    let copies = [[copy(0, 4, 0), copy(5, 11, 7)], [copy(0, 5, 6), copy(7, 12, 0)]];
    let mut streams: [[Vec<u8>; STREAMS]; 2] = Default::default();
    deltas::put_whole(&mut streams[0][0], 13);
    streams[0][4].extend(&blobs[0]);
    for (at, [heads, rest @ ..]) in streams.iter_mut().enumerate() {
        let mut writer = DeltaWriter::new(&blobs[at + 1], blobs[at].len(), Path::new("."));
        copies[at].iter().for_each(|&copy| writer.copy(copy).unwrap());
        let (count, parts) = writer.finish().unwrap();
        deltas::put_delta(heads, 1, (at == 1).then_some(11), count);
        rest.iter_mut().zip(parts).for_each(|(stream, part)| stream.extend(&*part));
    }
    let mut ids = Vec::from_iter(blobs.iter().map(|blob| HASH.object_id(Kind::Blob, blob)));
    let entry = |label: &str, id: ObjectId| [label.as_bytes(), &[0], id.as_bytes()].concat();
    let trees = [
        [entry("100644 a", ids[0]), entry("160000 b", HASH.checksum(b""))].concat(),
        [entry("100644 a", ids[1]), entry("100755 c", ids[2])].concat(),
    ];
    ids.extend(trees.iter().map(|tree| HASH.object_id(Kind::Tree, tree)));
    let find = |id: &ObjectId| ids.iter().position(|known| known == id).map(|at| at as u32);
    let [first, second] = trees.each_ref().map(|tree| Listing::parse(tree, HASH).unwrap());
    let mut tree_writer = TreeWriter::new(&find);
    tree_writer.edited(&first, None, &first.edits(None));
    tree_writer.edited(&second, Some((1, &first)), &second.edits(Some(&first)));
    let commit = format!("tree {}\nauthor A <> 5 +0000\ncommitter B <> 9 +0100\n\nhi\n", ids[3]);
    let mut commit_writer = CommitWriter::new(&find, HASH);
    commit_writer.add(5, commit.as_bytes());
    let [older, newer] = streams;
    let blocks = vec![
        (Form::Deltas(Kind::Blob), 2, 0, older),
        (Form::Deltas(Kind::Blob), 1, 1, newer),
        (Form::Trees, 2, 0, tree_writer.finish()),
        (Form::Commits, 1, 0, commit_writer.finish()),
    ];
    (blocks, blobs.into_iter().chain(trees).chain([commit.into_bytes()]).collect())
}

/// Writes `blocks` with sound checksums, and opens them with no index.
fn open(blocks: &[Plain], dir: &Path) -> crate::Result<DensePack> {
    let mut pack = header::write(HASH, Coder::Zstd, 0).to_vec();
    for &(form, records, parent, ref streams) in blocks {
        let frames = |bytes: &Vec<u8>| {
            Vec::from_iter(
                (!bytes.is_empty()).then(|| Frame::new(Codec::Stored, bytes.len(), bytes)),
            )
        };
        pack.extend(
            BlockHeader { form, records, parent, streams: streams.each_ref().map(frames) }.write(),
        );
        pack.extend(streams.concat());
    }
    pack.extend_from_slice(HASH.checksum(&pack).as_bytes());
    std::fs::write(dir.join("pack.dense"), pack).unwrap();
    DensePack::open(&dir.join("pack.dense"), HASH)
}

/// An index in which, if it `is_short`, two of every three ids may be.
fn index_of(count: u32, is_short: bool) -> (Vec<(ObjectId, u32)>, Vec<u8>) {
    let mut rows = Vec::from_iter((0..count).map(|at| (HASH.checksum(&at.to_le_bytes()), at)));
    rows.sort();
    let derivable = Vec::from_iter((0..count).map(|record| record % 3 != 0));
    let derivable = is_short.then_some(&derivable[..]);
    let contents =
        Contents { rows: &rows, extents: &[], checksum: &[0; 20], hash: HASH, derivable };
    let bytes = contents.to_vec().unwrap();
    (rows, bytes)
}

#[test]
fn every_form_of_record_is_read_and_indexed() {
    let (dir, (blocks, contents)) = (tempfile::tempdir().unwrap(), sample());
    let pack = open(&blocks, dir.path()).unwrap();
    pack.check().unwrap();
    let layout = pack.layout().unwrap();
    assert_eq!(layout.len(), contents.len());
    for (placement, content) in layout.iter().zip(contents) {
        let object = pack.read(placement.position, &Cache::new(0)).unwrap();
        assert_eq!((&object.data[..], object.header()), (&content[..], placement.header));
    }
}

#[test]
fn a_tree_that_contains_itself_is_damage() {
    let streams = [vec![1, 1], vec![0], vec![1], vec![], b"40000 self\0".to_vec()];
    let dir = tempfile::tempdir().unwrap();
    let error = open(&[(Form::Trees, 1, 0, streams)], dir.path()).err().unwrap();
    assert!(error.to_string().contains("cycle"), "{error}");
}

#[test]
fn an_index_of_any_size_finds_ids_and_records() {
    let counts = [0, 1, 2, 3, 16, 17, 255, 256, 257, 5000];
    for (count, is_short) in counts.into_iter().flat_map(|count| [(count, false), (count, true)]) {
        let (rows, bytes) = index_of(count, is_short);
        let parse = || Index::parse(Content::Heap(bytes.clone()), HASH).unwrap();
        let index = parse();
        for (&(id, record), position) in rows.iter().zip(0..) {
            match index.entry(position) {
                Entry::Whole(whole) => assert_eq!(whole, id),
                Entry::Short(start) => {
                    assert!(is_short && record % 3 != 0 && index.start_alike(&start, &id))
                }
            }
            assert_eq!(index.record(position), record);
            assert_eq!((index.lower_bound(&id), index.position(record)), (position, Ok(position)));
            let absent = HASH.checksum(id.as_bytes());
            let (found, exact) =
                (index.lower_bound(&absent) as usize, rows.partition_point(|row| row.0 < absent));
            assert!(
                found == exact
                    || (found + 1 == exact && index.start_alike(&rows[found].0, &absent))
            );
        }
        // A fresh index answers by its shortcuts, having made no table.
        for (row, position) in rows.iter().zip(0..).step_by(7) {
            assert_eq!(parse().position(row.1), Ok(position));
        }
    }
}

proptest! {
    #[test]
    fn changed_streams_are_refused_or_read_as_they_describe_themselves(
        changes in prop::collection::vec((0..4usize, 0..STREAMS, 0..64usize, prop_oneof![0..8u8, any::<u8>()]), 1..3),
    ) {
        let (dir, (mut blocks, _)) = (tempfile::tempdir().unwrap(), sample());
        for (block, stream, at, byte) in changes {
            let stream = &mut blocks[block].3[stream];
            let at = at % (stream.len() + 1);
            stream.splice(at..stream.len().min(at + 1), [byte]);
        }
        match open(&blocks, dir.path()) {
            Err(error) => prop_assert!(error.is_damage()),
            Ok(pack) => for placement in pack.layout().unwrap() {
                let object = pack.read(placement.position, &Cache::new(0)).unwrap();
                prop_assert_eq!(object.header(), placement.header);
                prop_assert_eq!(HASH.object_id(object.kind, &object.data), pack.id(placement.position));
            },
        }
    }

    #[test]
    fn lookups_in_a_scrambled_index_stay_in_bounds(
        changes in prop::collection::vec((any::<usize>(), any::<u8>()), 1..200),
        is_short in any::<bool>(),
    ) {
        let (rows, mut bytes) = index_of(300, is_short);
        for (at, byte) in changes {
            // Half of the changes fall among the tables that follow the rows.
            let reach = if at % 2 == 0 { 180 } else { bytes.len() - 20 };
            let at = bytes.len() - 1 - at / 2 % reach;
            bytes[at] = byte;
        }
        let index = Index::parse(Content::Heap(bytes), HASH).unwrap();
        for (id, record) in rows {
            prop_assert!(index.lower_bound(&id) <= 300 && index.lower_bound(&index.entry(record).known()) <= 300);
            prop_assert!(index.position(record).ok().is_none_or(|at| index.record(at) == record));
        }
    }
}
