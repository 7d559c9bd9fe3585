//! The frame around every page of the site, and the pieces that several pages use.

use bstr::ByteSlice;
use hyper::StatusCode;

use super::address::Address;
use super::reply::Reply;
use super::visit::{self, leaf};
use crate::html::{self, Html, markup};
use crate::{diff, format, report_page};

const STYLES: [&str; 3] = [report_page::STYLE, diff::page::STYLE, include_str!("site.css")];

/// With an icon of its own, a browser does not ask for one without the token.
const ICON: &str = "data:image/svg+xml,%3Csvg xmlns='http://www.w3.org/2000/svg' viewBox='0 0 16 16'%3E\
                    %3Cpath d='M2 4h12M2 8h8M2 12h4' stroke='%230b9a7c' stroke-width='3'/%3E%3C/svg%3E";

/// What a page puts in the frame.
pub struct Page {
    pub title: String,
    pub body: Html,
}

/// The page in its frame. `store` is what people call the store.
pub fn framed(store: &str, here: &Address, status: StatusCode, page: Page) -> Reply {
    let sections = [("", "Overview", "o"), ("files", "Files", "f"), ("history", "Changes", "c")];
    let is_here = |view: &str| here.view == view && here.name.is_empty();
    let is_broad = matches!(&*here.view, "view" | "diff" | "records");
    let body = markup! {
        a(class="skip", href="#content") : "Skip to the content";
        header {
            strong : store;
            nav(aria-label="Site") {
                @ for (view, label, key) in sections {
                    a(
                        href=here.to(view, b""),
                        accesskey=key,
                        aria-current?=is_here(view).then_some("page")
                    ) {
                        : label;
                    }
                }
            }
            @ if here.view != "search" {
                form(action=here.to("search", b""), role="search") {
                    input(
                        type="search",
                        name="q",
                        placeholder="Search every version",
                        aria-label="Search every version",
                        accesskey="s"
                    );
                }
            }
        }
        main(id="content", class?=is_broad.then_some("broad")) : &page.body;
    };
    let head = markup! { link(rel="icon", href=ICON); };
    Reply::page(status, html::page(&format!("{} · {store}", page.title), &STYLES, head, body))
}

/// A page that tells nothing of the store or the token, since a stranger may be asking.
pub fn bare(status: StatusCode, title: &str, advice: &str) -> Reply {
    let body = markup! { main { div(class="empty") { h1 : title; p : advice; } } };
    Reply::page(status, html::page(title, &STYLES, Html::default(), body))
}

/// A name as text.
pub fn shown(name: &[u8]) -> String {
    if name.is_empty() { "All files".to_owned() } else { format::name(name).to_string() }
}

/// The way down to the name in the address, its title, and its views.
pub fn heading(here: &Address, is_folder: bool, version: Option<u64>) -> Html {
    let name = &here.name[..];
    let above = [0].into_iter().chain(name.find_iter("/")).filter(|_| !name.is_empty());
    let at = |view: &str, setting: &str| match version {
        Some(number) => here.to(view, name).and(setting, number),
        None => here.to(view, name),
    };
    let contents = if is_folder { at("files", "at") } else { at("view", "v") };
    let mut tabs = vec![
        ("Contents", contents),
        ("History", here.to("history", name)),
        ("Compare", at("diff", "new")),
    ];
    if is_folder {
        tabs.push(("Search", here.to("search", name)));
    } else if visit::may_have_rows(name) || here.view == "records" {
        tabs.push(("Records", here.to("records", name)));
    }
    markup! {
        nav(class="crumbs", aria-label="Folders above") {
            @ for end in above {
                a(href=here.to("files", &name[..end])) : shown(leaf(&name[..end]));
                : " / ";
            }
        }
        h1 : shown(leaf(name));
        nav(class="tabs", aria-label="Views") {
            @ for (label, address) in tabs {
                a(aria-current?=(address.view == here.view).then_some("page"), href=address) {
                    : label;
                }
            }
        }
    }
}

/// A moment in words.
pub fn moment(time: i64) -> Html {
    let exact = format::json_time(time);
    markup! { time(datetime?=exact.as_str()) : format::in_words(time, true); }
}

/// Such as `3 March 2026, 14:30 (2 months ago)`.
pub fn moment_and_age(time: i64) -> Html {
    const DAY: i64 = 86_400;
    let age = match jiff::Timestamp::now().as_second().saturating_sub(time) / DAY {
        days @ 730.. => format!("{} years ago", days / 365),
        days @ 61.. => format!("{} months ago", days * 12 / 365),
        _ => format::age(time),
    };
    markup! { : moment(time); : format!(" ({age})"); }
}

/// A number with its thousands apart.
pub fn number(number: u64) -> String {
    indicatif::HumanCount(number).to_string()
}

/// What stands where a list would be.
pub fn empty(title: &str, advice: &str) -> Html {
    markup! { div(class="empty") { h2 : title; p : advice; } }
}

pub fn notice(text: &str) -> Html {
    markup! { p(class="notice") : html::sentence(text); }
}

/// Links that choose between ways to show something, with the current one marked.
pub fn choices(label: &str, choices: Vec<(String, Address, bool)>) -> Html {
    markup! {
        nav(class="choices", aria-label=label) {
            span : label;
            @ for (text, address, is_current) in choices {
                a(href=address, aria-current?=is_current.then_some("true")) : text;
            }
        }
    }
}

/// The links to what comes before and after, where there is any.
pub fn steps(
    before: Option<(&str, Address)>,
    middle: &str,
    after: Option<(&str, Address)>,
) -> Html {
    markup! {
        nav(class="steps") {
            @ if let Some((label, address)) = before {
                a(class="button", rel="prev", href=address) : format!("← {label}");
            }
            @ if !middle.is_empty() { span : middle; }
            @ if let Some((label, address)) = after {
                a(class="button", rel="next", href=address) : format!("{label} →");
            }
        }
    }
}

/// The links between the pages of a list of `len` items, with so many on each.
pub fn pager(here: &Address, len: usize, each: usize) -> Html {
    let (page, pages) = (here.page(), len.div_ceil(each).max(1));
    if pages == 1 && page == 0 {
        return Html::default();
    }
    let before = (page > 0).then(|| ("Previous", here.with("page", page.min(pages))));
    let after = (page + 1 < pages).then(|| ("Next", here.with("page", page + 2)));
    steps(before, &format!("Page {} of {}", number(page as u64 + 1), number(pages as u64)), after)
}

/// The items of a list that are on the page in the address.
pub fn on_page<T>(here: &Address, items: impl IntoIterator<Item = T>, each: usize) -> Vec<T> {
    items.into_iter().skip(here.page().saturating_mul(each)).take(each).collect()
}

/// The fields that make a form keep the settings of an address.
pub fn keeping(address: &Address) -> Html {
    markup! {
        @ for (name, value) in &address.settings { input(type="hidden", name=name, value=value); }
    }
}

/// A field for a day. The setting may hold a number or a tag instead, which leaves the field blank.
pub fn day_field(here: &Address, setting: &str) -> Html {
    let day = here.get(setting).and_then(|text| jiff::civil::Date::strptime("%F", text).ok());
    markup! { input(type="date", name=setting, value?=day.map(|day| day.to_string())); }
}
