//! Makes each move on real stores and in the [model](super::model), and compares the two.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::path::PathBuf;
use std::time::Duration;

use super::model::{self, Copy, FILES, Files, Keep, NAMES, Name, Tag, Version};
use crate::history::refs::MAIN;
use crate::history::scope::{Role, Scope};
use crate::history::{Change, Node, set_now};
use crate::object::tree::Mode;
use crate::{
    AddOptions, ErrorKind, ForgetOptions, ObjectId, PackOptions, Remote, RemoteOptions,
    RestoreOptions, Store, VerifyOptions, When,
};

/// Every time in a game is a whole number of hours after this.
const START: i64 = 1_700_000_000;

/// What a user does to a file before an add.
#[derive(Clone, Copy, Debug)]
pub enum Edit {
    Nothing,
    Write(Name, u8),
    Delete(Name),
    Chmod(Name, u32),
    /// Gives the disk the current version of every file.
    Restore,
}

#[derive(Clone, Copy, Debug)]
pub enum Move {
    /// An edit, and an add of a file or of the folder: now, or dated with this hour.
    Add(Edit, Name, Option<i64>),
    /// Makes the folder on disk just what its version so many before the newest was.
    RollBack(usize),
    /// Sets the machine's clock to this hour.
    Clock(i64),
    /// Names the snapshot so many before the newest.
    Tag(usize),
    /// Deletes one of the machine's tags, whoever made it.
    Untag(usize),
    Push,
    Pull,
    /// Imports the next machine's store.
    Import,
    Forget(Name, Keep),
    PurgeName(Name),
    PurgeContent(u8),
    Undo,
    UndoPurge,
    /// Packs the store and the bucket, and frees the space of all that was removed.
    Pack,
}

/// A move, and the machine that makes it.
pub type Turn = (usize, Move);

struct Machine {
    folder: PathBuf,
    store: Store,
    remote: Remote,
    hour: i64,
    disk: Files,
    model: Copy,
}

pub struct Game {
    machines: Vec<Machine>,
    bucket: Copy,
    turns: usize,
    /// Each add's date, what it was given, and what it saw, for the laws.
    added: Vec<(i64, Name, Files)>,
    /// The files that each tag was given for.
    tagged: BTreeMap<Tag, Files>,
    has_purged: bool,
    has_forgotten: bool,
    _folder: tempfile::TempDir,
}

fn time(hour: i64) -> i64 {
    START + 3600 * hour
}

fn packing() -> PackOptions {
    PackOptions { effort: 1, ..PackOptions::default() }
}

impl Game {
    pub fn new(machines: usize) -> Game {
        let folder = tempfile::tempdir().unwrap();
        let machine = |number: usize| {
            let own = folder.path().join(number.to_string());
            fs::create_dir_all(own.join("d")).unwrap();
            fs::set_permissions(own.join("d"), fs::Permissions::from_mode(0o755)).unwrap();
            let cache_dir = Some(folder.path().join(format!("cache-{number}")));
            let options = RemoteOptions { cache_dir, grace: Duration::ZERO, ..Default::default() };
            let url = format!("file://{}/bucket", folder.path().display());
            let store = Store::open_or_create(own.join(".store")).unwrap();
            let (remote, disk, model) =
                (Remote::open(url, &options).unwrap(), Files::new(), Copy::default());
            let mut machine = Machine { folder: own, store, remote, hour: 10, disk, model };
            machine.write("d/k", Some((9, 0o644)));
            machine
        };
        let machines = (0..machines).map(machine).collect();
        let (bucket, added, tagged) = Default::default();
        Game {
            machines,
            bucket,
            turns: 0,
            added,
            tagged,
            has_purged: false,
            has_forgotten: false,
            _folder: folder,
        }
    }

