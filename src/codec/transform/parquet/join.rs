//! Puts a file together from its layout and its values. Pieces are built on all cores, a batch at a
//! time, and then written in order, since indexes and the footer need their offsets.

use std::sync::atomic::{AtomicUsize, Ordering};

use rayon::prelude::*;

use super::build::{Builder, Predicted, TOO_LARGE};
use super::content::Content;
use super::facts::{Facts, PageFacts, Structure, mask_header};
use super::layout::{Item, Layout, PagePlan, PiecePlan, Placing};
use super::order::Order;
use super::{codecs, fix};
use crate::codec::parquet::MAGIC;
use crate::codec::parquet::page::PageKind;
use crate::codec::transform::parts::Joining;
use crate::codec::transform::space::{Bytes, Outcome, Space};
use crate::codec::varint::Cursor;
use crate::codec::{Error, require};

/// A batch ends once its pieces take about this many bytes of memory. A larger batch shares the work
/// better.
const BATCH: usize = 96 << 20;
/// The fewest bytes of such work that are worth waking other threads for.
const PARALLEL_FROM: usize = 256 << 10;

/// An item, with its content if it is a piece that has one.
type Entry<'l, 'a> = (Item<'l>, Option<Bytes<'a>>);

/// The bytes of a page, and what is known of it.
type Built = (Vec<u8>, PageFacts);

pub(super) fn join(_: &mut Cursor<'_>, joining: &mut Joining<'_, '_>) -> Outcome<()> {
    let layout = joining.part()?.bytes;
    let (mut input, mut reader, mut facts) =
        (Cursor::new(&layout), Layout::default(), Facts::default());
    let (mut entries, mut group, mut pending) = (Vec::<Entry<'_, '_>>::new(), 0, 0);
    while !input.rest().is_empty() {
        let (item, mut content) = (reader.take(&mut input)?, None);
        if let Item::Piece(piece) = &item {
            require(piece.chunk[0] >= group, "the row groups of a file are out of order")?;
            // A row group is not parted from its key.
            if piece.chunk[0] > group && pending >= BATCH {
                write_groups(&std::mem::take(&mut entries), &mut facts, joining)?;
                pending = 0;
            }
            joining.spend(piece.work())?;
            (group, pending) = (piece.chunk[0], pending.saturating_add(weight(piece)));
            content = (piece.placing != Placing::Opaque).then(|| joining.part()).transpose()?;
        }
        entries.push((item, content.map(|part| part.bytes)));
        require(entries.len() <= 4 * super::MAX_PAGES, "a row group has too many parts")?;
    }
    write_groups(&entries, &mut facts, joining)
}

fn weight(piece: &PiecePlan<'_>) -> usize {
    (1 << piece.size) + 8 * piece.entries + 256
}

/// The pieces among some `entries`, with their contents.
fn pieces<'e>(entries: &'e [Entry<'_, '_>]) -> Vec<(&'e PiecePlan<'e>, &'e [u8])> {
    let piece = |(item, content): &'e Entry<'_, '_>| match item {
        Item::Piece(piece) => Some((piece, content.as_deref().unwrap_or_default())),
        _ => None,
    };
    entries.iter().filter_map(piece).collect()
}

/// Writes the items of some whole row groups.
fn write_groups(
    entries: &[Entry<'_, '_>],
    facts: &mut Facts,
    joining: &mut Joining<'_, '_>,
) -> Outcome<()> {
    let (all, space, mut bytes) = (pieces(entries), joining.space, 0);
    let groups = all.chunk_by(|a, b| a.0.chunk[0] == b.0.chunk[0]);
    let orders = groups.clone().map(unsorting).collect::<Outcome<Vec<_>>>()?;
    let jobs =
        groups.zip(&orders).flat_map(|(group, order)| group.iter().map(move |it| (it, order)));
    let jobs = Vec::from_iter(jobs);
    let batches = jobs.chunk_by(|((last, _), _), _| {
        bytes += weight(last);
        bytes < BATCH || std::mem::take(&mut bytes) == 0
    });
    let mut built = batches.flat_map(|batch| {
        let is_parallel = batch.iter().map(|job| weight(job.0.0)).sum::<usize>() >= PARALLEL_FROM;
        map_all(batch, is_parallel, |_, &(&(piece, content), order)| {
            build_piece(piece, content, order.as_ref(), space)
        })
        .map_or_else(|failure| vec![Err(failure)], |built| built.into_iter().map(Ok).collect())
    });
    for (item, _) in entries {
        match item {
            Item::Bytes(bytes) => joining.put(bytes)?,
            Item::Piece(piece) => {
                for (bytes, page) in built.next().ok_or(Error::Truncated)?? {
                    facts.add_page(piece.chunk, joining.at, page);
                    joining.put(&bytes)?;
                }
            }
            &Item::Structure(which, masked) => {
                let bytes = facts.mask(which, masked)?;
                facts.add_structure(which, joining.at, bytes.len());
                joining.put(&bytes)?;
                if which.0 == Structure::Footer {
                    joining.put(&[&(bytes.len() as u32).to_le_bytes()[..], MAGIC].concat())?;
                }
            }
        }
    }
    Ok(())
}

