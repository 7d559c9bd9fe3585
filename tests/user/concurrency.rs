//! Many processes and threads in one store, Git among them.

use std::os::unix::process::CommandExt;
use std::sync::Mutex;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};

use deltastore::{AddOptions, PackFormat, PackOptions, Store};
use rayon::prelude::*;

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

/// Runs `work` on a thread of its own, and fails if it takes far longer than it should.
#[track_caller]
fn without_deadlock(work: impl FnOnce() + Send + 'static) {
    let (done, wait) = std::sync::mpsc::channel();
    std::thread::spawn(move || {
        work();
        done.send(())
    });
    wait.recv_timeout(std::time::Duration::from_secs(300)).expect("it hangs or has panicked");
}

fn pool(threads: usize) -> rayon::ThreadPool {
    rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap()
}

/// A dense store of the folder `d`, which has copies of zip files whose members are rebuilt on
/// several threads.
fn copies_of_opened_files() -> Sandbox {
    let sandbox = Sandbox::new();
    let script = "mkdir d; git init -q work
        for version in $(seq 12); do
            for member in 1 2 3 4 5 6; do
                { echo $version; printf \"member $member%.0s\" $(seq 2500); } >work/$member
            done
            seq $version 1000 >work/7; git -C work add .; git -C work commit -qm next
            git -C work archive -1 --format=zip HEAD >zip
            for copy in $(seq 20); do cp zip d/$copy-$version.zip; done
        done
        store add --no-sync d; store pack --dense";
    sandbox.sh(script).ok();
    assert_eq!(crate::dense::features(&sandbox) & 1, 1, "the files are opened");
    sandbox
}

#[test]
fn adding_copies_of_opened_files_again_does_not_deadlock() {
    let script = "for round in $(seq 12); do
        RAYON_NUM_THREADS=32 timeout 300 store add --no-sync --reread d; done";
    copies_of_opened_files().sh(script).ok();
}

#[test]
fn a_lost_dense_index_is_rebuilt_while_the_whole_pool_waits_for_it() {
    let sandbox = copies_of_opened_files();
    let id = sandbox.git(&["hash-object", "d/1-1.zip"]).ok().parse().unwrap();
    sandbox.sh("mkdir away; mv .store/objects/pack/* away").ok();
    let store = Store::open(sandbox.path(".store")).unwrap();
    sandbox.sh("mv away/*.dense .store/objects/pack").ok();
    let content = sandbox.read("d/1-1.zip");
    without_deadlock(move || {
        (0..64).into_par_iter().for_each(|_| assert!(store.read(id).unwrap() == content));
    });
}

#[test]
fn a_program_may_call_the_library_from_its_own_thread_pool() {
    let sandbox = Sandbox::new();
    let store = Store::open_or_create(sandbox.path(".store")).unwrap();
    let copy = Store::open_or_create(sandbox.path("copy")).unwrap();
    let url = format!("file://{}", sandbox.path("bucket").display());
    let remote = deltastore::Remote::open(url, &Default::default()).unwrap();
    without_deadlock(move || {
        // Each new folder above a file is synced, on the pool, while the refs are locked.
        let name = |job: usize| format!("a/b/c/d/e/f/g/h/i/j/{job}");
        let job = |job: usize| match job % 8 {
            0 => drop(store.push(&remote, &PackOptions::default()).unwrap()),
            1 => drop(store.verify(&Default::default()).unwrap()),
            2 => drop(store.add_reader(name(job), &b"text"[..], &AddOptions::default()).unwrap()),
            3 => drop(copy.import(&store, &PackOptions::default()).unwrap()),
            4 => drop(store.pack(&PackOptions::default()).unwrap()),
            _ => {
                sandbox.write(name(job), job.to_string());
                store.add(&[sandbox.path(name(job))], &AddOptions::default()).unwrap();
            }
        };
        job(7);
        pool(4).install(|| (8..56).into_par_iter().with_max_len(1).for_each(job));
        assert_eq!(store.list("a/b/c/d/e/f/g/h/i/j").unwrap().len(), 25);
    });
}
