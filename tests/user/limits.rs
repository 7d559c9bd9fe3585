//! A few bytes that claim a great deal are refused, under a cap on memory and processor time.

use std::fs;

use deltastore::codec::deflate::{Compressor, Level};
use sha1::{Digest, Sha1};

use crate::sandbox::{Ran, Sandbox};

type Id = [u8; 20];

const COMMIT: u8 = 1;
const TREE: u8 = 2;
const BLOB: u8 = 3;
const DELTA: u8 = 7;

/// A Git pack made by hand, whose index says whatever it is told.
struct Forgery {
    body: Vec<u8>,
    rows: Vec<(Id, u32)>,
    compressor: Compressor,
}

impl Forgery {
    fn new() -> Forgery {
        Forgery { body: Vec::new(), rows: Vec::new(), compressor: Compressor::new(Level::FASTEST) }
    }

    fn entry(&mut self, id: Id, (form, size): (u8, u64), base: &[u8], content: &[u8]) {
        self.rows.push((id, 12 + self.body.len() as u32));
        self.body.push(0x80 | form << 4 | size as u8 & 15);
        self.body.extend([&varint(size >> 4)[..], base].concat());
        self.compressor.zlib(content, &mut self.body);
    }

    fn object(&mut self, form: u8, content: &[u8]) -> Id {
        let kind = ["commit", "tree", "blob"][usize::from(form) - 1];
        let id = Sha1::digest([format!("{kind} {}\0", content.len()).as_bytes(), content].concat())
            .into();
        self.entry(id, (form, content.len() as u64), &[], content);
        id
    }

    fn delta(&mut self, id: Id, base: Id, sizes: [u64; 2], instructions: &[u8]) {
        let delta = [&varint(sizes[0])[..], &varint(sizes[1]), instructions].concat();
        self.entry(id, (DELTA, delta.len() as u64), &base, &delta);
    }

    /// A store that holds the pack, with an index of version 1.
    fn install(mut self) -> Sandbox {
        let sealed = |bytes: Vec<u8>| [&bytes[..], &Sha1::digest(&bytes)[..]].concat();
        let pack = sealed(
            [&b"PACK\0\0\0\x02"[..], &(self.rows.len() as u32).to_be_bytes(), &self.body].concat(),
        );
        self.rows.sort();
        let counts =
            (0..=255).map(|first| self.rows.partition_point(|row| row.0[0] <= first) as u32);
        let mut index: Vec<u8> = counts.flat_map(u32::to_be_bytes).collect();
        self.rows
            .iter()
            .for_each(|(id, offset)| index.extend([&offset.to_be_bytes()[..], id].concat()));
        index.extend(&pack[pack.len() - 20..]);
        let sandbox = Sandbox::new();
        sandbox.store(&["init"]).ok();
        sandbox.write(".store/objects/pack/pack-forged.idx", sealed(index));
        sandbox.write(".store/objects/pack/pack-forged.pack", pack);
        sandbox
    }

    /// A store whose one snapshot is `levels` folders deep, with `names` for the next in each.
    fn nest(levels: usize, names: &[&str]) -> Sandbox {
        let mut pack = Forgery::new();
        let (mut mode, mut id) = ("100644", pack.object(BLOB, b"leaf"));
        for _ in 0..levels {
            let entries =
                names.iter().flat_map(|name| [format!("{mode} {name}\0").as_bytes(), &id].concat());
            (mode, id) = ("40000", pack.object(TREE, &entries.collect::<Vec<_>>()));
        }
        let commit = format!("tree {}\nauthor a <a> 1 +0000\ncommitter a <a> 1 +0000\n\n", hex(id));
        let commit = pack.object(COMMIT, commit.as_bytes());
        let sandbox = pack.install();
        sandbox.write(".store/refs/heads/main", hex(commit));
        sandbox
    }
}

fn varint(mut value: u64) -> Vec<u8> {
    let mut bytes = Vec::new();
    while value >= 0x80 {
        bytes.push(value as u8 | 0x80);
        value >>= 7;
    }
    [bytes, vec![value as u8]].concat()
}

fn hex(id: Id) -> String {
    id.iter().map(|byte| format!("{byte:02x}")).collect()
}

/// An id that is the hash of nothing in particular.
fn made_up(number: usize) -> Id {
    Sha1::digest(number.to_le_bytes()).into()
}

