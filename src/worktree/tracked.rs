//! Remembers what was added from this disk, how, and when.
//!
//! History cannot tell: it has the adds of other machines too, none of the patterns that were
//! excluded, and no trace of an add that changed nothing. So each copy keeps `store-added`:
//!
//! ```text
//! file  = "storeadded1\n", entry*, CRC-32
//! entry = "n" NAME, "t" SECONDS?, ("p" PATH, "f"?, "c" FOLDER?, "x" PATTERN*)?
//! ```
//!
//! Each field ends with a NUL. A path is from the store's parent folder if it is inside that, so
//! the two can be moved together.

use std::collections::BTreeMap;
use std::io::Write;
use std::path::{Path, PathBuf};

use bstr::ByteSlice;

use super::excludes::Excludes;
use super::options::AddOptions;
use super::source::{Source, Type};
use crate::disk::{self, Access, Disk, side_file};
use crate::error::{Error, Result};
use crate::history::name::{self, Root};
use crate::history::{History, now};

const FILE: &str = "store-added";
const LOCK: &str = "store-added.flock";
const MAGIC: &[u8] = b"storeadded1\n";

/// The arguments of past adds, by their names.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Tracked(pub BTreeMap<Vec<u8>, Entry>);

/// What is known of the adds of one name.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Entry {
    /// When it was last added without any failure.
    pub time: Option<i64>,
    /// None if it came from a pipe or one file under another name, or is no longer looked at.
    pub on_disk: Option<OnDisk>,
}

/// How to add a name again.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct OnDisk {
    pub path: PathBuf,
    /// Whether it was given its name, in which case a symlink is followed.
    pub is_named: bool,
    /// The folder that the add ran in, from which a pattern may start.
    pub current: PathBuf,
    pub excludes: Vec<String>,
}

impl OnDisk {
    /// What a plain add of `path` would do.
    pub(crate) fn plain(path: PathBuf) -> OnDisk {
        OnDisk { path, ..OnDisk::default() }
    }

    pub(crate) fn absolute(&self, root: &Root) -> PathBuf {
        root.absolute(&root.dir.join(&self.path))
    }

    pub(crate) fn patterns(&self, root: &Root) -> Result<Excludes> {
        Excludes::new(&root.seen_from(&self.current), &self.absolute(root), &self.excludes)
    }
}

impl Tracked {
    /// What the file says. If it is absent or damaged, nothing is known.
    pub(crate) fn load(history: History<'_>) -> Result<Tracked> {
        let Ok(repository) = history.refs.repository() else { return Ok(Tracked::default()) };
        let bytes = disk::read(&repository.dir.join(FILE))?;
        Ok(bytes.and_then(|bytes| Tracked::parse(&bytes)).unwrap_or_default())
    }

    /// Changes the file, one process at a time.
    pub(crate) fn update(
        history: History<'_>,
        sync: bool,
        change: impl FnOnce(&mut Tracked) -> Result<()>,
    ) -> Result<()> {
        let (dir, disk) = (&history.refs.repository()?.dir, Disk { sync, ..history.odb.disk });
        let _lock = disk.lock(&dir.join(LOCK))?;
        let old = Tracked::load(history)?;
        let mut new = old.clone();
        change(&mut new)?;
        if new == old {
            return Ok(());
        }
        // The folder is not synced: if a power cut brings the old file back, an add only seems older.
        let (path, mut file) = (dir.join(FILE), disk.temp_file(dir, Access::Writable)?);
        file.write_all(&new.to_bytes()).map_err(Error::io("write", &path))?;
        file.persist(&path)
    }

    /// Notes one argument of an add, which `is_whole` if nothing in that add failed.
    pub(crate) fn note(
        &mut self,
        root: &Root,
        source: &Source<'_>,
        options: &AddOptions,
        is_whole: bool,
    ) {
        let is_dated = options.time.is_some() || options.date_by_mtime;
        // A file under another name is most likely a download, and a dated folder an old copy.
        let stays = match source.renamed_to {
            None => source.kind != Type::Stream,
            Some(_) => source.kind == Type::Folder && !is_dated,
        };
        if stays && source.kind == Type::Folder {
            let is_inside =
                |name: &[u8]| name != source.name && name::is_within(name, &source.name);
            self.0.retain(|name, entry| !is_inside(name) || entry.on_disk.is_none());
        }
        let entry = self.0.entry(source.name.clone()).or_default();
        entry.time = is_whole.then(now).or(entry.time);
        if stays {
            let from_root = |path: &Path| {
                let path = root.absolute(path);
                path.strip_prefix(&root.dir).unwrap_or(&path).to_owned()
            };
            let mut on_disk = OnDisk::plain(from_root(source.path));
            on_disk.is_named = options.name.is_some();
            if source.kind == Type::Folder && !options.excludes.is_empty() {
                on_disk.current = from_root(Path::new(""));
                on_disk
                    .excludes
                    .extend(options.excludes.iter().filter(|it| !it.contains('\0')).cloned());
            }
            entry.on_disk = Some(on_disk);
        }
    }

    /// The names that are on disk, with how each was added.
    pub(crate) fn on_disk(&self) -> impl Iterator<Item = (&Vec<u8>, &OnDisk)> {
        self.0.iter().filter_map(|(name, entry)| Some((name, entry.on_disk.as_ref()?)))
    }

    /// When anything at, above or below `name` was last added.
    pub(crate) fn last_add(&self, name: &[u8]) -> Option<i64> {
        let near = self.0.iter().filter(|(other, _)| name::overlap(name, other).is_some());
        near.filter_map(|(_, entry)| entry.time).max()
    }

    pub(crate) fn parse(bytes: &[u8]) -> Option<Tracked> {
        let mut entries = Vec::<(Vec<u8>, Entry)>::new();
        for field in side_file::body(bytes, MAGIC)?.split_inclusive(|&byte| byte == 0) {
            let (&letter, value) = field.strip_suffix(b"\0")?.split_first()?;
            if letter == b'n' {
                entries.push((name::parse(value).ok()?, Entry::default()));
                continue;
            }
            let (Entry { time, on_disk }, path) =
                (&mut entries.last_mut()?.1, value.to_path().ok());
            match letter {
                b't' => *time = Some(value.to_str().ok()?.parse().ok()?),
                b'p' => *on_disk = Some(OnDisk::plain(path?.to_owned())),
                b'f' => on_disk.as_mut()?.is_named = true,
                b'c' => on_disk.as_mut()?.current = path?.to_owned(),
                b'x' => on_disk.as_mut()?.excludes.push(value.to_str().ok()?.to_owned()),
                _ => return None,
            }
        }
        Some(Tracked(entries.into_iter().collect()))
    }

    pub(crate) fn to_bytes(&self) -> Vec<u8> {
        let mut bytes = MAGIC.to_vec();
        let mut push = |letter: u8, value: &[u8]| bytes.extend([&[letter], value, b"\0"].concat());
        for (name, Entry { time, on_disk }) in &self.0 {
            push(b'n', name);
            time.inspect(|time| push(b't', time.to_string().as_bytes()));
            let Some(OnDisk { path, is_named, current, excludes }) = on_disk else { continue };
            push(b'p', path.as_os_str().as_encoded_bytes());
            if *is_named {
                push(b'f', b"");
            }
            if !current.as_os_str().is_empty() {
                push(b'c', current.as_os_str().as_encoded_bytes());
            }
            excludes.iter().for_each(|pattern| push(b'x', pattern.as_bytes()));
        }
        side_file::seal(bytes)
    }
}
