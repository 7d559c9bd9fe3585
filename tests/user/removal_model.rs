//! Random commands on two machines that share a bucket, played against sets of versions.

use std::collections::BTreeSet;
use std::time::Duration;

use deltastore::{
    AddOptions, ForgetOptions, ObjectId, PackFormat, PackOptions, Remote, RemoteOptions, Store,
    VerifyOptions,
};

use crate::sandbox::{Sandbox, noise};

const NAMES: [&str; 3] = ["a", "d/b", "d/c"];

/// All that one copy has heard of. Each part only grows, and copies merge by union.
#[derive(Clone, Default)]
struct Knowledge {
    added: BTreeSet<(&'static str, ObjectId)>,
    records: BTreeSet<Record>,
}

/// A removal or an undo, after how many others. Two machines can make the very same one.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
enum Record {
    Forget(usize, Vec<ObjectId>),
    Purge(usize, ObjectId),
    Undo(usize, Box<Record>),
}

impl Knowledge {
    fn learn(&mut self, other: &Knowledge) {
        self.added.extend(&other.added);
        self.records.extend(other.records.iter().cloned());
    }

    fn versions(&self, name: &str) -> BTreeSet<ObjectId> {
        let is_undone = |record: &Record| {
            self.records
                .iter()
                .any(|it| matches!(it, Record::Undo(_, undone) if **undone == *record))
        };
        let takes = |record: &Record, id: ObjectId| match record {
            Record::Forget(_, gone) => gone.contains(&id) && !is_undone(record),
            Record::Purge(_, gone) => *gone == id,
            Record::Undo(..) => false,
        };
        let own = self.added.iter().filter(|added| added.0 == name).map(|added| added.1);
        own.filter(|&id| !self.records.iter().any(|record| takes(record, id))).collect()
    }

    #[track_caller]
    fn check(&self, store: &Store) {
        for name in NAMES {
            let found = listed(store, name);
            found.iter().for_each(|&id| drop(store.read(id).unwrap()));
            let expected = self.versions(name);
            // A removal can reorder what two machines added at once. A merge then lists again
            // the version that it made current.
            let log = store.log(name).map(|log| log.versions).unwrap_or_default();
            let merges = log.iter().filter(|version| version.message == b"Merge").count();
            let repeats = found.len().saturating_sub(expected.len()).min(merges);
            assert_eq!(
                (found.len() - repeats, BTreeSet::from_iter(found)),
                (expected.len(), expected),
                "{name}"
            );
        }
    }
}

fn listed(store: &Store, name: &str) -> Vec<ObjectId> {
    (1..).map_while(|number| store.resolve(format!("{name}@{number}")).ok()).collect()
}

struct Machine {
    sandbox: Sandbox,
    store: Store,
    remote: Remote,
    knows: Knowledge,
    /// Its own forgets that an undo would now take back, the next one last.
    undoable: Vec<Record>,
}

impl Machine {
    fn new(url: &str) -> Machine {
        let (sandbox, mut options) = (Sandbox::new(), RemoteOptions::default());
        (options.cache_dir, options.grace) = (Some(sandbox.path("cache")), Duration::ZERO);
        let store = Store::open_or_create(sandbox.path(".store")).unwrap();
        let remote = Remote::open(url, &options).unwrap();
        Machine { sandbox, store, remote, knows: Knowledge::default(), undoable: Vec::new() }
    }

