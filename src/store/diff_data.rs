//! Compares what two versions say, rather than how they are laid out.

use std::ffi::OsStr;
use std::io;

use super::Store;
use super::diff::Differing;
use crate::compare::data::{Comparison, DataDifference, DataOptions, Section};
use crate::compare::unified::{self, File};
use crate::disk::{HEAP_LIMIT, Scratch};
use crate::error::{Error, Result};
use crate::object::tree::Mode;

impl Store {
    /// As [`Store::diff`], but by rows, values, cells or paragraphs, for CSV, JSON, SQLite, Office
    /// files and archives of those. Any other file, or one that does not parse, gets a section
    /// with its plain diff. One that is past a limit gets a section that says so.
    ///
    /// ```
    /// use deltastore::data::DataOptions;
    /// use deltastore::{AddOptions, Store};
    ///
    /// let folder = tempfile::tempdir()?;
    /// let store = Store::open_or_create(folder.path().join(".store"))?;
    /// for text in ["id,price\n1,10\n2,20\n", "id;price\r\n2;25\r\n1;10\r\n"] {
    ///     store.add_reader("prices.csv", text.as_bytes(), &AddOptions::default())?;
    /// }
    ///
    /// let mut changes = Vec::new();
    /// store.diff_data("prices.csv@1", Some("prices.csv@2".as_ref()), &DataOptions::default(), |file| {
    ///     changes.extend(file.sections.into_iter().flat_map(|section| section.changes));
    ///     Ok(())
    /// })?;
    /// assert_eq!((changes.len(), &*changes[0].place), (1, "id=2"));
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    ///
    /// # Errors
    ///
    /// As [`Store::diff`], and if none of the tables that differ has the key that was named.
    pub fn diff_data(
        &self,
        old: impl AsRef<OsStr>,
        new: Option<&OsStr>,
        options: &DataOptions,
        mut each: impl FnMut(DataDifference) -> io::Result<()>,
    ) -> Result<()> {
        let temporary = std::env::temp_dir();
        let scratch = Scratch { dir: &temporary, heap_limit: HEAP_LIMIT };
        let mut comparison = Comparison::new(&scratch, options);
        self.each_differing(old.as_ref(), new, Comparison::MAX_BYTES, &mut |file| {
            let sections = sections(&file, &mut comparison)?;
            if file.is_last {
                comparison.check_key()?;
            }
            let ([old, new], name) = (file.ids, file.files[1].name.to_vec());
            each(DataDifference { name, old, new, sections }).map_err(Error::Output)
        })
    }
}

fn sections(file: &Differing<'_>, comparison: &mut Comparison<'_>) -> Result<Vec<Section>> {
    let is_link = |file: &File<'_>| matches!(file.mode, Some(Mode::SYMLINK | Mode::SUBMODULE));
    let ([old, new], mut patch) = (file.files, file.sentences.clone());
    let mut sections = Vec::new();
    if file.ids[0] == file.ids[1] || file.files.iter().any(is_link) {
        patch.extend(file.patch());
    } else {
        sections = comparison.files(file.files)?;
        let is_chmod = old.mode.zip(new.mode).is_some_and(|(old, new)| old != new);
        // An empty file that comes or goes has no data to show it by.
        if is_chmod || sections.is_empty() && file.ids.contains(&None) {
            patch.extend(unified::diff(old, new, true));
        }
    }
    sections.extend((!patch.is_empty()).then(|| Section::plain(b"", None, patch)));
    Ok(sections)
}
