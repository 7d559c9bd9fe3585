//! The history of a file's records, as `store table` gives it, with a chart and as CSV.

use deltastore::data::{Run, Table, TableOptions};

use super::{grid, series};
use crate::html::{Html, markup};
use crate::site::address::Address;
use crate::site::download;
use crate::site::layout::{self, Page};
use crate::site::reply::Outcome;
use crate::site::visit::{self, Visit};
use crate::{format, table};

/// What one pass over all the rows tells of a column.
#[derive(Clone, Default)]
struct Column {
    varies: bool,
    numbers: u64,
    others: u64,
}

/// Each `where` goes with the `is` in the same place. The form has one pair that may be left blank.
fn filters(here: &Address) -> Vec<(String, String)> {
    let pairs = here.all("where").zip(here.all("is")).filter(|(column, _)| !column.is_empty());
    pairs.map(|(column, value)| (column.to_owned(), value.to_owned())).collect()
}

fn read(visit: &Visit<'_>) -> Outcome<Table> {
    let (here, mut options) = (visit.here, TableOptions::default());
    [options.key, options.columns] =
        ["key", "columns"].map(|it| here.all(it).map(String::from).collect());
    (options.filters, options.part) = (filters(here), here.get("in").map(String::from));
    options.progress = visit.progress.clone();
    Ok(visit.store.table(visit.argument(), &options)?)
}

pub fn csv(visit: &Visit<'_>) -> Outcome {
    let mut table = read(visit)?;
    // A download has no place for a warning, so it must not leave out rows that may exist.
    if let Some(at) =
        table.skipped.iter().position(|it| it.error.kind() != deltastore::ErrorKind::InvalidInput)
    {
        return Err(table.skipped.swap_remove(at).error.into());
    }
    let name = [visit::leaf(visit.name()), b"-history.csv"].concat();
    let producer =
        Box::new(move |output: &mut dyn std::io::Write| table::text::csv(&table, false, output));
    Ok(download::attachment(&name, "text/csv; charset=utf-8", producer))
}

pub fn page(visit: &Visit<'_>) -> Outcome<Page> {
    let (here, table) = (visit.here, read(visit)?);
    let mut download = here.without(&["page", "chart"]);
    download.view = "csv".to_owned();
    let [newest, _] = visit.pick(["", ""])?;
    let skipped = table::by_cause(&table.skipped);
    let body = markup! {
        : layout::heading(here, false, None);
        : grid::parts(here, &table);
        div(class="tools") {
            : filter_form(here, &table);
            a(class="button primary", href=download) : "Download as CSV";
        }
        @ if table.is_empty() {
            : layout::empty(
                "No record matches",
                "A value must be given whole, with the same capitals. Search finds parts of one."
            );
        } else {
            : rows(here, &table, newest.time);
        }
        : column_form(here, &table);
        @ for note in &table.notes { : layout::notice(note); }
        @ for versions in &skipped {
            : layout::notice(
                &format!(
                    "left out {} ({:.200}), since {}",
                    format::count(versions.len() as u64, "version"),
                    table::numbers(versions),
                    versions[0].error
                )
            );
        }
    };
    Ok(Page { title: format!("Records of {}", layout::shown(visit.name())), body })
}

fn filter_form(here: &Address, table: &Table) -> Html {
    let filters = filters(here);
    let (chosen, value) = filters.first().map_or(("", ""), |(column, value)| (column, value));
    let chosen = if filters.is_empty() {
        table.columns.get(series::label_column(table)).map_or("", |it| it)
    } else {
        chosen
    };
    let names = table.columns.iter().chain(&table.other_columns).take(grid::COLUMNS);
    markup! {
        form(class="tools grow") {
            : layout::keeping(&here.without(&["where", "is", "page"]));
            label {
                : "Records whose ";
                select(name="where") {
                    @ for name in names {
                        option(value=name, selected?=(name == chosen)) {
                            : format!("{:.60}", grid::shortened(name));
                        }
                    }
                }
            }
            label { : "is "; input(name="is", value=value, required); }
            button : "Show";
            @ for (column, value) in filters.iter().skip(1) {
                span(class="soft") : grid::shortened(&format!("and {column} is {value}"));
            }
            @ if !filters.is_empty() {
                a(href=here.without(&["where", "is", "page"])) : "All records";
            }
        }
    }
}

