//! SQLite databases in use. The writer is Python's `sqlite3`, in a process of its own.

use crate::sandbox::Sandbox;

/// `store` runs the command. `rows` opens a stored version and counts its rows. `files` is the
/// content of a database and its log or journal, read by another process to keep our locks.
const TOOLS: &str = r#"
import json, os, shutil, sqlite3, subprocess, sys, time
os.makedirs("d", exist_ok=True)
def store(*args, code=0, **options):
    ran = subprocess.run(["store", *args], capture_output=True, **options)
    assert ran.returncode == code, (args, ran)
    return ran
def add(*args): return store("add", "--no-sync", *args)
def connect(*pragmas, path="d/app.db"):
    db = sqlite3.connect(path, isolation_level=None, timeout=60)
    for pragma in ("synchronous=off",) + pragmas: db.execute("pragma " + pragma).fetchall()
    db.execute("create table if not exists t(n, pad)")
    return db
def insert(db, count): db.executemany("insert into t values(?, randomblob(500))", [(n,) for n in range(count)])
def count(path):
    db = sqlite3.connect(path)
    assert db.execute("pragma integrity_check").fetchall() == [("ok",)]
    found = db.execute("select count(*) from t").fetchone()[0]
    db.close()
    return found
def rows(version="d/app.db"):
    with open("version.db", "wb") as file: file.write(store("cat", version).stdout)
    return count("version.db")
def names(): return [entry["name"] for entry in json.loads(store("--json", "ls", "d").stdout)["entries"]]
def files(): return subprocess.check_output("ls d; cat d/app.db d/*-wal d/*-journal 2>/dev/null | cksum", shell=True)
def git_id(path): return subprocess.check_output(["git", "hash-object", path])
def crash(work):
    if os.fork() == 0:
        db = work()
        os._exit(0)
    os.wait()
def filled(*pragmas):
    db = connect(*pragmas)
    insert(db, 50)
    return db
def half_written(*pragmas):
    db = filled(*pragmas, "cache_size=2")
    db.execute("begin")
    db.execute("update t set pad = 0")
    insert(db, 500)
    return db
"#;

#[track_caller]
fn play(script: &str) {
    let sandbox = Sandbox::new();
    sandbox.write("play.py", format!("{TOOLS}{script}"));
    sandbox.sh("python3 play.py; [ -z \"$(find .store -name 'tmp_*')\" ]").ok();
    sandbox.fsck();
}

#[test]
fn a_closed_database_and_its_leftovers_are_stored_byte_for_byte() {
    play(
        r#"
for mode in ["wal", "delete", "truncate", "persist"]:
    filled("journal_mode=" + mode).close()
    assert add("d/app.db").stdout == git_id("d/app.db")
    open("d/notes", "w").write("x"); open("d/notes-wal", "w").write("y")
    ran = add("d")
    gits = "git --git-dir=g init -q; git --git-dir=g --work-tree=d add -A; git --git-dir=g write-tree"
    assert ran.stdout == subprocess.check_output(gits, shell=True) and not ran.stderr, mode
"#,
    );
}

#[test]
#[cfg(not(feature = "sqlite"))]
fn without_sqlite_a_database_in_use_is_refused() {
    play(
        r#"
db = filled("journal_mode=wal")
assert b"database in use" in store("add", "d", code=1).stderr and names() == []
"#,
    );
}

