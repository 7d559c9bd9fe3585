//! Rebuilds a file from its opened form.
//!
//! Rebuilding a stream costs as much as compressing it did, so the parts of a container are
//! rebuilt on all cores, a batch at a time, and are remembered for the file's other versions.

use std::io::Write;
use std::sync::atomic::{AtomicU64, Ordering};

use rayon::prelude::*;

use super::Transform;
use super::kind::StreamKind;
use super::node::{Node, PLAIN};
use super::parts::{Joining, Part, Sums};
use super::recent::{Fingerprint, Recent};
use super::space::{Bytes, Outcome, Space};
use super::stream::{MAX_JOINED, within};
use super::windows::WINDOWS;
use crate::codec::varint::{self, Cursor};
use crate::codec::{Error, require};
use crate::sort;

/// The parts of a container are rebuilt in batches of about this many opened bytes. A larger batch
/// shares the work better, and holds more results in memory.
const BATCH: usize = 32 << 20;
/// The fewest opened bytes that are worth waking other threads for.
const PARALLEL_FROM: usize = 64 << 10;
/// For the cache, this many bytes in a temporary file count as one byte on the heap.
const FILE_DISCOUNT: usize = 128;

/// Rebuilds files, on any number of threads. A part that many of them share is rebuilt once.
pub(crate) struct Joiner {
    memory: usize,
    rebuilt: Recent<Part<'static>>,
    #[cfg(test)]
    pub(super) streams: std::sync::atomic::AtomicUsize,
}

impl Joiner {
    /// A joiner that remembers rebuilt parts in up to `memory` bytes of heap.
    pub(crate) fn new(memory: usize) -> Joiner {
        Joiner {
            memory,
            rebuilt: Recent::new(memory),
            #[cfg(test)]
            streams: Default::default(),
        }
    }

    /// Writes the file that has this opened form. The form is not trusted, and may be damaged or
    /// hostile.
    pub(crate) fn join(
        &self,
        opened: &[u8],
        space: &dyn Space,
        out: &mut dyn Write,
    ) -> Outcome<()> {
        // The parts of a large file would push each other out of the heap before their next use.
        let spills = opened.len() > self.memory / 2;
        let ((root, stated), joined) = (Node::parse(opened)?, AtomicU64::new(0));
        File { joiner: self, space, spills, joined, stated }.container(&root, true, out)
    }
}

/// Runs a transform's `join`, and gives the bytes that it wrote or spent. `room` is its space, and
/// any limit that the form states.
pub(super) fn join_parts<'a>(
    transform: &Transform,
    recipe: &[u8],
    parts: &mut dyn Iterator<Item = Outcome<Part<'a>>>,
    room: (&dyn Space, Option<u64>),
    out: &mut dyn Write,
) -> Outcome<u64> {
    let (mut recipe, mut joining) = (Cursor::new(recipe), Joining::new(parts, room, out));
    (transform.join)(&mut recipe, &mut joining)?;
    varint::finished(&[recipe])?;
    require(joining.is_done(), "a recipe leaves out a part")?;
    Ok(joining.at + joining.spent)
}

/// The work on one file.
struct File<'f> {
    joiner: &'f Joiner,
    space: &'f dyn Space,
    /// Whether rebuilt parts are cached in a temporary file and not on the heap.
    spills: bool,
    /// The bytes that have been rebuilt so far, at all levels together.
    joined: AtomicU64,
    /// The limit on that, if the form states its own.
    stated: Option<u64>,
}

