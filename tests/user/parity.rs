//! Parity beside the packs of a store: what it undoes, and that it comes and goes with them.

use std::fs;
use std::io::Read;
use std::path::PathBuf;

use deltastore::Store;

use crate::sandbox::{Sandbox, noise, tamper};

const WARNING: &str = "was read from parity";

/// Damage to a file of a megabyte that its parity must undo.
pub const DAMAGE: [fn(&mut Vec<u8>); 4] = [
    |bytes| (0..bytes.len()).step_by(9973).for_each(|at| bytes[at] ^= 1 << (at % 8)),
    |bytes| bytes[..4096].fill(0),
    |bytes| bytes[500_000..][..9000].fill(0),
    |bytes| bytes.truncate(bytes.len() - 9000),
];

/// A store with one pack of a megabyte.
fn packed(flags: &str) -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox.add("bulk", noise(1, 1_000_000));
    sandbox.sh(&format!("store pack {flags}")).ok();
    sandbox
}

fn files(sandbox: &Sandbox, ending: &str) -> Vec<PathBuf> {
    let found = sandbox.sh(&format!("find .store/objects -name '*.{ending}'")).ok();
    found.lines().map(|file| sandbox.path(file)).collect()
}

#[test]
fn a_read_heals_and_warns_and_a_repair_restores_every_bit() {
    for (flags, ending) in [("--dense", "dense"), ("--parity 2", "pack")] {
        let sandbox = packed(flags);
        let pack = files(&sandbox, ending).remove(0);
        let sound = fs::read(&pack).unwrap();
        for damage in DAMAGE {
            tamper(&pack, damage);
            assert!(
                sandbox.store(&["cat", "bulk"]).fails(0, WARNING).stdout == noise(1, 1_000_000)
            );
            sandbox.store(&["stats"]).ok();
            sandbox.store(&["verify"]).fails(3, "a repair will lose nothing");
            assert!(sandbox.store(&["verify", "--repair"]).ok().contains("from parity"));
            assert!(fs::read(&pack).unwrap() == sound);
        }
        tamper(&pack, |bytes| bytes[100_000..200_000].fill(0));
        sandbox.store(&["cat", "bulk"]).fails(3, "is damaged");
        assert!(!sandbox.store(&["verify"]).fails(3, "1 version").stderr.contains("lose nothing"));
        sandbox.store(&["verify", "--repair"]).fails(3, "1 version");
        assert_eq!(files(&sandbox, "parity").len(), files(&sandbox, ending).len());
    }
}

#[test]
fn the_share_is_remembered_and_changes_no_pack() {
    let sandbox = packed("--dense --parity 0");
    let pack = sandbox.sh("ls -i .store/objects/pack/*.dense").ok();
    let stored = sandbox.store(&["stats", "--json"]).json()["stored_bytes"].clone();
    for (flags, percent) in [("", 0), ("--parity 10", 10), ("", 10), ("--parity 2%", 2)] {
        let report = sandbox.sh(&format!("store pack --json {flags}")).json();
        let stats = sandbox.store(&["stats", "--json"]).json();
        let on_disk: u64 =
            files(&sandbox, "parity").iter().map(|it| it.metadata().unwrap().len()).sum();
        assert_eq!(on_disk.div_ceil(10_010), percent);
        for report in [report, stats] {
            assert_eq!(
                (&report["parity_bytes"], &report["stored_bytes"]),
                (&on_disk.into(), &stored)
            );
        }
    }
    assert_eq!(sandbox.sh("ls -i .store/objects/pack/*.dense").ok(), pack);
    assert!(sandbox.store(&["stats"]).ok().contains("\nParity "));
    assert!(sandbox.store(&["pack"]).ok().contains("\n  parity "));
    sandbox.store(&["pack", "--parity", "101"]).fails(2, "from 0 to 100");
}

