//! Compares two files or folders on disk, without a store.

use std::collections::BTreeMap;
use std::fs::{self, File};
use std::io::{self, Read};
use std::path::{Path, PathBuf};

use bstr::ByteSlice;

use super::diff::{Difference, Differing};
use crate::compare::unified;
use crate::disk::{Content, HEAP_LIMIT, Spool, user_file};
use crate::error::{Error, Result};
use crate::history::name;
use crate::object::tree::Mode;
use crate::object::{HashKind, Header, Kind, ObjectId};
use crate::printable::Printable;

/// As [`Store::diff`](crate::Store::diff), for two files or two folders on disk.
///
/// Either file may be a pipe. Inside a folder, nothing is left out, and links are compared by
/// their targets' names. The ids are those that a store with SHA-1 would give the files.
///
/// # Errors
///
/// If anything cannot be read, one is a file and the other a folder, or `each` fails.
pub fn diff_files(
    old: impl AsRef<Path>,
    new: impl AsRef<Path>,
    mut each: impl FnMut(Difference) -> io::Result<()>,
) -> Result<()> {
    each_differing([old.as_ref(), new.as_ref()], unified::MAX_BYTES, &mut |file| {
        each(file.into_difference()).map_err(Error::Output)
    })
}

/// One side of a file that has been read.
pub(super) struct Loaded {
    mode: Mode,
    pub id: ObjectId,
    /// None if it is too large to compare.
    pub content: Option<Content>,
}

/// Visits the files that differ. Content over `limit` bytes is hashed, but not kept.
pub(super) fn each_differing(
    tops: [&Path; 2],
    limit: u64,
    each: &mut dyn FnMut(Differing<'_>) -> Result<()>,
) -> Result<()> {
    let is_folder =
        |top: &Path| top.metadata().map(|it| it.is_dir()).map_err(Error::io("read", top));
    let are_folders = is_folder(tops[0])?;
    if are_folders != is_folder(tops[1])? {
        let [old, new] = tops.map(Printable::path);
        let cause = format!("one of {old} and {new} is a folder, and the other is not");
        return Err(Error::invalid(cause, "name two files, or two folders"));
    }
    // The path of each file on each side, by its name below the top.
    let mut files = BTreeMap::<Vec<u8>, [Option<PathBuf>; 2]>::new();
    for (side, top) in tops.into_iter().enumerate() {
        let found =
            if are_folders { files_below(top)? } else { vec![(Vec::new(), top.to_owned())] };
        found
            .into_iter()
            .for_each(|(name, path)| files.entry(name).or_default()[side] = Some(path));
    }
    // The names in a patch are relative, and have no slash at their end.
    let top_names = tops.map(|top| top.as_os_str().as_encoded_bytes().trim_with(|c| c == '/'));
    for (name, paths) in &files {
        let load = |side: usize| {
            paths[side].as_deref().map(|path| load(path, are_folders, limit)).transpose()
        };
        let sides = [load(0)?, load(1)?];
        let ids = sides.each_ref().map(|side| side.as_ref().map(|side| side.id));
        // Of two files that were named, only the content is asked about.
        let modes = sides
            .each_ref()
            .map(|side| side.as_ref().map(|side| if are_folders { side.mode } else { Mode::FILE }));
        if ids[0] == ids[1] && modes[0] == modes[1] {
            continue;
        }
        let names = top_names.map(|top| name::join(top, name));
        let file = |side: usize| unified::File {
            name: &names[side],
            mode: modes[side],
            content: sides[side].as_ref().map_or(Some(&[][..]), |side| side.content.as_deref()),
        };
        each(Differing { ids, files: [file(0), file(1)], sentences: Vec::new() })?;
    }
    Ok(())
}

/// All but the folders below `top`, each with its name from there.
fn files_below(top: &Path) -> Result<Vec<(Vec<u8>, PathBuf)>> {
    let (mut files, mut folders) = (Vec::new(), vec![(Vec::new(), top.to_owned())]);
    while let Some((folder_name, folder)) = folders.pop() {
        for entry in fs::read_dir(&folder).map_err(Error::io("list", &folder))? {
            let entry = entry.map_err(Error::io("list", &folder))?;
            let (name, path) =
                (name::join(&folder_name, entry.file_name().as_encoded_bytes()), entry.path());
            let is_folder = entry.file_type().map_err(Error::io("read", &path))?.is_dir();
            if is_folder { &mut folders } else { &mut files }.push((name, path));
        }
    }
    Ok(files)
}

pub(super) fn load(path: &Path, is_in_folder: bool, limit: u64) -> Result<Loaded> {
    let failure = || Error::io("read", path);
    let metadata =
        if is_in_folder { path.symlink_metadata() } else { path.metadata() }.map_err(failure())?;
    let mode = match metadata.is_symlink() {
        true => Mode::SYMLINK,
        false if user_file::is_executable(&metadata) => Mode::EXECUTABLE,
        false => Mode::FILE,
    };
    let content = if metadata.is_symlink() {
        Content::Heap(path.read_link().map_err(failure())?.into_os_string().into_encoded_bytes())
    } else if is_in_folder && !metadata.is_file() {
        // Opening a pipe or a device that nobody named could wait for ever.
        Content::Heap(b"A pipe, socket or device, which was not read\n".to_vec())
    } else {
        let mut file =
            if is_in_folder { user_file::open(path).map(|it| it.0) } else { File::open(path) }
                .map_err(failure())?;
        if metadata.len() > limit {
            return Ok(Loaded { mode, id: hash(&mut file).map_err(failure())?, content: None });
        }
        // A copy stays the same while it is compared, whatever happens to the file.
        let mut copy = Spool::new(&std::env::temp_dir(), HEAP_LIMIT);
        if io::copy(&mut file.take(limit + 1), &mut copy).map_err(failure())? > limit {
            let cause = format!("{} gives over {} MiB", Printable::path(path), limit >> 20);
            return Err(Error::past_limit(cause, "save it to a file first"));
        }
        copy.finish()?
    };
    Ok(Loaded { mode, id: HashKind::Sha1.object_id(Kind::Blob, &content), content: Some(content) })
}

fn hash(file: &mut File) -> io::Result<ObjectId> {
    let mut hasher =
        HashKind::Sha1.object_hasher(Header { kind: Kind::Blob, size: file.metadata()?.len() });
    io::copy(file, &mut hasher).map(|_| hasher.finish())
}
