//! Joins thin packs into one by copying their streams, so that no object need be rebuilt.
//!
//! Only an *orphan*, a delta whose base is being removed, is encoded again. Its new base is the
//! nearest one in its chain that stays.

use std::path::Path;
use std::sync::Arc;

use super::numeric;
use super::write::{self, Piece};
use crate::codec::{delta, numbers};
use crate::disk::{Content, Slice};
use crate::error::{Error, Result};
use crate::object::IdSet;
use crate::odb::thin::{self, Bases, Entry, Link, ThinFile};
use crate::odb::{Cache, zlib};
use crate::packer::encode::{Coder, Encoded, Streams};
use crate::packer::options::{Effort, PackOptions};

/// The size of the cache for the part of a chain that one orphan shares with the next.
const CACHE_BYTES: usize = 64 << 20;

/// Makes one pack of the entries of `files` that are `wanted` and not `removed`, or returns `None`
/// if there are none. An entry that is not wanted may still be a base, so its object must stay in
/// some other pack of the bucket.
pub(crate) fn join(
    (files, bases): (&[Arc<ThinFile>], &Bases),
    wanted: impl Fn(&Entry) -> bool,
    removed: &IdSet,
    dir: &Path,
    options: &PackOptions,
) -> Result<Option<Arc<Content>>> {
    let mut kept = Vec::new();
    for file in files {
        file.check()?;
        let stays =
            |&number: &u32| wanted(file.entry(number)) && !removed.contains(&file.entry(number).id);
        let numbers = (0..file.head.entries.len() as u32).filter(stays);
        let links = numbers.clone().map(|number| Link { file: Arc::clone(file), number });
        kept.extend(links.zip(file.streams(numbers)?));
    }
    let places: foldhash::HashMap<u64, u32> =
        kept.iter().zip(0..).map(|((link, _), place)| (link.key(), place)).collect();
    let cache = Cache::with_heap_limit(CACHE_BYTES, options.budget().heap_limit);
    let mut coder = Coder::with(Effort::new(options.effort), dir);
    let (stage, mut pieces) = (options.progress.stage("Joining packs", kept.len()), Vec::new());
    for (link, stream) in kept {
        let has_base_that_stays =
            |link: &Link| link.entry().base.as_ref().is_none_or(|base| !removed.contains(&base.id));
        // The entry takes the base of `model`: the first link in its chain whose base stays. Unless
        // the entry is an orphan, that link is the entry itself.
        let model = bases.chain(link.clone()).find(has_base_that_stays);
        let mut piece = Piece { entry: link.entry().clone(), stream };
        if model.as_ref().is_none_or(|model| model.key() != link.key()) {
            piece = encode_anew(&link, model.as_ref(), bases, (&mut coder, &cache), dir)?;
        }
        if let Some(base) = &mut piece.entry.base {
            let below = model.and_then(|model| bases.below(&model));
            base.near = below.and_then(|below| places.get(&below.key()).copied());
        }
        pieces.push(piece);
        stage.advance(1)?;
    }
    let features = files.iter().fold(0, |all, file| all | file.head.features);
    let write = || write::pack(pieces, features, bases.hash, dir).map(Arc::new);
    (!places.is_empty()).then(write).transpose()
}

/// Encodes the entry of `link` as a delta against the base of `model`, or whole. The result is
/// decoded again and checked against its hash.
fn encode_anew(
    link: &Link,
    model: Option<&Link>,
    bases: &Bases,
    (coder, cache): (&mut Coder<'_>, &Cache),
    dir: &Path,
) -> Result<Piece> {
    let (old, path) = (link.entry(), &link.file.path);
    let target = bases.yielded_by(link.clone(), cache)?;
    let base = model.map(|model| bases.base_of(model, cache)).transpose()?.flatten();
    let base = base.as_ref().map(|base| &base.data[..]);
    let mut hasher = match old.form {
        Some(_) => bases.hash.hasher(),
        None => bases.hash.object_hasher(old.header),
    };
    let numeric = base
        .filter(|_| old.is_numeric)
        .map(|base| numeric::encode(&mut numbers::Encoder::default(), (base, &target.data), dir));
    let numeric = base.zip(numeric.transpose()?.flatten());
    let is_numeric = numeric.is_some();
    let (content, inflated, is_delta) = if let Some((base, content)) = numeric {
        let size = target.data.len() as u64;
        hasher.update(&thin::numeric::apply(base, (&content, size), (path, cache.heap_limit))?);
        (content, size, true)
    } else {
        let streams = Streams::new(dir);
        let Encoded { stream, is_delta } = coder.encode_orphan(&target.data, base, &streams)?;
        let content = streams.finish()?;
        let (bytes, _) = zlib::inflate(path, &content, 0, stream.size, cache.heap_limit)?;
        match base.filter(|_| is_delta) {
            Some(base) => delta::slices(base, &bytes)
                .and_then(|mut parts| {
                    parts.try_for_each(|part| part.map(|part| hasher.update(part)))
                })
                .map_err(|cause| Error::damaged(path, cause))?,
            None => hasher.update(&bytes),
        }
        (content, stream.size, is_delta)
    };
    if hasher.finish() != old.form.unwrap_or(old.id) {
        return Err(Error::damaged(path, "it does not come back as it was").reading(old.id));
    }
    let base = model.filter(|_| is_delta).and_then(|model| model.entry().base.clone());
    let entry = Entry { base, is_numeric, inflated, stored: content.len() as u64, ..old.clone() };
    Ok(Piece { entry, stream: Slice { range: 0..content.len(), content: Arc::new(content) } })
}
