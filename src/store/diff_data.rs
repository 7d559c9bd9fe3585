//! Compares what two versions say, rather than how they are laid out.

use std::ffi::OsStr;
use std::io;
use std::path::Path;

use super::diff::Differing;
use super::{Store, diff_files};
use crate::compare::data::{Comparison, DataDifference, DataOptions, Section};
use crate::compare::unified::{self, File};
use crate::disk::{self, HEAP_LIMIT, Scratch};
use crate::error::{Error, Result};
use crate::object::tree::Mode;
use crate::printable::Printable;

impl Store {
    /// As [`Store::diff`], but by rows, values, cells or paragraphs, for CSV, JSON, SQLite, Office
    /// files, notebooks, PDFs and archives of those. Any other file, or one that does not parse,
    /// gets a section with its plain diff. One that is past a limit gets a section that says so.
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
    /// As [`Store::diff`]; if an option makes no sense; if there is no `new` and nothing on disk to
    /// compare with; and if none of the tables that differ has the key that was named.
    pub fn diff_data(
        &self,
        old: impl AsRef<OsStr>,
        new: Option<&OsStr>,
        options: &DataOptions,
        mut each: impl FnMut(DataDifference) -> io::Result<()>,
    ) -> Result<()> {
        if new.is_none()
            && let Some(path) = self.side(old.as_ref())?.path
            && path.symlink_metadata().is_err_and(|error| disk::is_absent(&error))
        {
            let cause = format!(
                "there is no {} on disk to compare with; to compare two versions, name both",
                Printable::path(&path)
            );
            return Err(Error::NotFound { cause });
        }
        compare_all(options, &mut each, &|visit| {
            self.each_differing(old.as_ref(), new, Comparison::MAX_BYTES, visit)
        })
    }
}

/// As [`Store::diff_data`], for two files or two folders on disk, which are read as
/// [`diff_files`](crate::diff_files) reads them.
///
/// # Errors
///
/// As those two.
pub fn diff_files_data(
    old: impl AsRef<Path>,
    new: impl AsRef<Path>,
    options: &DataOptions,
    mut each: impl FnMut(DataDifference) -> io::Result<()>,
) -> Result<()> {
    let tops = [old.as_ref(), new.as_ref()];
    compare_all(options, &mut each, &|visit| {
        diff_files::each_differing(tops, Comparison::MAX_BYTES, visit)
    })
}

/// Receives each file that differs.
type Visit<'v> = &'v mut dyn FnMut(Differing<'_>) -> Result<()>;

pub(super) fn compare_all(
    options: &DataOptions,
    each: &mut dyn FnMut(DataDifference) -> io::Result<()>,
    each_differing: &dyn Fn(Visit<'_>) -> Result<()>,
) -> Result<()> {
    let temporary = std::env::temp_dir();
    let mut comparison =
        Comparison::new(Scratch { dir: &temporary, heap_limit: HEAP_LIMIT }, options)?;
    // A file is held back while no table has had the user's key, so that a mistyped key gives an
    // error alone, and not after a diff that ignored it.
    let mut held = None;
    each_differing(&mut |file| {
        held.take().map_or(Ok(()), &mut *each).map_err(Error::Output)?;
        let sections = sections(&file, &mut comparison)?;
        let ([old, new], name) = (file.ids, file.files[1].name.to_vec());
        held = Some(DataDifference { name, old, new, sections });
        let ready = held.take_if(|_| comparison.check_key().is_ok());
        ready.map_or(Ok(()), &mut *each).map_err(Error::Output)
    })?;
    comparison.check_key()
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
