//! Fills the streams of a block of plain bytes, once its objects and their deltas are chosen.

use super::compress::{Draft, Streams};
use super::copies::{Delta, DeltaKind};
use crate::disk::Spool;
use crate::error::Result;
use crate::object::Kind;
use crate::odb::dense::block::{Form, STREAMS, TEXT};
use crate::odb::dense::{FindRecord, deltas, numeric};
use crate::packer::Job;
use crate::packer::inventory::Number;

/// Bytes of each stream that are kept on the heap. The rest go to a temporary file.
const STREAM_ON_HEAP: usize = 2 << 20;

/// A block that is yet to be written.
pub(super) struct PlannedBlock {
    /// The kind of all its objects.
    pub kind: Kind,
    /// The kind of all its deltas. The format does not mix the two kinds in one block.
    pub delta_kind: DeltaKind,
    pub first_record: u32,
    /// How many blocks back its parent is, or 0 if it has none.
    pub parent: u32,
    /// Its objects in order, each with its delta unless it is stored whole.
    pub records: Vec<(Number, Option<Delta>)>,
    /// About how many bytes its streams hold before they are compressed.
    pub bytes: u64,
}

impl PlannedBlock {
    pub(super) fn has_numeric_deltas(&self) -> bool {
        self.delta_kind == DeltaKind::Numeric
            && self.records.iter().any(|(_, delta)| delta.is_some())
    }

    pub(super) fn has_windows(&self) -> bool {
        self.records.iter().any(|(_, delta)| delta.as_ref().is_some_and(|delta| delta.has_windows))
    }

    /// Prepares to make this block's streams later. `spooled` holds the bytes of all the deltas.
    pub(super) fn draft<'a>(
        &'a self,
        job: &'a Job<'a>,
        spooled: &'a [u8],
        find: &'a FindRecord<'a>,
    ) -> Draft<'a> {
        let is_opened = |number: Number| job.items()[number as usize].opened.is_some();
        let has_opened = self.records.iter().any(|&(number, _)| is_opened(number));
        let make = move || Ok(vec![self.streams(job, spooled, find, has_opened)?]);
        Draft { bytes: self.bytes, has_opened, make: Box::new(make) }
    }

    fn streams(
        &self,
        job: &Job<'_>,
        spooled: &[u8],
        find: &FindRecord<'_>,
        has_opened: bool,
    ) -> Result<Streams> {
        let form = match (self.has_numeric_deltas(), has_opened) {
            (true, _) => Form::Numeric,
            (false, true) => Form::Opened,
            (false, false) => Form::Deltas(self.kind),
        };
        let reader = job.survey.inventory.readers()();
        let mut spools = std::array::from_fn(|_| Spool::new(job.scratch, STREAM_ON_HEAP));
        let [heads, parts @ ..]: &mut [Spool; STREAMS] = &mut spools;
        // A head gives its sizes as steps from those of the records before it.
        let (mut head, mut last_original, mut last_size) = (Vec::new(), 0, 0);
        for ((number, delta), record) in self.records.iter().zip(self.first_record..) {
            let item = &job.items()[*number as usize];
            head.clear();
            if form != Form::Deltas(self.kind) {
                let original = item.opened.map(|opened| opened.original);
                deltas::put_original(&mut head, original, &mut last_original);
            }
            if let Some(delta) = delta {
                let base = &job.items()[delta.base as usize];
                let base_record = find(&base.id).expect("a base is in the pack");
                let back = record - base_record;
                match delta.kind {
                    DeltaKind::Copies => {
                        let outside = (base_record < self.first_record).then_some(base.size);
                        deltas::put_delta(&mut head, back, outside, delta.copies);
                    }
                    DeltaKind::Numeric => {
                        numeric::put_delta(&mut head, back, (last_size, item.size), delta.lens());
                    }
                }
                for (spool, part) in parts.iter_mut().zip(&delta.parts) {
                    spool.append(&spooled[part.clone()])?;
                }
            } else {
                let object = reader.read(*number)?;
                deltas::put_whole(&mut head, object.data.len() as u64);
                parts[TEXT - 1].append(&object.data)?;
            }
            heads.append(&head)?;
            last_size = item.size;
        }
        let [heads, inserts, skips, lengths, text] = spools.map(Spool::finish);
        let all = [heads?, inserts?, skips?, lengths?, text?];
        Ok(Streams {
            form,
            records: self.records.len() as u32,
            parent: self.parent,
            has_opened,
            all,
        })
    }
}