#[test]
#[cfg(target_os = "linux")]
fn a_program_keeps_its_locks_on_files_that_do_not_look_like_databases() {
    use rustix::fs::{FlockOperation, fcntl_lock};

    let sandbox = Sandbox::new();
    let store = deltastore::Store::open_or_create(sandbox.path(".store")).unwrap();
    for (name, len) in [("d/empty", 0), ("d/encrypted", 8192), ("d/pid", 5)] {
        sandbox.write(name, crate::sandbox::noise(1, len));
        let path = sandbox.path(name);
        let file = std::fs::File::options().read(true).write(true).open(&path).unwrap();
        fcntl_lock(&file, FlockOperation::LockExclusive).unwrap();
        let options = deltastore::AddOptions::default();
        options.check(&path).unwrap();
        store.add(&[&path, &sandbox.path("d")], &options).unwrap();
        store.diff(&path, None, |_| panic!("nothing changed")).unwrap();
        sandbox.sh(&format!("chmod 600 {name}")).ok();
        assert_eq!(store.restore(&path, &Default::default()).unwrap().written, 1);
        let lock = format!("fcntl.lockf(open('{name}', 'a'), fcntl.LOCK_EX | fcntl.LOCK_NB)");
        sandbox.sh(&format!("python3 -c \"import fcntl; {lock}\"")).fails(1, "BlockingIOError");
    }
}

#[cfg(feature = "sqlite")]
mod copies {
    use super::*;

    #[test]
    fn an_open_database_is_stored_with_its_log_and_left_untouched() {
        play(
            r#"
for locking in ["normal", "exclusive"]:
    shutil.rmtree("d"); os.mkdir("d")
    db = filled("locking_mode=" + locking, "journal_mode=wal")
    before, ran = files(), add("d/app.db")
    assert b"consistent copy" in ran.stderr and rows() == 50
    assert add("d/app.db").stdout == ran.stdout and store("diff", "d/app.db").stdout == b""
    time.sleep(0.05); add("d")
    assert names() == ["d/app.db"] and store("diff", "d").stdout == b"" and files() == before
    insert(db, 1)
    assert b"differ" in store("diff", "d").stdout
    add("d"); assert rows() == 51
    paths = ["d/" + name for name in os.listdir("d")]
    assert len(add(*paths).stdout.split()) == len(paths) and names() == ["d/app.db"]
    os.symlink("d/app.db", locking); add("--name", "linked", locking); assert rows("linked") == 51
    db.close()
    assert json.loads(add("--json", "d").stdout)["snapshot"] is None
"#,
        );
    }

    #[test]
    fn a_commit_that_changes_only_the_log_gets_past_the_stat_cache() {
        play(
            r#"
filled("journal_mode=wal").close(); time.sleep(0.05); add("d")
db = filled(); add("d")
assert rows() == 100
"#,
        );
    }

    #[test]
    fn what_a_crash_left_is_recovered_in_a_private_copy() {
        play(
            r#"
for mode in ["wal", "delete", "truncate", "persist"]:
    shutil.rmtree("d"); os.mkdir("d")
    crash(lambda: half_written("journal_mode=" + mode))
    before = files()
    assert b"consistent copy" in add("d").stderr
    assert rows() == 50 and names() == ["d/app.db"] and files() == before, mode
"#,
        );
    }

    #[test]
    fn an_open_transaction_is_left_out() {
        play(
            r#"
for pragmas in [["journal_mode=wal"], [], ["locking_mode=exclusive"]]:
    shutil.rmtree("d"); os.mkdir("d")
    db = half_written(*pragmas)
    add("d"); assert rows() == 50, pragmas
    db.execute("commit")
    add("d"); assert rows() == 550 and names() == ["d/app.db"], pragmas
    db.close()
db = half_written("journal_mode=memory")
assert b"stays locked" in store("add", "d", code=1).stderr and rows() == 550
"#,
        );
    }

