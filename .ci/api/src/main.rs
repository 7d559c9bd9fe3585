//! Fails if the public API lost or changed anything that a release had.
//!
//! It takes rustdoc's JSON for the release and for today's code. Each item is one line, with its
//! whole signature, so a changed type or a lost `Send` shows as a line that went missing.

use std::collections::BTreeSet;
use std::process::ExitCode;

fn items(json: &str) -> BTreeSet<String> {
    let builder = public_api::Builder::from_rustdoc_json(json).omit_blanket_impls(true);
    let api = builder.build().unwrap_or_else(|error| panic!("cannot read {json}: {error}"));
    api.items().map(|item| without_private_fields(&item.to_string()).to_owned()).collect()
}

/// Turns `pub struct Name(_, _)` into `pub struct Name`: a caller can use neither's fields.
fn without_private_fields(item: &str) -> &str {
    match item.split_once('(') {
        Some((name, fields)) if name.contains("pub struct ") => {
            if fields.chars().all(|letter| "_, )".contains(letter)) { name } else { item }
        }
        _ => item,
    }
}

/// Whether `item` is a field, a variant or a method of a type that callers may list in full.
fn extends_closed_type(item: &str, released: &BTreeSet<String>) -> bool {
    let member = item.strip_prefix("pub ").unwrap_or(item);
    let (kinds, member) = match member.strip_prefix("fn ") {
        Some(method) => (&["trait"][..], method),
        None => (&["struct", "enum"][..], member),
    };
    let path = member.split([' ', '(', '<']).next().unwrap_or_default().trim_end_matches(':');
    let mut owners = path.match_indices("::").map(|(at, _)| &path[..at]);
    // A type that is open to additions has `#[non_exhaustive]` before its `pub`.
    owners.any(|owner| kinds.iter().any(|kind| released.contains(&format!("pub {kind} {owner}"))))
}

fn main() -> ExitCode {
    let paths: Vec<String> = std::env::args().skip(1).collect();
    let [released, current] = &paths[..] else {
        panic!("usage: api-check RELEASED.json CURRENT.json")
    };
    let (released, current) = (items(released), items(current));
    let lost = released.difference(&current).map(|item| format!("removed or changed: {item}"));
    let added = current.difference(&released).filter(|item| extends_closed_type(item, &released));
    let breaks: Vec<_> =
        lost.chain(added.map(|item| format!("added to a closed type: {item}"))).collect();
    breaks.iter().for_each(|line| eprintln!("{line}"));
    println!("{} released items, {} now, {} breaks", released.len(), current.len(), breaks.len());
    ExitCode::from(u8::from(!breaks.is_empty() || released.is_empty()))
}
