//! Searches every version of the files in a folder, and their names.

use bstr::ByteSlice;
use deltastore::{GrepOptions, GrepReport, Match};

use crate::diff::data_text::abridged;
use crate::format;
use crate::html::{self, Html, markup};
use crate::site::address::Address;
use crate::site::layout::{self, Page};
use crate::site::reply::Outcome;
use crate::site::visit::{Visit, leaf};

/// Matching lines on a page, and the most names that a list of them has.
const MATCHES: usize = 100;
const NAMES: usize = 20;

/// Of a long line, so many characters are kept on each side of the words that were found.
const SURROUNDINGS: usize = 80;

pub fn page(visit: &Visit<'_>) -> Outcome<Page> {
    let (here, mut options) = (visit.here, GrepOptions::default());
    let is_folder = visit.is_folder()?;
    let words = here.get("q").unwrap_or_default();
    (options.fixed, options.ignore_case) =
        (here.get("pattern").is_none(), here.get("case").is_none());
    options.progress = visit.progress.clone();
    let results = match options.check(words) {
        _ if words.is_empty() => layout::empty(
            "Search every version at once",
            "It looks in text, tables, databases, Office files, PDFs and archives, and says when \
             each line was there.",
        ),
        Err(error) => layout::notice(&error.to_string()),
        Ok(()) => results(visit, words, &options)?,
    };
    let body = markup! {
        : layout::heading(here, is_folder, None);
        form(class="tools", role="search") {
            input(
                class="grow",
                type="search",
                name="q",
                value=words,
                aria-label="Words to find",
                placeholder="Words to find",
                accesskey="s",
                autofocus?=words.is_empty()
            );
            label {
                input(type="checkbox", name="case", checked?=!options.ignore_case);
                : " Match capitals";
            }
            label {
                input(type="checkbox", name="pattern", checked?=!options.fixed);
                : " Regular expression";
            }
            button(class="primary") : "Search";
        }
        : results;
    };
    Ok(Page { title: "Search".to_owned(), body })
}

fn results(visit: &Visit<'_>, words: &str, options: &GrepOptions) -> Outcome<Html> {
    let (here, within) =
        (visit.here, Vec::from_iter((!visit.name().is_empty()).then(|| visit.argument())));
    let report = visit.store.grep(words, &within, options)?;
    let lower = words.to_lowercase();
    let mut named = visit.store.list(visit.argument_at(""))?;
    named.retain(|entry| leaf(&entry.name).to_str_lossy().to_lowercase().contains(&lower));
    let matches = layout::on_page(here, &report.matches, MATCHES);
    Ok(markup! {
        @ if !named.is_empty() && here.page() == 0 {
            h2 : format::count(named.len() as u64, "matching name");
            @ for entry in named.iter().take(NAMES) {
                p { a(href=here.to("files", &entry.name)) : layout::shown(&entry.name); }
            }
            @ if named.len() > NAMES { p : format!("These are the first {NAMES}."); }
        }
        @ if report.matches.is_empty() {
            : layout::empty(
                "No version has a line with that", "Try fewer words, or another spelling."
            );
        } else {
            h2 : format!(
                "{} in {}",
                format::count(report.matches.len() as u64, "matching line"),
                format::count(report.names.len() as u64, "file")
            );
            @ for it in matches { : found(here, it, options.fixed.then_some(words)); }
            : layout::pager(here, report.matches.len(), MATCHES);
        }
        : unsearched(&report);
    })
}

/// A line and when it was there. Plain `words` are marked in it.
fn found(here: &Address, found: &Match, words: Option<&str>) -> Html {
    let line = found.line.trim();
    let at = words.and_then(|words| {
        Some((line.to_ascii_lowercase().find(&words.to_ascii_lowercase())?, words.len()))
    });
    let (start, len) = at.unwrap_or_default();
    let [from, to] = [found.first_time, found.last_time].map(|time| format::in_words(time, false));
    let dates = match found.current {
        true => format!("since {from}"),
        false if from == to => format!("on {from}"),
        false => format!("from {from} to {to}"),
    };
    let versions = match [found.first, found.last].map(layout::number) {
        [first, last] if first == last => format!("version {first}"),
        [first, last] => format!("versions {first} to {last}"),
    };
    markup! {
        div(class="found") {
            div {
                a(href=here.to("view", &found.name).and("v", found.last)) {
                    : layout::shown(&found.name);
                }
                small {
                    @ if !found.member.is_empty() {
                        : format!(" in {},", format::name(&found.member));
                    }
                    : format!(" {dates} ({versions})");
                }
            }
            code {
                : found.cut_before.then_some("…");
                : html::text(&abridged(&line[..start], [false, true], SURROUNDINGS));
                @ if len > 0 { mark : html::text(&line[start..start + len]); }
                : html::text(
                    &abridged(
                        &line[start + len..],
                        [true, false],
                        if len > 0 { SURROUNDINGS } else { line.len() }
                    )
                );
                : found.cut_after.then_some("…");
            }
        }
    }
}

fn unsearched(report: &GrepReport) -> Html {
    let mut files = Vec::from_iter(report.unsearched.chunk_by(|one, next| one.name == next.name));
    // What is damaged or malformed matters more than a picture that has no words.
    files.sort_by_key(|versions| versions.iter().all(|it| it.opaque));
    let worst =
        files.iter().take(NAMES).map(|all| all.iter().find(|it| !it.opaque).unwrap_or(&all[0]));
    markup! {
        @ if !files.is_empty() {
            details(open?=report.unsearched.iter().any(|it| !it.opaque)) {
                summary : format!(
                    "Matches may be missing from {}", format::count(files.len() as u64, "file")
                );
                @ for it in worst {
                    p : html::text(
                        &format!("{}, version {}: {}.", format::name(&it.name), it.number, it.error)
                    );
                }
            }
        }
    }
}
