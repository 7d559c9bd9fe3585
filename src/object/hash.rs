//! The hash functions that name objects and checksum packs.

use std::io;

use sha1::Digest;

use super::{Header, Kind, ObjectId};

/// The hash function that names a store's objects.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum HashKind {
    /// SHA-1, which every Git and every Git host reads.
    #[default]
    Sha1,
    /// SHA-256, for content that someone may have built to collide.
    Sha256,
}

impl HashKind {
    /// Bytes in an id.
    pub(crate) const fn id_len(self) -> usize {
        match self {
            HashKind::Sha1 => 20,
            HashKind::Sha256 => 32,
        }
    }

    pub(crate) fn hasher(self) -> Hasher {
        match self {
            HashKind::Sha1 => Hasher::Sha1(sha1::Sha1::new()),
            HashKind::Sha256 => Hasher::Sha256(sha2::Sha256::new()),
        }
    }

    /// A hasher that is ready for the content of an object.
    pub(crate) fn object_hasher(self, header: Header) -> Hasher {
        let mut hasher = self.hasher();
        hasher.update(header.encode(&mut [0; Header::MAX_LEN]));
        hasher
    }

    /// The id of an object.
    pub(crate) fn object_id(self, kind: Kind, content: &[u8]) -> ObjectId {
        let mut hasher = self.object_hasher(Header { kind, size: content.len() as u64 });
        hasher.update(content);
        hasher.finish()
    }

    /// The plain hash of some bytes.
    pub(crate) fn checksum(self, bytes: &[u8]) -> ObjectId {
        let mut hasher = self.hasher();
        hasher.update(bytes);
        hasher.finish()
    }

    /// Whether a file ends with the hash of everything before that.
    pub(crate) fn trailer_matches(self, file: &[u8]) -> bool {
        file.len().checked_sub(self.id_len()).is_some_and(|body| {
            let (body, trailer) = file.split_at(body);
            self.checksum(body).as_bytes() == trailer
        })
    }
}

/// A hash in progress.
#[derive(Clone)]
pub(crate) enum Hasher {
    Sha1(sha1::Sha1),
    Sha256(sha2::Sha256),
}

impl Hasher {
    pub(crate) fn update(&mut self, bytes: &[u8]) {
        match self {
            Hasher::Sha1(state) => state.update(bytes),
            Hasher::Sha256(state) => state.update(bytes),
        }
    }

    pub(crate) fn finish(self) -> ObjectId {
        match self {
            #[cfg(test)]
            Hasher::Sha1(state) => super::weak::weakened(ObjectId::new(&state.finalize())),
            #[cfg(not(test))]
            Hasher::Sha1(state) => ObjectId::new(&state.finalize()),
            Hasher::Sha256(state) => ObjectId::new(&state.finalize()),
        }
    }
}

impl io::Write for Hasher {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.update(bytes);
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_empty_blob_has_the_ids_that_git_gives_it() {
        assert_eq!(
            HashKind::Sha1.object_id(Kind::Blob, b"").to_string(),
            "e69de29bb2d1d6434b8b29ae775ad8c2e48c5391"
        );
        assert_eq!(
            HashKind::Sha256.object_id(Kind::Blob, b"").to_string(),
            "473a0f4c3be8a93681a267e3b1e9a7dcda1185436fe141f7749120a303721813"
        );
    }
}
