//! Takes versions out of history, so that no copy of the store brings them back.
//!
//! A [`Removal`](record::Removal) hides statements, and an undo hides a removal. Both are kept in
//! the [`Ledger`], which only grows, so copies merge it by union. They name each add by its
//! *origin*, the id of the commit that first recorded it.
//!
//! A blob that a tree names cannot be dropped, so hiding statements means new commits. [`forget`]
//! and [`purge`] decide what to hide, [`rewrite`] writes the commits, [`tips`] moves the refs onto
//! them, and [`undo`] keeps the old history for a while. [`untag`] deletes tags.

mod forget;
mod graph;
mod ledger;
mod period;
mod purge;
mod record;
mod retention;
mod rewrite;
mod thin;
mod tips;
mod undo;
mod untag;
mod write;

pub(crate) use forget::Thinning;
pub(crate) use ledger::{Ledger, Rules, Takings};
pub use period::Period;
pub(crate) use purge::{Purge, Targets};
pub(crate) use record::Cause;
#[cfg(any(test, fuzzing))]
use record::Removal;
pub use retention::{KeepReason, Retention};
pub(crate) use tips::{Rewrite, only_keeps_files};
pub(crate) use undo::{Backup, Switch};
pub(crate) use untag::Deletions;

use super::grafts::REPLACEMENTS;
#[cfg(any(test, fuzzing))]
use super::marks::Marks;
use super::refs::RefMap;

/// The folder of the refs that record removals, and are no part of history.
pub(crate) const OWN_REFS: &[u8] = b"refs/store/";

/// The ref of the [`Ledger`].
pub(crate) const LEDGER: &[u8] = b"refs/store/removals";

/// Whether a ref leads to snapshots. Replacements are stand-ins for other commits, not branches.
pub(crate) fn is_history(name: &[u8]) -> bool {
    !name.starts_with(OWN_REFS) && !name.starts_with(REPLACEMENTS)
}

/// Those of `refs` that lead to snapshots.
pub(crate) fn history_refs(refs: &RefMap) -> RefMap {
    refs.iter().filter(|(name, _)| is_history(name)).map(|(name, &id)| (name.clone(), id)).collect()
}

/// Any bytes as each text of this folder: what parses is written so that it parses alike.
#[cfg(any(test, fuzzing))]
pub(crate) fn check_parsers(input: &[u8]) {
    let hash = crate::object::HashKind::Sha1;
    if let Some(removal) = Removal::parse(input, hash) {
        assert_eq!(Removal::parse(&removal.to_bytes(), hash), Some(removal));
    }
    if let Some(backup) = Backup::parse(input, hash) {
        assert_eq!(Backup::parse(&backup.to_bytes(), hash), Some(backup));
    }
    if let Some(marks) = Marks::parse(input, hash) {
        assert_eq!(Marks::parse(&marks.to_bytes(), hash), Some(marks));
    }
    let _ = String::from_utf8_lossy(input).parse::<Period>();
}

/// One input for each of those parsers.
#[cfg(any(test, fuzzing))]
pub(crate) fn seeds() -> Vec<Vec<u8>> {
    let id = crate::object::HashKind::Sha1.checksum(b"");
    let texts = [
        format!("store-removal 1\nforget 3\ndrop {id}\nat {id}\n-a%0Ab\n~\n=c\n!d\n.\n"),
        format!("store-removal 2\npurge 4\nat {id}\n/a/\n-b\n^c\n<d\n>e\n"),
        format!(
            "Keep removed versions\n\nnumber 1\nundoes {id}\nwas {id} refs/heads/main\nnow {id}\n"
        ),
        format!("{id}\n@5 1 2\n*+a\n:-b/\n$xc\n-d\n?e\n=f\n^g\n!b%25\n~"),
        "1y6m1w2d3h".to_owned(),
        format!("store-removal 2\nuntag 5\ntag 1 refs/tags/v1\nof {id}\n"),
    ];
    texts.map(Vec::from).into()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_text_parses_back_however_it_is_cut_or_changed() {
        let (seeds, hash) = (seeds(), crate::object::HashKind::Sha1);
        assert!(seeds[..2].iter().all(|seed| Removal::parse(seed, hash).is_some()));
        assert!(
            Backup::parse(&seeds[2], hash).is_some() && Marks::parse(&seeds[3], hash).is_some()
        );
        for seed in seeds {
            for at in 0..seed.len() {
                check_parsers(&seed[..=at]);
                for byte in *b"\n -%\xff" {
                    check_parsers(&[&seed[..at], &[byte], &seed[at + 1..]].concat());
                }
            }
        }
    }
}