    /// Makes one move, and compares the logs of the copy that it changes.
    pub fn play(&mut self, (who, next): Turn) {
        self.turns += 1;
        set_now(time(self.machines[who].hour));
        let other = (who + 1) % self.machines.len();
        let machine = &mut self.machines[who];
        match next {
            Move::Add(edit, name, hour) => {
                let seen = machine.add(edit, name, hour.map(time), self.turns);
                self.added.extend(seen);
            }
            Move::RollBack(back) => machine.roll_back(back),
            Move::Clock(hour) => return machine.hour = hour,
            Move::Tag(back) => self.tagged.extend(machine.tag(who, self.turns, back)),
            Move::Untag(choice) => machine.untag(choice),
            Move::Push if machine.model.is_empty() => return,
            Move::Push => {
                assert_eq!(
                    machine.store.push(&machine.remote, &packing()).unwrap().diverged.len(),
                    0
                );
                self.bucket.learn(&machine.model, true);
                return check_logs(&Store::open_remote(&machine.remote).unwrap(), &self.bucket);
            }
            Move::Pull if self.bucket.is_empty() => return,
            Move::Pull => {
                assert_eq!(
                    machine.store.pull(&machine.remote, &packing()).unwrap().diverged.len(),
                    0
                );
                machine.model.learn(&self.bucket, false);
            }
            Move::Import => {
                let [machine, source] = self.machines.get_disjoint_mut([who, other]).unwrap();
                machine.import(source);
            }
            Move::Forget(name, keep) => {
                self.has_forgotten = true;
                machine.forget(name, keep);
            }
            Move::PurgeName(name) => self.has_purged |= machine.purge(Some(name), None),
            Move::PurgeContent(digit) => self.has_purged |= machine.purge(None, Some(digit)),
            Move::Undo => {
                assert_eq!(is_done(machine.store.undo_forget()), machine.model.undo(false))
            }
            Move::UndoPurge => {
                assert_eq!(is_done(machine.store.undo_purge()), machine.model.undo(true))
            }
            Move::Pack => {
                let format = self.turns.is_multiple_of(3).then_some(crate::PackFormat::Dense);
                let options = PackOptions { grace: Duration::ZERO, format, ..packing() };
                machine.store.pack(&options).unwrap();
                machine.model.end_undo();
                if !self.bucket.is_empty() {
                    machine.remote.pack(&options).unwrap();
                }
            }
        }
        check_logs(&self.machines[who].store, &self.machines[who].model);
    }

    /// Lets every copy hear of everything, and then asks each all that can be asked.
    pub fn finish(mut self) {
        for next in [Move::Push, Move::Pull] {
            (0..self.machines.len()).for_each(|who| self.play((who, next)));
        }
        let first = &self.machines[0];
        for Machine { store, model, .. } in &self.machines {
            // Law 2. Only an undo on the way can make one pull bring back more than the one before.
            if model.places() == first.model.places() {
                NAMES.iter().for_each(|name| assert_eq!(model.log(name), first.model.log(name)));
            }
            check_dates_and_modes(store, model);
            self.check_tags(store, model);
            assert!(store.verify(&VerifyOptions::default()).unwrap().problems.is_empty());
        }
        self.check_all_were_added(&first.model);
    }

    /// Law 1: someone added each version of a file with that date, or its permissions.
    fn check_all_were_added(&self, model: &Copy) {
        for file in FILES {
            let log = model.log(file);
            for (at, version) in log.iter().enumerate() {
                let listed = version.files.get(file);
                let before = at.checked_sub(1).and_then(|at| log[at].files.get(file));
                // A forget may have taken the version whose mode this one changed.
                let other_mode = |mode: u32| Some(mode) != listed.map(|it| it.1);
                let mut seen = self.added.iter().filter_map(|(_, _, saw)| saw.get(file));
                let may_change_mode = before.is_none_or(|before| other_mode(before.1))
                    || self.has_forgotten && seen.any(|it| other_mode(it.1));
                let is_its_add = |(date, name, saw): &(i64, Name, Files)| {
                    let is_chmod = saw.get(file).zip(listed).is_some_and(|(saw, it)| saw.1 == it.1)
                        && may_change_mode;
                    *date == version.date
                        && model::is_within(file, name)
                        && (saw.get(file).map(|it| it.0) == listed.map(|it| it.0) || is_chmod)
                };
                assert!(self.added.iter().any(is_its_add), "nobody added {version:?}");
                assert!(at == 0 || log[at - 1].place < version.place, "{file} has a version twice");
            }
        }
    }

    /// No forget takes a file from a tag, on any machine.
    fn check_tags(&self, store: &Store, model: &Copy) {
        for tag in model.tags.keys().filter(|_| !self.has_purged) {
            let (argument, files) = (format!("@{}", tag.0), &self.tagged[tag]);
            let tree = store.resolve(&argument).unwrap();
            assert_eq!(contents_in(store, "", tree), contents(files), "{argument}");
        }
    }
}

