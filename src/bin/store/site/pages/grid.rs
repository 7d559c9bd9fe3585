//! Draws the rows of a table, of one version or of many.

use deltastore::data::{Run, Table, Value};

use crate::format;
use crate::html::{self, Html, markup};
use crate::site::address::Address;
use crate::site::layout;
use crate::site::visit::Visit;
use crate::table::text::number;

/// Rows on a page, and the most columns and parts that a page has room for.
pub const ROWS: usize = 100;
pub const COLUMNS: usize = 200;
const PARTS: usize = 60;

/// Most characters of a cell that are sent. The downloads have all.
const CELL: usize = 1000;

/// How much of a cell fits in its column. Of a longer one, pointing at it shows more.
const VISIBLE: usize = 40;

pub fn text(value: &Option<Value>) -> &str {
    value.as_ref().map_or("", Value::as_str)
}

/// A cell's text for a page.
pub fn shortened(text: &str) -> String {
    match text.char_indices().nth(CELL) {
        Some((end, _)) => html::text(&text[..end]) + "…",
        None => html::text(text),
    }
}

/// The address of the history of the record that a run belongs to.
pub fn record_address(here: &Address, table: &Table, run: &Run) -> Address {
    let mut address = here.to("records", &table.name);
    address.settings.extend(
        here.settings.iter().filter(|(name, _)| matches!(&**name, "columns" | "chart")).cloned(),
    );
    if !table.other_parts.is_empty() {
        address = address.and("in", &table.part);
    }
    let key = table.key.iter().zip(&run.values);
    key.fold(address, |address, (column, value)| {
        let value = if value.is_some() { text(value) } else { "null" };
        address.and("key", column).and("where", column).and("is", value)
    })
}

/// The columns that a page shows, each with its class.
pub struct Shown<'s> {
    table: &'s Table,
    columns: Vec<(usize, Option<&'static str>)>,
}

impl<'s> Shown<'s> {
    /// A column is set to the right if all its cells in `runs` are numbers.
    pub fn new(table: &'s Table, columns: impl IntoIterator<Item = usize>, runs: &[Run]) -> Self {
        let with_class = |column: usize| {
            let cells =
                || runs.iter().map(|run| text(&run.values[column])).filter(|it| !it.is_empty());
            let is_numeric = cells().next().is_some() && cells().all(|it| number(it).is_some());
            (column, is_numeric.then_some("amount"))
        };
        Shown { table, columns: columns.into_iter().map(with_class).collect() }
    }

    pub fn headings(&self) -> Html {
        markup! {
            @ for &(column, class) in &self.columns {
                th(scope="col", class?=class) : shortened(&self.table.columns[column]);
            }
        }
    }

    /// The cells of a run. Its key leads to its history, and what differs from `before` is marked.
    pub fn cells(&self, here: &Address, run: &Run, before: Option<&Run>) -> Html {
        let cell = |&(column, class): &(usize, Option<&str>)| {
            let whole = text(&run.values[column]);
            let is_new = before.is_some_and(|before| before.values[column] != run.values[column]);
            let classes = Vec::from_iter(class.into_iter().chain(is_new.then_some("new")));
            let (shown, is_key) =
                (shortened(whole), column < self.table.key.len() && whole.len() <= CELL);
            markup! {
                td(
                    class?=(!classes.is_empty()).then(|| classes.join(" ")),
                    title?=(whole.len() > VISIBLE).then_some(&shown)
                ) {
                    @ if is_key {
                        a(href=record_address(here, self.table, run)) : &shown;
                    } else {
                        : &shown;
                    }
                }
            }
        };
        self.columns.iter().map(cell).collect()
    }
}

/// A table that scrolls within the page, also by the keyboard.
pub fn frame(table: &Table, headings: Html, rows: Html) -> Html {
    let more = table.columns.len().saturating_sub(COLUMNS) as u64;
    markup! {
        div(class="scroll", tabindex="0", role="region", aria-label="Rows") {
            table(class="grid") { thead { tr : headings; } tbody : rows; }
        }
        @ if more > 0 { p : format!("The download has {}.", format::count(more, "more column")); }
    }
}

/// The choice between the tables of a file that has several.
pub fn parts(here: &Address, table: &Table) -> Html {
    let blank = here.without(&["where", "is", "key", "columns", "chart"]);
    let mut parts = Vec::from_iter(table.other_parts.iter().take(PARTS).chain([&table.part]));
    parts.sort_unstable();
    let label = |part: &str| {
        if part == "." { "top level".to_owned() } else { shortened(part.trim_start_matches('.')) }
    };
    let choices =
        parts.iter().map(|&part| (label(part), blank.with("in", part), *part == table.part));
    if parts.len() > 1 { layout::choices("Table", choices.collect()) } else { Html::default() }
}

/// The rows of a table that was made of one version.
pub fn of_version(visit: &Visit<'_>, table: &Table) -> Html {
    let (here, runs) = (visit.here, layout::on_page(visit.here, table.runs(), ROWS));
    let shown = Shown::new(table, 0..table.columns.len().min(COLUMNS), &runs);
    let rows = runs.iter().map(|run| markup! { tr : shown.cells(here, run, None); });
    markup! {
        : parts(here, table);
        @ if table.is_empty() {
            : layout::empty("This table has no rows", "Other versions may have some.");
        } else {
            p {
                : format!("{}. ", format::count(table.len(), "row"));
                @ if let Some(key) = table.key.first() {
                    : format!("Choose a row’s {} to see how it changed over time.", shortened(key));
                }
            }
            : frame(table, shown.headings(), rows.collect());
            : layout::pager(here, table.len() as usize, ROWS);
        }
    }
}
