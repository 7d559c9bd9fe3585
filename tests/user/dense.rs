//! Dense packs: switching to them and back, and reading whatever they hold.

use std::fs;
use std::path::{Path, PathBuf};

use deltastore::{AddOptions, PackFormat, PackOptions, Store};
use sha1::Digest;

use crate::sandbox::{Sandbox, noise, tamper};

const FORMATS: [&str; 2] = ["--dense", "--max"];

/// A table of `rows` lines, of which each version changes a few.
pub fn table(rows: usize, version: usize) -> String {
    let row = |row: usize| {
        let changed = (version + row * 7) / 97;
        format!(
            "{row},item {},{},in stock\n",
            row * 7919 % 1009,
            (row + 13) * (changed + 31) % 9973
        )
    };
    (0..rows).map(row).collect()
}

/// A store with two files, one of them in a folder, in `versions` versions.
fn history(versions: usize) -> Sandbox {
    let sandbox = Sandbox::new();
    for version in 0..versions {
        sandbox.add(["prices.csv", "old/stock.csv"][version % 2], table(300, version));
    }
    sandbox
}

/// Notes every object as Git reads it, for [`reads_back`].
pub fn note_objects(sandbox: &Sandbox) {
    let script = "git -C .store cat-file --batch-all-objects --batch-check='%(objectname)' > ids
                  git -C .store cat-file --batch < ids > objects";
    sandbox.sh(script).ok();
}

#[track_caller]
pub fn reads_back(sandbox: &Sandbox) {
    sandbox.sh("store cat --batch < ids | cmp - objects").ok();
}

fn pack_files(sandbox: &Sandbox, extension: &str) -> Vec<PathBuf> {
    let files = fs::read_dir(sandbox.path(".store/objects/pack")).unwrap();
    let paths = files.map(|file| file.unwrap().path());
    paths.filter(|path| path.extension().is_some_and(|own| own == extension)).collect()
}

#[track_caller]
pub fn only(sandbox: &Sandbox, extension: &str) -> PathBuf {
    let [path] = pack_files(sandbox, extension).try_into().unwrap();
    path
}

/// The feature bits in the header of the only pack.
pub fn features(sandbox: &Sandbox) -> u8 {
    fs::read(only(sandbox, "dense")).unwrap()[8]
}

/// As [`features`], with the bits from 256 up.
pub fn all_features(sandbox: &Sandbox) -> u32 {
    u32::from_le_bytes(fs::read(only(sandbox, "dense")).unwrap()[8..12].try_into().unwrap())
}

pub fn pack(sandbox: &Sandbox, options: &[&str]) -> serde_json::Value {
    sandbox.store(&[&["pack", "--json"], options].concat()).json()
}

pub fn stored(report: &serde_json::Value) -> u64 {
    report["stored_bytes"].as_u64().unwrap()
}

fn options(format: PackFormat) -> PackOptions {
    let mut options = PackOptions::default();
    options.format = Some(format);
    options
}

/// Checks that a lost index comes back byte for byte.
#[track_caller]
pub fn index_is_rebuilt(sandbox: &Sandbox) {
    let index = only(sandbox, "dense-idx");
    let bytes = fs::read(&index).unwrap();
    fs::remove_file(&index).unwrap();
    reads_back(sandbox);
    assert!(fs::read(&index).unwrap() == bytes);
}

#[test]
fn git_refuses_a_dense_store_and_reads_it_again_once_converted() {
    let sandbox = history(30);
    note_objects(&sandbox);
    let (config, git_size) = (sandbox.read(".store/config"), stored(&pack(&sandbox, &[])));
    let first = sandbox.store(&["pack", "--dense", "--json"]);
    assert!(first.stderr.contains("Git cannot read it directly until"), "{}", first.stderr);
    let dense_size = stored(&first.json());
    sandbox.git(&["-C", ".store", "log"]).fails(128, "extension");
    reads_back(&sandbox);

    let second = sandbox.store(&["pack", "--max", "--json"]);
    assert_eq!(second.stderr, "");
    let max_size = stored(&second.json());
    assert!(max_size < dense_size && dense_size * 3 < git_size * 2, "{max_size} {dense_size}");
    assert_eq!(pack(&sandbox, &[])["format"], "max");
    reads_back(&sandbox);

    assert_eq!(pack(&sandbox, &["--git"])["format"], "git");
    assert_eq!(sandbox.read(".store/config"), config);
    assert!(
        pack_files(&sandbox, "dense").is_empty() && pack_files(&sandbox, "dense-idx").is_empty()
    );
    sandbox.fsck();
    sandbox.sh("git -C .store cat-file --batch-all-objects --batch | cmp - objects").ok();
    sandbox.store(&["pack", "--dense", "--git"]).fails(2, "cannot be used with");
}

