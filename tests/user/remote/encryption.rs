//! An encrypted bucket: what the provider sees, what it can get away with, and the way out.

use super::{Shared, table};
use crate::sandbox::{Ran, Sandbox};

/// Runs a script in which `$URL` is the bucket and the password is set.
fn sh(shared: &Shared, machine: &Sandbox, script: &str) -> Ran {
    machine.sh(&format!("export URL={} STORE_PASSWORD=hunter2; {script}", shared.url))
}

/// A bucket with two versions and a tag, and the machine that pushed them.
fn pushed() -> (Shared, Sandbox) {
    let (shared, source) = (Shared::new(), Sandbox::new());
    source.add("private-name", table(0));
    source.sh("git -C .store tag private-tag; store pack").ok();
    sh(&shared, &source, "store push --encrypt $URL").ok();
    shared.folder.sh("cp -R bucket earlier").ok();
    source.add("private-name", table(1));
    sh(&shared, &source, "store push $URL").ok();
    (shared, source)
}

#[test]
fn the_provider_sees_only_age_files_and_the_password_can_be_changed() {
    let (shared, source) = pushed();
    let ids = "git -C .store cat-file --batch-all-objects --batch-check='%(objectname)'";
    let hashes = source.sh(&format!("{ids}; ls .store/objects/pack | cut -c6-45")).ok();
    let files = shared.folder.sh("find bucket -type f -size +0").ok();
    assert!(files.lines().count() >= 8 && hashes.lines().all(|hash| !files.contains(hash)));
    for file in files.lines().map(|file| shared.folder.read(file)) {
        let text = String::from_utf8_lossy(&file);
        // Parity is made of the encrypted bytes.
        let is_sealed = text.starts_with("age-encryption.org/v1\n") || text.starts_with("PRTY");
        assert!(is_sealed && !text.contains("private-"));
    }
    assert_eq!(source.sh("grep -r hunter2 .store .cache || find .cache/store -perm /077").ok(), "");

    let (other, before) = (Sandbox::new(), shared.folder.sh("cksum bucket/sealed/*").ok());
    other.store(&["pull", &shared.url]).fails(1, "needs a password");
    other.write("new", "\u{feff}a new one\r\n");
    sh(&shared, &other, "STORE_NEW_PASSWORD_FILE=new store --store $URL passwd").ok();
    let ran = sh(&shared, &other, "store pull $URL").fails(1, "the password is wrong");
    assert!(!ran.stderr.contains("hunter2"));
    let read = "STORE_PASSWORD='a new one' store --store $URL cat private-name";
    assert_eq!(sh(&shared, &other, read).bytes(), table(1).as_bytes());
    assert_eq!(shared.folder.sh("cksum bucket/sealed/*").ok(), before);
}

#[test]
fn a_bucket_that_goes_back_or_turns_plain_is_noticed_and_gets_nothing_in_the_clear() {
    let (shared, source) = pushed();
    shared.folder.sh("rm -r bucket; cp -R earlier bucket").ok();
    // The store remembers too.
    sh(&shared, &source, "rm -r .cache; store pull $URL").fails(3, "gone back");
    sh(&shared, &source, "store push --repair $URL").ok();
    assert_eq!(
        sh(&shared, &source, "store --store $URL cat private-name").bytes(),
        table(1).as_bytes()
    );

    shared.folder.sh("rm -r bucket").ok();
    sh(&shared, &source, "store push $URL").fails(1, "is now empty");
    let stranger = Sandbox::new();
    stranger.add("bait", "bait");
    shared.push(&stranger);
    let before = shared.folder.sh("ls -R bucket").ok();
    for command in ["push $URL", "push --repair $URL", "pull $URL", "--store $URL log"] {
        sh(&shared, &source, &format!("store {command}")).fails(1, "is now not encrypted");
    }
    sh(&shared, &stranger, "store push --encrypt $URL").fails(1, "cannot become so");
    assert_eq!(shared.folder.sh("ls -R bucket").ok(), before);
}

