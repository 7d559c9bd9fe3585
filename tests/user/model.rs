//! Random commands, played against a list of the versions of each name.

use std::collections::BTreeMap;
use std::fs;
use std::time::Duration;

use deltastore::{
    AddOptions, Error, ForgetOptions, HashKind, PackFormat, PackOptions, Store, VerifyOptions,
};

use crate::sandbox::{Sandbox, noise};

const NAMES: [&str; 5] = ["a", "b.csv", "d/c", "d/e/f", "d/e/g"];

/// What a name holds now, and all that it has held.
#[derive(Default)]
struct Versions {
    present: bool,
    all: Vec<Vec<u8>>,
}

struct Game {
    sandbox: Sandbox,
    store: Store,
    model: BTreeMap<&'static str, Versions>,
    dice: std::vec::IntoIter<u8>,
}

impl Game {
    fn roll(&mut self, sides: usize) -> usize {
        usize::from(self.dice.next().unwrap()) % sides
    }

    /// Changes one of the user's files: to nothing, to some earlier content, or by an edit.
    fn edit(&mut self) -> &'static str {
        let name = NAMES[self.roll(NAMES.len())];
        let earlier: Vec<_> =
            self.model.values().flat_map(|versions| versions.all.clone()).collect();
        let mut content = fs::read(self.sandbox.path(name)).unwrap_or_default();
        match self.roll(8) {
            0 => content.clear(),
            1 if !earlier.is_empty() => content = earlier[self.roll(earlier.len())].clone(),
            _ => {
                let at = content.len() * self.roll(101) / 100;
                let end = content.len().min(at + self.roll(60));
                content.splice(at..end, noise(self.roll(256) as u64, 4 * self.roll(256)));
            }
        }
        self.sandbox.write(name, content);
        name
    }

    fn add(&mut self, path: &str) {
        let mut options = AddOptions::default();
        options.no_sync = true;
        let report = self.store.add(&[self.sandbox.path(path)], &options).unwrap();
        assert!(report.added[0].is_ok() && report.failures.is_empty());
        for name in NAMES.into_iter().filter(|name| name.starts_with(path)) {
            let (content, versions) =
                (fs::read(self.sandbox.path(name)).ok(), self.model.entry(name).or_default());
            let was_present = std::mem::replace(&mut versions.present, content.is_some());
            versions.all.extend(
                content.filter(|content| !was_present || versions.all.last() != Some(content)),
            );
        }
    }

    fn pack(&mut self) {
        let formats = [
            None,
            None,
            None,
            Some(PackFormat::Git),
            Some(PackFormat::Git),
            Some(PackFormat::Dense),
            Some(PackFormat::Dense),
            Some(PackFormat::Max),
        ];
        let mut options = PackOptions::default();
        (options.format, options.full) = (formats[self.roll(formats.len())], self.roll(4) == 0);
        (options.effort, options.depth) = (1 + self.roll(9) as u8, [0, 1, 3, 50][self.roll(4)]);
        // Half the time another process packs, and the open store is not told.
        let other = (self.roll(2) == 0).then(|| Store::open(self.store.path()).unwrap());
        other.as_ref().unwrap_or(&self.store).pack(&options).unwrap();
    }

    /// Thins one name. It is then taken back, or made final, or left for a later pack.
    fn forget(&mut self) {
        let (name, keep) = (NAMES[self.roll(NAMES.len())], 1 + self.roll(3));
        let Some(excess @ 1..) = self.model.get(name).and_then(|it| it.all.len().checked_sub(keep))
        else {
            return;
        };
        let (mut options, mut packing) = (ForgetOptions::default(), PackOptions::default());
        (options.keep.last, packing.grace) = (keep as u32, Duration::ZERO);
        self.store.forget(&[name], &options).unwrap();
        match self.roll(3) {
            0 => return self.store.undo_forget().map(drop).unwrap(),
            1 => drop(self.store.pack(&packing).unwrap()),
            _ => {}
        }
        self.model.get_mut(name).unwrap().all.drain(..excess);
    }

    fn play(&mut self) {
        match self.roll(19) {
            16.. => self.forget(),
            0..=7 => {
                let name = self.edit();
                self.add(name);
            }
            8..=10 => {
                self.edit();
                let deleted = NAMES[2 + self.roll(3)];
                fs::remove_file(self.sandbox.path(deleted)).ok();
                self.add("d");
            }
            11..=13 => self.pack(),
            14 => {
                self.sandbox
                    .sh("rm -rf .store/store-cache .store/objects/info/* .store/objects/pack/*idx")
                    .ok();
                assert!(
                    Store::repair(self.store.path(), &VerifyOptions::default())
                        .unwrap()
                        .problems
                        .is_empty()
                );
            }
            _ => {
                let copy = Store::init(self.sandbox.path("copy"), self.store.hash_kind()).unwrap();
                assert!(
                    copy.import(&self.store, &PackOptions::default()).unwrap().diverged.is_empty()
                );
                self.check(&copy);
            }
        }
    }

    fn check(&self, store: &Store) {
        for (name, versions) in &self.model {
            for (content, number) in versions.all.iter().zip(1..) {
                let id = store.resolve(format!("{name}@{number}")).unwrap();
                assert!(store.read(id).unwrap() == *content, "{name}@{number}");
            }
            let beyond = store.resolve(format!("{name}@{}", versions.all.len() + 1));
            assert!(matches!(beyond, Err(Error::NotFound { .. })), "{name}: {beyond:?}");
        }
        assert!(store.verify(&VerifyOptions::default()).unwrap().problems.is_empty());
    }
}

#[test]
fn random_commands_leave_the_versions_that_the_model_has() {
    let games = std::env::var("STORE_MODEL_GAMES").map_or(6, |games| games.parse().unwrap());
    for seed in 1..=games {
        println!("game {seed}");
        let sandbox = Sandbox::new();
        fs::create_dir(sandbox.path("d")).unwrap();
        let hash = if seed % 3 == 0 { HashKind::Sha256 } else { HashKind::Sha1 };
        let store = Store::init(sandbox.path(".store"), hash).unwrap();
        let mut game =
            Game { sandbox, store, model: BTreeMap::new(), dice: noise(seed, 4096).into_iter() };
        for _ in 0..50 {
            game.play();
            game.check(&game.store);
        }
        game.sandbox.store(&["pack", "--git"]).ok();
        game.sandbox.fsck();
    }
}