/// Whether an undo found anything to take back.
fn is_done(outcome: crate::Result<i64>) -> bool {
    outcome.map_err(|error| assert!(error.to_string().contains("to undo"), "{error}")).is_ok()
}

impl Machine {
    fn write(&mut self, name: Name, file: Option<(u8, u32)>) {
        let path = self.folder.join(name);
        if self.disk.remove(name).is_some() {
            fs::remove_file(&path).unwrap();
        }
        if let Some((digit, mode)) = file {
            fs::write(&path, [b'0' + digit]).unwrap();
            fs::set_permissions(path, fs::Permissions::from_mode(mode)).unwrap();
            self.disk.insert(name, (digit, mode));
        }
    }

    fn add(
        &mut self,
        edit: Edit,
        name: Name,
        date: Option<i64>,
        turn: usize,
    ) -> Option<(i64, Name, Files)> {
        let on_disk = |machine: &Machine, file| machine.disk.get(file).copied();
        match edit {
            Edit::Nothing => {}
            Edit::Write(file, digit) => {
                self.write(file, Some((digit, on_disk(self, file).map_or(0o644, |it| it.1))))
            }
            Edit::Delete(file) => self.write(file, None),
            Edit::Chmod(file, mode) => self.write(file, on_disk(self, file).map(|it| (it.0, mode))),
            Edit::Restore => {
                self.model.current().into_iter().for_each(|(file, it)| self.write(file, Some(it)))
            }
        }
        let mut saw = self.disk.clone();
        saw.retain(|file, _| model::is_within(file, name));
        if saw.is_empty() {
            return None;
        }
        let (message, old_head) =
            (Some(format!("Turn {turn}")), self.store.location.head().unwrap());
        // Files change faster than their times do, so none may be taken for unchanged.
        let options =
            AddOptions { time: date, message, no_sync: true, reread: true, ..Default::default() };
        let unsaved = self.unsaved(name);
        let report = self.store.add(&[self.folder.join(name)], &options).unwrap();
        assert!(report.added[0].is_ok() && report.failures.is_empty());
        // Law 6: `status` lists just what an add then states.
        let current = self.model.current();
        let is_stated = |file: &Name| {
            let is_kept = report.kept.contains(&file.as_bytes().to_vec());
            model::is_within(file, name) && !is_kept && saw.get(file) != current.get(file)
        };
        let stated = FILES.into_iter().filter(is_stated).map(String::from);
        assert_eq!(unsaved, stated.collect(), "the status of {name}");
        let head = self.store.location.head().unwrap();
        let Some(head) = head.filter(|_| head != old_head) else {
            // An add that is the same as the last of its date, or changes nothing, may leave no trace.
            assert!(
                date.is_some()
                    || saw.iter().all(|(file, it)| self.model.current().get(file) == Some(it))
            );
            return None;
        };
        let commit = self.store.history().commit(head).unwrap();
        let is_fill = commit.scope.as_deref().map(Scope::role) == Some(Role::Fill);
        let identity = if is_fill { commit.parents[1] } else { head };
        let kept = FILES
            .into_iter()
            .filter(|file| report.kept.contains(&file.as_bytes().to_vec()))
            .collect();
        let (is_dated, date) = (date.is_some(), date.unwrap_or(time(self.hour)));
        let add =
            model::Add { date, is_dated, name, kept, saw: saw.clone(), heard: BTreeSet::new() };
        let before = self.model.clone();
        let (place, was_filled_in) = self.model.add(identity.to_string(), add);
        assert_eq!(is_fill, was_filled_in);

        // Law 5: filling in changes nothing after the next later version.
        for file in FILES {
            let old = before.log(file);
            if let Some(next) = old.iter().find(|version| version.place > place) {
                let after = |log: &[Version]| {
                    Vec::from_iter(log.iter().filter(|it| it.place > next.place).cloned())
                };
                let contents = |log: Vec<Version>| {
                    Vec::from_iter(log.iter().map(|it| (it.date, contents(&it.files))))
                };
                assert_eq!(contents(after(&self.model.log(file))), contents(after(&old)), "{file}");
            }
        }
        Some((date, name, saw))
    }

