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
        assert!(text.starts_with("age-encryption.org/v1\n") && !text.contains("private-"));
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
#[ignore = "needs age and python3"]
fn the_documented_recipe_recovers_the_data_with_the_age_tool() {
    let (shared, _) = pushed();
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
