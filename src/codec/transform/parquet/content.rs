//! The levels and values of a piece, as bytes in which an edit changes only its own place.
//!
//! ```text
//! content = [repetition levels], [definition levels], count, [given values], [values]
//! strings = 0, each string | slots, count, each distinct string, each value's slot
//! ```
//!
//! A column with few distinct strings lists them once, and refers to each by its *slot* in a hash
//! table. Unlike an index into a dictionary, a slot stays the same when rows are added or moved.

use super::dictionary::Dictionary;
use super::fix::take_bytes;
use super::{MAX_ENTRIES, numbers, tokens};
use crate::codec::parquet::column::{Column, Shape};
use crate::codec::parquet::values::{Kind, MAX_STRINGS, Values};
use crate::codec::transform::recipe::put_string;
use crate::codec::varint::{self, Cursor};
use crate::codec::{Error, Parsed, require};

/// Strings get slots if to spell each out would take this many times the bytes of the distinct ones.
const SLOT_GAIN: usize = 4;
/// The sizes of table, each after the most strings that it is used for. The slots take one, two and
/// three bytes.
const TABLES: [(usize, usize); 3] = [(96, 127), (8_000, 16_383), (1_000_000, 2_097_151)];
/// The most slots that are tried for one string, so that a forged table takes no long time.
const MAX_PROBES: usize = 256;

/// Starts a string that has its length before it. Any other ends with a 0.
const COUNTED: u8 = 1;

pub(super) struct Content {
    pub column: Column,
    /// The cells with which the dictionary starts. Any other value joins it when it is first used.
    pub given: Vec<u64>,
}

impl Content {
    pub(super) fn into_bytes(self) -> Parsed<Vec<u8>> {
        let (Content { mut column, mut given }, mut bytes) = (self, Vec::new());
        let out = &mut bytes;
        for levels in &column.levels {
            tokens::put(levels, u8::eq, out, |level, out| out.push(level + 1));
        }
        varint::put(out, given.len() as u64);
        for _ in 0..2 {
            std::mem::swap(&mut column.values.cells, &mut given);
            match &column.values {
                values if values.cells.is_empty() => {}
                values if values.kind.is_string() => put_strings(values, out)?,
                values => numbers::put(values, out),
            }
        }
        Ok(bytes)
    }

    pub(super) fn parse(bytes: &[u8], shape: Shape, entries: usize) -> Parsed<Content> {
        let (mut input, mut column) =
            (Cursor::new(bytes), Column { entries, ..Column::new(shape) });
        for (levels, most) in column.levels.iter_mut().zip(shape.max_levels()) {
            *levels = tokens::take(&mut input, if most > 0 { entries } else { 0 }, |input| {
                let level = input.byte()? - 1;
                require(level <= most, "a level is too high for its column").map(|()| level)
            })?;
        }
        let lens = [input.up_to(MAX_ENTRIES)?, column.values_among(0, entries)];
        let mut given = Vec::new();
        for len in lens {
            given = std::mem::take(&mut column.values.cells);
            match &mut column.values {
                _ if len == 0 => {}
                values if values.kind.is_string() => take_strings(&mut input, len, values)?,
                values => numbers::take(&mut input, len, values)?,
            }
        }
        varint::finished(&[input]).map(|()| Content { column, given })
    }
}

/// The distinct strings of a column, each in its slot.
struct Table {
    size: usize,
    /// The order in which the strings take their slots. If that were the order of their first use,
    /// a row group that starts a few rows later would list them anew, and give many another slot.
    sorted: Vec<u64>,
    /// The slot of each string, in the order of their first use.
    slots: Vec<usize>,
}

impl Table {
    fn of(values: &Values, distinct: &[u64], size: usize) -> Option<Table> {
        let mut order = Vec::from_iter(0..distinct.len());
        order.sort_unstable_by_key(|&index| values.string(distinct[index]));
        let sorted = Vec::from_iter(order.iter().map(|&index| distinct[index]));
        let mut by_first_use = vec![0; distinct.len()];
        for (index, slot) in order.into_iter().zip(slots(values, &sorted, size).ok()?) {
            by_first_use[index] = slot;
        }
        Some(Table { size, sorted, slots: by_first_use })
    }
}

