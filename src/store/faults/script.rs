//! The life of a store as a list of commands, and the check of what they promised.

use std::ffi::OsString;
use std::fs;
use std::path::{Path, PathBuf};
use std::time::Duration;

use tempfile::TempDir;

use crate::disk::simulator::{Image, Simulator};
use crate::error::{Error, Result};
use crate::odb::config::Config;
use crate::{
    AddOptions, ForgetOptions, HashKind, Kind, ObjectId, PackFormat, PackOptions, Retention, Store,
    VerifyOptions,
};

#[derive(Clone, Copy, Debug)]
pub(super) enum Command {
    /// Adds this version of a file.
    Add(usize),
    AddUnsynced(usize),
    /// Adds a folder of so many files that they are written as a pack.
    AddMany,
    /// Makes the file count as a large one from now on.
    LowerThreshold,
    Pack(PackFormat),
    Import,
    Repair,
    /// Keeps the last two versions of the file, so that this one goes.
    Forget(usize),
    /// Brings this version back.
    Undo(usize),
    Purge(usize),
    /// Packs with no grace period.
    Reclaim,
}

impl Command {
    /// Whether a promise no longer holds once this has begun.
    pub(super) fn ends(self, promise: &Promise) -> bool {
        use Command::{Forget, Purge, Undo};
        matches!(self, Forget(version) | Purge(version) | Undo(version) if promise.id == id_of(version))
    }
}

/// For each format, the disk that [`REMOVALS`] start from, and what it holds.
pub(super) fn before_removals() -> [(Image, Vec<Promise>); 3] {
    [PackFormat::Git, PackFormat::Dense, PackFormat::Max].map(|format| {
        after(&[Command::Add(1), Command::Add(2), Command::Add(3), Command::Pack(format)])
    })
}

/// Takes every path by which a version leaves, or comes back.
pub(super) const REMOVALS: [Command; 5] =
    [Command::Forget(1), Command::Undo(1), Command::Forget(1), Command::Reclaim, Command::Purge(2)];

/// Takes every path by which a store changes: each kind of add, and each kind
/// of pack both made anew and written behind the last.
pub(super) const LIFE: [Command; 13] = [
    Command::Import,
    Command::Add(1),
    Command::Add(2),
    Command::Pack(PackFormat::Git),
    Command::Add(1),
    Command::Pack(PackFormat::Git),
    Command::Pack(PackFormat::Dense),
    Command::Add(3),
    Command::Pack(PackFormat::Dense),
    Command::Pack(PackFormat::Git),
    Command::AddMany,
    Command::Pack(PackFormat::Git),
    Command::Import,
];

/// Takes every path into and out of a large pack: a conversion, a delta, the handing of a poor
/// delta to the planner, and the way back to Git's format.
pub(super) const LARGE_LIFE: [Command; 9] = [
    Command::Add(1),
    Command::LowerThreshold,
    Command::Pack(PackFormat::Dense),
    Command::Add(ALL_CHANGED),
    Command::Pack(PackFormat::Dense),
    Command::Add(2),
    Command::Add(3),
    Command::Add(2),
    Command::Pack(PackFormat::Git),
];

/// Takes a large file through Git's format: a forward delta, one on a pack's last, and a removal.
pub(super) const FORWARD_LIFE: [Command; 7] = [
    Command::LowerThreshold,
    Command::Add(1),
    Command::Add(2),
    Command::Pack(PackFormat::Git),
    Command::Add(3),
    Command::Pack(PackFormat::Git),
    Command::Purge(2),
];

/// Imports into a large pack. The store has no branch yet, since an import merges nothing.
pub(super) const LARGE_IMPORT: [Command; 3] =
    [Command::LowerThreshold, Command::Pack(PackFormat::Dense), Command::Import];

/// The version of the file that shares no line with the others.
const ALL_CHANGED: usize = 9;

/// The disk that [`REMOVALS`] start from, with each version in a large pack, and what it holds.
pub(super) fn before_large_removals() -> (Image, Vec<Promise>) {
    let start = [Command::LowerThreshold, Command::Pack(PackFormat::Dense)];
    after(&[&start[..], &[1, 2, 3].map(Command::Add)].concat())
}

