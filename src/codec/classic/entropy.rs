//! Empirical entropy: the fewest bits that a fixed code per context could spend on an input.

/// The longest context that fits in a word beside the byte that follows it.
pub(crate) const MAX_ORDER: u32 = 7;

pub(crate) struct Entropy {
    /// For the whole input, leaving out the cost of describing the codes.
    pub(crate) bits: f64,
    /// The distinct pairs of a context and a next byte, which such a description would list.
    pub(crate) pairs: usize,
}

/// The entropy of each byte given the `order` bytes before it. Zeros precede the input.
pub(crate) fn entropy(input: &[u8], order: u32) -> Entropy {
    let mask = u64::MAX >> (8 * (MAX_ORDER - order));
    let mut recent = 0;
    let mut pairs: Vec<u64> = input
        .iter()
        .map(|&byte| {
            recent = (recent << 8 | u64::from(byte)) & mask;
            recent
        })
        .collect();
    pairs.sort_unstable();
    let mut total = Entropy { bits: 0.0, pairs: 0 };
    for context in pairs.chunk_by(|a, b| a >> 8 == b >> 8) {
        for same in context.chunk_by(|a, b| a == b) {
            let count = same.len() as f64;
            total.bits += count * (context.len() as f64 / count).log2();
            total.pairs += 1;
        }
    }
    total
}

/// How often each byte value occurs.
pub(super) fn byte_counts(input: &[u8]) -> [u32; 256] {
    let mut counts = [0; 256];
    input.iter().for_each(|&byte| counts[usize::from(byte)] += 1);
    counts
}
