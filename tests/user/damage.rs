//! Stored files are changed, cut short and zeroed: reads never lie, and `verify` always notices.

use std::fs;
use std::path::{Path, PathBuf};

use deltastore::{AddOptions, Error, ObjectId, PackFormat, PackOptions, Store, VerifyOptions};

use crate::sandbox::{Sandbox, noise, tamper};

/// A store with a few versions of two files, and what each holds.
pub struct Sample {
    pub sandbox: Sandbox,
    pub versions: Vec<(String, ObjectId, Vec<u8>)>,
}

impl Sample {
    /// Loose objects, or one pack that has no parity.
    pub fn new(format: Option<PackFormat>) -> Sample {
        Sample::with_parity(format, 0)
    }

    fn with_parity(format: Option<PackFormat>, percent: u8) -> Sample {
        let sandbox = Sandbox::new();
        let store = Store::open_or_create(sandbox.path(".store")).unwrap();
        let (mut options, mut versions) = (AddOptions::default(), Vec::new());
        (options.no_sync, options.time) = (true, Some(1));
        let table = |rows: usize| {
            (0..rows).flat_map(|row| format!("{row},{}\n", row * row * row).into_bytes()).collect()
        };
        let contents = [
            ("table", 1, table(30)),
            ("table", 2, table(33)),
            ("table", 3, table(36)),
            ("d/noise", 1, noise(1, 90)),
        ];
        for (name, number, content) in contents {
            let added = store.add_reader(name, &content[..], &options).unwrap().added.remove(0);
            versions.push((format!("{name}@{number}"), added.unwrap().id, content));
        }
        if format.is_some() {
            let mut options = PackOptions::default();
            (options.format, options.parity) = (format, Some(percent));
            store.pack(&options).unwrap();
        }
        Sample { sandbox, versions }
    }

    pub fn open(&self) -> Store {
        Store::open(self.sandbox.path(".store")).unwrap()
    }

    /// The loose objects, packs and indexes.
    pub fn files(&self) -> Vec<PathBuf> {
        let list = |dir: PathBuf| fs::read_dir(dir).unwrap().map(|entry| entry.unwrap().path());
        let folders =
            list(self.sandbox.path(".store/objects")).filter(|dir| !dir.ends_with("info"));
        let mut files: Vec<_> = folders.flat_map(list).collect();
        files.sort();
        files
    }

    pub fn file(&self, ending: &str) -> PathBuf {
        self.files()
            .into_iter()
            .find(|file| file.extension().is_some_and(|own| own == ending))
            .unwrap()
    }

    /// Checks that each read is right or says that there is damage, and lists the versions that fail.
    pub fn unreadable(&self, case: &str) -> Vec<&str> {
        let store = self.open();
        let mut failed = Vec::new();
        for (name, id, content) in &self.versions {
            let read = |argument: &str| match store.resolve(argument).and_then(|id| store.read(id))
            {
                Ok(read) => {
                    assert!(read == *content, "{case}: {argument} is wrong");
                    true
                }
                Err(error) => {
                    assert!(error.is_damage(), "{case}: {argument}: {error}");
                    false
                }
            };
            read(name);
            failed.extend((!read(&id.to_string())).then_some(&name[..]));
        }
        failed
    }
}

/// Every `step`th bit flipped, and the file cut and zeroed at some places, each with its description.
pub fn spoilt(bytes: &[u8], step: usize) -> impl Iterator<Item = (String, Vec<u8>)> {
    let changed = |case: String, change: &dyn Fn(&mut Vec<u8>)| {
        let mut bytes = bytes.to_vec();
        change(&mut bytes);
        (case, bytes)
    };
    let bits = (0..bytes.len() * 8).step_by(step).chain([bytes.len() * 8 - 1]);
    let mut cases: Vec<_> = bits
        .map(|bit| changed(format!("bit {bit}"), &|bytes| bytes[bit / 8] ^= 1 << (bit % 8)))
        .collect();
    for at in (0..bytes.len()).step_by(step * 8).chain([bytes.len() - 1]) {
        cases.push(changed(format!("cut at {at}"), &|bytes| bytes.truncate(at)));
        cases.push(changed(format!("zeros from {at}"), &|bytes| bytes[at..].fill(0)));
    }
    cases.into_iter().filter(move |(_, changed)| changed != bytes)
}

