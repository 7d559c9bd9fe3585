//! Dated adds give, in any order, what adding them in order of date gives.

use std::fmt::Write;
use std::fs;

use deltastore::{AddOptions, PackOptions, Remote, RemoteOptions, RestoreOptions, Store};

use crate::sandbox::{Sandbox, noise};

const FILES: [&str; 6] = ["a", "b", "d/a", "d/b", "d/e/f", "d/e/g"];
const FOLDERS: [&str; 3] = ["", "d", "d/e"];
/// Names that are never on disk.
const PIPED: [&str; 2] = ["p", "d/q"];
const DAY: i64 = 86_400;

/// One run of `add`.
#[derive(Clone, Debug)]
struct Add {
    /// None for now.
    time: Option<i64>,
    names: Vec<&'static str>,
    /// For each of [`FILES`], one of a few contents; 0 if it is absent.
    disk: [usize; FILES.len()],
    message: Option<String>,
}

struct Dice(std::vec::IntoIter<u8>);

impl Dice {
    fn roll(&mut self, sides: usize) -> usize {
        usize::from(self.0.next().unwrap()) % sides
    }

    /// Adds in order of date, some on the same day. Without `folders` nothing is ever deleted.
    fn adds(&mut self, folders: bool) -> Vec<Add> {
        let (mut day, mut disk) = (20_000, [1; FILES.len()]);
        let mut add = |nth: usize| {
            day += if folders { self.roll(4).min(1) as i64 } else { 1 };
            (0..2).for_each(|_| disk[self.roll(FILES.len())] = self.roll(3));
            let files = [self.roll(FILES.len()), self.roll(FILES.len())];
            let names = match self.roll(8) {
                0..4 if folders => vec![FOLDERS[self.roll(FOLDERS.len())]],
                4 => vec![PIPED[self.roll(PIPED.len())]],
                kind => {
                    let files = &files[..if kind == 5 && files[0] != files[1] { 2 } else { 1 }];
                    files.iter().for_each(|&file| disk[file] = disk[file].max(1));
                    files.iter().map(|&file| FILES[file]).collect()
                }
            };
            let message = (self.roll(2) == 0).then(|| format!("number {nth}"));
            Add { time: Some(day * DAY), names, disk, message }
        };
        (0..12).map(&mut add).collect()
    }

    /// Another order, in which adds of the same date are as they were.
    fn shuffled(&mut self, adds: &[Add]) -> Vec<Add> {
        let mut times: Vec<_> = adds.iter().map(|add| add.time).collect();
        (1..times.len()).rev().for_each(|at| times.swap(at, self.roll(at + 1)));
        let mut left = adds.to_vec();
        let mut next = |time| left.remove(left.iter().position(|add| add.time == time).unwrap());
        times.into_iter().map(&mut next).collect()
    }
}

struct Machine(Sandbox);

impl Machine {
    fn new() -> Machine {
        let machine = Machine(Sandbox::new());
        Store::open_or_create(machine.0.path("w/.store")).unwrap();
        machine
    }

    fn store(&self) -> Store {
        Store::open(self.0.path("w/.store")).unwrap()
    }

    fn add(&self, add: &Add) {
        fs::create_dir_all(self.0.path("w/d/e")).unwrap();
        for (name, content) in FILES.iter().zip(add.disk) {
            let path = self.0.path("w").join(name);
            fs::remove_file(&path).ok();
            if content > 0 {
                fs::write(path, "text\n".repeat(content)).unwrap();
            }
        }
        let mut options = AddOptions::default();
        (options.time, options.message, options.no_sync) = (add.time, add.message.clone(), true);
        let paths: Vec<_> = add.names.iter().map(|name| self.0.path("w").join(name)).collect();
        let report = match add.names[0] {
            name if PIPED.contains(&name) => {
                self.store().add_reader(name, add.disk[0].to_string().as_bytes(), &options)
            }
            _ => self.store().add(&paths, &options),
        };
        assert!(report.unwrap().added.iter().all(Result::is_ok));
    }

    fn check_with_git(&self) {
        let script = "cd w; git --git-dir=.store fsck --strict --no-dangling 2>&1
            git --git-dir=.store rev-parse main^{tree}; store --json log";
        let printed = self.0.sh(script).ok();
        let (tree, log) = printed.split_once('\n').unwrap();
        let log: serde_json::Value = serde_json::from_str(log).unwrap();
        assert_eq!(log["versions"][0]["id"], tree, "Git sees the newest snapshot");
    }
}