    fn play(&mut self, turn: usize, [action, name, choice]: [usize; 3], bucket: &mut Knowledge) {
        let (name, mut packing) = (NAMES[name % NAMES.len()], PackOptions::default());
        let (versions, number) = (listed(&self.store, name), self.knows.records.len());
        match action % 20 {
            0..=7 => {
                let mut options = AddOptions::default();
                // Some fill in the past.
                let time = 1_600_000_000 + 1000 * turn as i64 - 7001 * (choice % 8 / 7) as i64;
                (options.no_sync, options.time) = (true, (choice % 16 > 3).then_some(time));
                let text = format!("{}{turn}", "the same start\n".repeat(9));
                let mut report = self.store.add_reader(name, text.as_bytes(), &options).unwrap();
                self.knows.added.insert((name, report.added.remove(0).unwrap().id));
            }
            8 | 9 if versions.len() > 1 + choice % 2 => {
                let mut options = ForgetOptions::default();
                options.keep.last = 1 + choice as u32 % 2;
                self.store.forget(&[name], &options).unwrap();
                let (older, kept) = versions.split_at(versions.len() - 1 - choice % 2);
                let gone = older.iter().filter(|id| !kept.contains(id));
                let record = Record::Forget(number, gone.copied().collect());
                self.knows.records.insert(record.clone());
                self.undoable.push(record);
            }
            10 if !self.undoable.is_empty() => {
                self.store.undo_forget().unwrap();
                let undone = self.undoable.pop().unwrap();
                self.knows.records.insert(Record::Undo(number, undone.into()));
            }
            11 if !versions.is_empty() => {
                let id = versions[choice % versions.len()];
                self.store
                    .purge(&self.store.plan_purge(&[id.to_string()]).unwrap(), &packing)
                    .unwrap();
                self.knows.records.insert(Record::Purge(number, id));
                self.undoable.clear();
            }
            12 | 13 => {
                packing.format =
                    [PackFormat::Git, PackFormat::Dense, PackFormat::Max].get(choice % 5).copied();
                if choice % 2 == 0 {
                    packing.grace = Duration::ZERO;
                    self.undoable.clear();
                }
                self.store.pack(&packing).unwrap();
            }
            14..=16 if !self.knows.added.is_empty() => self.push(bucket),
            17 | 18 if !bucket.added.is_empty() => self.pull(bucket),
            19 if !bucket.added.is_empty() => drop(self.remote.pack(&packing).unwrap()),
            _ => {}
        }
        self.knows.check(&self.store);
    }

    fn push(&mut self, bucket: &mut Knowledge) {
        self.store.push(&self.remote, &PackOptions::default()).unwrap();
        bucket.learn(&self.knows);
        bucket.check(&Store::open_remote(&self.remote).unwrap());
    }

    fn pull(&mut self, bucket: &Knowledge) {
        self.store.pull(&self.remote, &PackOptions::default()).unwrap();
        self.knows.learn(bucket);
        self.undoable.clear();
    }
}

#[test]
fn every_copy_has_the_versions_that_nobody_has_removed() {
    let games = std::env::var("STORE_MODEL_GAMES").map_or(4, |games| games.parse().unwrap());
    // In game 27 both machines forget the same versions, and one undoes that. In game 43, by the
    // clock's luck, a forget keeps a version that a merge lists again, and the past is filled in.
    for seed in BTreeSet::from_iter((1..=games).chain([27, 43])) {
        let (shared, mut bucket) = (Sandbox::new(), Knowledge::default());
        let url = format!("file://{}", shared.path("bucket").display());
        let mut machines = [Machine::new(&url), Machine::new(&url)];
        for (turn, dice) in noise(seed, 4 * 90).chunks(4).enumerate() {
            let [who, action, name, choice] = [0, 1, 2, 3].map(|at| usize::from(dice[at]));
            println!(
                "game {seed}, turn {turn}: {} does {}, {name}, {choice}",
                who % 2,
                action % 20
            );
            machines[who % 2].play(turn, [action, name, choice], &mut bucket);
        }
        machines.iter_mut().for_each(|machine| machine.push(&mut bucket));
        for machine in &mut machines {
            machine.pull(&bucket);
            bucket.check(&machine.store);
            assert!(machine.store.verify(&VerifyOptions::default()).unwrap().problems.is_empty());
            machine.sandbox.store(&["pack", "--git"]).ok();
            machine.sandbox.fsck();
        }
        assert_eq!(listed(&machines[0].store, "a"), listed(&machines[1].store, "a"));
    }
}
