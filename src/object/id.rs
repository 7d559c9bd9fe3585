//! Object ids, and the prefixes by which people give them.

use std::cmp::Ordering;
use std::fmt;
use std::hash::{Hash, Hasher};
use std::str::FromStr;

use super::HashKind;

pub(crate) type IdMap<V> = foldhash::HashMap<ObjectId, V>;
pub(crate) type IdSet = foldhash::HashSet<ObjectId>;

/// The hash that names an object: 20 bytes of SHA-1 or 32 of SHA-256.
///
/// It displays as lower-case hex; a precision, as in `{:.8}`, shortens it.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct ObjectId {
    bytes: [u8; 32],
    len: u8,
}

impl ObjectId {
    /// Takes bytes that the caller has cut to the length of a hash.
    #[inline]
    pub(crate) fn new(hash: &[u8]) -> Self {
        let mut bytes = [0; 32];
        match hash.len() {
            20 => bytes[..20].copy_from_slice(hash),
            _ => bytes.copy_from_slice(hash),
        }
        ObjectId { bytes, len: hash.len() as u8 }
    }

    /// Parses a whole id of the given kind, in either case.
    pub(crate) fn from_hex(hex: &[u8], hash: HashKind) -> Option<Self> {
        Prefix::parse(hex, hash)?.whole()
    }

    /// The id with these bytes, if they are as many as a hash has: 20 or 32.
    ///
    /// ```
    /// use deltastore::ObjectId;
    ///
    /// let id: ObjectId = "e69de29bb2d1d6434b8b29ae775ad8c2e48c5391".parse()?;
    /// assert_eq!(ObjectId::from_bytes(id.as_bytes()), Some(id));
    /// assert_eq!(ObjectId::from_bytes(b"short"), None);
    /// # Ok::<(), deltastore::ParseIdError>(())
    /// ```
    pub fn from_bytes(hash: &[u8]) -> Option<Self> {
        matches!(hash.len(), 20 | 32).then(|| ObjectId::new(hash))
    }

    /// The hash as bytes.
    #[inline]
    pub fn as_bytes(&self) -> &[u8] {
        &self.bytes[..usize::from(self.len)]
    }
}

impl Ord for ObjectId {
    #[inline]
    fn cmp(&self, other: &ObjectId) -> Ordering {
        compare_hashes(&self.bytes, &other.bytes).then(self.len.cmp(&other.len))
    }
}

impl PartialOrd for ObjectId {
    #[inline]
    fn partial_cmp(&self, other: &ObjectId) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

/// Compares two hashes as byte strings. Their first eight bytes nearly always differ, and comparing
/// those as one number saves a call of `memcmp`.
#[inline]
pub(crate) fn compare_hashes(a: &[u8], b: &[u8]) -> Ordering {
    match a.first_chunk().zip(b.first_chunk()) {
        Some((a, b)) if a != b => u64::from_be_bytes(*a).cmp(&u64::from_be_bytes(*b)),
        _ => a.cmp(b),
    }
}

impl Hash for ObjectId {
    fn hash<H: Hasher>(&self, state: &mut H) {
        // An id is already a hash, so half of it spreads the keys of a map well enough.
        state.write(&self.bytes[..16]);
    }
}

impl fmt::Display for ObjectId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut hex = [0; 64];
        for (pair, byte) in hex.as_chunks_mut::<2>().0.iter_mut().zip(self.as_bytes()) {
            *pair = [byte >> 4, byte & 15].map(|digit| b"0123456789abcdef"[usize::from(digit)]);
        }
        f.pad(str::from_utf8(&hex[..usize::from(self.len) * 2]).map_err(|_| fmt::Error)?)
    }
}

impl fmt::Debug for ObjectId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

/// The text or the bytes are not an object id.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("an object id is 40 or 64 hex digits, or 20 or 32 bytes")]
#[non_exhaustive]
pub struct ParseIdError;

impl FromStr for ObjectId {
    type Err = ParseIdError;

    fn from_str(hex: &str) -> Result<Self, ParseIdError> {
        let hash = if hex.len() == 40 { HashKind::Sha1 } else { HashKind::Sha256 };
        ObjectId::from_hex(hex.as_bytes(), hash).ok_or(ParseIdError)
    }
}

impl TryFrom<&[u8]> for ObjectId {
    type Error = ParseIdError;

    fn try_from(hash: &[u8]) -> Result<Self, ParseIdError> {
        ObjectId::from_bytes(hash).ok_or(ParseIdError)
    }
}

/// The first hex digits of an id.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Prefix {
    /// The digits that were given, followed by zeros.
    lowest: ObjectId,
    digits: usize,
}

impl Prefix {
    /// The fewest digits that are taken for an id, as in Git.
    const MIN_DIGITS: usize = 4;

    pub(crate) fn parse(hex: &[u8], hash: HashKind) -> Option<Self> {
        if !(Self::MIN_DIGITS..=hash.id_len() * 2).contains(&hex.len()) {
            return None;
        }
        let mut lowest = ObjectId { bytes: [0; 32], len: hash.id_len() as u8 };
        for (i, &digit) in hex.iter().enumerate() {
            let value = char::from(digit).to_digit(16)? as u8;
            lowest.bytes[i / 2] |= value << (4 - i % 2 * 4);
        }
        Some(Prefix { lowest, digits: hex.len() })
    }

    /// The first id, in order, that has this prefix.
    pub(crate) fn lowest(&self) -> &ObjectId {
        &self.lowest
    }

    /// The id, if every digit was given.
    pub(crate) fn whole(&self) -> Option<ObjectId> {
        (self.digits == usize::from(self.lowest.len) * 2).then_some(self.lowest)
    }

    pub(crate) fn matches(&self, id: &ObjectId) -> bool {
        let whole = self.digits / 2;
        id.bytes[..whole] == self.lowest.bytes[..whole]
            && (self.digits.is_multiple_of(2) || id.bytes[whole] & 0xf0 == self.lowest.bytes[whole])
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_prefix_of_either_case_and_odd_length_matches() {
        let id: ObjectId = "e69de29bb2d1d6434b8b29ae775ad8c2e48c5391".parse().unwrap();
        let prefix = |hex: &str| Prefix::parse(hex.as_bytes(), HashKind::Sha1);
        assert!(prefix("E69DE").unwrap().matches(&id));
        assert!(!prefix("e69df").unwrap().matches(&id));
        assert!(prefix("e69").is_none() && prefix("e69g").is_none());
        assert_eq!(format!("{id:.7}"), "e69de29");
    }
}
