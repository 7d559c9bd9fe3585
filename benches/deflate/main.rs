//! Compares our DEFLATE with libdeflate and zlib-rs, in one run and on one thread.
//!
//! ```text
//! cargo bench --bench deflate -- [--levels=1,6,9] [--each] [--generated] [FILE|FOLDER]...
//! ```
//!
//! Git packs and bundles supply the small inputs; other files are compressed whole.

mod coders;
mod inputs;

use std::hint::black_box;
use std::path::PathBuf;
use std::time::{Duration, Instant};

use coders::{Coder, coders};
use inputs::Input;

/// The coders take turns for at least this long and this many rounds; each keeps its best time.
const TIME_PER_ROW: Duration = Duration::from_millis(300);
const LEAST_ROUNDS: usize = 3;

fn main() -> std::io::Result<()> {
    let (mut levels, mut each, mut paths) = (vec![1, 6, 9, 10, 12], false, Vec::new());
    let mut inputs = Vec::new();
    for argument in std::env::args().skip(1).filter(|argument| argument != "--bench") {
        if let Some(list) = argument.strip_prefix("--levels=") {
            levels =
                list.split(',').map(|level| level.parse().expect("a level is a number")).collect();
        } else if argument == "--each" {
            each = true;
        } else if argument == "--generated" {
            inputs = inputs::generated();
        } else {
            paths.push(PathBuf::from(argument));
        }
    }
    if paths.is_empty() && inputs.is_empty() {
        paths = inputs::shared_corpora();
    }

    println!(
        "| Input | Job | MB/s | Speed / libdeflate | Speed / zlib-rs | Bytes | Size / libdeflate | Size / zlib-rs |"
    );
    println!("|---|---|--:|--:|--:|--:|--:|--:|");
    inputs.extend(inputs::load(&paths, each)?);
    for input in inputs {
        inflate_row(&input);
        levels.iter().for_each(|&level| deflate_row(&input, level));
    }
    Ok(())
}

/// All three decode the same streams: zlib's at level 6, which is what Git writes.
fn inflate_row(input: &Input) {
    let mut coders = coders(6);
    let streams: Vec<_> =
        input.items.iter().map(|item| coders[2].compress(item).to_vec()).collect();
    let speeds = race(input, &mut coders, |coder| {
        for (stream, item) in streams.iter().zip(&input.items) {
            black_box(coder.decompress(stream, item.len()));
        }
    });
    println!("| {} | inflate | {speeds} | | | |", input.name);
}

fn deflate_row(input: &Input, level: u8) {
    let (mut coders, mut checkers) = (coders(level), coders(level));
    let sizes = [0, 1, 2].map(|index| {
        let sizes = input.items.iter().map(|item| {
            let stream = coders[index].compress(item);
            assert!(
                checkers[(index + 2) % 3].decompress(stream, item.len()) == item,
                "{} differs",
                input.name
            );
            stream.len()
        });
        sizes.sum::<usize>() as f64
    });
    let speeds = race(input, &mut coders, |coder| {
        for item in &input.items {
            black_box(coder.compress(item));
        }
    });
    let [ours, libdeflate, zlib] = sizes;
    println!(
        "| {} | level {level} | {speeds} | {ours} | {:.4} | {:.4} |",
        input.name,
        ours / libdeflate,
        ours / zlib
    );
}

/// Our speed, and its ratio to each peer's, as three cells of the table.
fn race(input: &Input, coders: &mut [Box<dyn Coder>; 3], job: impl Fn(&mut dyn Coder)) -> String {
    let mut best = [f64::INFINITY; 3];
    let (started, mut rounds) = (Instant::now(), 0);
    while rounds < LEAST_ROUNDS || started.elapsed() < TIME_PER_ROW {
        for (coder, best) in coders.iter_mut().zip(&mut best) {
            let start = Instant::now();
            job(coder.as_mut());
            *best = best.min(start.elapsed().as_secs_f64());
        }
        rounds += 1;
    }
    let [ours, libdeflate, zlib] = best;
    let megabytes = input.items.iter().map(Vec::len).sum::<usize>() as f64 / 1e6;
    format!("{:.1} | {:.2} | {:.2}", megabytes / ours, libdeflate / ours, zlib / ours)
}