/// The disk of a new machine after some commands, and what they promised.
pub(super) fn after(commands: &[Command]) -> (Image, Vec<Promise>) {
    let (machine, sources) = (Machine::new(&Image::default()), Sources::new());
    let promises = commands.iter().flat_map(|&it| machine.run(it, &sources).unwrap()).collect();
    let image = machine.disk.state().present();
    (image, promises)
}

/// What a command that succeeded has said of a version.
#[derive(Clone)]
pub(super) struct Promise {
    name: &'static str,
    id: ObjectId,
    fate: Fate,
}

#[derive(Clone, Copy, PartialEq)]
enum Fate {
    Stored,
    Forgotten,
    Purged,
}

fn id_of(version: usize) -> ObjectId {
    HashKind::Sha1.object_id(Kind::Blob, text(version, 40).as_bytes())
}

/// The user's files, and a store to import from.
pub(super) struct Sources(TempDir);

/// A store on a simulated disk.
pub(super) struct Machine {
    pub disk: Simulator,
    pub folder: TempDir,
}

/// A folder in memory if there is one, where thousands of syncs cost nothing.
pub(super) fn scratch() -> TempDir {
    tempfile::tempdir_in("/dev/shm").or_else(|_| tempfile::tempdir()).unwrap()
}

fn text(version: usize, lines: usize) -> String {
    (0..lines)
        .map(|line| {
            format!(
                "line {}\n",
                if line == 22 { version } else { line * line + version / ALL_CHANGED }
            )
        })
        .collect()
}

fn dated() -> AddOptions {
    AddOptions { time: Some(1), ..AddOptions::default() }
}

impl Sources {
    pub(super) fn new() -> Sources {
        let folder = scratch();
        fs::create_dir(folder.path().join("many")).unwrap();
        for number in 0..512 {
            fs::write(folder.path().join(format!("many/{number}")), text(number % 2, 10)).unwrap();
        }
        let other = Store::open_or_create(folder.path().join("other")).unwrap();
        other.add_reader("imported", text(0, 40).repeat(300).as_bytes(), &dated()).unwrap();
        Sources(folder)
    }
}

impl Machine {
    pub(super) fn new(image: &Image) -> Machine {
        let folder = scratch();
        image.write_to(folder.path());
        Machine { disk: Simulator::attach(folder.path()), folder }
    }

    pub(super) fn store(&self) -> PathBuf {
        self.folder.path().join("store")
    }

    /// Runs a command as a new process would. One thread keeps its operations in one order.
    pub(super) fn run(&self, command: Command, sources: &Sources) -> Result<Option<Promise>> {
        let pool = rayon::ThreadPoolBuilder::new().num_threads(1).build().unwrap();
        pool.install(|| run(&self.store(), command, sources.0.path()))
    }
}

fn run(path: &Path, command: Command, sources: &Path) -> Result<Option<Promise>> {
    let packing = |format| PackOptions { format, threads: 1, effort: 2, ..PackOptions::default() };
    if let Command::Repair = command {
        return Store::repair(path, &VerifyOptions::default()).map(|_| None);
    }
    let store = Store::open_or_create(path)?;
    let of_file = |version, fate| Some(Promise { name: "d/file", id: id_of(version), fate });
    let (name, mut report) = match command {
        Command::Forget(version) => {
            let keep = Retention { last: 2, ..Retention::default() };
            store.forget(&["d/file"], &ForgetOptions { keep, ..ForgetOptions::default() })?;
            return Ok(of_file(version, Fate::Forgotten));
        }
        // When these are run again, the first run may have left them nothing to do.
        Command::Undo(version) => {
            return match store.undo_forget() {
                Ok(_) | Err(Error::Refused { .. }) => Ok(of_file(version, Fate::Stored)),
                Err(error) => Err(error),
            };
        }
        Command::Purge(version) => {
            match store.plan_purge(&[id_of(version).to_string()]) {
                Err(Error::NotFound { .. }) => {}
                plan => store.purge(&plan?, &packing(None))?,
            }
            return Ok(of_file(version, Fate::Purged));
        }
        Command::LowerThreshold => {
            let (disk, config) = (store.odb.disk, path.join("config"));
            let text = Config::edit(&Config::read(&config)?.1, "store", "largeFrom", Some("200"));
            return disk.write(&config, &text.unwrap()).map(|()| None);
        }
        Command::Reclaim => {
            return store
                .pack(&PackOptions { grace: Duration::ZERO, ..packing(None) })
                .map(|_| None);
        }
        Command::Add(version) | Command::AddUnsynced(version) => {
            let options =
                AddOptions { no_sync: matches!(command, Command::AddUnsynced(_)), ..dated() };
            ("d/file", store.add_reader("d/file", text(version, 40).as_bytes(), &options)?)
        }
        Command::AddMany => {
            let options = AddOptions { name: Some(OsString::from("many")), ..dated() };
            ("many", store.add(&[sources.join("many")], &options)?)
        }
        Command::Pack(format) => return store.pack(&packing(Some(format))).map(|_| None),
        Command::Import | Command::Repair => {
            let other = Store::open(sources.join("other"))?;
            store.import(&other, &packing(None))?;
            return Ok(Some(Promise {
                name: "imported",
                id: other.resolve("imported")?,
                fate: Fate::Stored,
            }));
        }
    };
    report.failures.pop().map_or(Ok(()), Err)?;
    Ok(Some(Promise { name, id: report.added.remove(0)?.id, fate: Fate::Stored }))
}

