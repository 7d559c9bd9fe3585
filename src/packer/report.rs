//! What packing saved.

use std::sync::Arc;

use super::format::PackFormat;
use super::opening::{StoredBlob, forecast};
use super::repack::Outcome;
use crate::error::Result;
use crate::object::{Kind, ObjectId};
use crate::odb::{Odb, Pack, Usage, parity};

/// The state of a store after packing, and before.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct PackReport {
    /// Objects in the store.
    pub objects: u64,
    /// Objects that were encoded anew.
    pub packed_objects: u64,
    /// Packs in the store.
    pub packs: u64,
    /// The sizes of all distinct file contents, summed.
    pub original_bytes: u64,
    /// Bytes in loose objects before.
    pub loose_bytes_before: u64,
    /// Bytes in loose objects, packs and indexes before.
    pub stored_bytes_before: u64,
    /// Bytes in loose objects, packs and indexes now.
    pub stored_bytes: u64,
    /// Bytes of parity now, which the other sizes leave out.
    pub parity_bytes: u64,
    /// Whether a reachability bitmap was deleted with the pack that it described.
    pub removed_bitmap: bool,
    /// The kind of pack that the store keeps to.
    pub format: PackFormat,
    /// The kind that it kept to before.
    pub format_before: PackFormat,
    /// About how many bytes [`PackFormat::Dense`] would save by opening compressed files, if that
    /// is much. It is estimated when such a file has just been packed in Git's format.
    pub dense_saving: Option<u64>,
}

/// About how many bytes a dense pack would save by opening the packed files, if that is much.
pub(super) fn dense_saving(odb: &Odb) -> Option<u64> {
    let mut blobs = Vec::new();
    for pack in odb.rescan().ok()?.own() {
        let placements = pack.layout().ok()?.into_iter();
        blobs.extend(placements.filter(|it| it.header.kind == Kind::Blob).map(|it| StoredBlob {
            id: pack.id(it.position),
            size: it.header.size,
            stored: it.stored,
        }));
    }
    forecast(odb, blobs)
}

impl PackReport {
    /// Starts a report with the sizes before packing.
    pub(super) fn before(odb: &Odb, loose: &[ObjectId]) -> PackReport {
        let loose_bytes_before = Usage::of_loose(odb, loose).bytes;
        let stored_bytes_before = loose_bytes_before + Usage::of_packs(odb).bytes;
        PackReport { loose_bytes_before, stored_bytes_before, ..PackReport::default() }
    }

    /// The report of this run and an `earlier` one, as if they had been one.
    pub(super) fn following(self, earlier: &PackReport) -> PackReport {
        PackReport {
            packed_objects: self.objects.min(self.packed_objects + earlier.packed_objects),
            loose_bytes_before: earlier.loose_bytes_before,
            stored_bytes_before: earlier.stored_bytes_before,
            removed_bitmap: self.removed_bitmap || earlier.removed_bitmap,
            format_before: earlier.format_before,
            ..self
        }
    }

    /// Completes the report after packing. The oldest pack is the largest, and its totals are taken
    /// from its segments without reading it. The other packs are read, since they may repeat some
    /// of its objects.
    pub(super) fn after(mut self, odb: &Odb, outcome: &Outcome) -> Result<PackReport> {
        let packs = odb.rescan()?;
        let mut counted: Vec<&dyn Pack> = Vec::new();
        let segments = &outcome.stack.0;
        for segment in segments.iter().filter(|it| Arc::ptr_eq(&it.pack, &segments[0].pack)) {
            self.objects += segment.objects as u64;
            self.original_bytes = self.original_bytes.saturating_add(segment.file_bytes);
            counted.push(&*segment.pack);
        }
        for pack in packs.own() {
            if counted.iter().any(|known| known.path() == pack.path()) {
                continue;
            }
            for placement in pack.layout()? {
                let id = pack.id(placement.position);
                if counted.iter().all(|known| known.find(&id).is_none()) {
                    let size =
                        if placement.header.kind == Kind::Blob { placement.header.size } else { 0 };
                    self.objects += 1;
                    self.original_bytes = self.original_bytes.saturating_add(size);
                }
            }
            counted.push(&**pack);
        }
        self.packed_objects = outcome.packed as u64;
        self.packs = packs.own().len() as u64;
        self.parity_bytes = parity::total(packs.own())?;
        self.stored_bytes =
            Usage::of_loose(odb, &odb.loose().list()?).bytes + Usage::of_packs(odb).bytes;
        Ok(self)
    }
}
