//! One file for each view, and the choice between them.

mod changes;
mod contents;
mod folder;
mod grid;
mod history;
mod overview;
mod records;
mod search;
mod series;

use bstr::ByteSlice;
use deltastore::{Cancel, ErrorKind, Progress};
use hyper::http::request::Parts;
use hyper::{HeaderMap, StatusCode};

use super::address::Address;
use super::layout::{self, Page};
use super::reply::{Failure, Outcome, Reply};
use super::visit::Visit;
use super::{Site, download};
use crate::html::{self, markup};

/// The reply to a request that has been let in.
pub fn answer(site: &Site, request: &Parts, cancel: Cancel) -> Reply {
    let mut here = Address::parse(request.uri.path(), request.uri.query().unwrap_or_default());
    // A download has its version before the name.
    let mut when = String::new();
    if here.view == "raw"
        && let Some((version, name)) = here.name.split_once_str("/")
    {
        (when, here.name) = (version.to_str_lossy().into_owned(), name.to_vec());
    }
    let store = match site.origin.open() {
        Ok(store) => store,
        Err(error) => return explain(site, &here, error.into(), None),
    };
    let visit =
        Visit { store: &store, here: &here, progress: Progress::default().cancelled_by(&cancel) };
    route(site, &visit, &when, &request.headers)
        .unwrap_or_else(|it| explain(site, &here, it, Some(&visit)))
}

fn route(site: &Site, visit: &Visit<'_>, when: &str, headers: &HeaderMap) -> Outcome {
    let page = match &*visit.here.view {
        "raw" => return download::version(visit, when, headers),
        "csv" => return records::csv(visit),
        "" => overview::page(visit),
        "files" => folder::page(visit),
        "history" => history::page(visit),
        "view" => contents::page(visit),
        "diff" => changes::page(visit),
        "records" => records::page(visit),
        "search" => search::page(visit),
        _ => Err(Failure::Absent("The site has no such page".to_owned())),
    };
    Ok(layout::framed(&site.name, visit.here, StatusCode::OK, page?))
}

/// A page that says what went wrong, and leads somewhere useful.
fn explain(site: &Site, here: &Address, failure: Failure, visit: Option<&Visit<'_>>) -> Reply {
    let (kind, cause, hint) = match failure {
        Failure::Absent(cause) => (ErrorKind::NotFound, cause, None),
        Failure::Store(error) => (error.kind(), error.to_string(), error.hint()),
    };
    // The library's hints name commands, so they are shown only where someone must run one.
    let (status, title, hint) = match kind {
        ErrorKind::NotFound => (StatusCode::NOT_FOUND, "There is nothing here", None),
        ErrorKind::InvalidInput | ErrorKind::Ambiguous => {
            (StatusCode::BAD_REQUEST, "That cannot be shown", None)
        }
        ErrorKind::PastLimit => {
            (StatusCode::UNPROCESSABLE_ENTITY, "That is too large to show", None)
        }
        ErrorKind::Damaged => (StatusCode::INTERNAL_SERVER_ERROR, "Stored data is damaged", hint),
        _ => (StatusCode::INTERNAL_SERVER_ERROR, "The store cannot be read", hint),
    };
    let named = visit.filter(|_| !here.name.is_empty());
    let is_known = named.is_some_and(|visit| visit.is_folder().is_ok());
    let similar =
        named.filter(|_| !is_known).and_then(|it| it.store.similar_names(it.argument()).ok());
    let cause = match similar {
        Some(_) if kind == ErrorKind::NotFound => {
            format!("Nothing called {} has been saved here", layout::shown(&here.name))
        }
        _ => cause,
    };
    let body = markup! {
        div(class="empty") {
            h1 : title;
            p : html::text(&format!("{cause}."));
            @ if let Some(hint) = hint { p : format!("For whoever keeps this store: {hint}."); }
            @ for name in similar.unwrap_or_default() {
                p {
                    : "Did you mean ";
                    a(href=here.to("history", &name)) : layout::shown(&name);
                    : "?";
                }
            }
            div(class="tools") {
                @ if is_known {
                    a(class="button", href=here.to("history", &here.name)) : "See its versions";
                }
                a(class="button", href=here.to("files", b"")) : "See all files";
            }
        }
    };
    layout::framed(&site.name, here, status, Page { title: title.to_owned(), body })
}