/// Runs `store` in 256 MiB. The limit on time only turns a hang into a failure.
fn capped(sandbox: &Sandbox, args: &str) -> Ran {
    sandbox.sh(&format!("ulimit -d 262144 -t 60; RAYON_NUM_THREADS=2 store {args}"))
}

/// The object `made_up(0)` is refused by all that read it, and a repair takes it out of the way.
fn check_refused(sandbox: &Sandbox, cause: &str) {
    let id = hex(made_up(0));
    capped(sandbox, &format!("cat {id}")).fails(3, cause);
    for args in [
        &format!("cat -s {id}"),
        &format!("cat --batch <<< {id}"),
        "verify",
        "pack --threads 2",
        "pack --threads 2 --dense",
        "--store copy import .store",
    ] {
        capped(sandbox, args).fails(3, "damaged");
    }
    assert!(matches!(capped(sandbox, "stats").code, 0 | 3));
    capped(sandbox, "verify --repair").ok();
}

const CLAIMS: [u64; 3] = [1 << 37, 1 << 40, u64::MAX];

#[test]
fn a_loose_header_that_claims_a_terabyte_is_refused() {
    for size in CLAIMS {
        let (sandbox, mut stream) = (Sandbox::new(), Vec::new());
        sandbox.add("f", "text");
        Compressor::new(Level::FASTEST).zlib(format!("blob {size}\0text").as_bytes(), &mut stream);
        sandbox.write(sandbox.loose(&hex(made_up(0))), stream);
        check_refused(&sandbox, "it claims");
    }
}

#[test]
fn an_entry_or_a_delta_that_claims_a_terabyte_is_refused() {
    for size in CLAIMS {
        let (mut whole, mut delta) = (Forgery::new(), Forgery::new());
        whole.entry(made_up(0), (BLOB, size), &[], b"text");
        check_refused(&whole.install(), "damaged");
        let base = delta.object(BLOB, b"text");
        delta.delta(made_up(0), base, [4, size], b"\x01x");
        check_refused(&delta.install(), "damaged");
    }
}

#[test]
fn a_delta_that_really_expands_past_the_limit_is_refused() {
    let (mut pack, copies) = (Forgery::new(), 1 << 20);
    let base = pack.object(BLOB, &[0; 1 << 16]);
    pack.delta(made_up(0), base, [1 << 16, copies << 16], &vec![0x80; copies as usize]);
    check_refused(&pack.install(), "expands past");
}

#[test]
fn a_cycle_of_deltas_is_refused() {
    for len in [1, 2, 50_000] {
        let mut pack = Forgery::new();
        (0..len).for_each(|link| {
            pack.delta(made_up(link), made_up((link + 1) % len), [1, 1], b"\x01x")
        });
        check_refused(&pack.install(), "cycle");
    }
}

#[test]
fn a_chain_at_the_limit_is_verified_and_one_more_link_is_the_only_problem() {
    let content = |link: usize| format!("{link:06}");
    let id = |link| -> Id { Sha1::digest(format!("blob 6\0{}", content(link))).into() };
    let mut pack = Forgery::new();
    pack.object(BLOB, content(0).as_bytes());
    for link in 1..=100_001 {
        pack.delta(id(link), id(link - 1), [6, 6], format!("\x06{}", content(link)).as_bytes());
    }
    capped(&pack.install(), "verify").fails(3, ": 1 problem,");
}

#[test]
fn a_chain_past_the_limit_is_refused() {
    let mut pack = Forgery::new();
    (0..100_001).for_each(|link| pack.delta(made_up(link), made_up(link + 1), [1, 1], b"\x01x"));
    pack.entry(made_up(100_001), (BLOB, 1), &[], b"x");
    capped(&pack.install(), &format!("cat {}", hex(made_up(0)))).fails(3, "a chain over 100000");
}

#[test]
fn trees_that_nest_or_multiply_past_the_limit_are_refused_by_name_and_still_kept() {
    for (sandbox, cause) in [
        (Forgery::nest(100_000, &["d"]), "deeper than"),
        (Forgery::nest(60, &["d", "e"]), "expands past"),
    ] {
        for args in ["ls", "restore d --to out"] {
            capped(&sandbox, args).fails(1, cause);
        }
        assert!(fs::metadata(sandbox.path("out")).is_err());
        for args in ["log", "stats", "diff d"] {
            assert!(matches!(capped(&sandbox, args).code, 0 | 1), "{args}");
        }
        for args in ["pack --threads 2 --effort 1 --dense", "verify"] {
            capped(&sandbox, args).ok();
        }
    }
}
