//! Many processes and threads in one store, Git among them.

use std::os::unix::process::CommandExt;
use std::sync::Mutex;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};

use deltastore::{AddOptions, PackFormat, PackOptions, Store};

use crate::damage::Sample;
use crate::sandbox::{Sandbox, noise, run};

const ADDERS: usize = 8;
const VERSIONS: usize = 6;

/// Some contents are shared, so that an add relies on an object which a packer is moving.
fn content(adder: usize, version: usize) -> Vec<u8> {
    [noise(1, 3000), noise((adder % 4 * VERSIONS + version) as u64, 100)].concat()
}

/// Counts an adder as finished even if it fails, so that the others stop.
struct Finishing<'a>(&'a AtomicUsize);

impl Drop for Finishing<'_> {
    fn drop(&mut self) {
        self.0.fetch_add(1, SeqCst);
    }
}

/// Runs the adders, and each of `others` again and again until they have finished.
fn crowd(add: impl Fn(usize, usize) + Sync, others: &[&(dyn Fn(usize) + Sync)]) {
    let (finished, add) = (&AtomicUsize::new(0), &add);
    std::thread::scope(|scope| {
        for adder in 0..ADDERS {
            scope.spawn(move || {
                let _finishing = Finishing(finished);
                (0..VERSIONS).for_each(|version| add(adder, version));
            });
        }
        for other in others {
            scope.spawn(move || {
                (0..)
                    .take_while(|&round| round < 2 || finished.load(SeqCst) < ADDERS)
                    .for_each(other)
            });
        }
    });
}

fn check_history(store: &Store) {
    for (adder, version) in
        (0..ADDERS).flat_map(|adder| (0..VERSIONS).map(move |version| (adder, version)))
    {
        let id = store.resolve(format!("f{adder}@{}", version + 1)).unwrap();
        assert!(store.read(id).unwrap() == content(adder, version));
    }
}

fn crowd_of_processes(packers: [&str; 2], beside: &str) -> Sandbox {
    let sandbox = Sandbox::new();
    let added = Mutex::new(vec![(sandbox.add("first", "text"), b"text".to_vec())]);
    let add = |adder, version| {
        let (name, content) = (format!("f{adder}"), content(adder, version));
        let id = sandbox.store_with_input(&["add", "--name", &name, "-"], &content).ok();
        added.lock().unwrap().push((id, content));
    };
    let read = |round: usize| {
        let (id, content) =
            added.lock().unwrap().iter().rev().cycle().nth(round % 7).cloned().unwrap();
        assert!(
            sandbox.store(&["cat", &id[..12], "first"]).bytes() == [&content[..], b"text"].concat()
        );
    };
    let shell = |script| {
        let sandbox = &sandbox;
        move |_| drop(sandbox.sh(script).ok())
    };
    crowd(
        add,
        &[
            &shell(packers[0]),
            &shell(packers[1]),
            &read,
            &shell("store verify; store log; store stats"),
            &shell(beside),
        ],
    );
    check_history(&Store::open(sandbox.path(".store")).unwrap());
    sandbox
}

#[test]
fn adds_packs_reads_and_git_gc_all_succeed_at_once() {
    // Git itself gives up when an object moves under it, which is no concern of ours.
    crowd_of_processes(["store pack", "store pack --full"], "git -C .store gc -q || true").fsck();
}

#[test]
fn the_format_may_change_back_and_forth_under_adds_and_reads() {
    crowd_of_processes(["store pack --dense", "store pack --git"], "store verify --repair");
}

#[test]
fn threads_share_one_store() {
    let sandbox = Sandbox::new();
    let store = Store::open_or_create(sandbox.path(".store")).unwrap();
    let add = |adder, version| {
        let content = content(adder, version);
        let mut report =
            store.add_reader(format!("f{adder}"), &content[..], &AddOptions::default()).unwrap();
        assert!(store.read(report.added.remove(0).unwrap().id).unwrap() == content);
    };
    let pack = |round: usize| {
        let mut options = PackOptions::default();
        options.format = Some([PackFormat::Git, PackFormat::Dense][round % 2]);
        store.pack(&options).unwrap();
    };
    crowd(add, &[&pack, &pack]);
    // Being moved to another thread shows that it is `Send`, as being shared showed `Sync`.
    std::thread::spawn(move || check_history(&store)).join().unwrap();
}

#[test]
fn git_gc_does_not_start_in_a_repository_that_is_being_packed() {
    let sandbox = Sample::new(None).sandbox;
    sandbox.git(&["clone", "-q", "--bare", ".store", "git"]).ok();
    let (gc, mut options) = (Mutex::new(sandbox.command("git")), PackOptions::default());
    gc.lock().unwrap().args(["-C", "git", "gc", "-q"]);
    let (sender, refusals) = std::sync::mpsc::channel();
    options.progress = deltastore::Progress::new(move |stage, done, _| {
        if stage == "Verifying" && done == 0 {
            sender.send(run(&mut gc.lock().unwrap(), b"")).unwrap();
        }
    });
    Store::open(sandbox.path("git")).unwrap().pack(&options).unwrap();
    refusals.try_recv().unwrap().fails(128, "already running");
    sandbox.sh("test ! -e git/gc.pid; git -C git gc -q; git -C git fsck --strict").ok();
}

#[test]
fn a_store_that_cannot_be_written_can_be_read() {
    for format in [None, Some(PackFormat::Git), Some(PackFormat::Dense)] {
        let sample = Sample::new(format);
        let sandbox = &sample.sandbox;
        let script = "cp $(command -v store) .; rm -f .store/objects/pack/*.dense-idx; chmod -R a+rX .; chmod -R a-w .store";
        sandbox.sh(script).ok();
        let store = |args: &str| {
            let mut command = sandbox.command("bash");
            // Permissions do not bind root.
            if rustix::process::geteuid().is_root() {
                command.uid(65534).gid(65534);
            }
            run(command.args(["-c", &format!("./store {args}")]), b"")
        };
        assert_eq!(store("cat table@1").bytes(), sample.versions[0].2);
        ["log", "ls", "diff table@1", "stats", "verify"]
            .iter()
            .for_each(|args| drop(store(args).ok()));
        ["add -", "pack --full"]
            .iter()
            .for_each(|args| drop(store(args).fails(1, "ermission denied")));
        sandbox.sh("chmod 0 .store").ok();
        ["cat table@1", "add -", "verify --repair"]
            .iter()
            .for_each(|args| drop(store(args).fails(1, "ermission denied")));
        sandbox.sh("git init -q work; chmod a+rx work; chmod 0 work/.git").ok();
        store("--store work stats").fails(1, "ermission denied");
        sandbox.sh("chmod u+rwx .store work/.git; chmod -R u+w .store").ok();
    }
}
