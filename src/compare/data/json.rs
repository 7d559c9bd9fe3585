//! Compares two JSON values, and names each change by its path.
//!
//! The order of an object's keys does not count. In an array of objects, the records are matched
//! as the [rows](super::rows) of a table are, and one note says if their order changed. Any other
//! array is a sequence.

use std::fmt::Write;
use std::hash::Hash;

use super::report::{Change, Section, Subject, Value, shortened};
use super::rows::{self, Pair, Rows};
use super::rules::Context;
use super::sequence;
use super::tolerance::Tolerance;
use crate::compare::read::Read;
use crate::compare::read::json::{Field, Json};

/// Most fields of a record that are looked at to find its key, besides those that the user named.
const MOST_FIELDS: usize = 64;

/// Longest path that is spelled out in full for each change, in bytes.
const LONGEST_PATH: usize = 2000;

/// Two arrays of objects, seen as tables.
struct Records<'a> {
    sides: [&'a [Json<'a>]; 2],
    /// Each has a name such as `properties.id`, and the keys that lead to its plain value.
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

    fn value(&self, side: usize, row: usize, column: usize) -> Option<&'a Json<'a>> {
        self.columns[column]
            .1
            .iter()
            .try_fold(&self.sides[side][row], |value, name| value.get(name))
    }

    /// The step to a record by its key, such as `[id=7]`.
    fn step(&self, pair: Pair, key: &[usize]) -> String {
        let side = usize::from(pair[1].is_some());
        let mut step = String::new();
        for &column in key {
            let value = self.value(side, pair[side].unwrap_or(0), column);
            let value = value.map_or("null".to_owned(), |value| shortened(&value.to_string()));
            let start = if step.is_empty() { '[' } else { ',' };
            // Writing to a string cannot fail.
            let _ = write!(step, "{start}{}={value}", self.name(column));
        }
        step + "]"
    }
}

impl Rows for Records<'_> {
    fn len(&self, side: usize) -> usize {
        self.sides[side].len()
    }

    fn columns(&self) -> usize {
        self.columns.len()
    }

    fn name(&self, column: usize) -> &str {
        &self.columns[column].0
    }

    fn cell(&self, side: usize, row: usize, column: usize) -> impl Hash + Eq {
        self.value(side, row, column)
    }

    fn text(&self, side: usize, row: usize, column: usize) -> Option<&str> {
        if let Json::Literal(text) = self.value(side, row, column)? { Some(text) } else { None }
    }

    fn row(&self, side: usize, row: usize) -> impl Hash + Eq {
        &self.sides[side][row]
    }

    fn are_close(&self, old: usize, new: usize, tolerance: &Tolerance) -> bool {
        are_close(&self.sides[0][old], &self.sides[1][new], tolerance)
    }

    fn may_be_key(&self, side: usize, row: usize, column: usize) -> bool {
        self.value(side, row, column).is_some_and(Json::is_plain)
    }
}

/// Whether two values differ only in numbers that are within the tolerance.
fn are_close(old: &Json<'_>, new: &Json<'_>, tolerance: &Tolerance) -> bool {
    match (old, new) {
        (Json::Literal(old), Json::Literal(new)) => old == new || tolerance.covers(old, new),
        (Json::Array(old), Json::Array(new)) => {
            old.len() == new.len()
                && old.iter().zip(new).all(|(old, new)| are_close(old, new, tolerance))
        }
        (Json::Object(old), Json::Object(new)) => {
            let is_close = |(old, new): (&Field<'_>, &Field<'_>)| {
                old.name == new.name && are_close(&old.value, &new.value, tolerance)
            };
            old.len() == new.len() && old.iter().zip(new).all(is_close)
        }
        _ => old == new,
    }
}

struct Walk<'w, 'c, 'o> {
    /// As `jq` spells it, but for `[id=7]`, the record with that key.
    path: String,
    context: &'w mut Context<'c, 'o>,
    section: &'w mut Section,
    /// The path of the first array whose records are in another order, and the number of such.
    reordered: Option<(String, usize)>,
}

