//! Saving folders: what is left out, which names work, and what is read again.

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;

use deltastore::{AddOptions, Progress, Store};

use crate::sandbox::{Sandbox, tamper, utf16};

fn names(sandbox: &Sandbox, version: &str) -> String {
    let listing = sandbox.store(&["ls", version]).ok();
    listing.lines().map(|line| &line[36..]).collect::<Vec<_>>().join(" ")
}

#[test]
fn an_ordinary_folder_gets_the_id_that_git_gives_it() {
    let script = r#"mkdir -p d/a d/a.b; cd d; echo 1 >a/x; echo 2 >a.b/y; echo 3 >a-; chmod +x a-; ln -s a/x link
        echo '*.png binary' >.gitattributes; echo target >.gitignore
        printf '[submodule "lib/x"]\n\tpath = lib/x\n\turl = https://example.com/x.git\n' >.gitmodules
        git init -q; git add .; git write-tree; cd ..; store add d"#;
    let ids = Sandbox::new().sh(script).ok();
    let (gits, ours) = ids.split_once('\n').unwrap();
    assert_eq!(gits, ours);
}

#[test]
fn a_folder_of_many_files_comes_back() {
    let sandbox = Sandbox::new();
    (0..600).for_each(|n| sandbox.write(format!("d/{}/{n}", n % 7), format!("{}", n % 590)));
    sandbox.sh("store add d; store restore d --to copy; diff -r d copy; store verify").ok();
    sandbox.fsck();
}

#[test]
fn names_that_git_forbids_come_back_and_pass_fsck() {
    let sandbox = Sandbox::new();
    let awkward: [&[u8]; 16] = [
        b".GIT",
        b"git~1",
        b".git. ",
        b".git::$INDEX_ALLOCATION",
        b"a\\.git",
        ".g\u{200c}it".as_bytes(),
        b".git\xff",
        b"%store%.git",
        b"GITMOD~1",
        b"gi7eba~9",
        b"~1234567",
        b"\xfe",
        b"\xff",
        b"new\nline",
        b"-rf",
        b"a\\.gitmodules",
    ];
    for name in awkward {
        sandbox.write(std::path::Path::new("d").join(OsStr::from_bytes(name)), name);
    }
    let modules = [
        "[broken",
        "[submodule \"../x\"]\npath = x",
        "[submodule \"x\"]\nurl = -o",
        "[submodule \"x\"]\nurl = https:///x",
        "[submodule \"x\"]\nupdate = !rm",
        "[submodule \"x\"]\nurl = ../:x",
        "[submodule \"x\"]\na.b = c",
    ];
    for (at, text) in modules.iter().enumerate() {
        sandbox.write(format!("d/{at}/.gitmodules"), text);
    }
    sandbox.write("d/.gitattributes", "x".repeat(3000));
    sandbox.write("d/0/.gitattributes/file", "x");
    sandbox.sh("mkdir d/links d/empty; for n in gitmodules gitattributes gitignore mailmap; do ln -s x d/links/.$n; done").ok();
    sandbox.sh("store add d; store restore d --to copy; diff -r --no-dereference d copy").ok();
    sandbox
        .sh("echo a | store add --name .git/config -; echo '[' | store add --name .gitmodules -")
        .ok();
    sandbox.add(".gitmodules", "");
    assert_eq!(sandbox.store(&["cat", ".git/config", ".gitmodules@1", ".gitmodules"]).ok(), "a\n[");
    sandbox.fsck();
}

#[test]
fn a_deleted_file_leaves_the_snapshot_and_stays_in_history() {
    let sandbox = Sandbox::new();
    sandbox.sh("mkdir d; echo a >d/a; echo b >d/b; store add d; rm d/a; store add d").ok();
    assert_eq!((names(&sandbox, "d@1"), names(&sandbox, "d")), ("d/a d/b".into(), "d/b".into()));
    assert!(sandbox.store(&["log", "d/a"]).ok().lines().next().unwrap().contains("deleted"));
    assert_eq!(sandbox.sh("cd d; store restore a; cat a").ok(), "a");
}

#[test]
fn a_name_may_turn_from_file_to_folder_and_back() {
    let sandbox = Sandbox::new();
    sandbox
        .sh("echo 1 >x; echo 0 >x.y; store add x x.y; rm x; mkdir x; echo 2 >x/y; store add x/y")
        .ok();
    assert_eq!(
        sandbox
            .sh("store restore x@1; store add x >/dev/null; cat x; store restore x@2; cat x/y")
            .ok(),
        "1\n2"
    );
    assert_eq!(names(&sandbox, ""), "x x.y");
    sandbox.fsck();
}

#[test]
fn patterns_the_store_git_and_pipes_are_left_out() {
    let patterns = "*.log\r\n!keep.log\r\n/build/\r\n";
    for saved in [
        patterns.into(),
        format!("\u{feff}{patterns}").into(),
        utf16(patterns),
        patterns.replace('\n', "").into_bytes(),
    ] {
        let sandbox = Sandbox::new();
        sandbox.write(".storeignore", saved);
        for name in
            ["a.log", "keep.log", "build/x", "d/build/y", "d/b.log", "d/c.tmp", "d/.git/HEAD"]
        {
            sandbox.write(name, "x");
        }
        let ran = sandbox.sh("mkfifo d/pipe; store add --no-sync --exclude '*.tmp' .");
        assert!(ran.code == 0 && ran.stderr.contains("d/pipe: it is a socket, pipe"), "{ran:?}");
        assert_eq!(names(&sandbox, ""), ".storeignore d d/build d/build/y keep.log");
        sandbox.store(&["add", "--no-sync", "--exclude", "d/build", "d"]).ok();
        assert_eq!(names(&sandbox, "d"), "d/c.tmp");
    }
}

