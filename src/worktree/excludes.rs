//! Decides which files of a folder are left out, by patterns in gitignore syntax.

use std::path::Path;
use std::sync::Arc;

use ignore::gitignore::{Gitignore, GitignoreBuilder};

use crate::disk;
use crate::error::{Error, Result};
use crate::history::name::Root;
use crate::printable::Printable;
use crate::text;

/// The file whose patterns apply to its folder and those below.
pub(super) const IGNORE_FILE: &str = ".storeignore";

/// The patterns in force in one folder.
#[derive(Clone, Default)]
pub(crate) struct Excludes {
    /// Those of the command, which override all others.
    given: Vec<Arc<Gitignore>>,
    /// Those of each file, from the outermost folder in.
    files: Vec<Arc<Gitignore>>,
}

impl Excludes {
    /// The patterns for the content of `folder`: `given`, and the files from `root` down to its parent.
    /// A given pattern with a slash may start from the folder or from the current one.
    pub(crate) fn new(root: &Root, folder: &Path, given: &[String]) -> Result<Excludes> {
        let mut excludes = Excludes::default();
        let current = root.absolute(Path::new(""));
        for base in [folder, &current] {
            if !given.is_empty() && folder.starts_with(base) {
                let patterns = given.iter().map(|pattern| {
                    pattern
                        .strip_prefix('.')
                        .filter(|rest| rest.starts_with('/'))
                        .unwrap_or(pattern)
                });
                excludes.given.push(compile(base, patterns, "the excludes")?);
            }
        }
        let above = folder.ancestors().skip(1).take_while(|dir| dir.starts_with(&root.dir));
        above.collect::<Vec<_>>().into_iter().rev().try_fold(excludes, Excludes::with_file_in)
    }

    /// Adds the patterns of the file in `dir`, if there is one.
    pub(super) fn with_file_in(mut self, dir: &Path) -> Result<Excludes> {
        let path = dir.join(IGNORE_FILE);
        if !path.is_dir()
            && let Some(bytes) = disk::read(&path)?
        {
            let source = Printable::path(&path).to_string();
            self.files.push(compile(dir, text::decode(&bytes).split(['\r', '\n']), &source)?);
        }
        Ok(self)
    }

    pub(super) fn is_empty(&self) -> bool {
        self.given.is_empty() && self.files.is_empty()
    }

    /// Whether an absolute path is left out.
    pub(super) fn matches(&self, path: &Path, is_dir: bool) -> bool {
        let lists = self.given.iter().chain(self.files.iter().rev());
        let mut verdicts = lists.map(|patterns| patterns.matched(path, is_dir));
        verdicts.find(|verdict| !verdict.is_none()).is_some_and(|verdict| verdict.is_ignore())
    }
}

fn compile<'a>(
    base: &Path,
    mut patterns: impl Iterator<Item = &'a str>,
    source: &str,
) -> Result<Arc<Gitignore>> {
    let mut builder = GitignoreBuilder::new(base);
    let added = patterns.try_for_each(|pattern| builder.add_line(None, pattern).map(drop));
    added.and_then(|()| builder.build()).map(Arc::new).map_err(|cause| {
        Error::invalid(
            format!("cannot use {source}: {cause}"),
            "patterns are as in `man gitignore`",
        )
    })
}
