//! Compares two JSON values, and names each change by its path.
//!
//! The order of an object's keys does not count. Nor does that of an array of objects, whose
//! records are matched as the [rows](super::rows) of a table are. Any other array is a sequence.

mod parse;

use std::fmt::Write;

pub(super) use parse::{Json, read};

use super::report::{Change, Section, Subject, shortened};
use super::rows::{self, Pair, Rows, WantedKey};
use super::sequence;

/// Most fields of a record that are looked at to find its key, besides those that the user named.
const MOST_FIELDS: usize = 64;

/// Longest path that is spelled out in full for each change, in bytes.
const LONGEST_PATH: usize = 2000;

/// Two arrays of objects. A column is the way to a plain value, through objects if need be.
struct Records<'a> {
    sides: [&'a [Json<'a>]; 2],
    columns: Vec<(String, Vec<&'a str>)>,
}

impl<'a> Records<'a> {
    /// The columns are those of the first record on each side.
    fn new(sides: [&'a [Json<'a>]; 2], wanted: &[String]) -> Option<Self> {
        let is_record = |item: &Json<'_>| matches!(item, Json::Object(_));
        let mut records = Records { sides, columns: Vec::new() };
        if !sides.iter().all(|items| items.iter().all(is_record)) {
            return None;
        }
        for first in sides.iter().rev().filter_map(|items| items.first()) {
            records.add_columns(first, &mut Vec::new(), wanted);
        }
        Some(records)
    }

    fn add_columns(&mut self, value: &'a Json<'a>, way: &mut Vec<&'a str>, wanted: &[String]) {
        let Json::Object(fields) = value else { return };
        let mut fields: Vec<_> = fields.iter().collect();
        fields.sort_by_key(|field| (matches!(field.value, Json::Object(_)), field.place));
        for field in fields {
            way.push(&field.name);
            let is_wanted = wanted.iter().any(|name| name.ends_with(&*field.name));
            if !field.value.is_plain() {
                self.add_columns(&field.value, way, wanted);
            } else if self.columns.len() < MOST_FIELDS * (1 + usize::from(is_wanted))
                && self.columns.iter().all(|(_, known)| known != way)
            {
                self.columns.push((shortened(&way.join(".")), way.clone()));
            }
            way.pop();
        }
    }
}

impl<'a> Rows for Records<'a> {
    type Cell = Option<&'a Json<'a>>;
    type Row = &'a Json<'a>;

    fn len(&self, side: usize) -> usize {
        self.sides[side].len()
    }

    fn columns(&self) -> usize {
        self.columns.len()
    }

    fn name(&self, column: usize) -> &str {
        &self.columns[column].0
    }

    fn cell(&self, side: usize, row: usize, column: usize) -> Self::Cell {
        self.columns[column].1.iter().try_fold(self.row(side, row), |value, name| value.get(name))
    }

    fn row(&self, side: usize, row: usize) -> Self::Row {
        &self.sides[side][row]
    }

    fn may_be_key(&self, side: usize, row: usize, column: usize) -> bool {
        self.cell(side, row, column).is_some_and(Json::is_plain)
    }
}

struct Walk<'w, 'k> {
    /// As `jq` spells it, but for `[id=7]`, the record with that key.
    path: String,
    wanted: &'w mut WantedKey<'k>,
    section: &'w mut Section,
}

/// An absent side is taken for an empty array or object, if the other is one.
pub(super) fn compare(
    sides: [Option<Json<'_>>; 2],
    wanted: &mut WantedKey<'_>,
    section: &mut Section,
) {
    let empty = sides.iter().flatten().find_map(Json::emptied);
    let sides = sides.each_ref().map(|side| side.as_ref().or(empty.as_ref()));
    Walk { path: String::new(), wanted, section }.values(sides);
}

impl Walk<'_, '_> {
    fn values<'a>(&mut self, sides: [Option<&'a Json<'a>>; 2]) {
        match sides {
            [old, new] if old == new => {}
            [Some(Json::Object(old)), Some(Json::Object(new))] => {
                let mut pairs: Vec<_> = rows::by_name([old, new], |field| &field.name).collect();
                pairs.sort_by_key(|[old, new]| new.or(*old).map(|field| field.place));
                for pair in pairs {
                    let name = pair[1].or(pair[0]).map_or("", |field| &field.name);
                    self.below(|| step(name), pair.map(|field| field.map(|field| &field.value)));
                }
            }
            [Some(Json::Array(old)), Some(Json::Array(new))] => self.arrays([old, new]),
            _ => {
                let dot = if self.path.starts_with('.') { "" } else { "." };
                let values = sides.map(|side| side.map(Json::to_value));
                let place = format!("{dot}{}", self.path);
                self.section.changes.push(Change::of_values(Subject::Value, place, values));
            }
        }
    }

    fn below<'a>(&mut self, step: impl FnOnce() -> String, sides: [Option<&'a Json<'a>>; 2]) {
        if sides[0] != sides[1] {
            let len = self.path.len();
            self.path.push_str(&if len < LONGEST_PATH { step() } else { "…".to_owned() });
            self.values(sides);
            self.path.truncate(len);
        }
    }

    fn arrays<'a>(&mut self, sides: [&'a [Json<'a>]; 2]) {
        let items = |pair: Pair| [0, 1].map(|side| pair[side].map(|at| &sides[side][at]));
        let index = |[old, new]: Pair| format!("[{}]", new.or(old).unwrap_or(0));
        let Some(records) = Records::new(sides, self.wanted.names) else {
            let likeness = |old: usize, new: usize| {
                sequence::shared(sides[0][old].children(), sides[1][new].children())
            };
            for hunk in sequence::hunks(sides[0].iter(), sides[1].iter()) {
                for pair in sequence::align(&sequence::indexes(&hunk), likeness) {
                    self.below(|| index(pair), items(pair));
                }
            }
            return;
        };
        let given = self.wanted.columns(&records);
        let rows::Matched { key, mut pairs, key_repeats } = rows::matched(&records, given);
        if key.is_empty() && sides.iter().all(|items| items.len() == 1) {
            pairs = vec![[Some(0), Some(0)]];
        }
        if key_repeats && self.section.notes.is_empty() {
            self.section.notes.push(rows::KEY_REPEATS.to_owned());
        }
        if self.section.key.is_empty() && !pairs.is_empty() {
            self.section.key = key.iter().map(|&at| records.name(at).to_owned()).collect();
        }
        for pair in pairs {
            let side = usize::from(pair[1].is_some());
            let mut step = String::new();
            for &column in &key {
                let value = records.cell(side, pair[side].unwrap_or(0), column);
                let value = value.map_or("null".to_owned(), |value| shortened(&value.to_string()));
                let start = if step.is_empty() { '[' } else { ',' };
                // Writing to a string cannot fail.
                let _ = write!(step, "{start}{}={value}", records.name(column));
            }
            self.below(|| if key.is_empty() { index(pair) } else { step + "]" }, items(pair));
        }
    }
}

/// `.name`, or `["a name"]`.
fn step(name: &str) -> String {
    let is_word = name.chars().all(|c| c.is_alphanumeric() || c == '_');
    match is_word && name.starts_with(|c: char| !c.is_numeric()) {
        true => format!(".{}", shortened(name)),
        false => format!("[{}]", Json::String(shortened(name).into())),
    }
}