/// The answers of every call that reads history, less what depends on how objects are stored.
fn answers(store: &Store) -> String {
    let mut out = String::new();
    let past = |time: i64| time.min(20_100 * DAY);
    let restored = tempfile::tempdir().unwrap();
    for name in FILES.iter().chain(&FOLDERS).chain(&PIPED) {
        let versions = store.log(name).map(|log| log.versions).unwrap_or_default();
        for it in &versions {
            let message = String::from_utf8_lossy(&it.message);
            writeln!(
                out,
                "{name}: {:?} {:?} {} {:?} {message}",
                it.number,
                it.id,
                past(it.time),
                it.size
            )
            .unwrap();
        }
        let count = versions.iter().filter_map(|version| version.number).max().unwrap_or(0);
        let numbers = (1..=count + 1).flat_map(|n| [n.to_string(), format!("-{n}")]);
        let days = (2..16).step_by(2).map(|day| format!("2024-10-{day:02}T12:00Z"));
        for when in numbers.chain(days).chain(["now", ""].map(String::from)) {
            let version = format!("{name}@{when}");
            let content = store.resolve(&version).and_then(|id| store.read(id)).ok();
            let listed = store.list(&version).unwrap_or_default().into_iter();
            let listed: Vec<_> =
                listed.map(|entry| (String::from_utf8(entry.name), entry.id)).collect();
            writeln!(
                out,
                "{version}: {:?} {listed:?}",
                content.map(|bytes| crc32fast::hash(&bytes))
            )
            .unwrap();
        }
        if count > 1 {
            let (old, to) = (
                format!("{name}@{}", count / 2),
                restored.path().join(format!("to-{}", name.replace('/', "-"))),
            );
            let mut options = RestoreOptions::default();
            options.to = Some(to);
            writeln!(out, "{old}: {:?}", store.restore(&old, &options).unwrap().written).unwrap();
        }
    }
    let stats = store.stats().unwrap();
    let mut names: Vec<_> =
        stats.names.iter().map(|it| (&it.name, it.versions, it.original_bytes)).collect();
    names.sort();
    let growth: Vec<_> = stats.growth.iter().map(|it| (past(it.time), it.version_bytes)).collect();
    let totals = [stats.snapshots, stats.versions, stats.version_bytes, stats.original_bytes];
    writeln!(out, "{totals:?}\n{names:?}\n{growth:?}").unwrap();
    out
}

/// What the command prints, with folders and snapshots given by id to a process that is new.
fn printed(machine: &Machine) -> String {
    let script = r#"cd w; field() { store --json log | grep -o "\"$1\":\"[0-9a-f]*" | cut -d'"' -f4; }
        for id in $(field id | head -4); do store ls ${id:0:10}; store cat -s $id; done
        for id in $(field snapshot | tail -3); do store ls $id; done
        store diff @1 @2; store diff @2 @now; field id | store cat --batch | cksum
        store restore @2 --to ../two; store restore @now --to ../now; cd ..; grep -r '' two now | sort"#;
    machine.0.sh(script).ok()
}

#[track_caller]
fn assert_same(expected: &str, found: &str, story: &impl std::fmt::Debug) {
    for (expected, found) in expected.lines().zip(found.lines()) {
        assert_eq!(expected, found, "{story:?}");
    }
    assert_eq!(expected.len(), found.len(), "{story:?}");
}

fn games(usual: u64) -> impl Iterator<Item = Dice> {
    let games = std::env::var("STORE_MODEL_GAMES").map_or(usual, |games| games.parse().unwrap());
    (1..=games).map(|seed| Dice(noise(seed, 1024).into_iter())).inspect(|_| println!("next game"))
}

fn played(adds: &[Add]) -> Machine {
    let machine = Machine::new();
    adds.iter().for_each(|add| machine.add(add));
    machine
}

#[test]
fn any_order_gives_what_adding_in_order_does() {
    for mut dice in games(10) {
        let mut adds = dice.adds(true);
        // The last may be an ordinary add, made before some of the older versions are filled in.
        let undated = adds.pop_if(|_| dice.roll(2) == 0).map(|add| Add { time: None, ..add });
        let mut shuffled = dice.shuffled(&adds);
        shuffled.splice(0..0, undated.clone());
        adds.extend(undated);
        let (ordered, filled) = (played(&adds), played(&shuffled));
        assert_same(&answers(&ordered.store()), &answers(&filled.store()), &shuffled);
        assert_same(&printed(&ordered), &printed(&filled), &shuffled);
        filled.check_with_git();
    }
}

#[test]
fn so_does_any_order_on_two_machines() {
    for (game, mut dice) in games(8).enumerate() {
        // Whole folders are added by one machine, since another's files are never deleted.
        let folders = game % 2 == 0;
        let adds = dice.adds(folders);
        let (machines, shared) = ([Machine::new(), Machine::new()], Sandbox::new());
        let mut options = RemoteOptions::default();
        options.cache_dir = Some(shared.path("cache"));
        let remote =
            Remote::open(format!("file://{}", shared.path("bucket").display()), &options).unwrap();
        let mut options = PackOptions::default();
        options.effort = 1;
        let push = |machine: &Machine| drop(machine.store().push(&remote, &options).unwrap());
        let pull = |machine: &Machine| drop(machine.store().pull(&remote, &options).unwrap());
        let shuffled = dice.shuffled(&adds);
        for add in &shuffled {
            let machine = &machines[if folders { 0 } else { dice.roll(2) }];
            machine.add(add);
            if dice.roll(4) == 0 {
                push(machine);
                pull(&machines[dice.roll(2)]);
            }
        }
        machines.iter().for_each(push);
        machines.iter().for_each(pull);
        let expected = answers(&played(&adds).store());
        for store in
            [machines[0].store(), machines[1].store(), Store::open_remote(&remote).unwrap()]
        {
            assert_same(&expected, &answers(&store), &shuffled);
        }
        machines.iter().for_each(Machine::check_with_git);
    }
}
