//! The ways in which encoders turn counts of symbols into code lengths.
//!
//! All of them give an optimal code or nearly, but they break ties differently. To predict a
//! header, the ties must be broken as its encoder did.

use super::header::MAX_LENGTH;
use crate::codec::deflate::format::LITLEN_SYMBOLS;

/// A node in the heap: `weight:40 height:8 number:16`. The number plays no part in the order.
type Node = u64;

fn number(node: Node) -> usize {
    usize::from(node as u16)
}

/// Puts `node` at `slot` or below it, in a heap that starts at index 1.
#[inline(always)]
fn sift_down(heap: &mut [Node], mut slot: usize, node: Node) {
    while 2 * slot < heap.len() {
        let left = 2 * slot;
        let right_is_less = heap.get(left + 1).is_some_and(|right| right >> 16 <= heap[left] >> 16);
        let child = left + usize::from(right_is_less);
        if node >> 16 <= heap[child] >> 16 {
            break;
        }
        heap[slot] = heap[child];
        slot = child;
    }
    heap[slot] = node;
}

/// Huffman's method on a binary heap, with the result that zlib and gzip get.
pub(super) fn by_heap(counts: &[u32], limit: usize, lengths: &mut [u8]) {
    let leaf = |symbol: usize, count: u32| Node::from(count) << 24 | symbol as Node;
    let mut heap = Vec::with_capacity(counts.len() + 1);
    heap.push(0);
    heap.extend((0..counts.len()).filter(|&s| counts[s] > 0).map(|s| leaf(s, counts[s])));
    while heap.len() < 3 {
        let next = heap.get(1).map_or(0, |&only| number(only) + 1);
        heap.push(leaf(if next <= 2 { next } else { 0 }, 1));
    }
    for slot in (1..=(heap.len() - 1) / 2).rev() {
        let node = heap[slot];
        sift_down(&mut heap, slot, node);
    }

    // The inner node numbered `counts.len() + n` joins `pairs[n]`.
    let mut pairs = Vec::with_capacity(heap.len());
    while heap.len() > 2 {
        let (first, last) = (heap[1], heap[heap.len() - 1]);
        heap.pop();
        sift_down(&mut heap, 1, last);
        let second = heap[1];
        let weight = (first >> 24) + (second >> 24);
        let height = (first >> 16 & 0xff).max(second >> 16 & 0xff) + 1;
        sift_down(&mut heap, 1, weight << 24 | height << 16 | (counts.len() + pairs.len()) as Node);
        pairs.push([number(first), number(second)]);
    }

    let mut depths = [0u8; 2 * LITLEN_SYMBOLS];
    let mut too_deep = 0usize;
    for (index, pair) in pairs.iter().enumerate().rev() {
        let depth = depths[counts.len() + index] + 1;
        too_deep += 2 * usize::from(usize::from(depth) > limit);
        pair.iter().for_each(|&node| depths[node] = depth.min(limit as u8));
    }
    lengths.copy_from_slice(&depths[..counts.len()]);
    if too_deep == 0 {
        return;
    }
    // Some leaves were deeper than the limit. As zlib does, move other leaves down to make room for
    // them, and then hand the lengths out again, the longest to the rarest symbols.
    let mut per_length = [0usize; MAX_LENGTH + 1];
    lengths.iter().for_each(|&length| per_length[usize::from(length)] += 1);
    for _ in 0..too_deep / 2 {
        let Some(length) = (1..limit).rfind(|&length| per_length[length] > 0) else { break };
        per_length[length] -= 1;
        per_length[length + 1] += 2;
        per_length[limit] -= 1;
    }
    let longest_first = (1..=limit).rev().flat_map(|n| std::iter::repeat_n(n as u8, per_length[n]));
    let leaves = pairs.as_flattened().iter().filter(|&&node| node < counts.len());
    leaves.zip(longest_first).for_each(|(&symbol, length)| lengths[symbol] = length);
}

/// The package-merge method. `leaves_first` says which of a leaf and a package of the
/// same weight comes first.
pub(super) fn by_merging(counts: &[u32], limit: usize, leaves_first: bool, lengths: &mut [u8]) {
    let mut leaves: Vec<(u64, usize)> =
        (0..counts.len()).filter(|&s| counts[s] > 0).map(|s| (counts[s].into(), s)).collect();
    leaves.sort_unstable();
    lengths.fill(0);
    if leaves.len() < 2 {
        lengths[leaves.first().map_or(0, |leaf| leaf.1)] = 1;
        return;
    }
    // Each row merges the leaves with the pairs of the row before, as (weight, is a leaf).
    let mut rows: Vec<Vec<(u64, bool)>> = Vec::with_capacity(limit);
    for _ in 0..limit {
        let pairs = rows.last().map_or(&[][..], |row| row.as_chunks::<2>().0);
        let mut row = Vec::with_capacity(leaves.len() + pairs.len());
        let mut waiting = leaves.iter().map(|leaf| (leaf.0, true)).peekable();
        for weight in pairs.iter().map(|[a, b]| a.0 + b.0) {
            while let Some(leaf) = waiting.next_if(|leaf| leaf.0 < weight + u64::from(leaves_first))
            {
                row.push(leaf);
            }
            row.push((weight, false));
        }
        row.extend(waiting);
        rows.push(row);
    }
    let mut taken = 2 * leaves.len() - 2;
    for row in rows.iter().rev() {
        let taken_leaves = row[..taken].iter().filter(|item| item.1).count();
        leaves[..taken_leaves].iter().for_each(|leaf| lengths[leaf.1] += 1);
        taken = 2 * (taken - taken_leaves);
    }
}