/// The results for all `jobs`, in order. `work` is told the place of each.
fn map_all<J: Sync, R: Send>(
    jobs: &[J],
    is_parallel: bool,
    work: impl Fn(usize, &J) -> Outcome<R> + Sync,
) -> Outcome<Vec<R>> {
    let work = |(place, job)| work(place, job);
    match is_parallel {
        true => jobs.par_iter().with_max_len(1).enumerate().map(work).collect(),
        false => jobs.iter().enumerate().map(work).collect(),
    }
}

/// The order that takes the sorted rows of a row group back to the file's, if it has a key.
fn unsorting(group: &[(&PiecePlan<'_>, &[u8])]) -> Outcome<Option<Order>> {
    let column = |placing| {
        let (piece, content) = group.iter().find(|(piece, _)| piece.placing == placing)?;
        Some(Content::parse(content, piece.shape, piece.entries))
    };
    let Some((series, counter)) = column(Placing::Series).zip(column(Placing::Counter)) else {
        return Ok(None);
    };
    Ok(Some(Order::sorting(&series?.column, &counter?.column)?.inverse()))
}

fn build_piece(
    piece: &PiecePlan<'_>,
    content: &[u8],
    order: Option<&Order>,
    space: &dyn Space,
) -> Outcome<Vec<Built>> {
    let parse = || Content::parse(content, piece.shape, piece.entries);
    let mut content = (piece.placing != Placing::Opaque).then(parse).transpose()?;
    if let Some(Content { column, .. }) =
        content.as_mut().filter(|_| piece.placing == Placing::Sorted)
    {
        let order = order.filter(|order| order.suits(column));
        order.ok_or(Error::Invalid("a sorted column does not fit its key"))?.apply(column);
    }
    let builder = content.as_ref().map(|content| Builder::new(content, &piece.pages));
    let (room, used) = (1 << piece.size, AtomicUsize::new(0));
    map_all(&piece.pages, weight(piece) >= PARALLEL_FROM, |place, plan| {
        let predicted = builder.as_ref().map(|builder| builder.page(place, plan, room));
        let mut page = predicted.transpose()?.unwrap_or_default();
        let predicted_size = page.size();
        (0..3).try_for_each(|at| fix::apply(plan.fixes[at], &mut page.sections[at]))?;
        let size = predicted_size.max(page.len());
        let is_within = used.fetch_add(size, Ordering::Relaxed) + size <= room;
        require(is_within, TOO_LARGE)?;
        let max_levels = builder.as_ref().map_or([0; 2], |_| piece.shape.max_levels());
        finish_page(page, plan, max_levels, space)
    })
}

/// Compresses a page, and gives it its header.
fn finish_page(
    page: Predicted,
    plan: &PagePlan<'_>,
    max_levels: [u8; 2],
    space: &dyn Space,
) -> Outcome<Built> {
    let (plain_len, Predicted { sections: [first, second, text], tally, .. }) = (page.len(), page);
    let (levels, mut body) =
        ([first.len(), second.len()], codecs::pack(text, plan.packing, space)?);
    body.splice(..0, [first, second].concat());
    let header = mask_header(plan.header.whole, &tally, (&body, plain_len), levels)?;
    let sizes = [body.len(), plain_len].map(|len| (header.len() + len) as u64);
    body.splice(..0, header);
    let is_dictionary = plan.header.kind == PageKind::Dictionary;
    Ok((body, PageFacts { is_dictionary, max_levels, tally, sizes }))
}