/// Checks that each stored id reads, which checks its hash, and is a version of its name; that
/// no other is one; and that what was purged does not read.
pub(super) fn check_promises(path: &Path, promises: &[Promise]) -> Result<(), String> {
    if promises.is_empty() {
        return Ok(());
    }
    let store = Store::open(path).map_err(|error| error.to_string())?;
    for Promise { name, id, fate } in promises {
        match (fate, store.read(*id)) {
            (Fate::Stored, Err(error)) => return Err(error.to_string()),
            (Fate::Purged, Ok(_)) => return Err(format!("{id} is still stored")),
            _ => {}
        }
        let mut versions = (1..).map_while(|number| store.resolve(format!("{name}@{number}")).ok());
        if versions.any(|version| version == *id) != (*fate == Fate::Stored) {
            return Err(format!("the history of {name} is wrong about {id}"));
        }
    }
    Ok(())
}

/// As [`check_promises`]. The store must verify too, and Git must not take a dense one for its own.
pub(super) fn check_sound(path: &Path, promises: &[Promise]) -> Result<(), String> {
    check_promises(path, promises)?;
    let store = Store::open_or_create(path).map_err(|error| error.to_string())?;
    let report = store.verify(&VerifyOptions::default()).map_err(|error| error.to_string())?;
    report.problems.first().map_or(Ok(()), |problem| Err(problem.to_string()))?;
    let is_dense =
        store.odb.packs().all.iter().any(|pack| PackFormat::of(&**pack) != PackFormat::Git);
    if is_dense && store.repository().unwrap().config.get("extensions.storepacks").is_none() {
        return Err("the config does not tell of a dense pack".to_owned());
    }
    let has_large = store.odb.packs().all.iter().any(|pack| pack.as_large().is_some());
    if has_large && store.repository().unwrap().config.get("store.format") == Some("1") {
        return Err("older releases would not refuse a large pack".to_owned());
    }
    Ok(())
}

/// Runs `check` on the store in an image.
pub(super) fn on_image<T>(image: &Image, check: impl FnOnce(&Path) -> T) -> T {
    let folder = scratch();
    image.write_to(folder.path());
    check(&folder.path().join("store"))
}

/// The temporary files and Git locks under `dir`, and the packs and indexes that lack each other.
pub(super) fn litter(dir: &Path) -> Vec<PathBuf> {
    let mut found = Vec::new();
    for path in fs::read_dir(dir).into_iter().flatten().map(|entry| entry.unwrap().path()) {
        let is_litter = match path.extension().and_then(|ending| ending.to_str()) {
            Some("lock" | "keep") => true,
            Some("pack") => !path.with_extension("idx").exists(),
            Some("idx") => !path.with_extension("pack").exists(),
            Some("dense-idx") => !path.with_extension("dense").exists(),
            Some("parity") => ["dense", "large"].iter().all(|it| !path.with_extension(it).exists()),
            _ => is_temporary(&path),
        };
        found.extend(if is_litter { vec![path] } else { litter(&path) });
    }
    found
}

pub(super) fn is_temporary(path: &Path) -> bool {
    path.file_name().is_some_and(|name| name.as_encoded_bytes().starts_with(b"tmp_"))
}
