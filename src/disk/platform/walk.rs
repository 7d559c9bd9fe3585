//! Visits all that is in a folder, for the systems that cannot sync a file system with one call.

use std::fs::{self, FileType};
use std::io;
use std::path::Path;

/// Calls `visit` for each file and folder in `dir` at any depth, and last for `dir` itself.
/// Symlinks are not followed. Another process may delete things meanwhile, which is no error.
pub(super) fn visit_all(
    dir: &Path,
    visit: &mut dyn FnMut(&Path, FileType) -> io::Result<()>,
) -> io::Result<()> {
    for entry in fs::read_dir(dir)? {
        let entry = entry?;
        let outcome = entry.file_type().and_then(|kind| match kind {
            _ if kind.is_dir() => visit_all(&entry.path(), visit),
            _ if kind.is_file() => visit(&entry.path(), kind),
            _ => Ok(()),
        });
        match outcome {
            Err(error) if error.kind() == io::ErrorKind::NotFound => {}
            outcome => outcome?,
        }
    }
    visit(dir, dir.metadata()?.file_type())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_folder_is_visited_after_all_that_it_holds() {
        let top = tempfile::tempdir().unwrap();
        let (folder, file) = (top.path().join("folder"), top.path().join("folder/file"));
        fs::create_dir(&folder).unwrap();
        fs::write(&file, "x").unwrap();
        #[cfg(unix)]
        std::os::unix::fs::symlink(top.path(), folder.join("loop")).unwrap();

        let mut visited = Vec::new();
        let mut note = |path: &Path, _| {
            visited.push(path.to_owned());
            Ok(())
        };
        visit_all(top.path(), &mut note).unwrap();
        assert_eq!(visited, [file, folder, top.path().to_owned()]);
    }
}
