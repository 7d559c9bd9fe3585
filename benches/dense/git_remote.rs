//! Measures Git on a dense store, through the remote helper.

use std::fs;
use std::io::Write;
use std::path::Path;

use crate::history::History;
use crate::measure::{
    best_of, bytes_in, geometric_mean, git_with_helper as git, lines, output, seconds, store, table,
};

/// Commits that are pushed and fetched one at a time. That is enough for the store to pack itself.
const COMMITS: usize = 20;

fn url(store: &Path) -> String {
    format!("store::{}", store.display())
}

/// A clone from a dense store, beside one from Git's own pack.
pub fn clones(histories: &[History], runs: usize) {
    let columns = ["History", "Git s", "store s", "Ratio", "Size of the clone's pack / Git's"];
    table("Clone", &columns);
    let mut ratios = Vec::new();
    for history in histories {
        let scratch = tempfile::tempdir().expect("there is a temporary folder");
        let dense = scratch.path().join("dense");
        output(&mut git(&history.packed(), &["push", "--mirror", &url(&dense)]));
        let (sources, mut sizes) = ([history.packed().display().to_string(), url(&dense)], [0; 2]);
        let [theirs, ours] = best_of(runs, || {
            [0, 1].map(|at| {
                let clone = tempfile::tempdir().expect("there is a temporary folder");
                let time = seconds(&mut git(
                    clone.path(),
                    &["clone", "-q", "--no-local", &sources[at], "."],
                ));
                sizes[at] = bytes_in(clone.path(), ".pack");
                time
            })
        });
        let (name, ratio, size) = (&history.name, ours / theirs, sizes[1] as f64 / sizes[0] as f64);
        println!("| {name} | {theirs:.2} | {ours:.2} | {ratio:.2} | {size:.2} |");
        ratios.push(ratio);
    }
    println!("| geometric mean | | | {:.2} | |", geometric_mean(ratios.into_iter()));
}

/// A push and a fetch of one commit, on each history and on its first tenth.
pub fn commits(histories: &[History]) {
    let columns = ["History", "", "A tenth, ms", "Whole, ms", "Ratio", "With Git's own server, ms"];
    table("One commit", &columns);
    for history in histories {
        let count =
            lines(&mut git(&history.packed(), &["rev-list", "--first-parent", "HEAD"])).len();
        let tenth = format!("HEAD~{}", count - count / 10);
        let rigs = [(&*tenth, true), ("HEAD", true), ("HEAD", false)];
        let rigs = rigs.map(|(tip, is_dense)| Rig::new(history, tip, is_dense));
        let mut sums = [[0.0; 3]; 2];
        for _ in 0..COMMITS {
            for (at, rig) in rigs.iter().enumerate() {
                let [push, fetch] = rig.pass_one_commit();
                (sums[0][at], sums[1][at]) = (sums[0][at] + push, sums[1][at] + fetch);
            }
        }
        for (step, sums) in ["push", "fetch"].into_iter().zip(sums) {
            let [tenth, whole, gits] = sums.map(|sum| 1000.0 * sum / COMMITS as f64);
            let (name, ratio) = (&history.name, whole / tenth);
            println!("| {name} | {step} | {tenth:.1} | {whole:.1} | {ratio:.2} | {gits:.1} |");
        }
    }
}

/// A remote, a clone `writer` that pushes to it, and a clone `reader` that fetches from it.
struct Rig {
    scratch: tempfile::TempDir,
    /// The file that each commit adds a line to.
    file: String,
}

impl Rig {
    fn new(history: &History, tip: &str, is_dense: bool) -> Rig {
        let scratch = tempfile::tempdir().expect("there is a temporary folder");
        let (dir, remote) = (scratch.path(), scratch.path().join("remote"));
        let address = if is_dense { url(&remote) } else { format!("file://{}", remote.display()) };
        if !is_dense {
            output(&mut git(dir, &["init", "--bare", "-b", "main", "remote"]));
        }
        output(&mut git(&history.packed(), &["push", &address, &format!("{tip}:refs/heads/main")]));
        if is_dense {
            output(&mut store(&remote, &["verify"]));
        }
        for clone in ["writer", "reader"] {
            output(&mut git(dir, &["clone", &address, clone]));
        }
        let file = lines(&mut git(&dir.join("writer"), &["ls-files"])).remove(0);
        Rig { scratch, file }
    }

    /// The seconds to push a new commit, and to fetch it.
    fn pass_one_commit(&self) -> [f64; 2] {
        let [writer, reader] = ["writer", "reader"].map(|name| self.scratch.path().join(name));
        let file = fs::File::options().append(true).open(writer.join(&self.file));
        file.and_then(|mut file| file.write_all(b"# One more line\n")).expect("the file is ours");
        output(&mut git(&writer, &["commit", "-am", "Add a line"]));
        [seconds(&mut git(&writer, &["push", "-q"])), seconds(&mut git(&reader, &["fetch", "-q"]))]
    }
}
