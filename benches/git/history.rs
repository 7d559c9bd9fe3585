//! A Git history under test, from which fresh copies are made for each run.

use std::fs::{self, File};
use std::path::{Path, PathBuf};
use std::time::Instant;

use sha1::Digest;
use tempfile::TempDir;

use crate::measure::{git, lines, output};

/// The smallest packs that Git 2.55 makes of known histories at depth 50, with `--window=250`
/// and with or without `--path-walk`, which an older Git lacks: name, objects, bytes.
const RECORDED_BEST: [(&str, usize, u64); 6] = [
    ("spec", 1_276, 195_764),
    ("sp500", 3_389, 1_080_296),
    ("tz", 9_029, 1_633_753),
    ("fires", 10_825, 2_037_527),
    ("ripgrep", 13_591, 3_178_145),
    ("flask", 26_013, 6_418_800),
];

pub struct History {
    pub name: String,
    /// Every object's id and size, in id order.
    pub objects: Vec<(String, usize)>,
    scratch: TempDir,
}

impl History {
    /// Clones a repository or a bundle, and packs it as Git does by default.
    pub fn copy_of(source: &Path) -> History {
        let source = source.canonicalize().expect("the repository exists");
        let scratch = tempfile::tempdir().expect("there is a temporary folder");
        output(
            git(scratch.path(), &["clone", "-q", "--bare", "--no-local"])
                .arg(&source)
                .arg("packed"),
        );
        let packed = scratch.path().join("packed");
        output(&mut git(&packed, &["repack", "-qadF", "--no-write-bitmap-index"]));
        let list = ["cat-file", "--batch-all-objects", "--batch-check=%(objectname) %(objectsize)"];
        let parse = |line: String| {
            line.split_once(' ').and_then(|(id, size)| Some((id.to_owned(), size.parse().ok()?)))
        };
        let objects = lines(&mut git(&packed, &list)).into_iter().filter_map(parse).collect();
        let name = source.file_stem().unwrap_or_default().to_string_lossy().into_owned();
        History { name, objects, scratch }
    }

    /// The repository in Git's default pack. Do not change it.
    pub fn packed(&self) -> PathBuf {
        self.scratch.path().join("packed")
    }

    /// The repository as loose objects. Do not change it.
    pub fn loose(&self) -> PathBuf {
        let loose = self.scratch.path().join("loose");
        if !loose.exists() {
            link_all(&self.packed(), &loose);
            fs::remove_dir_all(loose.join("objects/pack")).expect("the copy has packs");
            let files = fs::read_dir(self.packed().join("objects/pack")).expect("there are packs");
            for path in files.flatten().map(|file| file.path()) {
                if path.extension().is_some_and(|ending| ending == "pack") {
                    let pack = File::open(path).expect("the pack opens");
                    output(git(&loose, &["unpack-objects", "-q"]).stdin(pack));
                }
            }
        }
        loose
    }

    /// A copy of `source` to work on, in place of the last one in the same `slot`.
    pub fn fresh(&self, source: &Path, slot: &str) -> PathBuf {
        let copy = self.scratch.path().join(slot);
        if copy.exists() {
            fs::remove_dir_all(&copy).expect("the last copy can be deleted");
        }
        link_all(source, &copy);
        copy
    }

    /// The size of Git's best pack, if this is one of the histories with a recorded one.
    pub fn recorded_best(&self) -> Option<u64> {
        let known = |&&(name, objects, _): &&(&str, usize, u64)| {
            name == self.name && objects == self.objects.len()
        };
        RECORDED_BEST.iter().find(known).map(|&(_, _, bytes)| bytes)
    }

    /// The time to hash as many bytes as the objects hold, spread over all cores.
    pub fn floor(&self) -> f64 {
        let bytes = self.objects.iter().map(|&(_, size)| size).sum();
        hash_seconds(bytes) / rayon::current_num_threads() as f64
    }

    /// Each changed file's old and new id, oldest change first.
    pub fn changes(&self) -> Vec<(String, String)> {
        let log = [
            "log",
            "--all",
            "--reverse",
            "--raw",
            "--no-abbrev",
            "--no-renames",
            "--diff-filter=M",
            "--format=",
        ];
        let parse = |line: String| match line.split(' ').collect::<Vec<_>>()[..] {
            [_, mode, old, new, ..] if mode.starts_with("100") => {
                Some((old.to_owned(), new.to_owned()))
            }
            _ => None,
        };
        lines(&mut git(&self.packed(), &log)).into_iter().filter_map(parse).collect()
    }
}

/// The bundles in the folder that `STORE_CORPORA` names, or else this project's own history.
pub fn default_histories() -> Vec<PathBuf> {
    let Some(corpora) = std::env::var_os("STORE_CORPORA").map(PathBuf::from) else {
        return vec![env!("CARGO_MANIFEST_DIR").into()];
    };
    ["spec", "sp500", "tz", "fires"].map(|name| corpora.join(format!("{name}.bundle"))).into()
}

/// The time that SHA-1 takes over this many bytes on one core.
pub fn hash_seconds(bytes: usize) -> f64 {
    let (block, mut hasher, start) = (vec![7; 1 << 16], sha1::Sha1::new(), Instant::now());
    (0..bytes.div_ceil(block.len())).for_each(|_| hasher.update(&block));
    std::hint::black_box(hasher.finalize());
    start.elapsed().as_secs_f64()
}

/// Copies a folder with hard links, which is safe as both programs replace files and never rewrite them.
fn link_all(from: &Path, to: &Path) {
    fs::create_dir(to).expect("the copy can be made");
    for entry in fs::read_dir(from).expect("the folder is there").flatten() {
        let target = to.join(entry.file_name());
        if entry.path().is_dir() {
            link_all(&entry.path(), &target);
        } else {
            fs::hard_link(entry.path(), target).expect("a file can be linked");
        }
    }
}
