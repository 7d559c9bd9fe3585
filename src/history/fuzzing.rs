//! The way in to this folder's parsers for the target in `fuzz/`.

use super::scope::Scope;
use super::{date, gitmodules, lineage, permissions, removal};
use crate::object::HashKind;

/// The cache of a lineage, a snapshot's scope and permissions, a `.gitmodules`, a date, and
/// all that records a removal.
pub fn history(input: &[u8]) {
    lineage::cache::parse(input, HashKind::Sha1);
    Scope::parse(input);
    permissions::text::check_round_trip(input);
    gitmodules::passes(input);
    removal::check_parsers(input);
    super::revision::check_parser(input);
    let _ = date::parse(&String::from_utf8_lossy(input));
}

/// One input for each of those parsers.
pub(crate) fn seeds() -> Vec<Vec<u8>> {
    let snapshot = |parents: &[u8]| [&[7; 48][..], &[0], parents, &[0, 0, 2, 1, 0, 0]].concat();
    let cache = [&[1, 1, b'f', 2][..], &snapshot(&[0]), &snapshot(&[1, 1])].concat();
    assert!(lineage::cache::parse(&cache, HashKind::Sha1).is_some());
    let texts = [
        "dated=1 exact\n+a%25\n=a/b",
        "\n= 700 ~1:1 /d\nf ? 2:3 /d/%ff\n* - - /",
        "[submodule \"a\"]\n path = a\n url = https://me@host:1/x%20\n update = none\n",
        "2026-03-01T14:30:00+01:00",
        "Mar 1, 2026 2:30 PM",
        "3 days ago",
        "main~2^2",
    ];
    texts.map(Vec::from).into_iter().chain([cache]).chain(removal::seeds()).collect()
}
