//! Chooses the key by which the rows of a row group are [sorted](super::order), if any.
//!
//! One version cannot show how the next will differ. If rows are only ever appended, to sort them
//! would scatter each addition. So a key is used only if it moves the rows in long stretches, which
//! costs little even then.

use super::content::Content;
use super::dictionary::Dictionary;
use super::layout::Placing;
use super::order::Order;
use super::pieces::{Pieces, Source};
use crate::codec::parquet::column::Column;
use crate::codec::parquet::footer::Chunk;
use crate::codec::parquet::values::Kind;
use crate::codec::transform::space::Outcome;

/// The rows must move in stretches of this average length, and in at least this many of them.
const STRETCH: usize = 16;
/// With fewer columns, too few are left to gain from the key.
const FEWEST_COLUMNS: usize = 4;

pub(super) struct Key {
    /// The places of the series and of the counter among the chunks.
    chunks: [usize; 2],
    order: Order,
}

impl Key {
    /// The key for the `chunks` of a row group, each with the number of its column.
    pub(super) fn find(
        chunks: &[(usize, Chunk)],
        rows: usize,
        source: &mut Source<'_, '_>,
    ) -> Outcome<Option<Key>> {
        let most = rows / STRETCH;
        if chunks.len() < FEWEST_COLUMNS || most < STRETCH {
            return Ok(None);
        }
        let candidates = || chunks.iter().map(|(_, chunk)| chunk).enumerate();
        let is_integer = |chunk: &Chunk| matches!(chunk.shape.kind, Kind::Int32 | Kind::Int64);
        let mut counter = None;
        for (place, chunk) in candidates().filter(|(_, chunk)| is_integer(chunk)) {
            let Some(column) = full_column(chunk, rows, source)? else { continue };
            let restarts = breaks(&column.values.cells, |a, b| (a as i64) < b as i64);
            if restarts <= most {
                // A counter that hardly ever starts again shows that the rows are in order.
                counter = (restarts >= STRETCH).then_some((place, column));
                break;
            }
        }
        let Some((counter_place, counter)) = counter else { return Ok(None) };
        let mut best = None::<(usize, usize, Column)>;
        let names = |chunk: &Chunk| is_integer(chunk) || chunk.shape.kind == Kind::String;
        for (place, chunk) in candidates().filter(|&(at, it)| at != counter_place && names(it)) {
            let Some(column) = full_column(chunk, rows, source)? else { continue };
            let (Dictionary { cells, .. }, indexes) = Dictionary::of(&column.values);
            let is_finer = best.as_ref().is_none_or(|best| cells.len() > best.0);
            if is_finer && breaks(&indexes, |a, b| a == b) <= most {
                best = Some((cells.len(), place, column));
            }
        }
        let Some((_, series_place, series)) = best else { return Ok(None) };
        let order = Order::sorting(&series, &counter)?;
        let (_, indexes) = Dictionary::of(&series.values);
        let key = |row: u32| (indexes[row as usize], counter.values.cells[row as usize]);
        let is_unique = breaks(&order.0, |a, b| key(a) != key(b)) == 0;
        let is_cheap = breaks(&order.0, |a, b| a + 1 == b) <= most;
        Ok((is_unique && is_cheap).then_some(Key { chunks: [series_place, counter_place], order }))
    }

    /// How a piece of the chunk at `place` is stored, in a row group with this `key`.
    pub(super) fn placing(key: Option<&Key>, place: usize, content: Option<&Content>) -> Placing {
        let Some(content) = content else { return Placing::Opaque };
        match key.filter(|key| key.order.suits(&content.column)) {
            None => Placing::AsInFile,
            Some(key) if place == key.chunks[0] => Placing::Series,
            Some(key) if place == key.chunks[1] => Placing::Counter,
            Some(_) => Placing::Sorted,
        }
    }

    /// The bytes that are stored for a piece's `content`.
    pub(super) fn written(
        key: Option<&Key>,
        placing: Placing,
        mut content: Content,
        source: &mut Source<'_, '_>,
    ) -> Outcome<Vec<u8>> {
        if let Some(key) = key.filter(|_| placing == Placing::Sorted) {
            key.order.apply(&mut content.column);
        }
        let bytes = content.into_bytes()?;
        source.allowance.count_decoded(bytes.len() as u64 / 4).map(|()| bytes)
    }
}

/// How many neighbours in a list fail a test.
fn breaks<T: Copy>(list: &[T], holds: impl Fn(T, T) -> bool) -> usize {
    list.windows(2).filter(|pair| !holds(pair[0], pair[1])).count()
}

/// The values of a chunk, if it is one piece with a value for each row.
fn full_column(chunk: &Chunk, rows: usize, source: &mut Source<'_, '_>) -> Outcome<Option<Column>> {
    if chunk.shape.max_repetition > 0 {
        return Ok(None);
    }
    let content = Pieces::new(chunk).next(source)?.and_then(|piece| piece.content);
    let is_full = |column: &Column| column.entries == rows && column.values.cells.len() == rows;
    Ok(content.map(|content| content.column).filter(is_full))
}