    fn roll_back(&mut self, back: usize) {
        let mut versions = self.model.log("d");
        versions.retain(|version| !version.files.is_empty());
        let Some(version) = versions.iter().rev().nth(back) else { return };
        let options = RestoreOptions { delete: true, force: true, ..Default::default() };
        self.store.restore(self.folder.join(format!("d@-{back}")), &options).unwrap();
        self.disk.retain(|file, _| *file == "f");
        self.disk.extend(&version.files);
        let on_disk = FILES.into_iter().filter_map(|file| {
            let (path, content) = (self.folder.join(file), fs::read(self.folder.join(file)).ok()?);
            Some((file, (content[0] - b'0', path.metadata().unwrap().permissions().mode() & 0o777)))
        });
        assert_eq!(Files::from_iter(on_disk), self.disk);
        // A forget by another machine may have left the version without the file that every add has.
        self.write("d/k", Some((9, 0o644)));
    }

    /// The files that `status` lists for a file or folder.
    fn unsaved(&self, name: Name) -> BTreeSet<String> {
        let status = self.store.status(&[self.folder.join(name)], &Default::default()).unwrap();
        let names = status.changes.into_iter().flat_map(|it| [Some(it.name), it.from]).flatten();
        names.map(|name| String::from_utf8(name).unwrap()).collect()
    }

    /// Each machine has one name that it uses again whenever that is free.
    fn tag(&mut self, who: usize, turn: usize, back: usize) -> Option<(Tag, Files)> {
        let mut name = format!("own{who}");
        if self.model.tags.keys().any(|tag| tag.0 == name) {
            name = format!("turn{turn}");
        }
        let (number, files) = self.model.tag((name.clone(), turn), back)?;
        let version = if back == 0 { String::new() } else { format!("@{number}") };
        self.store.tag(&name, version).unwrap();
        Some(((name, turn), files))
    }

    fn untag(&mut self, choice: usize) {
        if let Some(tag) = self.model.tags.keys().cycle().nth(choice).cloned() {
            self.store.delete_tag(&tag.0).unwrap();
            self.model.untag(tag);
        }
    }

    /// An import merges nothing: if both sides have added, it changes no version.
    fn import(&mut self, source: &Machine) {
        // Tags would then lead to adds that are on no branch, which the model has no word for.
        if source.model.tags.keys().any(|tag| !self.model.tags.contains_key(tag)) {
            return;
        }
        let report = self.store.import(&source.store, &packing()).unwrap();
        if report.diverged.iter().all(|(name, _)| name != MAIN) {
            self.model.learn(&source.model, false);
        }
    }

    fn forget(&mut self, name: Name, keep: Keep) {
        if self.model.log(name).is_empty() {
            return;
        }
        let mut options = ForgetOptions::default();
        match keep {
            Keep::Last(count) => options.keep.last = count as u32,
            Keep::Hourly(count) => options.keep.hourly = count as u32,
        }
        let names = Vec::from_iter((!name.is_empty()).then(|| self.folder.join(name)));
        self.store.forget(&names, &options).unwrap();

        // Law 3: a forget only filters.
        let before = self.model.clone();
        let kept = self.model.forget(name, keep, time(self.hour));
        let mut listed = self.model.log(name);
        listed.retain(|version| name.is_empty() || !version.files.is_empty());
        assert_eq!(listed, kept);
        assert_eq!(self.model.current(), before.current());
        for file in FILES {
            let (old, new) = (before.log(file), self.model.log(file));
            assert!(
                new.iter().all(|version| old.contains(version)),
                "{file}: {old:?} became {new:?}"
            );
            assert!(model::is_within(file, name) || old == new);
        }
    }

    /// Says whether there was anything to purge.
    fn purge(&mut self, name: Option<Name>, digit: Option<u8>) -> bool {
        let is_listed = |file| {
            let has = |version: &Version| {
                version.files.values().any(|it| digit.is_none_or(|digit| it.0 == digit))
            };
            name.is_none_or(|name| name == file) && self.model.log(file).iter().any(has)
        };
        if !FILES.into_iter().any(is_listed) {
            return false;
        }
        let id = digit.map(|digit| blob(&self.store, digit).to_string().into());
        let plan = self
            .store
            .plan_purge(&[id.unwrap_or_else(|| self.folder.join(name.unwrap()))])
            .unwrap();
        self.store.purge(&plan, &packing()).unwrap();
        self.model.purge(name, digit);
        let refs = self.store.location.all().unwrap();
        if !refs.keys().any(|name| name.starts_with(b"refs/store/undo/")) {
            self.model.end_undo();
        }
        true
    }
}