#[test]
fn bad_parity_is_noticed_and_rebuilt_and_never_believed() {
    let sandbox = packed("--dense");
    let (pack, parity) = (files(&sandbox, "dense").remove(0), files(&sandbox, "parity").remove(0));
    let sound = fs::read(&parity).unwrap();
    fs::remove_file(&parity).unwrap();
    sandbox.store(&["verify"]).fails(0, "1 pack has no parity");
    sandbox.store(&["pack"]).ok();
    tamper(&parity, |bytes| bytes[9000] ^= 1);
    assert_eq!(sandbox.store(&["cat", "bulk"]).stderr, "");
    sandbox.store(&["verify"]).fails(3, "a repair will lose nothing");
    sandbox.store(&["verify", "--repair"]).ok();
    assert!(fs::read(&parity).unwrap() == sound);

    // This parity yields a whole other pack, which passes its own checksum.
    let other = Sandbox::new();
    other.add("other", noise(2, 3000));
    other.store(&["pack", "--dense", "--parity", "100"]).ok();
    let mut nearly_other = fs::read(files(&other, "dense").remove(0)).unwrap();
    nearly_other[99] ^= 1;
    tamper(&parity, |bytes| *bytes = fs::read(files(&other, "parity").remove(0)).unwrap());
    tamper(&pack, |bytes| *bytes = nearly_other);
    assert!(!sandbox.store(&["verify"]).fails(3, "damaged").stderr.contains("lose nothing"));
    let ran = sandbox.store(&["verify", "--repair"]);
    assert!(!String::from_utf8_lossy(&ran.stdout).contains("from parity"));
}

#[test]
fn parity_is_not_made_from_a_damaged_pack() {
    let sandbox = packed("--dense --parity 0");
    tamper(&files(&sandbox, "dense")[0], |bytes| bytes[500_000] ^= 1);
    sandbox.store(&["pack", "--parity", "2"]).fails(0, "no parity was made");
    assert!(files(&sandbox, "parity").is_empty());
}

#[test]
fn pack_and_purge_restore_a_damaged_pack_and_leave_none_of_its_parity() {
    let sandbox = packed("--dense");
    sandbox.add("secret", "hunter2");
    for command in ["store pack --full", "store purge --yes secret"] {
        tamper(&files(&sandbox, "dense")[0], DAMAGE[0]);
        let old = files(&sandbox, "parity").remove(0);
        sandbox.sh(command).fails(0, "is restored from parity");
        assert!(!old.exists() && files(&sandbox, "parity").len() == 1);
        assert_eq!(sandbox.store(&["verify"]).fails(0, "").stderr, "");
    }
}

#[test]
fn git_does_not_stumble_over_parity_and_what_it_leaves_behind_goes() {
    let sandbox = packed("--parity 2");
    let old = files(&sandbox, "parity").remove(0);
    sandbox.fsck();
    let counted = sandbox.git(&["-C", ".store", "count-objects", "-v"]);
    assert!(counted.stderr.is_empty() && counted.ok().contains("garbage: 0"));
    sandbox.add("more", "text");
    sandbox.sh("cd .store; git config extensions.preciousObjects false; git repack -qad").ok();
    assert!(old.exists());
    sandbox.store(&["pack"]).ok();
    assert!(!old.exists() && files(&sandbox, "parity").len() == 1);
}