/// An absent side is taken for an empty array or object, if the other is one.
pub(super) fn compare(
    mut sides: [Option<Json<'_>>; 2],
    context: &mut Context<'_, '_>,
    section: &mut Section,
) -> Read<()> {
    if !context.rules.options.ignore.is_empty() {
        for side in sides.iter_mut().flatten() {
            side.remove_fields(&mut Vec::new(), &mut |way| context.rules.ignores_path(way));
        }
    }
    let empty = sides.iter().flatten().find_map(Json::emptied);
    let sides = sides.each_ref().map(|side| side.as_ref().or(empty.as_ref()));
    let mut walk = Walk { path: String::new(), context, section, reordered: None };
    walk.values(sides)?;
    if let Some((path, count)) = walk.reordered {
        let others = if count > 1 { format!(", and in {} more", count - 1) } else { String::new() };
        section.note_order(format!("the order changed in the array at {path}{others}"));
    }
    Ok(())
}

impl Walk<'_, '_, '_> {
    fn place(&self) -> String {
        format!("{}{}", if self.path.starts_with('.') { "" } else { "." }, self.path)
    }

    fn values<'a>(&mut self, sides: [Option<&'a Json<'a>>; 2]) -> Read<()> {
        let tolerance = self.context.rules.tolerance.as_ref();
        match sides {
            [old, new] if old == new => Ok(()),
            [Some(old), Some(new)] if tolerance.is_some_and(|it| are_close(old, new, it)) => Ok(()),
            [Some(Json::Object(old)), Some(Json::Object(new))] => self.objects([old, new]),
            [Some(Json::Array(old)), Some(Json::Array(new))] => {
                self.make_room_for(old.len() + new.len())?;
                match Records::new([old, new], &self.context.rules.options.key) {
                    Some(records) => self.records(&records),
                    None => self.sequences([old, new]),
                }
            }
            _ => {
                let value = |json: &Json<'_>| match json.as_str() {
                    Some(text) => Value::Text(text.to_owned()),
                    None => Value::Json(json.to_string()),
                };
                let change =
                    Change::of_values(Subject::Value, self.place(), sides.map(|it| it.map(value)));
                self.context.report(self.section, change)
            }
        }
    }

    /// The tables for a short array or object are freed so soon that they need not be counted.
    fn make_room_for(&mut self, items: usize) -> Read<()> {
        if items > 10_000 { self.context.make_room_for(items) } else { Ok(()) }
    }

    fn below<'a>(
        &mut self,
        step: impl FnOnce() -> String,
        sides: [Option<&'a Json<'a>>; 2],
    ) -> Read<()> {
        if sides[0] != sides[1] {
            let len = self.path.len();
            self.path.push_str(&if len < LONGEST_PATH { step() } else { "…".to_owned() });
            self.values(sides)?;
            self.path.truncate(len);
        }
        Ok(())
    }

    fn objects<'a>(&mut self, sides: [&'a [Field<'a>]; 2]) -> Read<()> {
        self.make_room_for(sides[0].len() + sides[1].len())?;
        let mut pairs: Vec<_> = rows::by_name(sides, |field| &field.name).collect();
        pairs.sort_by_key(|[old, new]| new.or(*old).map(|field| field.place));
        pairs.into_iter().try_for_each(|pair| {
            let name = pair[1].or(pair[0]).map_or("", |field| &field.name);
            self.below(|| step(name), pair.map(|field| field.map(|field| &field.value)))
        })
    }

    fn sequences<'a>(&mut self, sides: [&'a [Json<'a>]; 2]) -> Read<()> {
        let likeness = |old: usize, new: usize| {
            sequence::shared(sides[0][old].children(), sides[1][new].children())
        };
        for hunk in sequence::hunks(sides[0].iter(), sides[1].iter()) {
            for pair in sequence::align(&sequence::indexes(&hunk), likeness) {
                self.below(|| index_step(pair), items(sides, pair))?;
            }
        }
        Ok(())
    }

    fn records(&mut self, records: &Records<'_>) -> Read<()> {
        let names: Vec<_> = records.columns.iter().map(|(name, _)| name).collect();
        let given = self.context.rules.take_key(&names);
        let rows::Matched { key, mut pairs, key_repeats, is_reordered } =
            rows::matched(records, given, self.context.rules.tolerance.as_ref());
        if key.is_empty() && records.sides.iter().all(|items| items.len() == 1) {
            pairs = vec![[Some(0), Some(0)]];
        }
        if is_reordered {
            let place = self.place();
            self.reordered.get_or_insert((place, 0)).1 += 1;
        }
        if key_repeats && self.section.notes.is_empty() {
            self.section.notes.push(rows::KEY_REPEATS.to_owned());
        }
        if self.section.key.is_empty() && !pairs.is_empty() {
            self.section.key = key.iter().map(|&at| records.name(at).to_owned()).collect();
        }
        pairs.into_iter().try_for_each(|pair| {
            let step = || if key.is_empty() { index_step(pair) } else { records.step(pair, &key) };
            self.below(step, items(records.sides, pair))
        })
    }
}

fn items<'a>(sides: [&'a [Json<'a>]; 2], pair: Pair) -> [Option<&'a Json<'a>>; 2] {
    [0, 1].map(|side| pair[side].map(|at| &sides[side][at]))
}

/// The step to an item by its place: on the new side, unless it was removed.
fn index_step([old, new]: Pair) -> String {
    format!("[{}]", new.or(old).unwrap_or(0))
}

/// `.name`, or `["a name"]`.
pub(super) fn step(name: &str) -> String {
    let is_word = name.chars().all(|c| c.is_alphanumeric() || c == '_');
    match is_word && name.starts_with(|c: char| !c.is_numeric()) {
        true => format!(".{}", shortened(name)),
        false => format!("[{}]", Json::String(shortened(name).into())),
    }
}
