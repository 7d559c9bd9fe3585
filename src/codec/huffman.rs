//! Builds length-limited canonical Huffman codes.
//!
//! Symbols are sorted by count and merged with two queues, in linear time. A tree
//! that comes out too deep is flattened by moving leaves between levels, which
//! touches only the rarest symbols. Nothing is allocated.

/// The longest code that any caller may ask for.
pub(crate) const MAX_CODE_LENGTH: usize = 15;

/// Counts below this are sorted by bucket; the few above it by comparison.
/// More buckets help large blocks and cost tiny ones.
const COUNT_BUCKETS: usize = 32;

/// How many codes have each length.
pub(crate) type LengthCounts = [u16; MAX_CODE_LENGTH + 1];

/// The code length of each symbol, none above `max_length`; 0 where its count is 0.
///
/// A lone symbol gets length 1; otherwise the code is complete. The counts must sum
/// to under 2^32, and at most `2^max_length` may be above 0.
pub(crate) fn code_lengths<const N: usize>(counts: &[u32; N], max_length: usize) -> [u8; N] {
    let ranking = Ranking::new(counts);
    ranking.lengths(&ranking.huffman_shape(counts, max_length))
}

/// The symbols that occur, from the rarest up. A ranking and a *shape*, which is the number of
/// codes of each length, together determine every symbol's code length.
pub(crate) struct Ranking<const N: usize> {
    symbols: [u16; N],
    used: usize,
}

impl<const N: usize> Ranking<N> {
    #[inline]
    pub(crate) fn new(counts: &[u32; N]) -> Self {
        let mut used = [0; N];
        let used = used_symbols(counts, &mut used);
        let mut ranking = Self { symbols: [0; N], used: used.len() };
        sort_by_count(counts, used, &mut ranking.symbols[..used.len()]);
        ranking
    }

    pub(crate) fn rarest_first(&self) -> &[u16] {
        &self.symbols[..self.used]
    }

    /// How many symbols have each length in Huffman's code, flattened to `max_length`.
    pub(crate) fn huffman_shape(&self, counts: &[u32; N], max_length: usize) -> LengthCounts {
        debug_assert!(max_length <= MAX_CODE_LENGTH && self.used <= 1 << max_length);
        if self.used > 2 {
            return tree_shape(counts, self.rarest_first(), max_length);
        }
        let mut shape = LengthCounts::default();
        shape[1] = self.used as u16;
        shape
    }

    /// Gives the longest lengths of `shape` to the rarest symbols.
    pub(crate) fn lengths(&self, shape: &LengthCounts) -> [u8; N] {
        let mut lengths = [0; N];
        let mut rarest_first = self.rarest_first().iter();
        for (length, &count) in shape.iter().enumerate().rev() {
            for &symbol in rarest_first.by_ref().take(count.into()) {
                lengths[usize::from(symbol)] = length as u8;
            }
        }
        lengths
    }
}

/// Lists in `room` the symbols whose value is not 0.
#[inline(always)]
fn used_symbols<'a, T: Copy + Into<u32>, const N: usize>(
    values: &[T; N],
    room: &'a mut [u16; N],
) -> &'a [u16] {
    let mut used = 0;
    for (group, values) in values.chunks(16).enumerate() {
        if values.iter().fold(0, |any, &value| any | value.into()) != 0 {
            for (index, &value) in values.iter().enumerate() {
                room[used] = (group * 16 + index) as u16;
                used += usize::from(value.into() != 0);
            }
        }
    }
    &room[..used]
}

/// Writes the `used` symbols to `sorted` from the rarest up, and in their own order where counts
/// are equal. It is a counting sort, but for the last bucket, which holds all the frequent symbols.
fn sort_by_count(counts: &[u32], used: &[u16], sorted: &mut [u16]) {
    let bucket = |symbol: u16| (counts[usize::from(symbol)] as usize).min(COUNT_BUCKETS - 1);
    let mut starts = [0_u16; COUNT_BUCKETS];
    used.iter().for_each(|&symbol| starts[bucket(symbol)] += 1);
    let mut total = 0;
    for start in &mut starts {
        total += std::mem::replace(start, total);
    }
    let frequent = usize::from(starts[COUNT_BUCKETS - 1]);
    for &symbol in used {
        let start = &mut starts[bucket(symbol)];
        sorted[usize::from(*start)] = symbol;
        *start += 1;
    }
    sorted[frequent..].sort_unstable_by_key(|&symbol| {
        u64::from(counts[usize::from(symbol)]) << 16 | u64::from(symbol)
    });
}

