//! Reads the two files that hold a bucket's key, and decides which to believe if they differ.
//!
//! That the password opens a key file proves little: people use one password for several buckets,
//! and may copy a key file to the wrong one. The right key is the one that opens the bucket's data.

use super::SEALED_PACKS;
use super::chunks::{Envelope, MAX_HEADER};
use super::key::Key;
use crate::error::{Error, Result};
use crate::object::ObjectId;
use crate::remote::bucket::Bucket;
use crate::remote::client::SMALL_AT_ONCE;
use crate::remote::password::Secret;
use crate::workers::map_on_own_threads;

/// Nothing can be read without the key, so it is stored twice.
pub(super) const KEY_FILES: [&str; 2] = ["key", "key-copy"];

const MAX_KEY_FILE: u64 = 4 << 10;

/// Most files of packs that doubtful keys are tried on. Each costs a request.
const MAX_TRIALS: usize = 64;

/// A key, and the file that it was unwrapped from.
pub(super) struct KeyFile {
    pub key: Key,
    pub bytes: Vec<u8>,
}

/// The outcome of a search for a bucket's key.
pub(super) enum KeySearch {
    NoKeyFiles,
    WrongPassword,
    /// The password opens a key, but the bucket's packs were encrypted with another.
    ForeignKey,
    Opened {
        file: Box<KeyFile>,
        /// Whether the other key file was seen to differ.
        has_bad_copy: bool,
    },
}

/// What speaks for a key. Keys are compared by these fields, in this order.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
struct Evidence {
    /// This counts most, because a manifest can be rebuilt from the packs.
    opens_a_pack: bool,
    is_known_here: bool,
    opens_manifest: bool,
}

/// Looks for the key of a bucket that has this `manifest`, as it is stored. `known` are the
/// fingerprints that this machine has noted. The password is asked for at most once.
pub(super) fn search(
    bucket: &dyn Bucket,
    manifest: Option<&[u8]>,
    known: &[ObjectId],
    ask_password: impl Fn() -> Result<Secret>,
) -> Result<KeySearch> {
    let manifest = manifest.and_then(|bytes| Envelope::parse(bytes, bytes.len() as u64));
    let (mut password, mut tried, mut candidates) = (None, Vec::new(), Vec::new());
    for name in KEY_FILES {
        let Some(bytes) = read(bucket, name)?.filter(|it| !tried.contains(it)) else { continue };
        Key::check_supported()?;
        let password = match &password {
            Some(password) => password,
            None => &*password.insert(ask_password()?),
        };
        tried.push(bytes.clone());
        let Some(key) = Key::unwrap(&bytes, password) else { continue };
        let evidence = Evidence {
            opens_a_pack: false,
            is_known_here: known.contains(&key.fingerprint()),
            opens_manifest: manifest.as_ref().is_some_and(|manifest| key.fits(manifest)),
        };
        let file = Box::new(KeyFile { key, bytes });
        // The usual case, which is spared the request for the second file.
        if evidence.is_known_here && evidence.opens_manifest {
            return Ok(KeySearch::Opened { file, has_bad_copy: tried.len() > 1 });
        }
        candidates.push((evidence, file));
    }

    let files_differ = tried.len() > 1;
    let opens_manifest = candidates.iter().any(|(evidence, _)| evidence.opens_manifest);
    let is_in_doubt = !candidates.is_empty() && (files_differ || !opens_manifest);
    let packs = match is_in_doubt.then(|| envelopes_of_packs(bucket)) {
        // Access keys that may not list can still read and push.
        Some(Err(Error::Remote { .. })) if opens_manifest => Vec::new(),
        packs => packs.transpose()?.unwrap_or_default(),
    };
    for (evidence, file) in &mut candidates {
        evidence.opens_a_pack = packs.iter().any(|pack| file.key.fits(pack));
    }
    Ok(match candidates.into_iter().rev().max_by_key(|(evidence, _)| *evidence) {
        None if tried.is_empty() => KeySearch::NoKeyFiles,
        None => KeySearch::WrongPassword,
        Some((evidence, _)) if evidence == Evidence::default() && !packs.is_empty() => {
            KeySearch::ForeignKey
        }
        Some((_, file)) => KeySearch::Opened { file, has_bad_copy: files_differ },
    })
}

/// The headers of the bucket's oldest packs. Files that are not age files are left out.
fn envelopes_of_packs(bucket: &dyn Bucket) -> Result<Vec<Envelope>> {
    let mut files = bucket.list(SEALED_PACKS)?;
    files.retain(|file| file.name.starts_with("pack-") && file.size > 0);
    files.sort_by_key(|file| file.time);
    files.truncate(MAX_TRIALS);
    let envelopes = map_on_own_threads(&files, SMALL_AT_ONCE, |file| {
        let start = bucket.read_start(&format!("{SEALED_PACKS}/{}", file.name), MAX_HEADER)?;
        Ok(start.and_then(|start| Envelope::parse(&start.bytes, start.size)))
    })?;
    Ok(envelopes.into_iter().flatten().collect())
}

/// The bytes of a key file. One that is too large to be a key is given as empty.
pub(super) fn read(bucket: &dyn Bucket, name: &str) -> Result<Option<Vec<u8>>> {
    match bucket.read(name, MAX_KEY_FILE) {
        Err(error) if error.is_damage() => Ok(Some(Vec::new())),
        file => Ok(file?.map(|(bytes, _)| bytes)),
    }
}
