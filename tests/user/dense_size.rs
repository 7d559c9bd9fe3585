//! A dense pack is never larger than a pack in Git's format, whatever the history.

use deltastore::{AddOptions, PackFormat, PackOptions, Store};

use crate::sandbox::{Sandbox, noise};

#[derive(Clone, Copy, Debug)]
enum Content {
    Noise,
    Floats,
    Words,
    Table,
}

#[derive(Clone, Copy, Debug)]
enum Change {
    /// One part in this many is written anew, always at the same place.
    SamePart(usize),
    /// The same, at another place each time.
    AnyPart(usize),
    /// This many short stretches are written anew.
    Scattered(usize),
    /// One part in this many leaves the start, and as much is appended.
    Sliding(usize),
}

impl Content {
    fn make(self, seed: u64, len: usize) -> Vec<u8> {
        let random = noise(seed, len + 8);
        let mut bytes: Vec<u8> = match self {
            Content::Noise => random,
            Content::Floats => {
                let weight = |four: &[u8]| {
                    let [a, b] =
                        [0, 2].map(|at| f32::from(four[at]) * 256.0 + f32::from(four[at + 1]));
                    ((a - b) * 1.234_567e-6).to_le_bytes()
                };
                random.chunks_exact(4).flat_map(weight).collect()
            }
            Content::Words => {
                let word = |&it: &u8| format!("w{:x} ", (u32::from(it) + 7).pow(3)).into_bytes();
                random[..len / 3 + 2].iter().flat_map(word).collect()
            }
            Content::Table => {
                let row = |it: &[u8]| format!("item,{},{}.{:02}\n", it[0], it[1], it[2] % 100);
                random
                    .chunks_exact(3)
                    .take(len / 12 + 1)
                    .flat_map(|it| row(it).into_bytes())
                    .collect()
            }
        };
        bytes.truncate(len);
        bytes
    }
}

fn holds(content: Content, change: Change, len: usize, versions: usize) {
    let sandbox = Sandbox::new();
    let store = Store::open_or_create(sandbox.path("store")).unwrap();
    let (mut file, mut adding) = (content.make(0, len), AddOptions::default());
    adding.no_sync = true;
    for version in 1..=versions as u64 {
        store.add_reader("file", &file[..], &adding).unwrap();
        let places = noise(version << 32, 3000);
        let mut places =
            places.chunks(3).map(|it| u32::from_le_bytes([0, it[0], it[1], it[2]]) as usize);
        let (count, size) = match change {
            Change::Scattered(count) => (count, 64),
            Change::SamePart(part) | Change::AnyPart(part) | Change::Sliding(part) => {
                (1, len / part)
            }
        };
        for new in content.make(version, count * size).chunks(size) {
            let at = match change {
                Change::SamePart(_) => size,
                Change::Sliding(_) => {
                    file.rotate_left(size);
                    len - size
                }
                _ => places.next().unwrap() % (len - size) / 4 * 4,
            };
            file[at..at + size].copy_from_slice(new);
        }
    }
    let [git, dense] = [PackFormat::Git, PackFormat::Dense].map(|format| {
        let mut options = PackOptions::default();
        (options.format, options.full) = (Some(format), true);
        store.pack(&options).unwrap().stored_bytes
    });
    println!("{content:?}, {change:?}, {versions} of {len}: {:.3}", dense as f64 / git as f64);
    assert!(dense <= git, "{content:?}, {change:?}, {versions} of {len}: {dense} and {git}");
}

#[test]
fn checkpoints_of_a_model_are_no_larger() {
    holds(Content::Floats, Change::SamePart(4), 2 << 20, 10);
}

#[test]
fn a_table_that_drifts_away_from_its_first_version_is_no_larger() {
    holds(Content::Table, Change::Sliding(5), 600 << 10, 24);
}

#[test]
#[ignore = "takes minutes"]
fn slow_generated_histories_are_no_larger() {
    use {Change::*, Content::*};
    let changes = [SamePart(4), SamePart(30), AnyPart(3), AnyPart(20), Scattered(300), Sliding(5)];
    let sizes = [(2 << 20, 14), (600 << 10, 70), (100 << 10, 300), (5 << 10, 20), (9 << 20, 3)];
    for (first, content) in [Noise, Floats, Words, Table].into_iter().enumerate() {
        for (at, change) in changes.into_iter().enumerate() {
            for step in [0, 2] {
                let (len, versions) = sizes[(first + at + step) % sizes.len()];
                holds(content, change, len, versions);
            }
        }
    }
}
