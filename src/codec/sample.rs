//! The part of some data by which the whole is judged.

/// At most `len` bytes from the middle, which is more typical than a header or a trailer.
pub(crate) fn middle(bytes: &[u8], len: usize) -> &[u8] {
    &bytes[bytes.len().saturating_sub(len) / 2..][..bytes.len().min(len)]
}
