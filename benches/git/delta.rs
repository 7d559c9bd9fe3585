//! Our delta coder and DEFLATE beside `xdelta3` and zstd's `--patch-from`, on neighbouring versions.
//!
//! zstd is called as a library, in the way its `--patch-from` does it. `xdelta3` is a
//! command, so its time on an empty pair is taken off each of its runs.

use std::fs;
use std::process::Command;
use std::time::Instant;

use deltastore::codec::deflate::{Compressor, Level};
use deltastore::codec::delta;
use zstd::zstd_safe::{CCtx, CParameter, compress_bound};

use crate::history::History;
use crate::measure::{best_of, seconds, table};

/// Pairs taken from each history, evenly spread.
const PAIRS: usize = 150;

type Pair = (Vec<u8>, Vec<u8>);

pub fn run(histories: &[History]) {
    let columns = [
        "History",
        "store MB/s",
        "Speed / xdelta3",
        "Speed / zstd",
        "store bytes",
        "xdelta3 bytes",
        "zstd bytes",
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
        let (zstd_time, zstd_size) = in_process(&pairs, |pair| patch_from(&mut context, pair));
        let (xdelta_speed, xdelta_size) = xdelta3(&pairs)
            .map_or(("not installed".into(), "".into()), |(theirs, size)| {
                (format!("{:.1}", theirs / time), size.to_string())
            });
        let speed = pairs.iter().map(|(_, target)| target.len()).sum::<usize>() as f64 / 1e6 / time;
        println!(
            "| {} | {speed:.0} | {xdelta_speed} | {:.1} | {size} | {xdelta_size} | {zstd_size} |",
            history.name,
            zstd_time / time
        );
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

fn xdelta3(pairs: &[Pair]) -> Option<(f64, u64)> {
    Command::new("xdelta3").arg("-V").output().ok()?;
    let dir = tempfile::tempdir().ok()?;
    let encode = |(base, target): &Pair| {
        fs::write(dir.path().join("base"), base).ok()?;
        fs::write(dir.path().join("target"), target).ok()?;
        let mut command = Command::new("xdelta3");
        command.current_dir(dir.path()).args(["-e", "-f", "-A=", "-s", "base", "target", "delta"]);
        let [time] = best_of(2, || [seconds(&mut command)]);
        Some((time, fs::metadata(dir.path().join("delta")).ok()?.len()))
    };
    let [start_up] = best_of(10, || [encode(&Pair::default()).map_or(0.0, |(time, _)| time)]);
    pairs.iter().try_fold((0.0, 0), |sum, pair| {
        encode(pair).map(|(time, size)| (sum.0 + time - start_up, sum.1 + size))
    })
}
