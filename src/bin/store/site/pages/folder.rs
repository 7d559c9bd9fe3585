//! A folder as it was at any time, with the files that it had lost by then.

use std::collections::{BTreeMap, BTreeSet};

use bstr::ByteSlice;
use deltastore::{Deleted, Entry, EntryKind, When};

use super::history;
use crate::format;
use crate::html::{Html, markup};
use crate::site::layout::{self, Page};
use crate::site::reply::Outcome;
use crate::site::visit::{Visit, leaf};

/// Rows on a page.
const ROWS: usize = 200;

enum Row<'e> {
    /// With the number of files in it, and their size.
    Present(&'e Entry, u64, u64),
    Deleted(&'e Deleted),
}

pub fn page(visit: &Visit<'_>) -> Outcome<Page> {
    let (here, name) = (visit.here, visit.name());
    let (title, asked) = (layout::shown(name), here.get("at").unwrap_or_default());
    if name.is_empty()
        && visit.store.find(name, When::Newest).is_err()
        && visit.store.list("")?.is_empty()
    {
        return Ok(Page {
            title,
            body: markup! { : layout::heading(here, true, None); : history::nothing_saved(); },
        });
    }
    let when = visit.when(asked)?;
    let argument = visit.argument_at(&when);
    let (entries, deleted) =
        rayon::join(|| visit.store.list(&argument), || visit.store.list_deleted(&argument));
    let (entries, deleted) = (entries?, deleted?);
    if matches!(&entries[..], [only] if only.name == name) {
        return super::contents::of_version(visit, &when);
    }
    let kind = visit.store.when(&when)?;
    // A tag may show a state that is no version of this folder.
    let picked = if kind == When::Newest { None } else { visit.pick([&when, ""]).ok() };
    let rows = rows(name, &entries, &deleted);
    let address = |entry: &Entry| {
        let (view, setting) =
            if entry.kind == EntryKind::Folder { ("files", "at") } else { ("view", "v") };
        match kind {
            When::Newest => here.to(view, &entry.name),
            When::Time(_) | When::Snapshot(_) => here.to(view, &entry.name).and(setting, &when),
            // The folder's number says nothing of what is in it.
            _ => here.to(view, &entry.name).and(setting, entry.id),
        }
    };
    let row = |row: &Row<'_>| match *row {
        Row::Present(entry, files, bytes) => markup! {
            tr {
                td {
                    : icon(entry.kind);
                    @ if entry.kind == EntryKind::Submodule { : layout::shown(leaf(&entry.name)); }
                    else { a(href=address(entry)) : layout::shown(leaf(&entry.name)); }
                }
                td(class="soft tight optional") {
                    @ if entry.kind == EntryKind::Folder { : format::count(files, "file"); }
                    else if entry.kind != EntryKind::File { : format::kind(entry.kind); }
                }
                td(class="amount tight") : format::size(bytes);
                td(class="tight") { a(href=here.to("history", &entry.name)) : "History"; }
            }
        },
        Row::Deleted(Deleted { entry, number, time, .. }) => markup! {
            tr {
                td {
                    : icon(entry.kind);
                    s {
                        a(href=here.to("view", &entry.name).and("v", number)) {
                            : layout::shown(below(name, &entry.name));
                        }
                    }
                    small : format!(" deleted on {}", format::in_words(*time, false));
                }
                td(class="optional");
                td(class="amount tight soft") : entry.size.map(format::size);
                td(class="tight") { a(href=here.to("history", &entry.name)) : "History"; }
            }
        },
    };
    let body = markup! {
        : layout::heading(here, true, picked.map(|[it, _]| it.number));
        div(class="tools") {
            p(class="grow") {
                @ if let Some([it, newest]) = picked {
                    : format!(
                        "Version {} of {}, saved ",
                        layout::number(it.number),
                        layout::number(newest.number)
                    );
                    : layout::moment(it.time);
                    : ". ";
                    a(href=here.without(&["at", "page"])) : "See the newest";
                } else if kind == When::Newest {
                    : "The newest version.";
                } else {
                    : format!("As at {}.", format::name(when.as_bytes()));
                }
            }
            form(class="tools") {
                label { : "As it was on "; : layout::day_field(here, "at"); }
                button : "Show";
            }
        }
        @ if rows.is_empty() {
            : layout::empty("This folder is empty", "Its history may have files.");
        } else {
            table(class="list") {
                thead { tr { th : "Name"; th(class="optional"); th(class="amount") : "Size"; th; } }
                tbody : Html::from_iter(layout::on_page(here, &rows, ROWS).into_iter().map(row));
            }
        }
        : layout::pager(here, rows.len(), ROWS);
    };
    Ok(Page { title, body })
}

/// A name without the folder that it is in.
fn below<'n>(folder: &[u8], name: &'n [u8]) -> &'n [u8] {
    name.strip_prefix(folder).map_or(name, |rest| rest.strip_prefix(b"/").unwrap_or(rest))
}

/// The folders directly inside, then the files, then the deleted files that no such folder lists.
fn rows<'e>(folder: &[u8], entries: &'e [Entry], deleted: &'e [Deleted]) -> Vec<Row<'e>> {
    let child = |name: &'e [u8]| below(folder, name).split_str("/").next().unwrap_or_default();
    let mut totals = BTreeMap::<&[u8], (u64, u64)>::new();
    for file in entries.iter().filter(|entry| entry.kind != EntryKind::Folder) {
        let (files, bytes) = totals.entry(child(&file.name)).or_default();
        (*files, *bytes) = (*files + 1, bytes.saturating_add(file.size.unwrap_or(0)));
    }
    // Of a folder that was itself deleted, the entries are those of its last version.
    let gone = BTreeSet::from_iter(deleted.iter().map(|it| &it.entry.name));
    let is_there = |entry: &&Entry| entry.kind == EntryKind::Folder || !gone.contains(&entry.name);
    let direct = entries.iter().filter(|entry| !below(folder, &entry.name).contains(&b'/'));
    let (folders, files): (Vec<_>, Vec<_>) =
        direct.filter(is_there).partition(|entry| entry.kind == EntryKind::Folder);
    let listed = BTreeSet::from_iter(folders.iter().map(|it| child(&it.name)));
    let is_ours = |it: &&'e Deleted| {
        !below(folder, &it.entry.name).contains(&b'/') || !listed.contains(child(&it.entry.name))
    };
    let present = folders.into_iter().chain(files).map(|entry| {
        let (files, bytes) = totals.get(child(&entry.name)).copied().unwrap_or_default();
        Row::Present(entry, files, bytes)
    });
    present.chain(deleted.iter().filter(is_ours).map(Row::Deleted)).collect()
}

fn icon(kind: EntryKind) -> Html {
    let (class, outline) = match kind {
        EntryKind::Folder => ("icon folder", "M1.5 3h4.5l1.5 2h7v8.5h-13z"),
        _ => ("icon", "M3.5 1.5h6l3 3v10h-9z"),
    };
    markup! { svg(class=class, viewBox="0 0 16 16", aria-hidden="true") { path(d=outline); } }
}
