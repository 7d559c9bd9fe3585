//! Pushes small commits with Git, through our remote helper and through `git-remote-s3`.

use std::fs;
use std::io::Write;
use std::path::Path;

use crate::measure::{bytes_in, git_with_helper, output, path_with_helper, seconds, table};
use crate::{Bucket, variable};

/// Commits that are pushed one at a time. That is enough for the bucket to need its upkeep.
const COMMITS: usize = 12;

pub fn run() {
    let bundle = Path::new(&variable("STORE_CORPORA")).join("tz.bundle");
    let bundle = bundle.canonicalize().expect("the bundle is there");
    let columns = ["", "First push, bytes", "Each later, bytes", "Requests", "s", "Bucket, bytes"];
    table("One small commit to tz", &columns);
    let helpers = [
        ("git-remote-s3", "", "false"),
        ("store", "store::", "false"),
        ("store-encrypted", "store::", "true"),
    ];
    for (name, prefix, encrypt) in helpers {
        let bucket = Bucket::new(name);
        let clone = bucket.home.path().join("clone");
        let git = |args: &[&str]| {
            let mut command = bucket.prepared(git_with_helper(&clone, args));
            command.current_dir(&clone).env("PATH", path_with_helper());
            if encrypt == "false" {
                command.env_remove("STORE_PASSWORD");
            }
            command
        };
        fs::create_dir(&clone).expect("the folder is ours");
        output(git(&["clone"]).arg(&bundle).arg("."));
        output(&mut git(&["config", "store.encrypt", encrypt]));
        output(&mut git(&["checkout", "-B", "main"]));
        let url = format!("{prefix}{}", bucket.url("tz"));
        output(&mut git(&["push", &url, "main"]));
        let ([first, _], mut time) = (bucket.counter.take(), 0.0);
        for _ in 0..COMMITS {
            let file = fs::File::options().append(true).open(clone.join("europe"));
            file.and_then(|mut file| file.write_all(b"# One more line\n")).expect("tz has it");
            output(&mut git(&["commit", "-am", "Add a line"]));
            time += seconds(&mut git(&["push", "-q", &url, "main"])) / COMMITS as f64;
        }
        let [bytes, requests] = bucket.counter.take().map(|sum| sum as f64 / COMMITS as f64);
        let size = bytes_in(&bucket.folder, "");
        println!("| {name} | {first} | {bytes:.0} | {requests:.1} | {time:.2} | {size} |");
    }
}