/// A match may be pointed at other bytes that are the same. Nothing in a loose object shows that.
fn is_another_encoding(file: &Path, old: &[u8], new: &[u8]) -> bool {
    let inflate = |stream| {
        let mut content = vec![0; 4096];
        libdeflater::Decompressor::new().zlib_decompress(stream, &mut content).ok().map(|_| content)
    };
    let has_padding = |at: usize| at == 2 || at == old.len() - 5;
    file.extension().is_none()
        && (0..old.len()).all(|at| !has_padding(at) || old.get(at) == new.get(at))
        && inflate(old) == inflate(new)
}

fn spoil_everything(format: Option<PackFormat>, step: usize) {
    let sample = Sample::new(format);
    for file in sample.files() {
        let sound = fs::read(&file).unwrap();
        for (case, bytes) in spoilt(&sound, step) {
            let case = format!("{}, {case}", file.display());
            tamper(&file, |old| old.clone_from(&bytes));
            let unreadable = sample.unreadable(&case);
            let report = sample.open().verify(&VerifyOptions::default()).unwrap();
            assert!(
                !report.problems.is_empty() || is_another_encoding(&file, &sound, &bytes),
                "{case} is not found"
            );
            assert!(report.problems.iter().all(Error::is_damage), "{case}: {:?}", report.problems);
            // Names come from history, so they are certain only while that is whole.
            let is_file = |id| sample.versions.iter().any(|version| version.1 == id);
            if report.problems.iter().all(
                |problem| !matches!(problem, Error::Damaged { id: Some(id), .. } if !is_file(*id)),
            ) {
                let listed = report.affected.iter().map(|version| {
                    format!(
                        "{}@{}",
                        String::from_utf8_lossy(&version.name),
                        version.number.unwrap()
                    )
                });
                assert_eq!(listed.collect::<Vec<_>>(), unreadable, "{case}");
            }
        }
        tamper(&file, |bytes| *bytes = sound);
    }
}

#[test]
fn any_damage_to_a_loose_object_is_found() {
    spoil_everything(None, 7);
}

#[test]
fn any_damage_to_a_git_pack_or_its_index_is_found() {
    spoil_everything(Some(PackFormat::Git), 7);
}

#[test]
fn any_damage_to_a_dense_pack_or_its_index_is_found() {
    spoil_everything(Some(PackFormat::Dense), 7);
    spoil_everything(Some(PackFormat::Max), 211);
}

/// Flips a bit in every `step`th byte of the pack, its index and its parity.
fn flip_with_parity(format: PackFormat, step: usize) {
    let sample = Sample::with_parity(Some(format), 2);
    let files = sample.sandbox.sh("find .store/objects -name 'pack-*'").ok();
    assert_eq!(files.lines().count(), 3);
    for file in files.lines().map(|file| sample.sandbox.path(file)) {
        let sound = fs::read(&file).unwrap();
        for (number, at) in (0..sound.len()).step_by(step).enumerate() {
            let case = format!("{}, byte {at}", file.display());
            tamper(&file, |bytes| bytes[at] ^= 1 << (at % 8));
            // Each read has a store of its own, so that none gains from what another has mended.
            for (name, id, content) in &sample.versions {
                for argument in [name.clone(), id.to_string()] {
                    let store = sample.open();
                    let read = store.resolve(&argument).and_then(|id| store.read(id));
                    assert!(read.as_ref().ok() == Some(content), "{case}: {argument}: {read:?}");
                }
            }
            let report = sample.open().verify(&VerifyOptions::default()).unwrap();
            assert!(
                report.repair_loses_nothing && report.affected.is_empty(),
                "{case}: {report:?}"
            );
            if number % 64 == 0 {
                let report =
                    Store::repair(sample.open().path(), &VerifyOptions::default()).unwrap();
                assert!(report.problems.is_empty() && fs::read(&file).unwrap() == sound, "{case}");
            }
            tamper(&file, |bytes| bytes.clone_from(&sound));
        }
    }
}

#[test]
fn with_parity_no_flipped_bit_loses_anything() {
    flip_with_parity(PackFormat::Dense, 1);
    flip_with_parity(PackFormat::Git, 3);
    flip_with_parity(PackFormat::Max, 97);
}

