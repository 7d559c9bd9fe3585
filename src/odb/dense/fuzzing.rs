//! Lets a fuzzer write the streams of a dense pack directly, with no coder or length in its way.
//!
//! ```text
//! input = block, (BLOCK_MARK, block)*
//! block = form, records, blocks back to the parent, stream, 4 * (STREAM_MARK, stream)
//! ```

use std::path::Path;

use bstr::ByteSlice;

use super::block::{BlockHeader, Form, STREAMS};
use super::frame::{Codec, Frame};
use super::header::{self, Coder};
use super::window::Window;
use super::{DensePack, rebuild};
use crate::codec::features::OF_DENSE_PACKS;
use crate::disk::Content;
use crate::error::Result;
use crate::object::HashKind;
use crate::odb::Pack;

const BLOCK_MARK: &[u8] = b"\xfeB\xfe";
const STREAM_MARK: &[u8] = b"\xfeS\xfe";

/// The input that stands for a small pack.
pub(crate) fn take_apart(pack: &DensePack) -> Vec<u8> {
    let blocks = (0..pack.blocks()).map(|number| {
        let (_, block) = pack.records.block(number).unwrap();
        let form = Form::ALL.iter().position(|&form| form == block.header.form).unwrap();
        let streams = (0..STREAMS).map(|at| block.stream(at, pack.path()).unwrap().to_vec());
        let start = [form as u8, block.header.records as u8, block.header.parent as u8];
        [&start[..], &bstr::join(STREAM_MARK, streams)].concat()
    });
    bstr::join(BLOCK_MARK, blocks)
}

/// The pack that an input stands for, with every frame stored as it is.
pub(crate) fn put_together(input: &[u8], hash: HashKind) -> Vec<u8> {
    let mut pack = header::write(hash, Coder::Zstd, OF_DENSE_PACKS).to_vec();
    for block in input.split_str(BLOCK_MARK) {
        let Some((&[form, records, parent], rest)) = block.split_first_chunk() else { continue };
        let form = Form::ALL[usize::from(form) % Form::ALL.len()];
        let (records, parent, streams) = (records.into(), parent.into(), Default::default());
        let mut header = BlockHeader { form, records, parent, streams };
        let payloads: Vec<_> = rest.splitn_str(STREAMS, STREAM_MARK).collect();
        for (frames, bytes) in header.streams.iter_mut().zip(&payloads) {
            frames
                .extend((!bytes.is_empty()).then(|| Frame::new(Codec::Stored, bytes.len(), bytes)));
        }
        pack.extend(header.write());
        pack.extend(payloads.concat());
    }
    pack.extend_from_slice(hash.checksum(&pack).as_bytes());
    pack
}

/// Opens a pack with an index that is made from it.
pub(crate) fn open_alone(path: &Path, pack: Vec<u8>, hash: HashKind) -> Result<DensePack> {
    let index = rebuild::build(path, &Window::new(Content::Heap(pack.clone())), hash)?;
    DensePack::new(path, Content::Heap(pack), Content::Heap(index), hash)
}
