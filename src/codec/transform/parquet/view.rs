//! The view of a file: the content of each piece, for a delta to copy from.
//!
//! The view is a file format, so the choices that `key`, `content` and `numbers` make are too.

use super::key::Key;
use super::pieces::{Pieces, Source, chunks_in_order};
use crate::codec::parquet::footer::Footer;
use crate::codec::transform::space::Outcome;
use crate::codec::transform::view::Viewing;

pub(in super::super) fn write_view(file: &[u8], viewing: &mut Viewing<'_>) -> Outcome<()> {
    let mut end = 0;
    for group in Footer::of(file)?.row_groups() {
        let group = group?;
        let (rows, chunks) = (group.rows, chunks_in_order(group, &mut end));
        let key = Key::find(&chunks, rows, &mut source(file, viewing))?;
        for (place, (_, chunk)) in chunks.iter().enumerate() {
            let mut pieces = Pieces::new(chunk);
            while let Some(piece) = pieces.next(&mut source(file, viewing))?
                && let Some(content) = piece.content
            {
                let placing = Key::placing(key.as_ref(), place, Some(&content));
                let written =
                    Key::written(key.as_ref(), placing, content, &mut source(file, viewing))?;
                viewing.put(&written)?;
            }
        }
    }
    Ok(())
}

fn source<'a, 's>(file: &'a [u8], viewing: &'s mut Viewing<'_>) -> Source<'a, 's> {
    Source { file, allowance: &mut viewing.allowance, space: viewing.space }
}
