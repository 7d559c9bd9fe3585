//! The front page: the savings and the latest changes.

use deltastore::LogOptions;

use super::history;
use crate::html::markup;
use crate::report_page;
use crate::site::layout::Page;
use crate::site::reply::Outcome;
use crate::site::visit::Visit;

/// How many snapshots are listed.
const LATEST: usize = 8;

pub fn page(visit: &Visit<'_>) -> Outcome<Page> {
    let mut options = LogOptions::default();
    (options.limit, options.stat) = (Some(LATEST), true);
    let (stats, log) = rayon::join(|| visit.store.stats(), || visit.store.log_with("", &options));
    let (stats, log, here) = (stats?, log?, visit.here);
    let body = match log.versions.is_empty() {
        true => markup! { h1 : "Overview"; : history::nothing_saved(); },
        false => markup! {
            h1 : report_page::headline(&stats);
            p {
                : report_page::summary(&stats);
                : ". ";
                a(href=here.to("files", b"")) : "Browse the files";
            }
            div(class="report") {
                section(id="savings") : report_page::savings(&stats);
                section(id="growth") : report_page::growth(&stats.growth);
            }
            h2 : "Latest changes";
            : history::table(here, &log.versions, history::Style::Brief);
            div(class="tools") { a(class="button", href=here.to("history", b"")) : "All changes"; }
        },
    };
    Ok(Page { title: "Overview".to_owned(), body })
}
