//! Numbers the distinct values of a column in the order in which they first appear.

use std::hash::Hash;

use foldhash::HashMap;

use crate::codec::parquet::values::Values;

const UNKNOWN: u32 = u32::MAX;

pub(super) struct Dictionary<'v> {
    values: &'v Values,
    /// A cell for each distinct value.
    pub cells: Vec<u64>,
    by_number: HashMap<u64, u32>,
    by_text: HashMap<&'v [u8], u32>,
    /// The index for each string that has been looked up, which saves hashing it again.
    by_string: Vec<u32>,
}

impl<'v> Dictionary<'v> {
    pub(super) fn new(values: &'v Values) -> Self {
        let (by_number, by_text, cells) = Default::default();
        Dictionary {
            values,
            cells,
            by_number,
            by_text,
            by_string: vec![UNKNOWN; values.strings().0],
        }
    }

    /// Appends the index of each of some `cells`, and adds the values that are new.
    pub(super) fn index(&mut self, cells: &[u64], indexes: &mut Vec<u32>) {
        let Dictionary { values, cells: known, by_number, by_text, by_string } = self;
        if values.kind.is_string() {
            indexes.extend(cells.iter().map(|&cell| {
                let index = &mut by_string[cell as usize];
                if *index == UNKNOWN {
                    *index = find_or_add(by_text, values.string(cell), (known, cell));
                }
                *index
            }));
        } else {
            // Most columns with a dictionary have few values, which this table soon holds.
            let mut recent = [(0, UNKNOWN); 1 << 10];
            indexes.extend(cells.iter().map(|&cell| {
                let slot = &mut recent[(cell.wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 54) as usize];
                if slot.0 != cell || slot.1 == UNKNOWN {
                    *slot = (cell, find_or_add(by_number, cell, (known, cell)));
                }
                slot.1
            }));
        }
    }

    /// The dictionary of all the `values`, and the index of each.
    pub(super) fn of(values: &'v Values) -> (Self, Vec<u32>) {
        let (mut dictionary, mut indexes) = (Dictionary::new(values), Vec::new());
        dictionary.index(&values.cells, &mut indexes);
        (dictionary, indexes)
    }
}

#[inline]
fn find_or_add<K: Hash + Eq>(
    map: &mut HashMap<K, u32>,
    key: K,
    (known, cell): (&mut Vec<u64>, u64),
) -> u32 {
    *map.entry(key).or_insert_with(|| {
        known.push(cell);
        known.len() as u32 - 1
    })
}
