//! Files that something else is writing: logs, maps, commands, and folders that come and go.

use std::fs;
use std::io::{Seek, Write};
use std::time::Duration;

use crate::sandbox::{Ran, Sandbox, noise};

/// Runs `store` while `write` is called again and again.
fn beside(sandbox: &Sandbox, args: &[&str], mut write: impl FnMut()) -> Ran {
    std::thread::scope(|scope| {
        write();
        let run = scope.spawn(|| sandbox.store(args));
        while !run.is_finished() {
            write();
        }
        run.join().unwrap()
    })
}

#[test]
fn a_growing_log_is_stored_as_far_as_it_had_come() {
    for (size, path) in [(0, "d/log"), (900 << 10, "d"), (3 << 20, "d/log"), (3 << 20, "d")] {
        let sandbox = Sandbox::new();
        sandbox.write("d/log", noise(3, size));
        let mut log = fs::File::options().append(true).open(sandbox.path("d/log")).unwrap();
        let mut append = || log.write_all(b"x").unwrap();
        beside(&sandbox, &["add", "--no-sync", path], &mut append).ok();
        let stored = sandbox.store(&["cat", "d/log"]).bytes();
        assert!(stored.len() > size && sandbox.read("d/log").starts_with(&stored));
        assert!(!beside(&sandbox, &["diff", path], append).ok().is_empty());
    }
}

#[test]
fn a_file_that_is_rewritten_as_it_grows_is_never_stored_torn() {
    let sandbox = Sandbox::new();
    const SIZE: usize = 2 << 20;
    sandbox.write("file", vec![0; SIZE]);
    let mut file = fs::File::options().write(true).open(sandbox.path("file")).unwrap();
    let mut round = 0u64;
    let ran = beside(&sandbox, &["add", "--no-sync", "file"], || {
        round += 1;
        for at in [0, SIZE as u64 - 8, SIZE as u64 + 8 * round] {
            file.seek(std::io::SeekFrom::Start(at)).unwrap();
            file.write_all(&round.to_le_bytes()).unwrap();
        }
    });
    // On a busy machine the writer may be paused for a whole read, which is then sound.
    if ran.code == 0 {
        let stored = sandbox.store(&["cat", "file"]).bytes();
        let number = |at: usize| u64::from_le_bytes(stored[at..at + 8].try_into().unwrap());
        assert!(number(0).abs_diff(number(SIZE - 8)) <= 1);
    } else {
        ran.fails(1, "keeps changing");
    }
}

#[test]
fn a_second_write_through_a_map_is_seen() {
    let script = r#"
import mmap, subprocess, sys, tempfile, time, os
for parent in [".", "/dev/shm"][:1 + os.path.isdir("/dev/shm")]:
    with tempfile.TemporaryDirectory(dir=parent) as folder:
        store = lambda *args: subprocess.check_output(["store", "-q", *args], cwd=folder)
        with open(folder + "/f", "w+b") as file:
            file.truncate(4096)
            view = mmap.mmap(file.fileno(), 0)
        view[0] = 1
        time.sleep(0.1)
        store("add", "--no-sync", ".")
        view[1] = 2
        view.close()
        assert store("diff", ".")
        store("add", "--no-sync", ".")
        assert store("cat", "f")[:2] == b"\1\2"
"#;
    let sandbox = Sandbox::new();
    sandbox.write("play.py", script);
    sandbox.sh("python3 play.py").ok();
}

#[test]
fn reread_bypasses_the_cache() {
    use std::sync::Arc;
    use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

    let sandbox = Sandbox::new();
    sandbox.write("d/a", "12345");
    std::thread::sleep(Duration::from_millis(60));
    sandbox.store(&["add", "--reread", "d"]).ok();
    let (read, mut options) = (Arc::new(AtomicU64::new(0)), deltastore::AddOptions::default());
    let seen = Arc::clone(&read);
    options.progress =
        deltastore::Progress::new(move |_, done, _| _ = seen.fetch_max(done, Relaxed));
    options.reread = true;
    let store = deltastore::Store::open(sandbox.path(".store")).unwrap();
    assert!(store.add(&[sandbox.path("d")], &options).unwrap().snapshot.is_none());
    assert_eq!(read.load(Relaxed), 5);
}