    #[test]
    fn no_pair_of_earlier_and_present_journal_modes_gives_a_torn_copy() {
        play(
            r#"
modes = ["delete", "truncate", "persist", "wal", "memory", "off"]
cases, connections = [(a, b, c) for a in modes for b in modes for c in ["normal", "exclusive"]], []
for case in cases:
    earlier, present, locking = case
    path = "d/" + "_".join(case)
    db = connect("journal_mode=" + earlier, path=path); insert(db, 50); db.close()
    if earlier == "wal" and present != "wal":
        connect("journal_mode=delete", path=path).close(); open(path + "-wal", "w").close()
    db = connect("locking_mode=" + locking, "journal_mode=" + present, "cache_size=2", path=path)
    db.execute("begin"); db.execute("update t set pad = zeroblob(600)"); insert(db, 50)
    connections.append(db)
def check(is_refused, expected):
    said = store("add", "--no-sync", "d", code=1, env={**os.environ, "RAYON_NUM_THREADS": "40"}).stderr
    stored = names()
    for case in cases:
        path = "d/" + "_".join(case)
        assert (f"{path}: it stays locked".encode() in said) == is_refused(*case), (case, said)
        assert path not in stored if is_refused(*case) else rows(path) == expected, case
check(lambda earlier, present, locking: present in ["memory", "off"], 50)
# An exclusive lock is kept after the commit. Only a journal on disk shows that nothing is half done.
for db in connections: db.execute("commit")
check(lambda earlier, present, locking: present in ["memory", "off"] and locking == "exclusive", 100)
"#,
        );
    }