fn put_strings(values: &Values, out: &mut Vec<u8>) -> Parsed<()> {
    let (Dictionary { cells: distinct, .. }, indexes) = Dictionary::of(values);
    let weight = |cells: &[u64]| values.bytes_in(cells) + cells.len();
    let size = TABLES.iter().find(|(most, _)| distinct.len() <= *most).map(|it| it.1);
    let size = size.filter(|_| SLOT_GAIN * weight(&distinct) <= weight(&values.cells));
    let Some(table) = size.and_then(|size| Table::of(values, &distinct, size)) else {
        require(weight(&values.cells) <= MAX_STRINGS, "a column's strings are too long")?;
        out.push(0);
        let same = |a: &u64, b: &u64| a == b || values.string(*a) == values.string(*b);
        put_each(values, &values.cells, same, out);
        return Ok(());
    };
    varint::put(out, table.size as u64);
    varint::put(out, distinct.len() as u64);
    put_each(values, &table.sorted, |_, _| false, out);
    let slot = |index: u32| table.slots[index as usize] as u64;
    tokens::put(&indexes, u32::eq, out, |&index, out| varint::put(out, slot(index) + 1));
    Ok(())
}

fn put_each(values: &Values, cells: &[u64], same: impl Fn(&u64, &u64) -> bool, out: &mut Vec<u8>) {
    if values.kind != Kind::String {
        return values.put_plain(cells, out);
    }
    tokens::put(cells, same, out, |&cell, out| match values.string(cell) {
        string @ [first, ..] if *first > COUNTED && !string.contains(&0) => {
            out.extend_from_slice(string);
            out.push(0);
        }
        string => {
            out.push(COUNTED);
            put_string(out, string);
        }
    });
}

fn take_strings(input: &mut Cursor<'_>, len: usize, values: &mut Values) -> Parsed<()> {
    let size = input.up_to(TABLES[2].1)?;
    if size == 0 {
        return take_each(input, len, values);
    }
    let count = input.up_to(size.min(len))?;
    require(size <= TABLES[1].1.max(512 * count), "a table of strings is too large")?;
    take_each(input, count, values)?;
    // Each slot holds 1 + the number of its string.
    let mut table = vec![0; size];
    for (slot, &cell) in slots(values, &values.cells, size)?.into_iter().zip(&values.cells) {
        table[slot] = cell as u32 + 1;
    }
    values.cells = tokens::take(input, len, |input| {
        let held = table.get(input.up_to(size)?.wrapping_sub(1)).and_then(|it| it.checked_sub(1));
        held.map(u64::from).ok_or(Error::Invalid("a value's slot is empty"))
    })?;
    Ok(())
}

fn take_each(input: &mut Cursor<'_>, len: usize, values: &mut Values) -> Parsed<()> {
    if values.kind != Kind::String {
        return values.take_plain(input, len);
    }
    values.cells = tokens::take(input, len, |input| {
        let rest = input.rest();
        let string = if rest.first() == Some(&COUNTED) {
            input.at += 1;
            take_bytes(input)?
        } else {
            let len = memchr::memchr(0, rest).ok_or(Error::Truncated)?;
            &input.take(len + 1)?[..len]
        };
        values.number_string(0, string)
    })?;
    Ok(())
}

/// The slot of each string in a table of this `size`: the first free one from its hash on.
fn slots(values: &Values, cells: &[u64], size: usize) -> Parsed<Vec<usize>> {
    let mut is_taken = vec![false; size];
    let place = |&cell: &u64| {
        let hash = crc32fast::hash(values.string(cell)) as usize % size;
        let mut probes = (hash..hash + MAX_PROBES).map(|slot| slot % size);
        let free = probes.find(|&slot| !std::mem::replace(&mut is_taken[slot], true));
        free.ok_or(Error::Invalid("too many strings have the same hash"))
    };
    cells.iter().map(place).collect()
}