#[test]
fn a_new_machine_refuses_or_is_warned_of_a_plain_bucket() {
    let (shared, stranger) = (Shared::new(), Sandbox::new());
    stranger.add("bait", "bait");
    shared.push(&stranger);
    let new = Sandbox::new();
    sh(&shared, &new, "store pull --encrypt $URL").fails(1, "it is not encrypted");
    assert!(!new.path(".store").exists());
    let in_place = ["verify", "verify --repair", "log", "cat bait", "ls", "stats", "pack"];
    let in_place = in_place.map(|command| format!("--store $URL {command}"));
    let transfers = ["pull $URL", "push $URL", "push --repair $URL", "pull --json $URL"];
    for command in transfers.into_iter().chain(in_place.iter().map(String::as_str)) {
        let ran = sh(&shared, &new, &format!("store --quiet {command}")).fails(0, "not encrypted");
        assert_eq!(ran.stderr.lines().count(), 1, "{command}: {ran:?}");
    }
    assert_eq!(new.store(&["pull", &shared.url]).stderr, "");

    for name in ["key", "key-copy"] {
        shared.folder.write(format!("bucket/{name}"), "age-encryption.org/v1\n");
        let before = shared.folder.sh("ls -R bucket").ok();
        for command in transfers.into_iter().chain(in_place.iter().map(String::as_str)) {
            sh(&shared, &new, &format!("store {command}")).fails(1, "beside the key file");
        }
        Sandbox::new().store(&["pull", &shared.url]).fails(1, "beside the key file");
        new.store(&["--store", &shared.url, "verify"]).fails(1, "beside the key file");
        assert_eq!(shared.folder.sh("ls -R bucket").ok(), before);
        shared.folder.sh(&format!("rm bucket/{name}")).ok();
    }
}

/// Reads the heap of a `store` that has opened the bucket, and is waiting for input.
#[test]
#[cfg(target_os = "linux")]
fn a_password_from_a_file_does_not_stay_in_memory() {
    use std::io::{Read, Write};
    use std::os::unix::fs::FileExt;
    use std::process::Stdio;

    let (shared, machine) = (Shared::new(), Sandbox::new());
    // The allocator overwrites the start of what is freed, so it is the end that is looked for.
    let (start, end) = ("x".repeat(200), "correct horse battery staple");
    machine.write("password", format!("{start}{end}\n"));
    let id = machine.add("a", "a");
    let mut store = machine.command(env!("CARGO_BIN_EXE_store"));
    store.env("STORE_PASSWORD_FILE", "password");
    machine.sh(&format!("STORE_PASSWORD_FILE=password store push --encrypt {}", shared.url)).ok();
    store.args(["--store", &shared.url, "cat", "--batch"]);
    let mut child = store.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap();
    writeln!(child.stdin.as_mut().unwrap(), "{id}").unwrap();
    child.stdout.as_mut().unwrap().read_exact(&mut [0]).unwrap();

    let maps = std::fs::read_to_string(format!("/proc/{}/maps", child.id())).unwrap();
    let range = maps.lines().find(|line| line.ends_with("[heap]")).unwrap().split([' ', '-']);
    let range = Vec::from_iter(range.take(2).map(|hex| u64::from_str_radix(hex, 16).unwrap()));
    let mut heap = vec![0; (range[1] - range[0]) as usize];
    let memory = std::fs::File::open(format!("/proc/{}/mem", child.id())).unwrap();
    memory.read_exact_at(&mut heap, range[0]).unwrap();
    child.wait().unwrap();
    assert!(memchr::memmem::find(&heap, shared.url.as_bytes()).is_some());
    assert!(memchr::memmem::find(&heap, end.as_bytes()).is_none());
}

#[test]
#[ignore = "needs age and python3"]
fn the_documented_recipe_recovers_the_data_with_the_age_tool() {
    let (shared, _) = pushed();
    shared.folder.write("bucket/damaged/manifest-0", "what a repair kept");
    let page = include_str!("../../../docs/encryption.md");
    let recipe = page.split("## Without `store`").nth(1).unwrap().split("```").nth(1).unwrap();
    shared.folder.write("recipe", recipe.strip_prefix("sh").unwrap());
    // The tool takes a password only from a terminal.
    let typist = "import os, pty, sys
def answer(terminal):
    text = os.read(terminal, 1024)
    if b'Enter passphrase' in text: os.write(terminal, b'hunter2\\n')
    return text
sys.exit(pty.spawn(['sh', '-e', 'recipe'], answer) != 0)";
    shared.folder.write("typist.py", typist);
    shared.folder.sh("python3 typist.py").ok();
    let versions = shared.folder.store(&["cat", "private-name@1", "private-name"]).bytes();
    assert_eq!(versions, (table(0) + &table(1)).as_bytes());
}