fn blob(store: &Store, digit: u8) -> ObjectId {
    store.odb.hash.object_id(crate::Kind::Blob, &[b'0' + digit])
}

fn contents(files: &Files) -> BTreeMap<String, u8> {
    files.iter().map(|(file, it)| (file.to_string(), it.0)).collect()
}

/// The content of each file in a version of `name`.
fn contents_in(store: &Store, name: Name, id: ObjectId) -> BTreeMap<String, u8> {
    let node = if FILES.contains(&name) { Node { mode: Mode::FILE, id } } else { Node::tree(id) };
    let changes = store.history().changes(Change { name: name.into(), old: None, new: Some(node) });
    let file = |change: Change| {
        let id = change.new.filter(|node| !node.is_tree())?.id;
        let digit = (0..10).find(|&digit| blob(store, digit) == id).unwrap();
        Some((String::from_utf8(change.name).unwrap(), digit))
    };
    changes.unwrap().into_iter().filter_map(file).collect()
}

/// The whole log of every name: dates, contents, deletions and the modes of files. And the tags.
fn check_logs(store: &Store, model: &Copy) {
    for name in NAMES {
        let versions = match store.versions(name) {
            Err(error) if error.kind() == ErrorKind::NotFound => Vec::new(),
            versions => versions.unwrap().map(Result::unwrap).collect(),
        };
        let expected = model.log(name);
        // A name that the branch lacks is looked up in the tags.
        if expected.is_empty() && !model.tags.is_empty() {
            continue;
        }
        let found = versions.iter().map(|version| {
            let files = version.id.map(|id| contents_in(store, name, id)).unwrap_or_default();
            ((version.time - START) / 3600, files, version.mode.filter(|_| FILES.contains(&name)))
        });
        let expected = expected.iter().map(|version| {
            (
                (version.date - START) / 3600,
                contents(&version.files),
                version.files.get(name).map(|it| it.1),
            )
        });
        assert_eq!(Vec::from_iter(found), Vec::from_iter(expected), "the log of {name:?}");
    }
    let tags = store.tags().unwrap().into_iter().map(|tag| String::from_utf8(tag.name).unwrap());
    assert_eq!(Vec::from_iter(tags), Vec::from_iter(model.tags.keys().map(|it| it.0.clone())));
    let tree = store.history().newest_tree().unwrap();
    let newest = tree.map(|tree| contents_in(store, "", tree)).unwrap_or_default();
    assert_eq!(newest, contents(&model.current()), "the files that Git sees");
}

/// The version at every date, and the modes that a restore of each version gives.
fn check_dates_and_modes(store: &Store, model: &Copy) {
    set_now(time(1000));
    for name in NAMES {
        let log = model.log(name);
        for date in
            log.iter().flat_map(|version| [version.date - 1, version.date]).collect::<BTreeSet<_>>()
        {
            let expected = log.iter().filter(|it| it.date <= date).max_by_key(|it| it.date);
            let expected = expected.filter(|it| name.is_empty() || !it.files.is_empty());
            let found =
                store.find(name, When::Time(date)).ok().map(|it| contents_in(store, name, it.id));
            assert_eq!(found, expected.map(|it| contents(&it.files)), "{name:?} at {date}");
        }
        let versions = log.iter().filter(|version| name.is_empty() || !version.files.is_empty());
        let numbered =
            versions.zip(1..).map(|(version, number)| (format!("{name}@{number}"), version));
        let current =
            log.last().filter(|it| !it.files.is_empty()).map(|it| (format!("{name}@"), it));
        for (argument, version) in numbered.chain(current) {
            let (place, node) = store.node(argument.as_ref()).unwrap();
            let record =
                store.version_record(argument.as_ref(), place.as_ref(), node).unwrap().record;
            for (file, &(_, mode)) in &version.files {
                let found = store.history().changes(Change {
                    name: name.into(),
                    old: None,
                    new: Some(node),
                });
                let kind = found
                    .unwrap()
                    .iter()
                    .find(|it| it.name == file.as_bytes())
                    .unwrap()
                    .new
                    .unwrap()
                    .mode;
                assert_eq!(kind == Mode::EXECUTABLE, mode == 0o755, "{file} in {argument}");
                assert_eq!(
                    record.get(file.as_bytes(), kind).mode,
                    Some(mode),
                    "{file} in {argument}"
                );
            }
        }
    }
}
