//! Recognises data that is already compressed, by how evenly its byte values are spread.

/// Whether `bytes` look random, so that a compressor could gain only from exact repeats.
pub(super) fn is_noise(bytes: &[u8]) -> bool {
    is_as_even_as(bytes, 125)
}

/// Whether `bytes` could be the output of a compressor, even a poor one. Base64 does not pass.
pub(super) fn may_be_compressed(bytes: &[u8]) -> bool {
    is_as_even_as(bytes, 300)
}

/// Whether two bytes picked from a sample are equal less often than `percent` of the 1 in 256 that
/// random bytes give. The sample is 128 bytes of every 1,024, and too small a sample never passes.
fn is_as_even_as(bytes: &[u8], percent: u128) -> bool {
    let mut counts = [0u64; 256];
    bytes
        .chunks(1024)
        .flat_map(|part| part.iter().take(128))
        .for_each(|&b| counts[usize::from(b)] += 1);
    let sampled: u64 = counts.iter().sum();
    let equal: u64 = counts.iter().map(|count| count * count.saturating_sub(1)).sum();
    sampled >= 1024 && u128::from(equal) * 256 * 100 < u128::from(sampled).pow(2) * percent
}
