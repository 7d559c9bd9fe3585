//! A push and a pull move only what has changed, once the bucket has the format for it.

use std::path::Path;

use super::{Shared, table};
use crate::sandbox::{Sandbox, run};

/// Saves each version of a table with `save`, which names the file, and pushes and pulls it.
/// Gives the two machines and the bucket.
fn nightly(save: &str, pack: &[&str]) -> (Sandbox, Sandbox, Shared) {
    let (shared, source, copy) = (Shared::new(), Sandbox::new(), Sandbox::new());
    for night in 0..4 {
        source.write("table", table(night));
        source.sh(&format!("mkdir -p d; night={night}; {save}; store add --no-sync d")).ok();
        pack.iter().for_each(|format| drop(source.store(&["pack", format]).ok()));
        let bytes =
            [shared.push(&source), shared.pull(&copy)].map(|it| it["bytes"].as_u64().unwrap());
        assert!(
            bytes.iter().all(|&it| if night == 0 { it > 9000 } else { it < 1800 }),
            "{save}: {bytes:?}"
        );
    }
    shared.run(&["verify"]).ok();
    copy.store(&["verify"]).ok();
    (source, copy, shared)
}

#[test]
fn a_file_costs_its_delta_however_it_is_named_and_packed() {
    for pack in [&[][..], &["--git"], &["--dense"]] {
        let (_, copy, _) = nightly("cp table d/table.csv", pack);
        assert_eq!(copy.store(&["cat", "d/table.csv@3"]).bytes(), table(2).as_bytes());
    }
    nightly("cp table d/dump-2026-01-0$night.csv", &[]);
}

#[test]
fn so_does_a_compressed_file_and_it_stays_small_through_a_pack_and_a_forget() {
    let zip = "python3 -m zipfile -c d/f table";
    let nested = "python3 -m zipfile -c z table; gzip -n < z > d/f";
    for (save, pack) in [("gzip < table > d/f", &[][..]), (zip, &["--dense"]), (nested, &["--git"])]
    {
        let (source, _, shared) = nightly(save, pack);
        let size = |args: &[&str]| {
            let report = shared.run(&[&["pack", "--json", "--grace", "0"], args].concat()).json();
            assert!(shared.run(&["cat", "d/f"]).bytes() == source.read("d/f"));
            report["stored_bytes"].as_u64().unwrap()
        };
        let one = source.read("d/f").len() as u64;
        assert!(size(&[]) < one * 3 / 2, "{save}");
        source.store(&["forget", "--keep-last", "2", "d/f"]).ok();
        shared.push(&source);
        assert!(size(&[]) < one * 3 / 2, "{save}");
        size(&["--git"]);
        assert!(shared.files("thin").is_empty());
        shared.run(&["verify"]).ok();
    }
}

pub fn golden(name: &str) -> (Shared, Sandbox) {
    let (shared, machine) = (Shared::new(), Sandbox::new());
    let from = Path::new(env!("CARGO_MANIFEST_DIR")).join("fixtures").join(name);
    shared.folder.sh(&format!("cp -R '{}' bucket", from.display())).ok();
    (shared, machine)
}

#[test]
fn an_old_bucket_keeps_its_format_until_it_is_upgraded() {
    let (shared, machine) = golden("bucket");
    shared.pull(&machine);
    for version in 0..3 {
        machine.add("table.csv", table(version));
        machine.store(&["push", &shared.url]).fails(0, "push --upgrade");
    }
    assert!(shared.folder.read("bucket/manifest").starts_with(b"store-manifest 1\n"));
    machine.store(&["push", "--upgrade", &shared.url]).fails(0, "upgraded");
    machine.add("table.csv", table(3));
    assert!(shared.push(&machine)["bytes"].as_u64().unwrap() < 4096);
    assert_eq!(
        shared.run(&["cat", "table.csv@1", "table.csv"]).bytes(),
        (table(0) + &table(3)).as_bytes()
    );
    shared.run(&["verify"]).ok();
}

#[test]
#[ignore = "needs STORE_FIRST_RELEASE"]
fn the_first_release_shares_an_old_bucket_and_leaves_a_new_one_alone() {
    let released = std::env::var_os("STORE_FIRST_RELEASE").unwrap();
    for name in ["bucket", "bucket-thin", "bucket-encrypted"] {
        let ((shared, machine), other) = (golden(name), Sandbox::new());
        let old = |args: &[&str]| run(other.command(&released).args(args), b"");
        other.add("theirs", "theirs");
        if name == "bucket" {
            machine.add("ours", "ours");
            shared.push(&machine);
            old(&["pull", &shared.url]).ok();
            old(&["push", &shared.url]).ok();
            assert_eq!(shared.run(&["cat", "ours", "theirs"]).ok(), "ourstheirs");
            continue;
        }
        let before = shared.folder.sh("find bucket -type f | sort | xargs cksum").ok();
        for args in [&["push", &shared.url][..], &["--store", &shared.url, "verify", "--repair"]] {
            assert_ne!(old(args).code, 0);
        }
        assert_eq!(shared.folder.sh("find bucket -type f | sort | xargs cksum").ok(), before);
    }
}

#[test]
fn the_golden_buckets_of_version_3_open_whole() {
    let names = ["bucket-thin", "bucket-encrypted"];
    for name in &names[..1 + usize::from(cfg!(feature = "encryption"))] {
        let (shared, machine) = golden(name);
        let pull = format!("STORE_PASSWORD=golden store pull {}", shared.url);
        let read = "for n in 1 2 3 4; do store cat d/n.txt@$n; store cat d/n.gz@$n | gunzip; done";
        let lines = |count: usize| (1..=count).map(|line| format!("{line}\n")).collect::<String>();
        let expected: String = (1..=4).map(|version| lines(2000 + version).repeat(2)).collect();
        assert!(machine.sh(&format!("{pull} >&2 && {read}")).bytes() == expected.as_bytes());
        machine.fsck();
    }
}
