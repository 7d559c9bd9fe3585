//! The hash functions that name objects and checksum packs.

use std::cmp::Reverse;
use std::io;

use sha1::Digest;

use super::{Header, Kind, ObjectId};

/// When two objects are hashed at once, this many bytes of one are hashed and then as many of the
/// other. That is two blocks of each, which is about as far as a CPU looks ahead.
const TURN: usize = 128;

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

    /// The ids of several objects, in their order.
    ///
    /// Each step of a hash waits for the one before, so a core has time to spare for a second
    /// hash. Two objects at a time take turns, which is up to 1.7 times as fast.
    pub(crate) fn object_ids(self, objects: &[(Kind, &[u8])]) -> Vec<ObjectId> {
        let mut longest_first: Vec<usize> = (0..objects.len()).collect();
        longest_first.sort_unstable_by_key(|&place| Reverse(objects[place].1.len()));
        let mut ids = vec![None; objects.len()];
        let mut unfinished = None;
        for place in longest_first {
            let mut new = PartialHash::start(self, place, objects[place]);
            if let Some(mut old) = unfinished.take() {
                new.take_turns(&mut old);
                let [shorter, longer] =
                    if old.rest.len() < new.rest.len() { [old, new] } else { [new, old] };
                shorter.finish(&mut ids);
                new = longer;
            }
            unfinished = Some(new);
        }
        unfinished.into_iter().for_each(|last| last.finish(&mut ids));
        ids.into_iter().map(|id| id.expect("every hash was finished")).collect()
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

/// The hash of one of several objects, with the content that has yet to go into it.
struct PartialHash<'a> {
    /// The position of the object among those that were asked for.
    place: usize,
    hasher: Hasher,
    rest: &'a [u8],
}

impl<'a> PartialHash<'a> {
    /// Hashes the header and enough content to fill the first turn, so that every later turn starts
    /// on a block boundary.
    fn start(hash: HashKind, place: usize, (kind, content): (Kind, &'a [u8])) -> Self {
        let header = Header { kind, size: content.len() as u64 };
        let room = TURN - header.encode(&mut [0; Header::MAX_LEN]).len();
        let (first, rest) = content.split_at(room.min(content.len()));
        let mut hasher = hash.object_hasher(header);
        hasher.update(first);
        PartialHash { place, hasher, rest }
    }

    /// Advances both hashes alternately, until one of them has less than a turn of content left.
    fn take_turns(&mut self, other: &mut Self) {
        let turns = self.rest.as_chunks::<TURN>().0.iter().zip(other.rest.as_chunks::<TURN>().0);
        let done = turns.len() * TURN;
        for (ours, theirs) in turns {
            self.hasher.update(ours);
            other.hasher.update(theirs);
        }
        (self.rest, other.rest) = (&self.rest[done..], &other.rest[done..]);
    }

    fn finish(mut self, ids: &mut [Option<ObjectId>]) {
        self.hasher.update(self.rest);
        ids[self.place] = Some(self.hasher.finish());
    }
}

/// A hash in progress.
#[derive(Clone)]
pub(crate) enum Hasher {
    Sha1(sha1::Sha1),
    Sha256(sha2::Sha256),
}

impl Hasher {
    #[inline]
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
    fn objects_hashed_together_get_the_ids_that_they_get_alone() {
        let bytes: Vec<u8> = (0..5000u32).map(|at| (at * at / 7) as u8).collect();
        for hash in [HashKind::Sha1, HashKind::Sha256] {
            for seed in 0..700 {
                let object = |place: usize| {
                    let len = if place == 0 { seed } else { seed * place * 37 % 4000 };
                    ([Kind::Blob, Kind::Commit][place % 2], &bytes[place..][..len])
                };
                let objects: Vec<_> = (0..seed % 6).map(object).collect();
                let alone = objects.iter().map(|&(kind, content)| hash.object_id(kind, content));
                assert_eq!(hash.object_ids(&objects), Vec::from_iter(alone));
            }
        }
    }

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