/// How many leaves lie at each depth of the Huffman tree of three or more symbols.
fn tree_shape<const N: usize>(
    counts: &[u32; N],
    sorted: &[u16],
    max_length: usize,
) -> LengthCounts {
    let inner_nodes = sorted.len() - 1;
    let (mut leaves, mut weights) = ([u32::MAX; N], [u32::MAX; N]);
    leaves.iter_mut().zip(sorted).for_each(|(leaf, &symbol)| *leaf = counts[usize::from(symbol)]);
    let mut parents = [0_u16; N];
    // Each new inner node joins the two lightest nodes that have no parent yet. Leaves are sorted
    // and inner nodes are made in order of weight, so those are at the fronts of the two queues.
    let (mut leaf, mut inner) = (0, 0);
    for node in 0..inner_nodes {
        let mut weight = 0;
        for _ in 0..2 {
            let leaf_weight = leaves.get(leaf).copied().unwrap_or(u32::MAX);
            let take_leaf = leaf_weight <= weights[inner];
            weight += leaf_weight.min(weights[inner]);
            // This is written even when a leaf is taken, which saves a branch. That does no harm:
            // it is written again when the inner node is really taken.
            parents[inner] = node as u16;
            leaf += usize::from(take_leaf);
            inner += usize::from(!take_leaf);
        }
        weights[node] = weight;
    }

    // From the root down, each inner node turns one leaf into two a level deeper.
    // Where that would be too deep, the deepest leaf that can be split stands in.
    let depths = &mut weights;
    depths[inner_nodes - 1] = 0;
    let mut per_length = LengthCounts::default();
    per_length[1] = 2;
    for node in (0..inner_nodes - 1).rev() {
        depths[node] = depths[usize::from(parents[node])] + 1;
        let mut depth = depths[node] as usize;
        if depth >= max_length {
            depth = (1..max_length)
                .rfind(|&depth| per_length[depth] > 0)
                .expect("the symbols fit the limit");
        }
        per_length[depth] -= 1;
        per_length[depth + 1] += 2;
    }
    per_length
}

/// Hands out canonical codes to symbols taken in order.
pub(crate) struct CanonicalCodes {
    next: [u32; MAX_CODE_LENGTH + 1],
}

impl CanonicalCodes {
    /// Starts a code with this many symbols of each length.
    pub(crate) const fn new(per_length: &LengthCounts) -> Self {
        let mut next = [0; MAX_CODE_LENGTH + 1];
        let mut length = 2;
        while length <= MAX_CODE_LENGTH {
            next[length] = (next[length - 1] + per_length[length - 1] as u32) << 1;
            length += 1;
        }
        Self { next }
    }

    /// The next code of `length` bits (1 or more), reversed so that its first bit is lowest.
    #[inline(always)]
    pub(crate) const fn take(&mut self, length: u8) -> u16 {
        let next = &mut self.next[length as usize & MAX_CODE_LENGTH];
        let code = (*next as u16) << (16 - length);
        *next += 1;
        let [low, high] = code.to_le_bytes();
        u16::from_le_bytes([REVERSED[high as usize], REVERSED[low as usize]])
    }
}

static REVERSED: [u8; 256] = {
    let mut reversed = [0; 256];
    let mut byte = 0;
    while byte < 256 {
        reversed[byte] = (byte as u8).reverse_bits();
        byte += 1;
    }
    reversed
};

/// Calls `visit` with each symbol that has a code, that code (first bit lowest) and its length.
#[inline(always)]
pub(crate) fn each_canonical_code<const N: usize>(
    lengths: &[u8; N],
    mut visit: impl FnMut(usize, u16, u8),
) {
    let mut used = [0; N];
    let used = used_symbols(lengths, &mut used);
    let mut per_length = LengthCounts::default();
    used.iter().for_each(|&symbol| per_length[usize::from(lengths[usize::from(symbol)])] += 1);
    let mut canonical = CanonicalCodes::new(&per_length);
    for &symbol in used {
        let length = lengths[usize::from(symbol)];
        visit(symbol.into(), canonical.take(length), length);
    }
}

/// The canonical code of each symbol, ready for a writer that sends the lowest bit first.
pub(crate) fn canonical_codes<const N: usize>(lengths: &[u8; N]) -> [u16; N] {
    let mut codes = [0; N];
    each_canonical_code(lengths, |symbol, code, _| codes[symbol] = code);
    codes
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn textbook_counts_get_textbook_lengths() {
        assert_eq!(code_lengths(&[45, 13, 12, 0, 16, 9, 5], 15), [1, 3, 3, 0, 3, 4, 4]);
        assert_eq!(code_lengths(&[0, 7, 0], 15), [0, 1, 0]);
    }

    #[test]
    fn a_deep_tree_is_flattened_to_a_complete_code() {
        let counts: [u32; 30] = std::array::from_fn(|symbol| 1 << symbol);
        for limit in 5..=MAX_CODE_LENGTH {
            let lengths = code_lengths(&counts, limit);
            assert!(lengths.is_sorted_by(|a, b| a >= b));
            assert_eq!(usize::from(lengths[0]), limit);
            assert_eq!(lengths.iter().map(|length| 1 << (15 - length)).sum::<u32>(), 1 << 15);
        }
    }

    #[test]
    fn codes_follow_the_example_of_rfc_1951() {
        let reversed = [0b010, 0b110, 0b001, 0b101, 0b011, 0b00, 0b0111, 0b1111];
        assert_eq!(canonical_codes(&[3, 3, 3, 3, 3, 2, 4, 4]), reversed);
    }
}