impl File<'_> {
    fn container(&self, node: &Node<'_>, is_root: bool, out: &mut dyn Write) -> Outcome<()> {
        // A single part inside another part is not cached by itself, since what holds it is cached.
        // Nor are windows, which are rebuilt about as fast as they could be put aside.
        let remembers = is_root || node.parts.len() > 1 && node.tag != WINDOWS.tag;
        let (limit, mut bytes) = (BATCH.min(self.space.heap_limit()), 0);
        let batches = node.parts.chunk_by(|last, _| {
            bytes += last.written.len();
            bytes < limit || std::mem::take(&mut bytes) == 0
        });
        let mut parts = batches.flat_map(|batch| match self.batch(batch, remembers) {
            Ok(parts) => parts.into_iter().map(Ok).collect(),
            Err(failure) => vec![Err(failure)],
        });
        let room = (self.space, self.stated);
        self.count(join_parts(node.transform()?, node.field, &mut parts, room, out)?)
    }

    /// The parts for some nodes. Those that are not plain or cached are rebuilt, and are cached if
    /// `remembers` is set.
    fn batch<'a>(&self, nodes: &[Node<'a>], remembers: bool) -> Outcome<Vec<Part<'a>>> {
        let (mut parts, mut missing) = (Vec::with_capacity(nodes.len()), Vec::new());
        // A part that fills a batch alone is in a file already, and is seldom the same twice.
        let remembers = remembers && nodes.iter().all(|node| node.written.len() <= BATCH);
        for (place, node) in nodes.iter().enumerate() {
            let key =
                (remembers && node.tag != PLAIN).then(|| Fingerprint::of(node.tag, node.written));
            let known = key.and_then(|key| self.joiner.rebuilt.get(key));
            if known.is_none() && node.tag != PLAIN {
                missing.push((place, key));
            }
            parts.push(known.unwrap_or(Part::plain(node.field)));
        }
        // The longest go first, so that no thread is left to finish one alone.
        sort::by_key(&mut missing, |&(place, _)| std::cmp::Reverse(nodes[place].written.len()));
        let mut made = self.parts(&Vec::from_iter(missing.iter().map(|&(at, _)| &nodes[at])))?;
        let spilled = remembers && self.spill(&mut made)?;
        for ((place, key), part) in missing.into_iter().zip(made) {
            let weight = part.bytes.len() / if spilled { FILE_DISCOUNT } else { 1 };
            key.inspect(|&key| self.joiner.rebuilt.put(key, part.clone(), weight));
            parts[place] = part;
        }
        Ok(parts)
    }

    /// Rebuilds `nodes`, which come longest first. Other threads help if there is enough to do
    /// besides the first.
    fn parts(&self, nodes: &[&Node<'_>]) -> Outcome<Vec<Part<'static>>> {
        if nodes.iter().skip(1).map(|node| node.written.len()).sum::<usize>() < PARALLEL_FROM {
            return nodes.iter().map(|node| self.part(node)).collect();
        }
        let jobs = nodes.iter().enumerate().par_bridge();
        let mut made: Vec<_> =
            jobs.map(|(rank, node)| Ok((rank, self.part(node)?))).collect::<Outcome<_>>()?;
        sort::by_key(&mut made, |&(rank, _)| rank);
        Ok(made.into_iter().map(|(_, part)| part).collect())
    }

    /// Moves the parts of a large file to one temporary file, unless they are small in all.
    /// Returns whether it did.
    fn spill(&self, parts: &mut [Part<'static>]) -> Outcome<bool> {
        let total: usize = parts.iter().map(|part| part.bytes.len()).sum();
        if !self.spills || total < self.joiner.memory / FILE_DISCOUNT {
            return Ok(false);
        }
        let mut buffer = self.space.buffer_within(0);
        parts.iter().try_for_each(|part| buffer.write_all(&part.bytes))?;
        let (all, mut end) = (buffer.finish()?, 0);
        for part in parts {
            end += part.bytes.len();
            part.bytes = Bytes::Made(all.clone(), end - part.bytes.len()..end);
        }
        Ok(true)
    }

    /// Rebuilds a node that is not plain.
    fn part(&self, node: &Node<'_>) -> Outcome<Part<'static>> {
        let mut buffer = self.space.buffer();
        let Some(kind) = StreamKind::with_tag(node.tag) else {
            self.container(node, false, &mut buffer)?;
            return Ok(Part::plain(Bytes::made(buffer.finish()?)));
        };
        let plain = match &node.parts[..] {
            [only] if only.tag == PLAIN => Bytes::Borrowed(only.field),
            [only] => self.part(only)?.bytes,
            _ => return Err(Error::Invalid("a stream does not have one part").into()),
        };
        #[cfg(test)]
        self.joiner.streams.fetch_add(1, Ordering::Relaxed);
        (kind.rebuild)(&plain, node.field, self.space, &mut |piece| {
            self.count(piece.len() as u64)?;
            Ok(buffer.write_all(piece)?)
        })?;
        Ok(Part { bytes: Bytes::made(buffer.finish()?), inflated: Some(Sums::of(&plain)) })
    }

    fn count(&self, bytes: u64) -> Outcome<()> {
        within(
            self.joined.fetch_add(bytes, Ordering::Relaxed) + bytes,
            self.stated.unwrap_or(MAX_JOINED),
        )
    }
}
