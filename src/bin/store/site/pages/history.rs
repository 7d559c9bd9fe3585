//! The timeline of a file, a folder or the whole store, newest first.

use deltastore::{ChangeKind, ChangedFile, EntryKind, LogOptions, Version, When};

use crate::format;
use crate::html::{Html, markup};
use crate::site::address::Address;
use crate::site::layout::{self, Page};
use crate::site::reply::Outcome;
use crate::site::visit::Visit;

/// Versions on a page, and changed files that are listed for each.
const VERSIONS: usize = 50;
const FILES: usize = 4;

#[derive(Clone, Copy, PartialEq)]
pub enum Style {
    File,
    Folder,
    /// As for a folder, without the means to choose two versions.
    Brief,
}

/// A page starts at the version in `until`, so its address stays good as versions are added.
pub fn page(visit: &Visit<'_>) -> Outcome<Page> {
    let (here, is_folder, mut options) = (visit.here, visit.is_folder()?, LogOptions::default());
    // Of two versions that are left over, at least one is no deletion, and can start the next page.
    (options.limit, options.stat) = (Some(VERSIONS + 2), is_folder);
    options.until = here.get("until").map(|it| visit.store.when(it)).transpose()?;
    let mut versions = visit.store.log_with(visit.argument(), &options)?.versions;
    let spare = versions.len().saturating_sub(VERSIONS);
    let older = versions[..spare].iter().rposition(|version| version.number.is_some());
    let older = older.and_then(|at| versions.drain(..=at).next_back()?.number);
    let top = versions.iter().rev().find_map(|version| version.number);
    let newer = options.until.map(|_| {
        let next = top.unwrap_or(0) + VERSIONS as u64;
        match visit.store.find(visit.name(), When::Number(next + 1)) {
            Ok(_) => here.with("until", next),
            Err(_) => here.without(&["until"]),
        }
    });
    let style = if is_folder { Style::Folder } else { Style::File };
    let body = markup! {
        : layout::heading(here, is_folder, None);
        @ if versions.is_empty() && options.until.is_none() {
            : nothing_saved();
        } else {
            div(class="tools") {
                form(class="tools grow") {
                    label { : "Go back to "; : layout::day_field(here, "until"); }
                    button : "Go";
                }
                @ if versions.len() > 1 {
                    button(class="primary", form="pair") : "Compare the two chosen";
                }
            }
            @ if versions.is_empty() {
                : layout::empty("Nothing had been saved by then", "Choose a later date.");
            } else {
                form(id="pair", action=here.to("diff", visit.name())) {
                    : table(here, &versions, style);
                }
            }
            : layout::steps(
                newer.map(|it| ("Newer", it)), "", older.map(|it| ("Older", here.with("until", it)))
            );
        }
    };
    Ok(Page { title: format!("History of {}", layout::shown(visit.name())), body })
}

pub fn nothing_saved() -> Html {
    layout::empty(
        "Nothing has been saved yet",
        "Once someone saves a file with “store add”, reload this page to see it.",
    )
}

/// `versions` are oldest first.
pub fn table(here: &Address, versions: &[Version], style: Style) -> Html {
    let mut numbers = versions.iter().rev().filter_map(|version| version.number);
    let (new, old) = (numbers.next(), numbers.next());
    let rows = versions.iter().rev().map(|version| row(here, version, style, [old, new]));
    markup! {
        table(class="list") {
            thead { tr {
                @ if style != Style::Brief { th(class="tight") : "From"; th(class="tight") : "To"; }
                th : "Version";
                th : "Saved";
                th(class?=(style == Style::File).then_some("optional")) : if style == Style::File {
                    "Note"
                } else {
                    "What changed"
                };
                th(class="amount optional") : "Size";
                @ if style == Style::File { th(class="amount optional") : "Stored"; }
                th(class="optional");
            } }
            tbody : Html::from_iter(rows);
        }
    }
}

fn row(here: &Address, version: &Version, style: Style, chosen: [Option<u64>; 2]) -> Html {
    let (name, is_file) = (&version.name[..], style == Style::File);
    let Some(number) = version.number else {
        return markup! {
            tr(class="old") {
                @ if style != Style::Brief { td; td; }
                td : "Deleted";
                td(colspan="5") : layout::moment(version.time);
            }
        };
    };
    let contents = if is_file {
        here.to("view", name).and("v", number)
    } else {
        here.to("files", name).and("at", number)
    };
    let tags = markup! {
        @ for tag in &version.tags { span(class="tag") : format::name(tag).to_string(); }
    };
    markup! {
        tr {
            @ if style != Style::Brief {
                @ for (
                    side, label, chosen
                ) in [("old", "From", chosen[0]), ("new", "To", chosen[1])] {
                    td {
                        input(
                            type="radio",
                            name=side,
                            value=number,
                            checked?=(chosen == Some(number)),
                            aria-label=format!("{label} version {number}")
                        );
                    }
                }
            }
            td(class="tight") {
                a(href=contents, aria-label=format!("Version {number}")) : layout::number(number);
            }
            td(class="tight date") {
                : layout::moment(version.time);
                @ if !version.tags.is_empty() { div : tags; }
            }
            td(class?=is_file.then_some("optional")) {
                : changed_files(here, version);
                span(class="soft") : format!("{:.200}", format::subject(&version.message));
                @ if version.same_content { small : " (only permissions changed)"; }
            }
            td(class="amount tight optional") : version.size.map(format::size);
            @ if is_file {
                td(class="amount tight optional soft") : format::size(version.stored_bytes);
            }
            td(class="tight optional") {
                @ if number > 1 { a(href=here.to("diff", name).and("new", number)) : "Changes"; }
            }
        }
    }
}

fn changed_files(here: &Address, version: &Version) -> Html {
    let address = |file: &ChangedFile| match file.change {
        _ if matches!(file.kind, EntryKind::Folder | EntryKind::Submodule) => {
            here.to("history", &file.name)
        }
        ChangeKind::Removed => here.to("history", &file.name),
        ChangeKind::Changed => here.to("diff", &file.name).and("new", version.snapshot),
        _ => here.to("view", &file.name).and("v", version.snapshot),
    };
    let more = version.changes.len().saturating_sub(FILES) as u64;
    markup! {
        ul {
            @ for file in version.changes.iter().take(FILES) {
                li {
                    a(href=address(file)) : layout::shown(&file.name);
                    small {
                        : format!(" {}", file.change.as_str());
                        : file.from.as_ref().map(|from| format!(" from {}", format::name(from)));
                    }
                }
            }
            @ if more > 0 {
                li(class="soft") : format!("and {}", format::count(more, "more file"));
            }
        }
    }
}