#[test]
fn imported_and_pulled_packs_are_covered_at_once() {
    let sandbox = packed("--dense");
    let script = "store push file://$PWD/bucket; store --store pulled pull file://$PWD/bucket
        store --store imported init; store --store imported pack --dense
        store --store imported import .store
        ls pulled/objects/pack/*.parity imported/objects/pack/*.parity";
    sandbox.sh(script).ok();
}

#[test]
fn large_packs_are_covered_from_the_add_on() {
    let sandbox = Sandbox::new();
    sandbox
        .sh("store init; git config -f .store/config store.largeFrom 50000; store pack --dense")
        .ok();
    let mut content = noise(1, 200_000);
    for night in 0..2 {
        content[1000 * night] ^= 1;
        sandbox.add("dump", &content);
        sandbox.sh("store push file://$PWD/bucket").ok();
    }
    let packs = sandbox.sh("find .store bucket -name '*.large'").ok();
    assert_eq!(packs.lines().count(), 4);
    // The first flip is in a segment, and the second in the head.
    for place in [|len: usize| len / 3, |len| len - 40] {
        for pack in packs.lines().map(|pack| sandbox.path(pack)) {
            tamper(&pack, |bytes| {
                let at = place(bytes.len());
                bytes[at] ^= 1;
            });
        }
        let (store, mut read) = (Store::open(sandbox.path(".store")).unwrap(), Vec::new());
        store.reader(store.resolve("dump").unwrap()).unwrap().read_to_end(&mut read).unwrap();
        assert!(read == content);
        let script = "rm -rf copy .cache; store --store copy pull file://$PWD/bucket
            for place in copy .store file://$PWD/bucket; do
                store --store $place cat dump | cmp - dump; store --store $place verify --repair
            done";
        let report = sandbox.sh(script).fails(0, WARNING).ok();
        assert_eq!(report.matches("from parity").count(), 4, "{report}");
    }
}

#[test]
#[cfg(target_os = "linux")]
fn a_mapped_page_that_cannot_be_read_comes_from_parity() {
    let sandbox = Sandbox::new();
    let small = sandbox.add("small", "first");
    let large = sandbox.add("large", noise(1, 1_000_000));
    sandbox.store(&["pack", "--dense", "--parity", "5"]).ok();
    // Cutting the file to whole pages raises the same signal as a bad sector does.
    let script = format!(
        "mkfifo in; store cat --batch <in >out & exec 3>in; echo {small} >&3
         until [ -s out ]; do sleep 0.01; done
         pack=$(ls .store/objects/pack/*.dense); chmod u+w $pack; truncate -s 983040 $pack
         echo {large} >&3; exec 3>&-; wait $!; tail -c 1000001 out | head -c 1000000 | cmp - large"
    );
    sandbox.sh(&script).fails(0, WARNING);
}

#[test]
#[ignore = "slow: it streams files of over 32 MiB"]
fn slow_a_large_file_heals_while_it_is_written_out() {
    for (flags, ending) in [("--dense", "large"), ("--max", "dense"), ("--parity 2", "pack")] {
        let sandbox = Sandbox::new();
        sandbox.add("large", noise(1, 35 << 20));
        sandbox.sh(&format!("store pack --effort 1 {flags}; store push file://$PWD/bucket")).ok();
        let packs = sandbox.sh("find .store bucket -name 'pack-*' -size +9M").ok();
        assert!(packs.lines().count() == 2 && packs.contains(ending), "{packs}");
        packs.lines().for_each(|pack| tamper(&sandbox.path(pack), |bytes| bytes[30 << 20] ^= 1));
        for place in [".store", "file://$PWD/bucket"] {
            sandbox.sh(&format!("store --store {place} cat large | cmp - large")).fails(0, WARNING);
        }
    }
}

#[test]
#[ignore = "needs STORE_RELEASED"]
fn the_last_release_passes_over_parity_and_what_it_leaves_behind_goes() {
    let sandbox = Sandbox::new();
    std::os::unix::fs::symlink(std::env::var_os("STORE_RELEASED").unwrap(), sandbox.path("old"))
        .unwrap();
    let script = "url=file://$PWD/bucket; seq 1000 >f; ./old add f; ./old pack --dense; ./old push $url
        echo hunter2 >secret; store add secret; store pack --parity 5; store push $url
        store --store $url pack; find .store bucket -name '*.parity' >before; [ $(wc -l <before) -ge 2 ]
        ./old verify; ./old --store $url verify; ./old --store copy pull $url
        ./old purge --yes secret; ./old push $url; ./old --store $url pack --grace 0s
        store pack; store --store $url pack
        for file in $(cat before); do [ ! -e $file ]; done
        store verify 2>&1; store --store $url verify 2>&1";
    assert!(!sandbox.sh(script).ok().contains("no parity"));
}

/// The sample was written once, and is never made again.
#[test]
fn the_golden_parity_mends_its_packs_and_is_still_written_alike() {
    let sandbox = Sandbox::new();
    let golden = concat!(env!("CARGO_MANIFEST_DIR"), "/fixtures");
    sandbox
        .sh(&format!("cp -R '{golden}/parity/store' .store; cp -R '{golden}/parity/bucket' ."))
        .ok();
    let packs = sandbox.sh("find .store bucket -name '*.dense' -o -name '*.thin'").ok();
    assert_eq!(packs.lines().count(), 3);
    packs.lines().for_each(|pack| tamper(&sandbox.path(pack), |bytes| bytes[100..160].fill(0xff)));
    let script = format!(
        "for place in .store file://$PWD/bucket; do
            store --store $place cat prices.csv@{{1,4}} | cmp - <(cat '{golden}'/prices/2026-03-0{{1,4}}.csv)
            store --store $place verify --repair
         done
         find .store bucket -name '*.parity' -delete
         store verify --repair; store --store file://$PWD/bucket verify --repair
         diff -r .store/objects/pack '{golden}/parity/store/objects/pack'
         diff -r bucket/packs '{golden}/parity/bucket/packs'"
    );
    sandbox.sh(&script).fails(0, WARNING);
}
