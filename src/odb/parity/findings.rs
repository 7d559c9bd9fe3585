//! What a check of parity has to report, in the same words for a store and for a bucket.

use std::path::Path;

use crate::error::Error;

/// The damage that a repair can undo with no loss, and what else is amiss with parity.
#[derive(Default)]
pub(crate) struct Findings {
    pub problems: Vec<Error>,
    pub notices: Vec<String>,
}

impl Findings {
    pub(crate) const BAD_PARITY: &str = "its pack is sound, and a repair makes it anew";

    /// Adds a damaged file that can be restored: a pack, or else its index or table.
    pub(crate) fn add_mended(&mut self, file: &Path, is_pack: bool) {
        let source = if is_pack { "its parity" } else { "its pack" };
        self.problems.push(Error::damaged(file, format!("a repair restores it from {source}")));
    }

    /// Notes how many packs lack parity, and the `command` that adds it. That is no damage, since
    /// older releases write none.
    pub(crate) fn note_bare_packs(&mut self, count: usize, command: &str) {
        let packs = if count == 1 { "pack has" } else { "packs have" };
        if count > 0 {
            self.notices.push(format!("{count} {packs} no parity; `{command}` adds it"));
        }
    }
}
