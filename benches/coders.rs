//! Measures the classic coders, LZW against `compress`, and context mixing against `zpaq`.
//!
//! ```text
//! cargo bench --bench coders -- [--classic | --max] [FILE]...
//! ```
//!
//! Without files it reads the shared corpus. A peer that is not installed shows as `-`.

use std::error::Error;
use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::time::{Duration, Instant};

use deltastore::analyze::{Method, Options, measure};

type Result<T> = std::result::Result<T, Box<dyn Error>>;

/// The smaller input of each kind. A coder that is linear keeps its speed on `GROWTH` times this.
const SMALL: usize = 1 << 20;
const GROWTH: usize = 8;

fn main() -> Result<()> {
    let (flags, files): (Vec<_>, Vec<_>) =
        std::env::args().skip(1).partition(|argument| argument.starts_with("--"));
    let mut files: Vec<_> = files.into_iter().map(PathBuf::from).collect();
    if files.is_empty() {
        let corpora =
            std::env::var_os("STORE_CORPORA").expect("name some files, or set STORE_CORPORA");
        let entries = fs::read_dir(PathBuf::from(corpora).join("files"))?;
        files = entries.map(|entry| Ok(entry?.path())).collect::<Result<_>>()?;
        files.sort();
    }
    if !flags.iter().any(|flag| flag == "--max") {
        classic_speeds(&files)?;
        lzw_sizes(&files)?;
    }
    if !flags.iter().any(|flag| flag == "--classic") {
        mixing(&files)?;
    }
    Ok(())
}

fn speed(len: usize, time: Duration) -> f64 {
    len as f64 / 1e6 / time.as_secs_f64()
}

fn classic_speeds(files: &[PathBuf]) -> Result<()> {
    let real = files.iter().map(fs::read).collect::<std::io::Result<Vec<_>>>()?.concat();
    let real: Vec<u8> = real.into_iter().cycle().take(SMALL * GROWTH).collect();
    let scramble =
        |state: &u64| Some(state.wrapping_mul(6_364_136_223_846_793_005).wrapping_add(1));
    let noise: Vec<u8> = std::iter::successors(Some(1), scramble)
        .map(|state| (state >> 56) as u8)
        .take(SMALL * GROWTH)
        .collect();
    let zeros = vec![0; SMALL * GROWTH];

    println!("MB/s to encode / decode\n");
    println!(
        "| Coder | Files, 1 MiB | Files, 8 MiB | Noise, 1 MiB | Noise, 8 MiB | Zeros, 1 MiB | Zeros, 8 MiB |"
    );
    println!("|---|--:|--:|--:|--:|--:|--:|");
    for &method in Method::CLASSIC {
        print!("| {method} |");
        for input in [&real, &noise, &zeros] {
            for input in [&input[..input.len() / GROWTH], input] {
                let trial = measure(method, input, &Options::default())?;
                let [encode, decode] =
                    [trial.encode_time, trial.decode_time].map(|time| speed(input.len(), time));
                print!(" {encode:.0} / {decode:.0} |");
            }
        }
        println!();
    }
    Ok(())
}

/// What a peer prints, and how long it takes, if it is installed and succeeds.
fn peer(command: &mut Command) -> Option<(Vec<u8>, Duration)> {
    let start = Instant::now();
    let output = command.output().ok().filter(|output| output.status.success())?;
    Some((output.stdout, start.elapsed()))
}

fn size_by(program: &str, options: &str, file: &Path) -> Option<f64> {
    peer(Command::new(program).arg(options).arg(file)).map(|(coded, _)| coded.len() as f64)
}

fn ratio(ours: f64, theirs: Option<f64>) -> String {
    theirs.map_or("-".into(), |theirs| format!("{:.3}", ours / theirs))
}

fn name(file: &Path) -> impl std::fmt::Display {
    file.file_name().unwrap_or_default().display()
}

fn lzw_sizes(files: &[PathBuf]) -> Result<()> {
    println!("\n| File | LZW bytes | Size / `compress` |\n|---|--:|--:|");
    for file in files {
        let bytes = measure(Method::Lzw, &fs::read(file)?, &Options::default())?.bytes;
        println!(
            "| {} | {bytes} | {} |",
            name(file),
            ratio(bytes as f64, size_by("compress", "-cf", file))
        );
    }
    Ok(())
}

/// The size of `zpaq`'s archive less that of an archive of one byte, and its times both ways.
fn zpaq(file: &Path) -> Option<[f64; 3]> {
    let folder = tempfile::tempdir().ok()?;
    fs::copy(file, folder.path().join("data")).ok()?;
    fs::write(folder.path().join("byte"), "x").ok()?;
    let run = |arguments: &str| {
        let mut command = Command::new("zpaq");
        command.current_dir(&folder).args(arguments.split(' ')).arg("-t1");
        peer(&mut command).map(|(_, time)| time.as_secs_f64())
    };
    let (encode, decode) = (run("add data.zpaq data -m5")?, run("extract data.zpaq -to copy")?);
    run("add byte.zpaq byte -m5")?;
    let size = |name| Some(fs::metadata(folder.path().join(name)).ok()?.len() as f64);
    Some([size("data.zpaq")? - size("byte.zpaq")?, encode, decode])
}

fn mixing(files: &[PathBuf]) -> Result<()> {
    println!(
        "\n| File | Bytes | `max` bytes | Size / `zpaq -m5` | Size / `xz -9` | MB/s | Time / `zpaq -m5` |"
    );
    println!("|---|--:|--:|--:|--:|--:|--:|");
    for file in files {
        let input = fs::read(file)?;
        let trial = measure(Method::Max, &input, &Options::default())?;
        let zpaq = zpaq(file);
        println!(
            "| {} | {} | {} | {} | {} | {:.1} / {:.1} | {} / {} |",
            name(file),
            input.len(),
            trial.bytes,
            ratio(trial.bytes as f64, zpaq.map(|[size, ..]| size)),
            ratio(trial.bytes as f64, size_by("xz", "-9c", file)),
            speed(input.len(), trial.encode_time),
            speed(input.len(), trial.decode_time),
            ratio(trial.encode_time.as_secs_f64(), zpaq.map(|[_, encode, _]| encode)),
            ratio(trial.decode_time.as_secs_f64(), zpaq.map(|[.., decode]| decode)),
        );
    }
    Ok(())
}
