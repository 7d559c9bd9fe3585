//! Lays out the entries of a thin pack. Commits and trees come first and each chain lies in one
//! stretch, so that a reader can fetch either with one request.

use std::path::Path;

use crate::disk::{Content, Slice, Spool};
use crate::error::{Error, Result};
use crate::object::HashKind;
use crate::odb::thin::{Entry, Head};
use crate::sort;

/// Bytes of a pack that are kept on the heap.
const ON_HEAP: usize = 1 << 20;

/// An entry and its stream. If its base is in the same pack, `near` is the base's place among the
/// pieces.
pub(super) struct Piece {
    pub entry: Entry,
    pub stream: Slice,
}

/// The bytes of a thin pack with these pieces, whose opened files need `features`.
pub(super) fn pack(
    pieces: Vec<Piece>,
    features: u32,
    hash: HashKind,
    dir: &Path,
) -> Result<Content> {
    // The entries are ordered depth first. `above` lists the deltas that are built on each piece,
    // and `pending` is a stack, so what sorts last comes out first.
    let (mut above, mut pending) = (vec![Vec::new(); pieces.len()], Vec::new());
    for (at, piece) in pieces.iter().enumerate().rev() {
        match piece.entry.base.as_ref().and_then(|base| base.near) {
            Some(base) => above[base as usize].push(at),
            None => pending.push(at),
        }
    }
    sort::by_key(&mut pending, |&at| pieces[at].entry.is_history());
    let (mut order, mut numbers) = (Vec::new(), vec![0; pieces.len()]);
    while let Some(at) = pending.pop() {
        numbers[at] = order.len() as u32;
        order.push(&pieces[at]);
        pending.append(&mut above[at]);
    }
    if order.len() < pieces.len() {
        return Err(Error::damaged(dir, "the deltas of a thin pack form a cycle"));
    }

    let (mut hasher, mut entries) = (hash.hasher(), Vec::new());
    for Piece { entry, stream } in &order {
        hasher.update(stream);
        let mut entry = entry.clone();
        if let Some(near) = entry.base.as_mut().and_then(|base| base.near.as_mut()) {
            *near = numbers[*near as usize];
        }
        entries.push(entry);
    }
    let head =
        Head { features, streams: hasher.finish(), entries }.to_bytes().ok_or_else(|| {
            Error::past_limit("there are too many objects for one push", "pack the store first")
        })?;
    let mut spool = Spool::new(dir, ON_HEAP);
    spool.append(&head)?;
    order.iter().try_for_each(|piece| spool.append(&piece.stream))?;
    spool.finish()
}
