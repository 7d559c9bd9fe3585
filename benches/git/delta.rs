//! Our delta coder and DEFLATE beside `xdelta3` and zstd's `--patch-from`, on neighbouring versions.
//!
//! Both peers are commands, so the time of each on a pair of one-line files is taken off
//! each of its runs. zstd is also called as a library, with its tables kept between calls.

use std::fs;
use std::process::{Command, Stdio};
use std::time::Instant;

use deltastore::codec::deflate::{Compressor, Level};
use deltastore::codec::delta;
use zstd::zstd_safe::{CCtx, CParameter, compress_bound};

use crate::history::History;
use crate::measure::{best_of, seconds, table};

/// Pairs taken from each history, evenly spread.
const PAIRS: usize = 150;

/// The buffers of `xdelta3` are cut to the size of these files, or clearing them is all that it does.
const PEERS: [&[&str]; 2] = [
    &["xdelta3", "-e", "-f", "-A=", "-B524288", "-W524288", "-s", "base", "target", "delta"],
    &["zstd", "-qf", "--patch-from=base", "target", "-o", "delta"],
];

type Pair = (Vec<u8>, Vec<u8>);

pub fn run(histories: &[History]) {
    let columns = [
        "History",
        "store MB/s",
        "store bytes",
        "Speed / xdelta3",
        "Bytes",
        "Speed / zstd",
        "Bytes",
        "Speed / libzstd",
    ];
    table("Deltas", &columns);
    for history in histories {
        let source = deltastore::Store::open(history.packed()).expect("the history opens");
        let read =
            |id: &str| source.read(id.parse().expect("Git gave an id")).expect("a version reads");
        let changes = history.changes();
        let sample = changes.iter().step_by(changes.len().div_ceil(PAIRS).max(1));
        let pairs: Vec<Pair> = sample.map(|(old, new)| (read(old), read(new))).collect();

        let mut compressor = Compressor::new(Level::DEFAULT);
        let (time, size) = in_process(&pairs, |(base, target)| {
            let mut compressed = Vec::new();
            compressor.zlib(&delta::encode(base, target), &mut compressed);
            compressed.len()
        });
        let mut context = CCtx::create();
        let (library_time, _) = in_process(&pairs, |pair| patch_from(&mut context, pair));
        let [xdelta3, zstd] = PEERS.map(|peer| match command(peer, &pairs) {
            Some((theirs, size)) => format!("{:.1} | {size}", theirs / time),
            None => "not installed | ".to_owned(),
        });
        let speed = pairs.iter().map(|(_, target)| target.len()).sum::<usize>() as f64 / 1e6 / time;
        let library = library_time / time;
        println!("| {} | {speed:.0} | {size} | {xdelta3} | {zstd} | {library:.1} |", history.name);
    }
}

fn in_process<'a>(pairs: &'a [Pair], mut encode: impl FnMut(&'a Pair) -> usize) -> (f64, usize) {
    let mut size = 0;
    let [time] = best_of(5, || {
        let start = Instant::now();
        size = pairs.iter().map(&mut encode).sum();
        [start.elapsed().as_secs_f64()]
    });
    (time, size)
}

fn patch_from<'a>(context: &mut CCtx<'a>, (base, target): &'a Pair) -> usize {
    let window = (base.len() + target.len()).next_power_of_two().ilog2().clamp(10, 30);
    context.set_parameter(CParameter::WindowLog(window)).expect("zstd takes the window");
    context.ref_prefix(base).expect("zstd takes the base");
    context
        .compress2(&mut Vec::with_capacity(compress_bound(target.len())), target)
        .expect("zstd compresses")
}

/// The time and the bytes of a peer over all pairs, unless it is not installed.
fn command(peer: &[&str], pairs: &[Pair]) -> Option<(f64, u64)> {
    Command::new(peer[0]).arg("-V").output().ok()?;
    let dir = tempfile::tempdir().ok()?;
    let encode = |(base, target): &Pair| {
        fs::write(dir.path().join("base"), base).ok()?;
        fs::write(dir.path().join("target"), target).ok()?;
        let mut command = Command::new(peer[0]);
        command.current_dir(dir.path()).args(&peer[1..]).stderr(Stdio::null());
        let [time] = best_of(2, || [seconds(&mut command)]);
        Some((time, fs::metadata(dir.path().join("delta")).ok()?.len()))
    };
    let tiny =
        (b"one line of text to begin with\n".to_vec(), b"one line of text to end with\n".to_vec());
    let [start_up] = best_of(10, || [encode(&tiny).map_or(0.0, |(time, _)| time)]);
    pairs.iter().try_fold((0.0, 0), |sum, pair| {
        encode(pair).map(|(time, size)| (sum.0 + time - start_up, sum.1 + size))
    })
}
