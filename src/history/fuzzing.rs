//! The way in to this folder's parsers for the target in `fuzz/`.

use super::scope::Scope;
use super::{date, gitmodules, lineage};
use crate::object::HashKind;

/// The cache of a lineage, a snapshot's scope, a `.gitmodules` and a date.
pub fn history(input: &[u8]) {
    lineage::cache::parse(input, HashKind::Sha1);
    Scope::parse(input);
    gitmodules::passes(input);
    let _ = date::parse(&String::from_utf8_lossy(input));
}
