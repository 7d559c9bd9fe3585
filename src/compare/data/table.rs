//! Says how two tables differ: in the rows above their headers, in their columns and in their rows.

use std::hash::Hash;
use std::sync::Arc;

use super::by_items::ByItems;
use super::report::{Cell, Change, Section, Subject, Value, shortened};
use super::rows::{self, Matched, Pair, Rows};
use super::rules::{Context, Rules};
use super::sequence;
use super::tolerance::Tolerance;
use crate::compare::read::Read;
use crate::compare::read::table::{STRING_MARK, Table};

/// A column of one table that takes part in the comparison.
struct Column<'t> {
    /// Where it is in its table.
    place: usize,
    /// As the header has it, which may be empty.
    name: &'t str,
    label: Arc<str>,
}

/// Two tables, and the columns that they share.
struct SharedColumns<'t> {
    tables: [&'t Table; 2],
    labels: Vec<Arc<str>>,
    /// Where each is in the old table, and in the new.
    places: [Vec<usize>; 2],
}

/// Adds to `section` how the tables differ. An absent table is an empty one.
pub(super) fn compare(
    mut tables: [Table; 2],
    context: &mut Context<'_, '_>,
    section: &mut Section,
) -> Read<()> {
    if Table::lack_headers(&tables) {
        tables.iter_mut().for_each(Table::drop_header);
    }
    let tables = tables.each_ref();
    context.make_room_for(tables[0].len() + tables[1].len())?;
    let columns = tables.map(|table| columns_of(table, context.rules));
    let shared = share_columns(tables, &columns, &mut section.changes);
    for change in title_changes(tables) {
        context.report(section, change)?;
    }
    let Matched { key, pairs, key_repeats, .. } = shared.match_rows(context.rules);
    section.key = key.iter().map(|&column| shared.labels[column].to_string()).collect();
    section.notes.extend(key_repeats.then(|| rows::KEY_REPEATS.to_owned()));
    for pair in pairs {
        let cells = match pair {
            [Some(old), Some(new)] => shared.changed_cells([old, new], context.rules),
            _ => filled_cells(tables, &columns, pair),
        };
        if pair.contains(&None) || !cells.is_empty() {
            let change = Change::new(Subject::Row, shared.place(pair, &key), &pair);
            context.report(section, Change { cells, ..change })?;
        }
    }
    Ok(())
}

/// The columns that have a name or a value, less those that the user wants left out.
fn columns_of<'t>(table: &'t Table, rules: &Rules<'_>) -> Vec<Column<'t>> {
    let names = table.columns.iter().map(String::as_str);
    let mut columns = Vec::new();
    for (place, name) in names.clone().enumerate() {
        let label = if name.is_empty() { format!("column {}", place + 1) } else { name.to_owned() };
        let is_blank = name.is_empty() && table.column(place).all(str::is_empty);
        if !is_blank && !rules.ignores(&label, names.clone()) {
            columns.push(Column { place, name, label: shortened(&label).into() });
        }
    }
    columns
}

/// The rows above the header are usually a title, but may be data that was taken for one.
fn title_changes(tables: [&Table; 2]) -> Vec<Change> {
    let titles = |side: usize| {
        (0..tables[side].title_rows()).map(move |row| ByItems(tables[side].raw_row(row)))
    };
    let likeness = |old, new| sequence::shared(tables[0].raw_row(old), tables[1].raw_row(new));
    let mut changes = Vec::new();
    for pair in sequence::line_up(titles(0), titles(1), likeness) {
        let texts =
            [0, 1].map(|side| pair[side].map(|row| Vec::from_iter(tables[side].raw_row(row))));
        if texts[0] != texts[1] {
            let place = format!("{} above the header", pair[1].or(pair[0]).unwrap_or(0) + 1);
            let texts = texts.map(|cells| cells.map(|cells| cells.join(" | ")));
            changes.push(Change::of_texts(
                Subject::Row,
                place,
                texts.each_ref().map(Option::as_deref),
            ));
        }
    }
    changes
}

/// Pairs columns by name, or else by place if most values stay, and lists the other changes.
fn share_columns<'t>(
    tables: [&'t Table; 2],
    [old, new]: &[Vec<Column<'_>>; 2],
    changes: &mut Vec<Change>,
) -> SharedColumns<'t> {
    let mut partners = rows::partners(old.iter().map(|it| it.name), new.iter().map(|it| it.name));
    let taken: foldhash::HashSet<usize> = partners.iter().flatten().copied().collect();
    for (at, partner) in partners.iter_mut().enumerate().take(old.len()) {
        if partner.is_none() && !taken.contains(&at) {
            let kept =
                rows::partners(tables[0].column(old[at].place), tables[1].column(new[at].place));
            *partner = (2 * kept.iter().flatten().count() > kept.len()).then_some(at);
        }
    }
    let mut shared = SharedColumns { tables, labels: Vec::new(), places: Default::default() };
    for pair in rows::in_order(old.len(), &partners) {
        let sides = [pair[0].map(|at| &old[at]), pair[1].map(|at| &new[at])];
        let label =
            sides[1].or(sides[0]).map(|column| column.label.to_string()).unwrap_or_default();
        let [Some(was), Some(is)] = sides else {
            changes.push(Change::new(Subject::Column, label, &sides));
            continue;
        };
        shared.labels.push(Arc::clone(&is.label));
        shared.places[0].push(was.place);
        shared.places[1].push(is.place);
        if was.name != is.name {
            changes.push(Change::of_texts(Subject::Column, label, [Some(was.name), Some(is.name)]));
        }
    }
    shared
}