    #[test]
    fn a_journal_is_rolled_back_only_while_its_super_journal_exists_and_that_is_never_deleted() {
        play(
            r#"
import struct
crash(lambda: half_written())
journal, other = open("d/app.db-journal", "rb").read(), os.path.abspath("app.db-mj0123459AB")
def name_super_journal(path):
    trailer = struct.pack(">II", len(path), sum(path.encode())) + journal[:8]
    open("d/app.db-journal", "wb").write(journal + struct.pack(">I", 2**30 // 4096 + 1) + path.encode() + trailer)
for path in [other, os.path.abspath("thesis.txt")]:
    open(path, "w").write("precious"); name_super_journal(path)
    add("d"); assert rows() == 50 and open(path).read() == "precious"
os.remove("d/app.db"); os.remove("d/app.db-journal"); crash(lambda: half_written())
journal = open("d/app.db-journal", "rb").read()
db = connect(); insert(db, 1); db.close()
os.remove(other); name_super_journal(other)
add("d"); assert rows() == 51
"#,
        );
    }

    #[test]
    #[cfg(target_os = "linux")]
    fn a_program_that_is_writing_its_own_database_gets_no_torn_copy() {
        let sandbox = Sandbox::new();
        let store = deltastore::Store::open_or_create(sandbox.path(".store")).unwrap();
        let db = rusqlite::Connection::open(sandbox.path("app.db")).unwrap();
        db.pragma_update(None, "journal_mode", "memory").unwrap();
        let half = "PRAGMA cache_size = 2; CREATE TABLE t(n); BEGIN;
            INSERT INTO t VALUES(zeroblob(200000)), (zeroblob(200000))";
        db.execute_batch(half).unwrap();
        let add = || store.add(&[sandbox.path("app.db")], &Default::default()).unwrap().added;
        assert!(add()[0].as_ref().is_err_and(|error| error.to_string().contains("stays locked")));
        db.execute_batch("COMMIT").unwrap();
        assert!(add()[0].is_ok());
    }

    #[test]
    fn every_version_of_a_busy_database_holds_whole_transactions() {
        play(
            r#"
for pragmas in [["journal_mode=wal"], ["journal_mode=wal", "wal_autocheckpoint=1"], [], ["journal_mode=memory"]]:
    shutil.rmtree("d"); os.mkdir("d")
    db = connect(*pragmas); insert(db, 1400); db.close()
    writer = os.fork()
    if writer == 0:
        db = connect(*pragmas)
        while True:
            db.execute("begin immediate")
            db.execute("delete from t where rowid in (select rowid from t limit 7)")
            insert(db, 7)
            db.execute("commit")
    try:
        ids = set()
        for path in ["d", "d/app.db"] * 3:
            add(path); ids.add(store("cat", "d/app.db").stdout)
            assert rows() == 1400 and names() == ["d/app.db"], pragmas
        assert len(ids) > 1 and os.waitpid(writer, os.WNOHANG) == (0, 0)
    finally:
        os.kill(writer, 9); os.wait()
"#,
        );
    }

    #[test]
    fn a_folder_that_we_cannot_write_to_gets_no_new_file() {
        play(
            r#"
crash(lambda: filled("journal_mode=wal"))
os.remove("d/app.db-shm"); os.chmod("d", 0o555); os.chmod(".", 0o777)
shutil.copy(shutil.which("store"), "store")
before, other = files(), {"user": 65534, "group": 65534} if os.getuid() == 0 else {}
subprocess.run(["./store", "--store", "theirs", "add", "d"], check=True, **other)
open("version.db", "wb").write(store("--store", "theirs", "cat", "d/app.db").stdout)
add("d")
assert count("version.db") == rows() == 50 and files() == before
os.chmod("d", 0o755)
"#,
        );
    }

    #[test]
    fn restore_refuses_beside_a_log_that_would_change_the_version() {
        play(
            r#"
db = filled("journal_mode=wal"); db.close(); add("d")
db = filled(); before = files()
for args in [["d/app.db"], ["d"], ["d", "--force"]]:
    said = store("restore", *args, code=1).stderr
    assert b"in use" in said and b"app.db-wal" in said and files() == before
store("restore", "d", "--to", "copy"); assert count("copy/app.db") == 50
db.execute("pragma wal_checkpoint(truncate)")
assert b"in use" in store("restore", "d", "--force", code=1).stderr
db.close()
for side, work in [("wal", filled), ("journal", lambda: half_written("journal_mode=delete"))]:
    crash(work); os.remove("d/app.db")
    assert b"app.db-" + side.encode() + b" is in the way" in store("restore", "d/app.db", code=1).stderr
    os.remove("d/app.db-" + side)
    store("restore", "d/app.db"); assert count("d/app.db") == 50
"#,
        );
    }

    #[test]
    fn a_log_that_is_already_in_the_snapshot_is_never_applied_to_a_newer_version() {
        play(
            r#"
db = filled("journal_mode=wal")
for name in ["d/app.db", "d/app.db-wal"]:
    subprocess.run(f"store add --name {name} - <{name}", shell=True, check=True)
store("restore", "d", "--to", "old"); assert count("old/app.db") == 50
insert(db, 50); db.close(); add("d/app.db")
store("restore", "d", "--to", "new"); assert count("new/app.db") == 100
store("add", "--name", "d/app.db-wal", "-", input=store("cat", "d/app.db-wal@1").stdout)
add("d"); assert names() == ["d/app.db"]
"#,
        );
    }

    #[test]
    fn a_program_that_adds_its_own_database_keeps_its_locks() {
        let sandbox = Sandbox::new();
        let store = deltastore::Store::open_or_create(sandbox.path(".store")).unwrap();
        std::fs::create_dir(sandbox.path("d")).unwrap();
        for mode in ["delete", "wal"] {
            let path = sandbox.path(format!("d/{mode}.db"));
            let db = rusqlite::Connection::open(&path).unwrap();
            db.pragma_update(None, "journal_mode", mode).unwrap();
            db.execute_batch("CREATE TABLE t(n); BEGIN IMMEDIATE; INSERT INTO t VALUES(1)")
                .unwrap();
            let options = deltastore::AddOptions::default();
            options.check(&path).unwrap();
            for path in [&path, &sandbox.path("d"), &path] {
                let report = store.add(&[path], &options).unwrap();
                assert!(report.added[0].is_ok() && report.failures.is_empty(), "{report:?}");
                store.diff(path, None, |_| panic!("nothing changed")).unwrap();
            }
            let write = format!(
                "import sqlite3; sqlite3.connect('d/{mode}.db', timeout=0).execute('begin immediate')"
            );
            sandbox.sh(&format!("python3 -c \"{write}\"")).fails(1, "database is locked");
        }
    }
}
