//! The diff of any two versions of a file or folder, by lines or by data.

use deltastore::data::DataOptions;

use crate::diff::page::Page as Diff;
use crate::diff::summary::Summary;
use crate::format;
use crate::html::markup;
use crate::site::layout::{self, Page};
use crate::site::reply::Outcome;
use crate::site::visit::{self, Picked, Visit};

/// Rows on a page.
const ROWS: usize = 1000;

/// Files that are no text, whose words a diff of data shows.
const DOCUMENTS: [&str; 6] = ["docx", "odt", "pptx", "odp", "pdf", "ipynb"];

/// Without `new` it is the newest version, and without `old` the one before `new`.
pub fn page(visit: &Visit<'_>) -> Outcome<Page> {
    let (name, is_folder) = (visit.name(), visit.is_folder()?);
    let title = format!("Changes to {}", layout::shown(name));
    let [new, newest] = visit.pick([visit.here.get("new").unwrap_or_default(), ""])?;
    let heading = layout::heading(visit.here, is_folder, Some(new.number));
    if newest.number == 1 {
        let advice = "When another has been saved, this page shows what changed.";
        return Ok(Page {
            title,
            body: markup! { : heading; : layout::empty("There is only one version", advice); },
        });
    }
    let before = (new.number - 1).max(1).to_string();
    let [old, _] = visit.pick([visit.here.get("old").unwrap_or(&before), ""])?;
    let here = &visit.here.without(&["old", "new"]).and("old", old.number).and("new", new.number);
    let suits_data = visit::may_have_rows(name) || DOCUMENTS.contains(&&*visit::ending(name));
    let by_data = here.get("by").map_or(suits_data && !is_folder, |by| by == "data");
    let (diff, summary) = compare(visit, [old, new], by_data)?;

    let ways = [("data", "Rows and values"), ("lines", "Lines")];
    let ways =
        ways.map(|(by, label)| (label.to_owned(), here.with("by", by), (by == "data") == by_data));
    let step = |label, new: u64| {
        (2..=newest.number)
            .contains(&new)
            .then(|| (label, here.with("old", new - 1).with("new", new)))
    };
    let body = markup! {
        : heading;
        div(class="tools") {
            form(class="tools grow") {
                : layout::keeping(&here.without(&["old", "new", "page"]));
                @ for (side, label, it) in [("old", "From version ", old), ("new", "to ", new)] {
                    label {
                        : label;
                        input(
                            type="number", name=side, value=it.number, min="1", max=newest.number
                        );
                    }
                }
                button : "Compare";
            }
            : layout::choices("By", ways.into());
            : layout::steps(step("Older", new.number - 1), "", step("Newer", new.number + 1));
        }
        @ if diff.rows == 0 {
            : layout::empty(
                "No changes",
                if old.id == new.id {
                    "These two versions are the same."
                } else {
                    "The data is the same. Comparing by lines shows how the layout differs."
                }
            );
        } else {
            p { strong : diff.heading(&summary); }
            div(class="diff") : &diff.body;
            @ if diff.is_full() {
                : layout::notice("some rows of this page were too large to show");
            }
            : layout::pager(here, diff.rows, ROWS);
        }
    };
    Ok(Page { title, body })
}

fn compare(visit: &Visit<'_>, sides: [Picked; 2], by_data: bool) -> Outcome<(Diff, Summary)> {
    let label = |it: Picked| {
        format!("Version {} · {}", layout::number(it.number), format::in_words(it.time, true))
    };
    let start = visit.here.page().saturating_mul(ROWS);
    let (mut diff, mut summary) =
        (Diff::of_rows(sides.map(label), start..start.saturating_add(ROWS)), Summary::default());
    let [old, new] = sides.map(|it| visit.argument_at(it.number));
    if by_data {
        visit.store.diff_data(old, Some(&new), &DataOptions::default(), |file| {
            for section in &file.sections {
                summary.add(section);
                diff.add(&file.name, section);
            }
            Ok(())
        })?;
    } else {
        visit.store.diff(old, Some(&new), |file| {
            summary.add_patch(&file.patch);
            diff.add_patch(&file.name, &file.patch);
            Ok(())
        })?;
    }
    Ok((diff, summary))
}
