//! Builds, opens and verifies whole packs of either format.

use std::ops::Range;
use std::path::Path;
use std::sync::Arc;

use crate::disk::{Content, Disk, HEAP_LIMIT, TempFile};
use crate::error::{Error, Result};
use crate::object::{HashKind, ObjectId};
use crate::odb::dense::{self, DensePack, PendingDense};
use crate::odb::gitpack::index::Index;
use crate::odb::gitpack::{GitPack, PendingPack};
use crate::odb::{Odb, Pack, Placement, check_object, sweep};
use crate::packer::{self, PackFormat, PackOptions};
use crate::progress::Stage;

pub(super) fn parse(name: &[u8]) -> Option<PackFormat> {
    let all = [PackFormat::Git, PackFormat::Dense, PackFormat::Max];
    all.into_iter().find(|format| format.as_str().as_bytes() == name)
}

/// The endings of a pack's name and of its index's.
pub(super) fn extensions(format: PackFormat) -> [&'static str; 2] {
    match format {
        PackFormat::Git => ["pack", "idx"],
        _ => [dense::PACK_EXTENSION, dense::INDEX_EXTENSION],
    }
}

/// Opens a pack and its index, if the pack ends with `checksum`. Errors name `path`.
pub(super) fn open(
    (format, checksum): (PackFormat, ObjectId),
    path: &Path,
    [pack, index]: [Content; 2],
    hash: HashKind,
) -> Result<Arc<dyn Pack>> {
    if !pack.ends_with(checksum.as_bytes()) {
        return Err(Error::damaged(path, "its checksum is not the one in its name"));
    }
    if format != PackFormat::Git {
        return Ok(Arc::new(DensePack::new(path, pack, index, hash)?));
    }
    let index = Index::parse(&path.with_extension("idx"), index, hash)?;
    Ok(Arc::new(GitPack::new(path, pack, index, hash)?))
}

/// Checks every checksum, and that the index leads from each id to content with that hash.
pub(super) fn verify(pack: &dyn Pack, hash: HashKind, stage: &Stage<'_>) -> Result<Vec<Placement>> {
    pack.check()?;
    let layout = pack.layout()?;
    sweep(&layout, HEAP_LIMIT, |placement, cache| {
        stage.advance(1)?;
        if pack.find(&pack.id(placement.position)) != Some(placement.position) {
            return Err(Error::damaged(pack.path(), "its index repeats or misplaces an id"));
        }
        check_object(pack, placement, hash, cache)
    })?;
    Ok(layout)
}

/// The bytes of a pack that hold an object: its entry, or the block that it is in.
pub(super) fn extent(pack: &dyn Pack, placement: &Placement) -> Result<Range<u64>> {
    match (pack.as_git(), pack.as_dense()) {
        (Some(git), _) => git.index.offset(placement.position).map(|at| at..at + placement.stored),
        (_, Some(dense)) => {
            Ok(dense.extent(dense.block_of(dense.record(placement.position)))?.bytes)
        }
        _ => unreachable!("a whole pack has one of the two formats"),
    }
}

pub(super) fn ids(pack: &dyn Pack) -> impl Iterator<Item = ObjectId> {
    (0..pack.count()).map(|position| pack.id(position))
}

/// A pack and its index in temporary files.
pub(super) enum Pending {
    Git(PendingPack),
    Dense(PendingDense),
}

impl Pending {
    /// Makes a verified pack of some objects of `source`.
    pub(super) fn build(
        (source, ids): (&Odb, &[ObjectId]),
        format: PackFormat,
        place: (Disk, &Path),
        options: &PackOptions,
    ) -> Result<Pending> {
        let options = PackOptions { format: Some(format), ..options.clone() };
        match format {
            PackFormat::Git => packer::build(source, ids, place, &options).map(Pending::Git),
            _ => packer::build_dense(source, ids, place, &options).map(Pending::Dense),
        }
    }

    /// Takes files that were written elsewhere, to be installed in `odb`.
    pub(super) fn of_files(
        (format, checksum): (PackFormat, ObjectId),
        [pack, index]: [TempFile; 2],
        odb: &Odb,
    ) -> Pending {
        let path = odb.pack_dir().join(format!("pack-{checksum}.{}", extensions(format)[0]));
        let Odb { disk, hash, .. } = *odb;
        match format {
            PackFormat::Git => Pending::Git(PendingPack { disk, hash, path, pack, index }),
            _ => Pending::Dense(PendingDense { disk, hash, path, pack, index }),
        }
    }

    /// The temporary files of the pack and of its index.
    pub(super) fn files(&self) -> [&Path; 2] {
        match self {
            Pending::Git(PendingPack { pack, index, .. })
            | Pending::Dense(PendingDense { pack, index, .. }) => [pack.path(), index.path()],
        }
    }

    pub(super) fn open(&self) -> Result<Arc<dyn Pack>> {
        Ok(match self {
            Pending::Git(pack) => Arc::new(pack.open()?),
            Pending::Dense(pack) => Arc::new(pack.open()?),
        })
    }

    pub(super) fn install(self) -> Result<()> {
        match self {
            Pending::Git(pack) => pack.install().map(drop),
            Pending::Dense(pack) => pack.install().map(drop),
        }
    }
}
