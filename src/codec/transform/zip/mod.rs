//! zip, and all that is built on it: docx, xlsx, pptx, ODF, jar, wheels.
//!
//! The archive is read from its start as a run of records, with anything else left as gaps. That
//! needs no directory, so prefixed, joined and truncated archives open too. Each record is written
//! as a patch to what [`Archive`] expects, which is usually no change at all.
//!
//! ```text
//! recipe = (GAP, gap | LOCAL, patch, name, extra | CENTRAL, entry, patch, extra, comment
//!           | the kind of another record, patch)*
//! ```

mod archive;
mod extra;
mod split;

use self::archive::{Archive, Record};
use super::parts::Joining;
use super::recipe::{join_gap, take_patch};
use super::space::Outcome;
use super::{CONTAINERS, Transform};
use crate::codec::Error;
use crate::codec::varint::{self, Cursor};

pub(super) const ZIP: Transform = Transform {
    name: "zip",
    tag: 6,
    feature: CONTAINERS,
    recognise: |bytes, _| split::is_zip(bytes),
    split: split::split,
    join,
};

/// Starts a gap. Records are numbered from 1.
const GAP: u8 = 0;

fn join<'r>(recipe: &mut Cursor<'r>, joining: &mut Joining<'_, '_>) -> Outcome<()> {
    let mut archive = Archive::default();
    while let Ok(kind) = recipe.byte() {
        if kind == GAP {
            join_gap(recipe, joining)?;
            continue;
        }
        let record = Record::ALL.into_iter().find(|&record| record as u8 == kind);
        let record = record.ok_or(Error::Invalid("a zip has a record of an unknown kind"))?;
        let (at, mut part) = (joining.at, None);
        match record {
            Record::Local => archive.add_entry(at, part.insert(joining.part()?)),
            Record::Central => {
                archive.select(varint::take_step(archive.next_listed(), recipe.number()?))?;
            }
            _ => {}
        }
        let mut fields = archive.expect(record)?;
        take_patch(recipe, record.widths(), &mut fields)?;
        let lengths = record.lengths(&fields);
        let name = match record {
            Record::Central => archive.selected_name(),
            _ => recipe.take(lengths.name)?,
        };
        let mut extra = recipe.take(lengths.extra)?.to_vec();
        archive.mask(record, &fields, &mut extra);
        for bytes in [record.signature(), &fields, name, &extra, recipe.take(lengths.comment)?] {
            joining.put(bytes)?;
        }
        archive.note(record, at..joining.at, &fields, name, extra);
        part.map_or(Ok(()), |part| joining.put(&part.bytes))?;
    }
    Ok(())
}
