//! The formats that a pack can have, and what can be done with a pack of any of them.

use std::fmt;
use std::path::Path;
use std::sync::Arc;

use super::dense::{self, Coder, DensePack, PendingDense};
use super::gitpack::index::Index;
use super::gitpack::{GitPack, PendingPack};
use super::{Odb, Pack};
use crate::disk::{Content, TempFile};
use crate::error::{Error, Result};
use crate::object::{HashKind, ObjectId};

/// The kinds of pack.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum PackFormat {
    /// Git's own, which Git reads.
    #[default]
    Git,
    /// Less than half the size, and about as quick to read. Git refuses the store.
    Dense,
    /// Smaller still, for archives: a read can take seconds. Git refuses the store.
    Max,
}

impl PackFormat {
    /// `git`, `dense` or `max`.
    pub fn as_str(self) -> &'static str {
        match self {
            PackFormat::Git => "git",
            PackFormat::Dense => "dense",
            PackFormat::Max => "max",
        }
    }

    /// The reverse of [`PackFormat::as_str`].
    pub(crate) fn parse(name: &[u8]) -> Option<PackFormat> {
        let all = [PackFormat::Git, PackFormat::Dense, PackFormat::Max];
        all.into_iter().find(|format| format.as_str().as_bytes() == name)
    }

    /// The endings of a pack's name and of its index's.
    pub(crate) fn extensions(self) -> [&'static str; 2] {
        match self {
            PackFormat::Git => ["pack", "idx"],
            _ => [dense::PACK_EXTENSION, dense::INDEX_EXTENSION],
        }
    }

    /// The coder of a dense format.
    pub(crate) fn coder(self) -> Option<Coder> {
        match self {
            PackFormat::Git => None,
            PackFormat::Dense => Some(Coder::Zstd),
            PackFormat::Max => Some(Coder::Mixing),
        }
    }

    /// The format that a pack has. The deltas of a thin pack are in Git's.
    pub(crate) fn of(pack: &dyn Pack) -> PackFormat {
        pack.local_format().unwrap_or(PackFormat::Git)
    }
}

impl fmt::Display for PackFormat {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.as_str())
    }
}

/// Identifies a pack by its content, wherever it is.
#[derive(Clone, Copy)]
pub(crate) struct PackId {
    pub format: PackFormat,
    /// The hash with which the pack ends.
    pub checksum: ObjectId,
}

impl PackId {
    /// Opens a pack and its index from their bytes, and fails if it is not the pack with this id.
    /// Errors name `path`.
    pub(crate) fn open(
        self,
        path: &Path,
        [pack, index]: [Content; 2],
        hash: HashKind,
    ) -> Result<Arc<dyn Pack>> {
        if !pack.ends_with(self.checksum.as_bytes()) {
            return Err(Error::damaged(path, "its checksum is not the one in its name"));
        }
        if self.format != PackFormat::Git {
            return Ok(Arc::new(DensePack::new(path, pack, index, hash)?));
        }
        let index = Index::parse(&path.with_extension("idx"), index, hash)?;
        Ok(Arc::new(GitPack::new(path, pack, index, hash)?))
    }
}

/// A pack and its index in temporary files.
pub(crate) enum Pending {
    Git(PendingPack),
    Dense(PendingDense),
}

impl Pending {
    /// Takes files that were written elsewhere, to be installed in `odb`.
    pub(crate) fn of_files(id: PackId, [pack, index]: [TempFile; 2], odb: &Odb) -> Pending {
        let path =
            odb.pack_dir().join(format!("pack-{}.{}", id.checksum, id.format.extensions()[0]));
        let Odb { disk, hash, .. } = *odb;
        match id.format {
            PackFormat::Git => Pending::Git(PendingPack { disk, hash, path, pack, index }),
            _ => Pending::Dense(PendingDense { disk, hash, path, pack, index }),
        }
    }

    /// The temporary files of the pack and of its index.
    pub(crate) fn files(&self) -> [&Path; 2] {
        match self {
            Pending::Git(PendingPack { pack, index, .. })
            | Pending::Dense(PendingDense { pack, index, .. }) => [pack.path(), index.path()],
        }
    }

    pub(crate) fn open(&self) -> Result<Arc<dyn Pack>> {
        Ok(match self {
            Pending::Git(pack) => Arc::new(pack.open()?),
            Pending::Dense(pack) => Arc::new(pack.open()?),
        })
    }

    /// Where the pack will be.
    pub(crate) fn path(&self) -> &Path {
        match self {
            Pending::Git(PendingPack { path, .. }) | Pending::Dense(PendingDense { path, .. }) => {
                path
            }
        }
    }

    pub(crate) fn install(self) -> Result<()> {
        match self {
            Pending::Git(pack) => pack.install().map(drop),
            Pending::Dense(pack) => pack.install().map(drop),
        }
    }
}