#[test]
fn a_command_is_recorded_only_if_it_succeeds() {
    let sandbox = Sandbox::new();
    let run = |command: &[&str]| {
        sandbox.store(&[&["add", "--name", "out", "--run", "--"], command].concat())
    };
    let ran =
        run(&["sh", "-c", r#"echo busy >&2; printf '[%s]' "$@""#, "sh", "$HOME *", "", "-", "--x"]);
    assert!(ran.stderr.contains("busy\n"));
    let id = ran.ok();
    assert_eq!(sandbox.store(&["cat", "out"]).ok(), "[$HOME *][][-][--x]");
    for (command, cause) in [
        (&["sh", "-c", "echo half; exit 3"][..], "exit status: 3"),
        (&["sh", "-c", "echo half; kill -9 $$"], "SIGKILL"),
        (&["sh", "-c", "echo half; exec >&-; sleep 0.1; false"], "nothing was recorded"),
        (&["no-such-program"], "cannot run no-such-program"),
    ] {
        assert!(run(command).fails(1, cause).stdout.is_empty());
    }
    assert_eq!(sandbox.git(&["-C", ".store", "rev-parse", "main:out"]).ok(), id);
    assert_eq!(sandbox.sh("find .store/objects -type f | wc -l").ok(), "3");
    sandbox.store(&["add", "--run", "--", "true"]).fails(2, "--name");
    sandbox.store(&["add", "--name", "out", "--run"]).fails(2, "required");
}

#[test]
fn a_folder_that_emptied_gets_a_warning_and_every_add_its_counts() {
    let sandbox = Sandbox::new();
    let fill = "mkdir -p d/disk; for i in $(seq 10); do echo $i >d/$i; done; for i in $(seq 6); do echo d$i >d/disk/$i; done";
    let after = |change: &str| {
        sandbox.sh(&format!("rm -rf d; {fill}; store add --no-sync d; {change}")).ok();
        let ran = sandbox.store(&["add", "--quiet", "--json", "--no-sync", "d"]);
        let said = ran.stderr.clone();
        let files = &ran.json()["files"];
        (said, ["added", "changed", "removed"].map(|key| files[key].as_u64().unwrap()))
    };
    assert_eq!(after("rm d/1; echo x >d/2; touch d/x d/y"), (String::new(), [2, 1, 1]));
    assert_eq!(after("mkdir d/moved; mv d/[1-9]* d/disk d/moved"), (String::new(), [16, 0, 16]));
    assert!(after("rm -r d/*").0.contains("most of d is gone: 16 of its 16 files"));
    assert!(after("rm d/[1-9]").0.contains("9 of its 16 files"));
    assert!(after("rm d/disk/*").0.contains("most of d/disk is gone"));
    #[cfg(target_os = "linux")]
    assert!(
        sandbox
            .sh("rm d/1; script -qec 'store add d' /dev/null")
            .ok()
            .contains("0 files added, 0 changed, 1 removed")
    );
}

#[test]
#[cfg(target_os = "linux")]
fn diff_reads_files_whose_size_is_wrong() {
    let sandbox = Sandbox::new();
    for path in ["/proc/version", "/sys/devices/system/cpu/possible"] {
        assert_eq!(sandbox.sh(&format!("store add {path} >/dev/null; store diff {path}")).ok(), "");
        let shown =
            sandbox.sh(&format!("echo old | store add --name {path} -; store diff {path}")).ok();
        assert!(
            shown.ends_with(&format!("-old\n+{}", fs::read_to_string(path).unwrap().trim_end()))
        );
    }
    assert_eq!(
        sandbox
            .sh("store add /proc/sys/fs/inotify >/dev/null; store diff /proc/sys/fs/inotify")
            .ok(),
        ""
    );
}

#[test]
fn the_litter_of_a_restore_is_skipped_aloud_and_a_users_file_can_be_named() {
    let sandbox = Sandbox::new();
    let ran = sandbox.sh("mkdir d; touch d/tmp_store_{Xa3k9Q,orders,notes.txt}; store -q add d >/dev/null; store add --dry-run d");
    assert!(ran.stderr.contains("tmp_store_Xa3k9Q") && ran.stderr.contains("tmp_store_orders"));
    assert_eq!(ran.ok(), "d/tmp_store_notes.txt");
    sandbox.sh("store add d/tmp_store_orders; echo new >d/tmp_store_orders; store add d").ok();
    let names = sandbox.git(&["-C", ".store", "ls-tree", "--name-only", "main:d"]).ok();
    assert_eq!(names, "tmp_store_notes.txt\ntmp_store_orders");
    assert_eq!(sandbox.store(&["cat", "d/tmp_store_orders"]).ok(), "new");
}

#[test]
fn a_command_is_not_given_our_passwords() {
    let script = "export STORE_PASSWORD=a STORE_PASSWORD_FILE=b STORE_NEW_PASSWORD=c
        export STORE_NEW_PASSWORD_FILE=d PGPASSWORD=its-own
        store add --name env --run -- env >/dev/null; store cat env | grep PASSWORD";
    assert_eq!(Sandbox::new().sh(script).ok(), "PGPASSWORD=its-own");
}
