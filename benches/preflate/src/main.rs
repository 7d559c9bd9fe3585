//! Opens and rebuilds the same DEFLATE streams with this crate and with preflate-rs.
//!
//! ```text
//! # Prints a row for each file, folder or bundle.
//! cargo run --release --example compare -- PATH...
//! # Writes FOLDER/ENCODER/SETTING/N.deflate.
//! cargo run --release --example compare -- --encode FOLDER FILE...
//! ```

#[path = "../../../src/codec/transform/deflate/tests/encoders.rs"]
mod encoders;
mod streams;

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};
use std::{fs, io, panic};

use deltastore::codec::deflate::{Compressor, Level};
use deltastore::codec::transform::deflate::{open, rebuild};
use preflate_rs::{PreflateConfig, preflate_whole_deflate_stream, recreate_whole_deflate_stream};
use rustix::time::{ClockId, clock_gettime};

/// Each job runs this often on each stream, and keeps its best time.
const ROUNDS: usize = 2;

fn main() -> io::Result<()> {
    let paths: Vec<PathBuf> = std::env::args_os().skip(1).map(PathBuf::from).collect();
    if let [flag, folder, files @ ..] = &paths[..]
        && flag.as_os_str() == "--encode"
    {
        return encode(folder, files);
    }
    println!(
        "| Streams | Count | Plain bytes | Corrections | The peer refuses | Ours on the rest | \
         The peer's | Open, MB/s | Open / peer | Rebuild, MB/s | Rebuild / peer |"
    );
    println!("|---|--:|--:|--:|--:|--:|--:|--:|--:|--:|--:|");
    paths.iter().try_for_each(|path| print_row(path))
}

fn encode(folder: &Path, files: &[PathBuf]) -> io::Result<()> {
    for (number, file) in files.iter().enumerate() {
        let text = fs::read(file)?;
        for encoder in &encoders::ENCODERS {
            for encoded in encoder.encode(&text) {
                let folder = folder.join(encoder.name).join(encoded.setting.replace(' ', "_"));
                fs::create_dir_all(&folder)?;
                fs::write(folder.join(format!("{number}.deflate")), encoded.stream)?;
            }
        }
    }
    Ok(())
}

/// What some streams cost one side.
#[derive(Clone, Copy, Default)]
struct Cost {
    streams: usize,
    plain: usize,
    corrections: usize,
    /// Seconds of processor time.
    opening: f64,
    rebuilding: f64,
}

impl Cost {
    fn add(&mut self, other: Self) {
        self.streams += other.streams;
        self.plain += other.plain;
        self.corrections += other.corrections;
        self.opening += other.opening;
        self.rebuilding += other.rebuilding;
    }
}

/// Ratios cover only the streams that the peer opens.
fn print_row(path: &Path) -> io::Result<()> {
    let mut streams = BTreeSet::new();
    streams::find(path, &mut streams)?;
    let [mut all, mut shared, mut peer] = [Cost::default(); 3];
    for stream in &streams {
        let cost = our_cost(stream);
        all.add(cost);
        if let Ok(Some(theirs)) = panic::catch_unwind(|| peer_cost(stream)) {
            shared.add(cost);
            peer.add(theirs);
        }
    }
    let megabytes = all.plain as f64 / 1e6;
    println!(
        "| {} | {} | {} | {} | {} | {} | {} | {:.0} | {:.2} | {:.0} | {:.2} |",
        path.display(),
        all.streams,
        all.plain,
        all.corrections,
        all.streams - peer.streams,
        shared.corrections,
        peer.corrections,
        megabytes / all.opening,
        peer.opening / shared.opening,
        megabytes / all.rebuilding,
        peer.rebuilding / shared.rebuilding,
    );
    Ok(())
}

fn our_cost(stream: &[u8]) -> Cost {
    let (opened, opening) = timed(|| open(stream, usize::MAX).expect("the stream is valid"));
    let (rebuilt, rebuilding) = timed(|| {
        let mut out = Vec::new();
        rebuild(&opened.plain, &opened.corrections, &mut out).map(|()| out)
    });
    assert!(rebuilt.as_deref() == Ok(stream), "a stream came back changed");
    let (plain, corrections) = (opened.plain.len(), opened.corrections.len());
    Cost { streams: 1, plain, corrections, opening, rebuilding }
}

/// Like ours, the peer does not check its work while it opens.
fn peer_cost(stream: &[u8]) -> Option<Cost> {
    let config = PreflateConfig { verify_compression: false, ..PreflateConfig::default() };
    let (opened, opening) = timed(|| preflate_whole_deflate_stream(stream, &config));
    let (result, plain) = opened.ok()?;
    let (rebuilt, rebuilding) =
        timed(|| recreate_whole_deflate_stream(plain.text(), &result.corrections));
    let (plain, corrections) = (plain.text().len(), result.corrections.len());
    (rebuilt.ok()? == stream).then_some(Cost { streams: 1, plain, corrections, opening, rebuilding })
}

fn timed<R>(job: impl Fn() -> R) -> (R, f64) {
    let now = || {
        let time = clock_gettime(ClockId::ThreadCPUTime);
        time.tv_sec as f64 + time.tv_nsec as f64 / 1e9
    };
    let runs = (0..ROUNDS).map(|_| {
        let start = now();
        (job(), now() - start)
    });
    runs.min_by(|a, b| a.1.total_cmp(&b.1)).expect("there is a round")
}