#[test]
fn a_flipped_padding_bit_is_found_and_mended() {
    let sandbox = Sandbox::new();
    let id = sandbox.add("f", noise(1, 5000));
    // The one block is stored, so five bits pad its first byte.
    tamper(&sandbox.loose(&id), |bytes| bytes[2] ^= 0x80);
    assert_eq!(sandbox.store(&["cat", &id]).bytes(), noise(1, 5000));
    sandbox.store(&["verify"]).fails(3, "1 problem, 0 versions");
    sandbox.sh("store verify --repair; store verify").ok();
}

#[test]
fn pack_neither_deletes_nor_spreads_what_it_cannot_read() {
    for (format, ending) in [(PackFormat::Git, "pack"), (PackFormat::Dense, "dense")] {
        let sample = Sample::new(Some(format));
        let (pack, sandbox) = (sample.file(ending), &sample.sandbox);
        sandbox.add("later", "text");
        sandbox.sh("cp -a .store sound").ok();
        for (number, (case, bytes)) in spoilt(&fs::read(&pack).unwrap(), 997).enumerate() {
            sandbox.sh("rm -rf .store; cp -a sound .store").ok();
            tamper(&pack, |old| old.clone_from(&bytes));
            let (before, mut options) = (sample.files(), PackOptions::default());
            options.full = number % 2 == 0;
            match sample.open().pack(&options) {
                Ok(_) => assert!(
                    sample.open().verify(&VerifyOptions::default()).unwrap().problems.is_empty(),
                    "{case}"
                ),
                Err(error) => {
                    assert!(error.is_damage() && sample.files() == before, "{case}: {error}")
                }
            }
        }
    }
}

#[test]
fn a_damaged_cache_changes_no_result() {
    let sample = Sample::new(Some(PackFormat::Dense));
    let sandbox = &sample.sandbox;
    sandbox.write("folder/file", "text");
    let script = "store add --no-sync --date @1 folder; store pack --json | grep -o '\"objects\":[0-9]*\\|\"original_bytes\":[0-9]*'; store verify";
    let expected = sandbox.sh(script).ok();
    let caches = sandbox.sh("find .store/objects/info/store-packs .store/store-cache -type f").ok();
    for cache in caches.lines().map(|cache| sandbox.path(cache)) {
        let sound = fs::read(&cache).unwrap();
        for bit in (0..sound.len()).rev().step_by(9).take(8).map(|byte| byte * 8) {
            tamper(&cache, |bytes| *bytes = sound.clone());
            tamper(&cache, |bytes| bytes[bit / 8] ^= 1);
            assert_eq!(sandbox.sh(script).ok(), expected);
        }
    }
}

#[test]
fn an_open_store_sees_a_pack_that_was_replaced_under_its_name() {
    let sample = Sample::new(Some(PackFormat::Git));
    let (pack, (_, id, content)) = (sample.file("pack"), &sample.versions[0]);
    let sound = fs::read(&pack).unwrap();
    tamper(&pack, |bytes| bytes.fill(0));
    let store = sample.open();
    assert!(store.read(*id).unwrap_err().is_damage());
    sample.sandbox.write("copy", sound);
    fs::rename(sample.sandbox.path("copy"), pack).unwrap();
    assert_eq!(store.read(*id).unwrap(), *content);
}

#[test]
fn a_pack_that_is_cut_short_while_it_is_mapped_is_reported_as_damage() {
    for format in ["--git", "--dense"] {
        let sandbox = Sandbox::new();
        let small = sandbox.add("small", "first");
        let large = sandbox.add("large", crate::sandbox::noise(1, 300_000));
        sandbox.store(&["pack", format]).ok();
        let script = format!(
            "coproc store cat --batch; reader=$COPROC_PID; echo {small} >&${{COPROC[1]}}; read -ru ${{COPROC[0]}}
             pack=$(ls -S .store/objects/pack/* | head -1); chmod u+w $pack; truncate -s 8192 $pack
             echo {large} >&${{COPROC[1]}}; wait $reader"
        );
        sandbox.sh(&script).fails(3, "cut short while it was read").fails(3, "objects/pack/pack-");
    }
}
