//! Measures the space that a repository's own objects take.

use std::fs::Metadata;

use rayon::prelude::*;

use super::Odb;
use crate::disk::user_file;
use crate::object::ObjectId;

/// The sizes of some files, summed.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Usage {
    pub bytes: u64,
    /// The same in whole disk blocks.
    pub allocated: u64,
}

impl Usage {
    /// The files of these loose objects. One that has been packed meanwhile counts as nothing.
    pub(crate) fn of_loose(odb: &Odb, ids: &[ObjectId]) -> Usage {
        let files =
            ids.par_iter().with_min_len(64).filter_map(|id| odb.loose().path(id).metadata().ok());
        files.fold(Usage::default, Usage::with).reduce(Usage::default, Usage::plus)
    }

    /// Everything in the pack folder, Git's bitmaps and reverse indexes too, but no temporary file
    /// and no parity.
    pub(crate) fn of_packs(odb: &Odb) -> Usage {
        let files = odb.pack_dir().read_dir().into_iter().flatten().flatten();
        let lasting =
            files.filter(|file| !file.file_name().as_encoded_bytes().starts_with(b"tmp_"));
        let borrowed = odb.packs().borrowed().iter().map(|pack| pack.stored_bytes()).sum();
        lasting
            .filter(|file| !super::parity::is_parity(&file.path()))
            .filter_map(|file| file.metadata().ok())
            .filter(Metadata::is_file)
            .fold(Usage { bytes: borrowed, allocated: borrowed }, Usage::with)
    }

    pub(crate) fn plus(self, other: Usage) -> Usage {
        Usage { bytes: self.bytes + other.bytes, allocated: self.allocated + other.allocated }
    }

    fn with(self, file: Metadata) -> Usage {
        self.plus(Usage { bytes: file.len(), allocated: user_file::allocated(&file) })
    }
}