fn column_form(here: &Address, table: &Table) -> Html {
    let is_narrowed = here.get("columns").is_some();
    let shown = table.columns[table.key.len()..].iter().map(|name| (name, is_narrowed));
    let all = shown.chain(table.other_columns.iter().map(|name| (name, false))).take(grid::COLUMNS);
    markup! {
        details {
            summary : "Follow only some columns";
            form {
                : layout::keeping(&here.without(&["columns", "page"]));
                fieldset(aria-label="Columns") {
                    @ for (name, is_chosen) in all {
                        label {
                            input(type="checkbox", name="columns", value=name, checked?=is_chosen);
                            : " ";
                            : grid::shortened(name);
                        }
                    }
                }
                button : "Show";
            }
        }
    }
}

fn survey(table: &Table, first: &Run) -> Vec<Column> {
    let mut columns = vec![Column::default(); table.columns.len().min(grid::COLUMNS)];
    for run in table.runs() {
        for ((column, value), first) in columns.iter_mut().zip(&run.values).zip(&first.values) {
            column.varies |= value != first;
            match grid::text(value) {
                "" | "NA" | "N/A" | "NaN" | "-" => {}
                text if table::text::number(text).is_some() => column.numbers += 1,
                _ => column.others += 1,
            }
        }
    }
    columns
}

/// The chart and the table. For one record, what never changed is listed apart, and what did is
/// marked. `newest` is the date of the newest version.
fn rows(here: &Address, table: &Table, newest: i64) -> Html {
    let Some(first) = table.runs().next() else { return Html::default() };
    let columns = survey(table, &first);
    let is_one = !table.key.is_empty()
        && table.len() > 1
        && columns.iter().take(table.key.len()).all(|it| !it.varies);
    let (shown, constant): (Vec<_>, Vec<_>) =
        (0..columns.len()).partition(|&at| !is_one || columns[at].varies);
    let numeric =
        (table.key.len()..columns.len()).filter(|&at| columns[at].numbers > columns[at].others);
    let numeric = Vec::from_iter(numeric);
    let asked = numeric.iter().find(|&&at| Some(&*table.columns[at]) == here.get("chart"));
    let charted = asked.copied().or_else(|| series::liveliest(table, &numeric));
    let choices = numeric.iter().map(|&at| {
        (
            grid::shortened(&table.columns[at]),
            here.with("chart", &table.columns[at]),
            Some(at) == charted,
        )
    });

    let start = here.page().saturating_mul(grid::ROWS);
    let runs = layout::on_page(here, table.runs(), grid::ROWS);
    let shown = grid::Shown::new(table, shown, &runs);
    let above = start.checked_sub(1).and_then(|at| table.runs().nth(at));
    let befores = [above.as_ref()].into_iter().chain(runs.iter().map(Some));
    let rows = runs.iter().zip(befores).map(|(run, before)| {
        markup! {
            tr {
                td {
                    a(
                        href=here.to("view", &table.name).and("v", run.first),
                        title=format!("Version {}", run.first)
                    ) {
                        : layout::moment(run.from);
                    }
                }
                td(class="soft") {
                    @ if let Some(to) = run.to { : layout::moment(to); } else { : "now"; }
                }
                : shown.cells(here, run, before.filter(|_| is_one));
            }
        }
    });
    let headings =
        markup! { th(scope="col") : "From"; th(scope="col") : "Until"; : shown.headings(); };
    markup! {
        @ if let Some(column) = charted {
            : series::chart(here, table, column, newest);
            @ if numeric.len() > 1 { : layout::choices("Chart", choices.collect()); }
        }
        h2 : format::count(table.len(), "row");
        p : "Each row is a stretch of time in which a record stayed the same.";
        : grid::frame(table, headings, rows.collect());
        : layout::pager(here, table.len() as usize, grid::ROWS);
        @ if is_one {
            h2 : "What never changed";
            dl(class="facts") {
                @ for &at in constant.iter().filter(
                    |&&at| !grid::text(&first.values[at]).is_empty()
                ) {
                    dt : grid::shortened(&table.columns[at]);
                    dd : grid::shortened(grid::text(&first.values[at]));
                }
            }
        }
    }
}