#[test]
fn an_empty_store_remembers_the_choice() {
    let sandbox = Sandbox::new();
    sandbox.store(&["init"]).ok();
    pack(&sandbox, &["--dense"]);
    sandbox.add("a", "text");
    assert_eq!(pack(&sandbox, &[])["format"], "dense");
    only(&sandbox, "dense");
}

#[test]
fn a_repository_that_is_not_ours_is_refused() {
    let sandbox = Sandbox::new();
    sandbox.sh("git init -q repo; cd repo; echo a > a; git add a; git commit -qm a").ok();
    let before = sandbox.sh("find repo/.git -type f | sort | xargs cat | cksum").ok();
    for format in FORMATS {
        sandbox.store(&["--store", "repo", "pack", format]).fails(1, "git push --mirror store::");
    }
    assert_eq!(sandbox.sh("find repo/.git -type f | sort | xargs cat | cksum").ok(), before);
}

#[test]
fn every_command_reads_a_mix_of_loose_objects_and_both_kinds_of_pack() {
    let sandbox = history(8);
    let look = "store log | cut -c-40; store ls; store diff prices.csv@1 prices.csv@3
                store cat old/stock.csv@2
                store restore prices.csv@2 --force --to out > /dev/null; cat out";
    let before = sandbox.sh(look).ok();
    pack(&sandbox, &["--dense"]);
    assert!(sandbox.sh(look).ok() == before);
    let script =
        "git init -q -b side repo; cd repo; echo side > side; git add side; git commit -qm s
                  git repack -qad; cp .git/objects/pack/*.{pack,idx} ../.store/objects/pack
                  git rev-parse HEAD:side";
    let side = sandbox.sh(script).ok();
    sandbox.add("loose", "not packed");
    for packs in [2, 1] {
        assert_eq!(sandbox.store(&["cat", &side[..7], "loose"]).ok(), "side\nnot packed");
        let stats = sandbox.store(&["stats", "--json"]).json();
        assert_eq!((&stats["packs"], &stats["objects"]), (&packs.into(), &34.into()));
        sandbox.store(&["verify"]).ok();
        pack(&sandbox, &[]);
    }
    assert!(pack_files(&sandbox, "pack").is_empty());
}

/// Stores objects that Git would not write, as well as unusual ones that it would.
fn write_odd_objects(sandbox: &Sandbox) {
    let put = |kind: &str, content: &[u8]| {
        let args = ["-C", ".store", "hash-object", "-w", "--literally", "--stdin", "-t", kind];
        crate::sandbox::run(sandbox.command("git").args(args), content).ok()
    };
    let blob = put("blob", b"");
    let pairs = blob.as_bytes().chunks(2).map(|pair| str::from_utf8(pair).unwrap());
    let raw: Vec<u8> = pairs.map(|pair| u8::from_str_radix(pair, 16).unwrap()).collect();
    let tree = |labels: &[&[u8]], id: &[u8]| {
        put(
            "tree",
            &labels.iter().flat_map(|label| [label, &[0][..], id].concat()).collect::<Vec<_>>(),
        )
    };
    tree(&[b"100644 b", b"100644 a"], &raw);
    tree(&[b"100644 a", b"100755 a"], &raw);
    tree(&[b"100644 a", b"100644 a.b", b"40000 a"], &raw);
    tree(&[b"100644 a.b", b"040000 a", b"0100644 \xff\n x"], &raw);
    tree(&[b"160000 module"], &noise(1, raw.len()));
    put("tree", b"100644 cut short\0abc");
    let root = tree(&[], &raw);

    let stamp = "A <a@b> 1700000000 +0000";
    let commit = |links: &str, author: &str, rest: &[u8]| {
        put(
            "commit",
            &[format!("{links}author {author}\ncommitter {stamp}\n").as_bytes(), rest].concat(),
        )
    };
    let start = format!("tree {root}\n");
    let first = commit(&start, stamp, b"");
    for author in [
        "A <a@b> 1 -0000",
        "A <a@b> 0 +051800",
        "A <a@b> 007 +0100",
        "A <a@b> +7 +0100",
        "A <a@b> -5 +0100",
        "A <a@b> 99999999999999999999 +0100",
        "A <a@b> 1152921504606846975 ",
        "A  <a@b>  5  +0100",
        "",
    ] {
        commit(&start, author, b"\nmessage\n");
    }
    commit(&start, stamp, b"encoding latin1\n\ncaf\xe9");
    commit(&start, stamp, b"\nbefore\0after");
    commit(&start, stamp, b"gpgsig -----BEGIN PGP SIGNATURE-----\n \n iQEz\n -----END\n\nsigned\n");
    commit(&format!("tree {}\n", root.to_uppercase()), stamp, b"\n");
    commit(&format!("{start}parent {}\n", "1".repeat(blob.len())), stamp, b"\nshallow\n");
    for parents in [2, 16, 17] {
        commit(&(start.clone() + &format!("parent {first}\n").repeat(parents)), stamp, b"\n");
    }
    put("commit", b"");
    put("tag", format!("object {first}\ntype commit\ntag v1\ntagger {stamp}\n\nv1\n").as_bytes());
}

#[test]
fn odd_objects_come_back_exactly_with_either_hash() {
    for init in [&["init"][..], &["init", "--sha256"]] {
        let sandbox = Sandbox::new();
        sandbox.store(init).ok();
        sandbox.add("a/b", table(50, 0));
        write_odd_objects(&sandbox);
        note_objects(&sandbox);
        for format in FORMATS {
            pack(&sandbox, &[format]);
            reads_back(&sandbox);
            index_is_rebuilt(&sandbox);
        }
        pack(&sandbox, &["--git"]);
        sandbox.sh("git -C .store cat-file --batch < ids | cmp - objects").ok();
    }
}

#[test]
fn branches_merges_and_renames_come_back() {
    let sandbox = Sandbox::new();
    let script = "git init -q -b main repo; cd repo; mkdir d; for n in 1 2 3 4 5; do seq $n 400 > d/$n; done
        save() { git add -A; git commit -qm $1; }
        save start; git branch side
        for n in 1 2; do echo main >> d/$n; save main$n; done; chmod +x d/1; save mode
        git checkout -q side; for n in 3 4; do echo side >> d/$n; save side$n; done; rm d/5; save gone
        git checkout -q main; git merge -q --no-edit side; git mv d e; save moved
        seq 5 400 > e/5; rm e/2; mkdir e/2; echo file > e/2/x; save back; git tag -am tag v1
        cd ..; store import repo";
    sandbox.sh(script).ok();
    note_objects(&sandbox);
    pack(&sandbox, &["--dense"]);
    reads_back(&sandbox);
    index_is_rebuilt(&sandbox);
}

#[test]
fn objects_larger_than_a_block_get_deltas_and_noise_is_stored_as_it_is() {
    let sandbox = Sandbox::new();
    // Otherwise a file of this size would go into a large pack.
    sandbox.sh("store init; git config -f .store/config store.largeFrom 100000000").ok();
    let mut content = noise(1, 34 << 20);
    let mut versions = Vec::new();
    for version in 0..3 {
        content.splice(version * 9_000_001..version * 9_000_001 + 5, *b"changed");
        versions.push((sandbox.add("disk.img", &content), content.clone()));
    }
    for format in FORMATS {
        assert!(stored(&pack(&sandbox, &[format])) < content.len() as u64 + 2000);
        for (id, content) in &versions {
            assert!(sandbox.store(&["cat", id]).bytes() == *content);
        }
    }
}

#[test]
fn compressed_data_that_cannot_be_opened_takes_no_more_than_in_gits_format() {
    // Short stretches that stay, and then more new bytes than a block's budget.
    for (len, period, new, versions) in [(40 << 10, 40, 12, 8), (600 << 10, 4096, 1024, 36)] {
        let sandbox = Sandbox::new();
        let mut content = noise(0, len);
        for version in 1..=versions {
            let fresh = noise(version, len);
            for (part, fresh) in content.chunks_exact_mut(period).zip(fresh.chunks(new)) {
                part.rotate_left(new + 1);
                part[period - new..].copy_from_slice(fresh);
            }
            sandbox.add("archive", &content);
        }
        let [git, dense] = ["--git", "--dense"].map(|format| stored(&pack(&sandbox, &[format])));
        assert!(dense <= git, "{dense} and {git}");
    }
}

#[test]
fn text_that_repeats_only_by_chance_takes_no_more_than_in_gits_format() {
    let of_letters = |letters: &[u8]| {
        Vec::from_iter(noise(1, 400_000).iter().map(|&it| letters[usize::from(it) % letters.len()]))
    };
    let row = |(id, it): (usize, &[u8])| {
        let state = ["open", "paid", "sent", "lost"][usize::from(it[0] % 4)];
        let amount = u32::from_le_bytes([it[1], it[2], it[3], 0]);
        format!("INSERT INTO sales VALUES ({id}, {amount}, '{state}');\n").into_bytes()
    };
    let dump = noise(2, 80_000).chunks(4).enumerate().flat_map(row).collect();
    for text in [of_letters(b"ACGT"), of_letters(b"0123456789abcdef"), dump] {
        let sandbox = Sandbox::new();
        sandbox.add("text", text);
        let [git, dense] = ["--git", "--dense"].map(|format| stored(&pack(&sandbox, &[format])));
        assert!(dense <= git, "{dense} and {git}");
    }
}

#[test]
fn a_history_that_outgrows_a_block_starts_again_in_the_next() {
    let sandbox = Sandbox::new();
    // Four bits in each byte, so that it does not pass for data that hardly compresses.
    let noise = |seed, len| Vec::from_iter(noise(seed, len).into_iter().map(|byte| byte >> 4));
    // A file of over 512 KiB would not be stored whole a second time.
    let mut content = noise(0, 450_000);
    for version in 0..51 {
        content[version % 3 * 150_000..][..150_000]
            .copy_from_slice(&noise(version as u64 + 1, 150_000));
        sandbox.add("samples.bin", &content);
    }
    note_objects(&sandbox);
    let size = stored(&pack(&sandbox, &["--dense"]));
    // With only one version whole, it would be 3,975,000 bytes.
    assert!((4_100_000..4_700_000).contains(&size), "{size}");
    reads_back(&sandbox);
    // The oldest version does not depend on the block that has the newest.
    sandbox.drop_parity();
    tamper(&only(&sandbox, "dense"), |bytes| bytes[10_000] ^= 1);
    sandbox.store(&["cat", "samples.bin"]).fails(3, "damaged");
    assert_eq!(sandbox.store(&["cat", "samples.bin@1"]).bytes().len(), content.len());
}

#[test]
fn many_small_packs_stay_near_the_size_of_one_full_pack() {
    let sandbox = Sandbox::new();
    sandbox.store(&["init"]).ok();
    let store = Store::open(sandbox.path(".store")).unwrap();
    let (mut options, mut adding) = (options(PackFormat::Dense), AddOptions::default());
    adding.no_sync = true;
    let (mut versions, mut encoded, mut size) = (Vec::new(), 0, 0);
    for round in 0..100 {
        for version in 3 * round..3 * round + 3 {
            let content = table(600, version);
            let added = store.add_reader("prices.csv", content.as_bytes(), &adding).unwrap().added;
            versions.push((added[0].as_ref().unwrap().id, content));
        }
        let report = store.pack(&options).unwrap();
        assert_eq!((report.packs, report.format), (1, PackFormat::Dense));
        (encoded, size, options.format) =
            (encoded + report.packed_objects, report.stored_bytes, None);
    }
    assert!(versions.iter().all(|(id, content)| store.read(*id).unwrap() == content.as_bytes()));
    options.full = true;
    let full = store.pack(&options).unwrap();
    assert!(size * 4 <= full.stored_bytes * 5, "{size} against {}", full.stored_bytes);
    assert!(encoded < 20 * full.objects, "{encoded} objects were encoded");
}

#[test]
fn a_store_that_was_open_before_a_switch_keeps_reading_and_keeps_to_it() {
    let sandbox = history(4);
    let id = sandbox.add("note", "a note").parse().unwrap();
    for (flag, format) in
        [("--dense", PackFormat::Dense), ("--max", PackFormat::Max), ("--git", PackFormat::Git)]
    {
        let store = Store::open(sandbox.path(".store")).unwrap();
        let later = sandbox.add("note", flag).parse().unwrap();
        pack(&sandbox, &[flag]);
        assert_eq!(store.read(id).unwrap(), b"a note");
        assert_eq!(store.read(later).unwrap(), flag.as_bytes());
        assert_eq!(store.pack(&PackOptions::default()).unwrap().format, format);
    }
    sandbox.fsck();
}

#[test]
fn the_pack_is_the_same_on_any_number_of_threads() {
    let sandbox = history(12);
    for format in FORMATS {
        let names = [["--threads", "1"], ["--threads", "5"], ["--memory", "32M"]].map(|limit| {
            pack(&sandbox, &[&["--full", format], &limit[..]].concat());
            only(&sandbox, "dense")
        });
        assert!(names.iter().all(|name| *name == names[0]), "{names:?}");
    }
}

#[test]
fn a_damaged_index_is_mended_by_packing() {
    let sandbox = history(6);
    note_objects(&sandbox);
    pack(&sandbox, &["--dense"]);
    tamper(&only(&sandbox, "dense-idx"), |bytes| bytes[200] ^= 1);
    sandbox.store(&["verify"]).fails(3, "");
    pack(&sandbox, &["--full"]);
    sandbox.store(&["verify"]).ok();
    tamper(&only(&sandbox, "dense-idx"), |bytes| bytes.truncate(100));
    reads_back(&sandbox);
}

#[test]
fn any_changed_byte_is_noticed_and_no_wrong_content_is_returned() {
    let sandbox = Sandbox::new();
    let versions = [0, 50, 99].map(|version| table(12, version));
    let ids = versions.each_ref().map(|content| sandbox.add("a", content).parse().unwrap());
    pack(&sandbox, &["--dense", "--parity", "0"]);
    for file in [only(&sandbox, "dense"), only(&sandbox, "dense-idx")] {
        let sound = fs::read(&file).unwrap();
        for at in 0..sound.len() {
            tamper(&file, |bytes| bytes[at] ^= 1 << (at % 8));
            let store = Store::open(sandbox.path(".store")).unwrap();
            for (&id, content) in ids.iter().zip(&versions) {
                match store.read(id) {
                    Ok(read) => assert_eq!(read, content.as_bytes()),
                    Err(error) => assert!(error.is_damage(), "byte {at}: {error}"),
                }
            }
            let noticed = !store.verify(&Default::default()).unwrap().problems.is_empty();
            assert!(noticed || fs::read(&file).unwrap() == sound, "byte {at} of {file:?}");
            tamper(&file, |bytes| bytes.clone_from(&sound));
        }
    }
}

#[test]
fn a_pack_from_a_later_version_is_refused_and_left_alone() {
    let sandbox = history(2);
    pack(&sandbox, &["--dense"]);
    let file = only(&sandbox, "dense");
    tamper(&file, |bytes| {
        bytes[11] = 0x80;
        bytes.truncate(bytes.len() - 20);
        bytes.extend(sha1::Sha1::digest(&bytes));
    });
    sandbox.store(&["cat", "prices.csv"]).fails(1, "newer version");
    sandbox.store(&["pack", "--git"]).fails(1, "could not be converted");
    assert!(file.exists());
}

#[test]
fn the_golden_stores_are_read_and_their_indexes_rebuilt() {
    for name in ["dense", "max", "dense-sha256", "numeric", "databases", "parquet"] {
        let sandbox = Sandbox::new();
        let golden = Path::new(env!("CARGO_MANIFEST_DIR")).join("fixtures").join(name);
        sandbox.sh(&format!("cp -R '{}' .store", golden.display())).ok();
        sandbox.store(&["verify"]).ok();
        sandbox.sh("cp .store/ids ids; store cat --batch < ids > objects").ok();
        index_is_rebuilt(&sandbox);
        pack(&sandbox, &["--git"]);
        sandbox.sh("git -C .store cat-file --batch-all-objects --batch | cmp - objects").ok();
    }
}

#[test]
#[ignore = "needs STORE_CORPORA"]
fn a_real_history_is_less_than_half_of_gits_best() {
    let sandbox = Sandbox::new();
    sandbox.git(&["clone", "-q", "--bare", &crate::corpora::bundle("spec"), "source"]).ok();
    sandbox.store(&["import", "source"]).ok();
    note_objects(&sandbox);
    for (format, times_smaller) in [("--dense", 2.9), ("--max", 3.5)] {
        let size = stored(&pack(&sandbox, &[format]));
        assert!(size as f64 * times_smaller < 232_564.0, "{format}: {size}");
        reads_back(&sandbox);
    }
}

/// A dense store with enough trees and commits for short ids, and the ids of all its objects.
fn with_short_ids() -> (Sandbox, Vec<String>) {
    let sandbox = Sandbox::new();
    let store = Store::open_or_create(sandbox.path(".store")).unwrap();
    let mut adding = AddOptions::default();
    adding.no_sync = true;
    for version in 0..150 {
        let name = ["a", "d/b", "d/e/c"][version % 3];
        store.add_reader(name, format!("version {version}").as_bytes(), &adding).unwrap();
    }
    note_objects(&sandbox);
    pack(&sandbox, &["--dense"]);
    let ids = sandbox.sh("cat ids").ok().lines().map(String::from).collect();
    (sandbox, ids)
}

#[test]
fn short_ids_halve_the_index_and_lookups_stay_exact() {
    let (sandbox, ids) = with_short_ids();
    let size = fs::metadata(only(&sandbox, "dense-idx")).unwrap().len();
    assert!(size < 10 * ids.len() as u64, "{size} bytes for {} objects", ids.len());
    reads_back(&sandbox);
    index_is_rebuilt(&sandbox);
    sandbox.store(&["verify"]).ok();
    sandbox.sh("cut -c-10 ids | store cat --batch | cmp - objects").ok();
    let store = Store::open(sandbox.path(".store")).unwrap();
    for id in &ids {
        let near = format!("{}{}", &id[..39], if id.ends_with('0') { 1 } else { 0 });
        let error = store.read(near.parse().unwrap()).unwrap_err();
        assert!(matches!(error, deltastore::Error::Missing { .. }), "{error}");
    }
    sandbox.add("a", "one more");
    pack(&sandbox, &[]);
    index_is_rebuilt(&sandbox);
}

#[test]
fn a_short_id_that_damage_hides_is_not_called_missing() {
    let (sandbox, ids) = with_short_ids();
    sandbox.drop_parity();
    tamper(&only(&sandbox, "dense"), |bytes| *bytes.iter_mut().nth_back(25).unwrap() ^= 1);
    let store = Store::open(sandbox.path(".store")).unwrap();
    let errors = Vec::from_iter(ids.iter().filter_map(|id| store.read(id.parse().unwrap()).err()));
    assert!(errors.len() == 150 && errors.iter().all(|error| error.is_damage()), "{errors:?}");
    let report = sandbox.store(&["verify"]).fails(3, "");
    assert!(!format!("{}{:?}", report.stderr, report.stdout).contains("0000000000"));
}
