//! Predicts the Huffman code of a block's literals, and its description.
//!
//! Ties are broken and long codes are shortened just as the reference encoder does it. That is part
//! of the format, so the builder of our own DEFLATE coder, which is free to change, is not used.

use super::fse::{EncodingTable, SYMBOLS};
use super::huffman::{Code, LISTED, MAX_LENGTH, WEIGHTS_LOG};
use super::model::Release;
use super::shares::{last_symbol, share_out, table_log};
use crate::codec::bits::BitWriter;

/// A byte's count, and the byte.
type Leaf = (u32, u8);

/// The code for bytes with these counts and its description, unless there can be none.
pub(super) fn predict(counts: &[u32; 256], release: Release) -> Option<(Code, Vec<u8>)> {
    let leaves = commonest_first(counts, release);
    if leaves.len() < 2 {
        return None;
    }
    let last = last_symbol(counts);
    let limit = table_log(counts.iter().sum(), last, 1, MAX_LENGTH) as usize;
    let shape = shorten(&leaves, &depths(&leaves), limit)?;
    let lengths = (0..).zip(shape).flat_map(|(length, count)| std::iter::repeat_n(length, count));
    let mut code = Code([0; 256]);
    leaves.iter().zip(lengths).for_each(|(leaf, length)| code.0[usize::from(leaf.1)] = length);
    let longest = code.0.into_iter().max()?;
    let weights = code.0.map(|length| if length == 0 { 0 } else { longest + 1 - length });
    Some((code, describe(&weights[..last])?))
}

/// The bytes that occur. Since 1.5.1, the commoner ones are put in groups by their power of two,
/// and each group is sorted in a way that does not keep ties in order.
fn commonest_first(counts: &[u32; 256], release: Release) -> Vec<Leaf> {
    const SORTED_FROM: u32 = 164;
    let is_grouped = release >= Release::V151;
    let group = |count: u32| match count > SORTED_FROM && is_grouped {
        true => SORTED_FROM + count.ilog2(),
        false => count,
    };
    let used = (0..256).zip(counts).filter(|it| *it.1 > 0);
    let mut keys = Vec::from_iter(used.map(|(byte, &count)| !group(count) << 8 | byte));
    keys.sort_unstable();
    let mut leaves =
        Vec::from_iter(keys.iter().map(|&key| (counts[key as usize & 255], key as u8)));
    if is_grouped {
        let groups = leaves.chunk_by_mut(|one, next| group(one.0) == group(next.0));
        groups.take_while(|leaves| leaves[0].0 >= SORTED_FROM).for_each(quicksort);
    }
    leaves
}

fn quicksort(mut leaves: &mut [Leaf]) {
    if leaves.len() <= 8 {
        return leaves.sort_by_key(|leaf| !leaf.0);
    }
    while let [.., _, (pivot, _)] = *leaves {
        let (last, mut greater) = (leaves.len() - 1, 0);
        for index in 0..last {
            if leaves[index].0 > pivot {
                leaves.swap(greater, index);
                greater += 1;
            }
        }
        leaves.swap(greater, last);
        let (before, after) = leaves.split_at_mut(greater);
        let after = &mut after[1..];
        let shorter;
        (shorter, leaves) =
            if before.len() < after.len() { (before, after) } else { (after, before) };
        quicksort(shorter);
    }
}

/// The depth of each leaf in Huffman's tree, where of equal weights a node is taken before a leaf.
fn depths(leaves: &[Leaf]) -> Vec<usize> {
    let (mut weights, mut parents) = ([u32::MAX; 256], [0; 256]);
    let (mut depths, mut leaf, mut node) = (vec![0; leaves.len()], leaves.len(), 0);
    let root = leaves.len() - 2;
    for parent in 0..=root {
        let mut take = || {
            if leaf > 0 && leaves[leaf - 1].0 < weights[node] {
                leaf -= 1;
                depths[leaf] = parent;
                return leaves[leaf].0;
            }
            parents[node] = parent;
            node += 1;
            weights[node - 1]
        };
        weights[parent] = take() + take();
    }
    // Each node's parent gives way to its depth. A parent always comes after its children.
    (0..root).rev().for_each(|node| parents[node] = parents[parents[node]] + 1);
    depths.iter_mut().for_each(|depth| *depth = parents[*depth] + 1);
    depths
}

/// How many codes there are of each length, once none is longer than `limit`.
fn shorten(leaves: &[Leaf], depths: &[usize], limit: usize) -> Option<[usize; 12]> {
    let mut shape = [0; MAX_LENGTH as usize + 1];
    depths.iter().for_each(|&depth| shape[depth.min(limit)] += 1);
    // The debt is by how many codes of the longest kind the lengths overfill the code.
    let filled: usize = (1..=limit).map(|length| shape[length] << (limit - length)).sum();
    let mut debt = filled as isize - (1 << limit);
    while debt > 0 {
        let rarest = |length: usize| leaves[shape[..=length].iter().sum::<usize>() - 1].0;
        // Making a code of this length longer repays the most that does not overpay, but two of
        // the next length may do so more cheaply.
        let mut length = (limit - 1).saturating_sub(debt.ilog2() as usize);
        while length < limit - 1
            && (shape[length] == 0
                || shape[length + 1] > 0 && rarest(length) > 2 * rarest(length + 1))
        {
            length += 1;
        }
        length = shape[..=length].iter().rposition(|&count| count > 0)?;
        shape[length] -= 1;
        shape[length + 1] += 1;
        debt -= 1 << (limit - 1 - length);
    }
    shape[limit] = shape[limit].checked_sub(debt.unsigned_abs())?;
    shape[limit - 1] += debt.unsigned_abs();
    Some(shape)
}

/// Codes the weights with FSE if that is shorter than listing them, which suits only 128 at most.
fn describe(weights: &[u8]) -> Option<Vec<u8>> {
    if let Some(coded) = code_weights(weights).filter(|it| it.len() < weights.len() / 2) {
        return Some([&[coded.len() as u8], &coded[..]].concat());
    }
    let pairs = weights.chunks(2).map(|pair| pair[0] << 4 | pair.get(1).unwrap_or(&0));
    let first = u8::try_from(LISTED - 1 + weights.len()).ok()?;
    Some([first].into_iter().chain(pairs).collect())
}

fn code_weights(weights: &[u8]) -> Option<Vec<u8>> {
    let (mut counts, total) = ([0; SYMBOLS], weights.len() as u32);
    weights.iter().for_each(|&weight| counts[usize::from(weight)] += 1);
    counts.into_iter().max().filter(|&most| 1 < most && most < total)?;
    let log = table_log(total, last_symbol(&counts), 2, WEIGHTS_LOG);
    let table = EncodingTable::new(share_out(&counts, log, 1)?);
    let (mut coded, mut states) = (table.shares.describe(), [None; 2]);
    let mut writer = BitWriter::new(&mut coded);
    let mut write = |(value, bits): (u64, u32)| writer.write(value as u32, bits);
    for (index, &weight) in weights.iter().enumerate().rev() {
        match &mut states[index % 2] {
            Some(state) => write(table.code(state, weight)),
            unset => *unset = Some(table.start(weight)),
        }
    }
    states.into_iter().rev().flatten().for_each(|state| write(table.finish(state)));
    write((1, 1));
    writer.align();
    Some(coded)
}
