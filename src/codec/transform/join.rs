//! Rebuilds a file from its opened form.
//!
//! Rebuilding a stream costs as much as compressing it did, so the parts of a container are
//! rebuilt on all cores, a batch at a time, and are remembered for the file's other versions.

use std::io::Write;
use std::sync::atomic::{AtomicU64, Ordering};

use rayon::prelude::*;

use super::node::{Node, PLAIN, STREAM};
use super::parts::{Joining, Part, Sums};
use super::recent::{Fingerprint, Recent};
use super::space::{Bytes, Outcome, Space};
use super::stream::{MAX_JOINED, within};
use super::{Transform, deflate};
use crate::codec::varint::{self, Cursor};
use crate::codec::{Error, require};
use crate::sort;

/// Opened bytes that are rebuilt together. More shares the work better, and holds more results.
const BATCH: usize = 32 << 20;
/// The fewest opened bytes that are worth waking other threads for.
const PARALLEL_FROM: usize = 64 << 10;
/// Bytes in a temporary file that count as one byte of the heap.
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

    /// Writes the file that has this opened form, which may come from anywhere.
    pub(crate) fn join(
        &self,
        opened: &[u8],
        space: &dyn Space,
        out: &mut dyn Write,
    ) -> Outcome<()> {
        // The parts of a large file would push each other out of the heap before their next use.
        let spills = opened.len() > self.memory / 2;
        let file = File { joiner: self, space, spills, joined: AtomicU64::new(0) };
        file.container(&Node::parse(opened)?, true, out)
    }
}

/// Runs a transform's `join`, and gives the number of bytes that it wrote.
pub(super) fn join_parts<'a>(
    transform: &Transform,
    recipe: &[u8],
    parts: &mut dyn Iterator<Item = Outcome<Part<'a>>>,
    out: &mut dyn Write,
) -> Outcome<u64> {
    let (mut recipe, mut joining) = (Cursor::new(recipe), Joining::new(parts, out));
    (transform.join)(&mut recipe, &mut joining)?;
    varint::finished(&[recipe])?;
    require(joining.is_done(), "a recipe leaves out a part")?;
    Ok(joining.at)
}

/// The work on one file.
struct File<'f> {
    joiner: &'f Joiner,
    space: &'f dyn Space,
    spills: bool,
    joined: AtomicU64,
}

impl File<'_> {
    fn container(&self, node: &Node<'_>, is_root: bool, out: &mut dyn Write) -> Outcome<()> {
        // An only part is remembered as part of what holds it.
        let remembers = is_root || node.parts.len() > 1;
        let (limit, mut bytes) = (BATCH.min(self.space.heap_limit()), 0);
        let batches = node.parts.chunk_by(|last, _| {
            bytes += last.written.len();
            bytes < limit || std::mem::take(&mut bytes) == 0
        });
        let mut parts = batches.flat_map(|batch| match self.batch(batch, remembers) {
            Ok(parts) => parts.into_iter().map(Ok).collect(),
            Err(failure) => vec![Err(failure)],
        });
        self.count(join_parts(node.transform()?, node.field, &mut parts, out)?)
    }

    fn batch<'a>(&self, nodes: &[Node<'a>], remembers: bool) -> Outcome<Vec<Part<'a>>> {
        let (mut parts, mut missing) = (Vec::with_capacity(nodes.len()), Vec::new());
        for (place, node) in nodes.iter().enumerate() {
            let key = (remembers && node.tag != PLAIN).then(|| Fingerprint::of(node.written));
            let known = key.and_then(|key| self.joiner.rebuilt.get(key));
            if known.is_none() && node.tag != PLAIN {
                missing.push((place, key));
            }
            parts.push(known.unwrap_or(Part::plain(node.field)));
        }
        // The longest go first, so that no thread is left to finish one alone.
        let size = |&(place, _): &(usize, _)| nodes[place].written.len();
        sort::by_key(&mut missing, |entry| std::cmp::Reverse(size(entry)));
        let rebuild =
            |(rank, &(place, _)): (usize, &(usize, _))| Ok((rank, self.part(&nodes[place])?));
        let jobs = missing.iter().enumerate();
        let mut made = if missing.iter().skip(1).map(size).sum::<usize>() >= PARALLEL_FROM {
            jobs.par_bridge().map(rebuild).collect::<Outcome<Vec<_>>>()?
        } else {
            jobs.map(rebuild).collect::<Outcome<Vec<_>>>()?
        };
        sort::by_key(&mut made, |&(rank, _)| rank);
        let mut made: Vec<_> = made.into_iter().map(|(_, part)| part).collect();
        let spilled = remembers && self.spill(&mut made)?;
        for ((place, key), part) in missing.into_iter().zip(made) {
            let weight = part.bytes.len() / if spilled { FILE_DISCOUNT } else { 1 };
            key.inspect(|&key| self.joiner.rebuilt.put(key, part.clone(), weight));
            parts[place] = part;
        }
        Ok(parts)
    }

    /// Moves the parts of a large file to one temporary file, unless they are few.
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
        if node.tag != STREAM {
            let mut buffer = self.space.buffer();
            self.container(node, false, &mut buffer)?;
            return Ok(Part::plain(Bytes::made(buffer.finish()?)));
        }
        let plain = match &node.parts[..] {
            [only] if only.tag == PLAIN => Bytes::Borrowed(only.field),
            [only] => self.part(only)?.bytes,
            _ => return Err(Error::Invalid("a stream does not have one part").into()),
        };
        #[cfg(test)]
        self.joiner.streams.fetch_add(1, Ordering::Relaxed);
        let mut stream = Vec::new();
        deflate::rebuild(&plain, node.field, &mut stream)?;
        stream.shrink_to_fit();
        self.count(stream.len() as u64)?;
        Ok(Part { bytes: stream.into(), inflated: Some(Sums::of(&plain)) })
    }

    fn count(&self, bytes: u64) -> Outcome<()> {
        within(self.joined.fetch_add(bytes, Ordering::Relaxed) + bytes, MAX_JOINED)
    }
}
