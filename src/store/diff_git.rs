//! Compares the two versions of a file that Git hands to an external diff driver.

use std::io;
use std::path::PathBuf;

use super::diff::Differing;
use super::{diff_data, diff_files};
use crate::compare::data::{Comparison, DataDifference, DataOptions};
use crate::compare::unified;
use crate::error::Result;
use crate::object::tree::Mode;

/// One version of a file, as Git describes it to a diff driver.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct GitFile {
    /// Its name in the repository, which is shown and helps to tell its format.
    pub name: Vec<u8>,
    /// Where its content can be read. For a link or a submodule, that is the text which Git shows.
    pub path: PathBuf,
    /// Its mode in a tree, such as `0o100644`, or `None` if this side has no such file.
    pub mode: Option<u32>,
}

/// As [`diff_files_data`](crate::diff_files_data), for an old and a new version whose content is
/// not under their own names, and of which one may be absent.
///
/// # Errors
///
/// As that function.
pub fn diff_git_data(
    sides: &[GitFile; 2],
    options: &DataOptions,
    mut each: impl FnMut(DataDifference) -> io::Result<()>,
) -> Result<()> {
    let load = |side: &GitFile| {
        side.mode.map(|_| diff_files::load(&side.path, false, Comparison::MAX_BYTES)).transpose()
    };
    let loaded = [load(&sides[0])?, load(&sides[1])?];
    let ids = loaded.each_ref().map(|side| side.as_ref().map(|side| side.id));
    if ids[0] == ids[1] && sides[0].mode == sides[1].mode {
        return Ok(());
    }
    let file = |side: usize| unified::File {
        name: &sides[side].name,
        mode: sides[side].mode.map(|mode| Mode(mode).canonical()),
        content: loaded[side].as_ref().map_or(Some(&[][..]), |side| side.content.as_deref()),
    };
    diff_data::compare_all(options, &mut each, &|visit| {
        visit(Differing { ids, files: [file(0), file(1)], sentences: Vec::new() })
    })
}