#[test]
fn what_cannot_be_read_keeps_its_last_version() {
    let sandbox = Sandbox::new();
    sandbox
        .sh("mkdir -p d/sub; echo a >d/sub/a; store add d; echo b >d/b; mkfifo d/sub/.storeignore")
        .ok();
    sandbox.store(&["add", "d"]).fails(1, "d/sub/.storeignore");
    assert_eq!(names(&sandbox, "d"), "d/b d/sub d/sub/a");
}

#[test]
fn unchanged_files_are_read_again_only_to_heal_them() {
    use std::sync::Arc;
    use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

    let sandbox = Sandbox::new();
    let store = Store::open_or_create(sandbox.path(".store")).unwrap();
    // On some file systems, overlays among them, a file is trusted only after half a minute.
    let folder = tempfile::tempdir_in("/dev/shm").or_else(|_| tempfile::tempdir()).unwrap();
    std::os::unix::fs::symlink(folder.path(), sandbox.path("d")).unwrap();
    let bytes_read = || {
        // A file is trusted only once its time is safely in the past.
        std::thread::sleep(std::time::Duration::from_millis(60));
        let (read, mut options) = (Arc::new(AtomicU64::new(0)), AddOptions::default());
        let seen = Arc::clone(&read);
        options.progress = Progress::new(move |_, done, _| _ = seen.fetch_max(done, Relaxed));
        options.name = Some("d".into());
        store.add(&[sandbox.path("d")], &options).unwrap();
        read.load(Relaxed)
    };
    sandbox.write("d/a", "12345");
    sandbox.write("d/b", "123");
    assert_eq!([bytes_read(), bytes_read()], [8, 0]);

    sandbox.sh("touch -r d/a time; printf 54321 >d/a; touch -r time d/a").ok();
    assert_eq!(bytes_read(), 5);
    let object = sandbox.loose(&store.resolve("d/a").unwrap().to_string());
    std::fs::remove_file(&object).unwrap();
    assert_eq!(bytes_read(), 5);
    tamper(&object, |bytes| bytes[9] ^= 1);
    assert_eq!([bytes_read(), bytes_read()], [5, 0]);
    // Each time, the damage comes within a tick of the add before it.
    for _ in 0..10 {
        tamper(&object, |bytes| bytes[9] ^= 1);
        assert_eq!(bytes_read(), 5);
    }
    assert_eq!(sandbox.store(&["cat", "d/a"]).ok(), "54321");
}

#[test]
fn a_change_straight_after_an_add_is_seen() {
    let sandbox = Sandbox::new();
    let store = Store::open_or_create(sandbox.path(".store")).unwrap();
    let mut options = AddOptions::default();
    options.no_sync = true;
    for round in 100..150 {
        sandbox.write("d/a", round.to_string());
        assert!(store.add(&[sandbox.path("d")], &options).unwrap().snapshot.is_some());
    }
}

#[test]
fn add_advises_packing_when_loose_objects_pile_up() {
    let sandbox = Sandbox::new();
    let advised = [0, 1, 2, 3].map(|round| {
        (0..450).for_each(|n| sandbox.write(format!("{round}/{n}"), format!("{round} {n}")));
        sandbox.store(&["add", "--no-sync", &round.to_string()]).stderr.contains("store pack")
    });
    assert!(!advised[0] && advised[3], "{advised:?}");
}

#[test]
fn a_backup_of_the_home_folder_leaves_out_the_cache_of_its_bucket() {
    for setting in ["true", "export STORE_CACHE_DIR=$HOME/notes", "export XDG_CACHE_HOME=$HOME/a/b"]
    {
        let script = format!(
            "mkdir -p home/notes home/other; cd home; HOME=$PWD; {setting}; echo text >notes/f
            echo 'Signature: 8a477f597d28d172789f06886806bc55' >other/CACHEDIR.TAG
            first=$(store add .); store push file://$PWD/../bucket
            store --store file://$PWD/../bucket cat notes/f; find . -path '*/remote-*/pack-*' | grep .
            unset STORE_CACHE_DIR XDG_CACHE_HOME; [ $(store add .) = $first ]; store cat other/CACHEDIR.TAG"
        );
        Sandbox::new().sh(&script).ok();
    }
}

#[test]
fn a_repository_inside_a_folder_is_skipped_with_a_notice() {
    let sandbox = Sandbox::new();
    let script =
        "git init -q d/clone; mkdir d/module; echo 'gitdir: ../x' >d/module/.git; echo a >d/f
        mkdir elsewhere; ln -s ../elsewhere d/.store";
    sandbox.sh(script).ok();
    for args in [&["add", "d"][..], &["add", "--dry-run", "d"]] {
        let said = sandbox.store(args).stderr;
        for skipped in ["d/clone/.git", "d/module/.git", "d/.store"] {
            assert!(said.contains(&format!("{skipped}: it is a repository")), "{said}");
        }
    }
    let excluded = sandbox.store(&["add", "--exclude", ".git", "--exclude", ".store", "d"]);
    assert_eq!(excluded.stderr, "");
    assert_eq!(sandbox.store(&["add", "--dry-run", "d"]).ok(), "d/f");
}
