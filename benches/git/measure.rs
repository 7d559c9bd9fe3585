//! Runs commands, times them and watches their memory.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::time::{Duration, Instant};

/// `git` in a folder, with the user's settings off and one thread for each core.
pub fn git(dir: &Path, args: &[&str]) -> Command {
    let mut command = Command::new("git");
    command.current_dir(dir).env("GIT_CONFIG_NOSYSTEM", "1").env("GIT_CONFIG_GLOBAL", "/dev/null");
    let threads = format!("pack.threads={}", rayon::current_num_threads());
    for setting in [&threads, "user.name=bench", "user.email=bench@example.com", "gc.auto=0"] {
        command.args(["-c", setting]);
    }
    command.args(args);
    command
}

/// `store`, on the store or repository at `dir`. Set `STORE` to measure another build of it.
pub fn store(dir: &Path, args: &[&str]) -> Command {
    let mut command = Command::new(program());
    command.arg("--quiet").arg("--store").arg(dir).args(args);
    command
}

fn program() -> PathBuf {
    std::env::var_os("STORE").unwrap_or_else(|| env!("CARGO_BIN_EXE_store").into()).into()
}

/// A `PATH` on which Git finds the remote helper that lies beside that `store`.
#[allow(dead_code, reason = "the benchmark of Git packs has no use for it")]
pub fn path_with_helper() -> String {
    let rest = std::env::var("PATH").expect("there is a PATH");
    format!("{}:{rest}", program().with_file_name("").display())
}

/// As [`git`], for `store::` remotes.
#[allow(dead_code, reason = "the benchmark of Git packs has no use for it")]
pub fn git_with_helper(dir: &Path, args: &[&str]) -> Command {
    let mut command = git(dir, args);
    command.env("PATH", path_with_helper());
    command
}

pub fn output(command: &mut Command) -> Vec<u8> {
    let output = command.output().unwrap_or_else(|error| panic!("{command:?}: {error}"));
    assert!(output.status.success(), "{command:?}: {}", String::from_utf8_lossy(&output.stderr));
    output.stdout
}

pub fn lines(command: &mut Command) -> Vec<String> {
    String::from_utf8_lossy(&output(command)).lines().map(str::to_owned).collect()
}

/// The wall time of a command whose output is thrown away.
pub fn seconds(command: &mut Command) -> f64 {
    let start = Instant::now();
    let status = command.stdout(Stdio::null()).status();
    assert!(status.is_ok_and(|status| status.success()), "{command:?} failed");
    start.elapsed().as_secs_f64()
}

/// The least of each of `N` times, over several runs in which the contenders take turns.
pub fn best_of<const N: usize>(runs: usize, mut run: impl FnMut() -> [f64; N]) -> [f64; N] {
    (0..runs).fold([f64::INFINITY; N], |best, _| {
        let times = run();
        std::array::from_fn(|at| best[at].min(times[at]))
    })
}

/// The most anonymous memory that a command and its children held at once, in bytes.
/// It is sampled from Linux's `/proc` each millisecond, so the run is not also timed.
pub fn peak_heap(command: &mut Command) -> f64 {
    let mut child = command.stdout(Stdio::null()).spawn().expect("the command starts");
    let mut peak = 0;
    while child.try_wait().expect("the command is ours").is_none() {
        peak = peak.max(anonymous_bytes(child.id()));
        std::thread::sleep(Duration::from_millis(1));
    }
    peak as f64
}

fn anonymous_bytes(pid: u32) -> u64 {
    let read = |file: &str| fs::read_to_string(format!("/proc/{pid}/{file}")).unwrap_or_default();
    let status = read("status");
    let field = status.lines().find_map(|line| line.strip_prefix("RssAnon:")?.strip_suffix("kB"));
    let own = field.and_then(|kib| kib.trim().parse::<u64>().ok()).unwrap_or(0) << 10;
    let children = read(&format!("task/{pid}/children"));
    own + children.split(' ').filter_map(|pid| pid.parse().ok()).map(anonymous_bytes).sum::<u64>()
}

/// Bytes in the files under `dir` whose names end with `ending`.
pub fn bytes_in(dir: &Path, ending: &str) -> u64 {
    let size = |entry: fs::DirEntry| match entry.metadata().expect("a file has metadata") {
        metadata if metadata.is_dir() => bytes_in(&entry.path(), ending),
        metadata if entry.file_name().to_string_lossy().ends_with(ending) => metadata.len(),
        _ => 0,
    };
    fs::read_dir(dir).expect("the folder is there").flatten().map(size).sum()
}

/// Bytes of the packs and indexes of a dense store, without parity.
#[allow(dead_code, reason = "the benchmark of Git packs has no use for it")]
pub fn dense_bytes(dir: &Path) -> u64 {
    [".dense", ".dense-idx", ".large"].iter().map(|ending| bytes_in(dir, ending)).sum()
}

pub fn geometric_mean(ratios: impl ExactSizeIterator<Item = f64>) -> f64 {
    let count = ratios.len() as f64;
    (ratios.map(f64::ln).sum::<f64>() / count).exp()
}

/// Prints the head of a Markdown table.
pub fn table(title: &str, columns: &[&str]) {
    println!("\n{title}\n\n| {} |\n|{}", columns.join(" | "), "---|".repeat(columns.len()));
}
