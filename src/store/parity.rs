//! What `verify` finds of parity, and of the damage that parity can undo.

use std::ops::Deref;
use std::path::Path;

use super::Store;
use crate::codec::parity::Share;
use crate::error::{Error, Result};
use crate::object::HashKind;
use crate::odb::parity::{self, Condition, Examined, Findings};

impl Store {
    /// The bytes that the pack at `path` should have, if it is damaged and its parity can mend it.
    ///
    /// Reads do this by themselves. It is for a program that handles `SIGBUS`, which the system
    /// sends when the disk cannot read a page of a pack that is mapped into memory.
    pub fn mended_pack(path: &Path) -> Option<impl Deref<Target = [u8]> + Send + use<>> {
        [HashKind::Sha1, HashKind::Sha256].into_iter().find_map(|hash| {
            match parity::examine(path, hash) {
                Ok(Some(Examined::Mended(bytes))) => Some(bytes),
                _ => None,
            }
        })
    }

    /// Checks each pack on this machine that has parity, and that parity. A mended copy stands in
    /// for a damaged pack from then on, so that its objects are not taken for lost.
    pub(super) fn check_parity(&self) -> Result<Findings> {
        let mut findings = Findings::default();
        let Ok(repository) = self.repository() else { return Ok(findings) };
        let chosen = parity::chosen(&repository.dir).unwrap_or_else(|error| {
            findings.notices.push(error.to_string());
            None
        });
        let (packs, mut bare) = (self.odb.packs(), 0);
        for path in packs.local_paths() {
            match self.check_pack(path, &mut findings) {
                // A packer has replaced it meanwhile.
                Err(error) if error.is_absent_file() => {}
                Ok(false) if path.starts_with(self.odb.pack_dir()) => {
                    bare += usize::from(
                        parity::wanted(path, chosen).is_some_and(|it| it != Share::NONE),
                    );
                }
                outcome => drop(outcome?),
            }
        }
        findings.note_bare_packs(bare, "store pack");
        Ok(findings)
    }

    /// Returns whether the pack has parity.
    fn check_pack(&self, path: &Path, findings: &mut Findings) -> Result<bool> {
        let Some(finding) = self.odb.mend(path)? else { return Ok(false) };
        for file in &finding.mended {
            findings.add_mended(file, file == path);
        }
        if finding.is_sound && parity::condition(path, true)? == Condition::Damaged {
            findings.problems.push(Error::damaged(&parity::path_of(path), Findings::BAD_PARITY));
        }
        Ok(true)
    }
}
