//! Restores packs from their parity, and makes anew the parity that is damaged or absent.

use std::path::Path;

use super::Repair;
use crate::error::{Error, Result};
use crate::odb::{self, index_extension};
use crate::packer::parity;
use crate::printable::Printable;

impl Repair<'_> {
    /// Restores the packs that `problems` blame, as far as parity allows. Returns the problems that
    /// remain with packs, indexes and loose objects.
    pub(super) fn restore_packs(&mut self, mut problems: Vec<Error>) -> Result<Vec<Error>> {
        let is_blamed = |pack: &Path| problems.iter().any(|it| blamed(it) == Some(pack));
        // The index is kept with the pack, since a purge asks it what the old copy holds.
        let keep = |pack: &Path| {
            self.quarantine.link(&[pack, &pack.with_extension(index_extension(pack))]).map(drop)
        };
        let restored = parity::restore(&self.store.odb, &is_blamed, &keep)?;
        let lines =
            restored.iter().map(|it| format!("restored {} from parity", Printable::path(it)));
        self.done.extend(lines);
        let is_settled =
            |file: &Path| odb::parity::is_parity(file) || restored.iter().any(|it| it == file);
        problems.retain(|problem| !blamed(problem).is_some_and(is_settled));
        Ok(problems)
    }

    pub(super) fn mend_parity(&mut self) -> Result<()> {
        let (repository, odb) = (self.store.repository()?, &self.store.odb);
        // `verify` tells of a setting that makes no sense.
        let Ok(chosen) = odb::parity::chosen(&repository.dir) else { return Ok(()) };
        let keep = |file: &Path| self.quarantine.link(&[file]).map(drop);
        let covered = parity::cover(repository, odb, (chosen, true), &keep)?;
        let lines = covered.iter().map(|it| format!("made the parity of {}", Printable::path(it)));
        self.done.extend(lines);
        Ok(())
    }
}

fn blamed(problem: &Error) -> Option<&Path> {
    if let Error::Damaged { path, .. } = problem { Some(path) } else { None }
}