fn value(table: &Table, row: usize, place: usize) -> Value {
    let cell = table.cell(row, place);
    match cell.strip_prefix(STRING_MARK) {
        Some(text) if table.is_typed => Value::Text(text.to_owned()),
        None if table.is_typed => Value::Json(cell.to_owned()),
        _ => Value::Text(cell.to_owned()),
    }
}

/// The cells that are not empty in a row that only one side has.
fn filled_cells(tables: [&Table; 2], columns: &[Vec<Column<'_>>; 2], pair: Pair) -> Vec<Cell> {
    let side = usize::from(pair[1].is_some());
    let (table, row) = (tables[side], pair[side].unwrap_or(0));
    let empty = if table.is_typed { "null" } else { "" };
    let cell = |column: &Column<'_>| {
        let [old, new] = pair.map(|row| Some(value(table, row?, column.place)));
        Cell { column: Arc::clone(&column.label), old, new }
    };
    columns[side].iter().filter(|column| table.cell(row, column.place) != empty).map(cell).collect()
}

impl SharedColumns<'_> {
    fn text_at(&self, side: usize, row: usize, column: usize) -> &str {
        self.tables[side].cell(row, self.places[side][column])
    }

    /// Matches by the user's key, else by the one that the file declares, else by one that is found.
    fn match_rows(&self, rules: &mut Rules<'_>) -> Matched {
        if self.labels.is_empty() {
            // With no column left to tell rows apart, only their number can have changed.
            let has_columns = self.tables.map(|table| !table.columns.is_empty());
            let is_all_ignored =
                has_columns == [true; 2] && self.tables[0].columns == self.tables[1].columns;
            let partner = |row: usize| Some(row).filter(|_| is_all_ignored && row < self.len(0));
            let pairs = rows::in_order(self.len(0), &Vec::from_iter((0..self.len(1)).map(partner)));
            return Matched { pairs, ..Matched::default() };
        }
        let mut key = rules.take_key(&self.labels);
        if key.is_empty() {
            let declaring = self.tables.into_iter().rfind(|table| !table.primary_key.is_empty());
            let find = |name: &String| self.labels.iter().position(|label| **label == **name);
            key = declaring
                .and_then(|it| it.primary_key.iter().map(find).collect())
                .unwrap_or_default();
        }
        rows::matched(self, key, rules.tolerance.as_ref())
    }

    /// Names a row by its key, as in `day=tu, shop=a`.
    fn place(&self, pair: Pair, key: &[usize]) -> String {
        let side = usize::from(pair[1].is_some());
        let part = |&column: &usize| {
            let value =
                value(self.tables[side], pair[side].unwrap_or(0), self.places[side][column]);
            format!("{}={}", self.labels[column], shortened(value.as_str()))
        };
        key.iter().map(part).collect::<Vec<_>>().join(", ")
    }

    fn changed_cells(&self, rows: [usize; 2], rules: &Rules<'_>) -> Vec<Cell> {
        let differs = |&column: &usize| {
            let [old, new] = [0, 1].map(|side| self.text_at(side, rows[side], column));
            old != new && !rules.tolerates(old, new)
        };
        let cell = |column: usize| {
            let [old, new] = [0, 1]
                .map(|side| Some(value(self.tables[side], rows[side], self.places[side][column])));
            Cell { column: Arc::clone(&self.labels[column]), old, new }
        };
        (0..self.labels.len()).filter(differs).map(cell).collect()
    }
}

impl Rows for SharedColumns<'_> {
    fn len(&self, side: usize) -> usize {
        self.tables[side].len()
    }

    fn columns(&self) -> usize {
        self.labels.len()
    }

    fn name(&self, column: usize) -> &str {
        &self.labels[column]
    }

    fn cell(&self, side: usize, row: usize, column: usize) -> impl Hash + Eq {
        self.text_at(side, row, column)
    }

    fn text(&self, side: usize, row: usize, column: usize) -> Option<&str> {
        Some(self.text_at(side, row, column))
    }

    fn row(&self, side: usize, row: usize) -> impl Hash + Eq {
        let table = self.tables[side];
        ByItems(self.places[side].iter().map(move |&place| table.cell(row, place)))
    }

    fn are_close(&self, old: usize, new: usize, tolerance: &Tolerance) -> bool {
        (0..self.labels.len()).all(|column| {
            let (old, new) = (self.text_at(0, old, column), self.text_at(1, new, column));
            old == new || tolerance.covers(old, new)
        })
    }
}
