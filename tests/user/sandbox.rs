//! A temporary folder in which `store` and `git` run, cut off from the user's settings.

use std::ffi::OsStr;
use std::fs;
use std::io::Write;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

/// The folder is deleted when this is dropped.
pub struct Sandbox(tempfile::TempDir);

/// How a command ended.
#[derive(Debug)]
pub struct Ran {
    /// The exit code, or -1 after a signal.
    pub code: i32,
    pub stdout: Vec<u8>,
    pub stderr: String,
}

impl Ran {
    /// Standard output, after checking for success.
    #[track_caller]
    pub fn bytes(self) -> Vec<u8> {
        assert_eq!(self.code, 0, "{}{}", self.stderr, String::from_utf8_lossy(&self.stdout));
        self.stdout
    }

    /// Standard output less its last line end, after checking for success.
    #[track_caller]
    pub fn ok(self) -> String {
        let text = String::from_utf8_lossy(&self.bytes()).into_owned();
        text.strip_suffix('\n').unwrap_or(&text).to_owned()
    }

    #[track_caller]
    pub fn json(self) -> serde_json::Value {
        serde_json::from_slice(&self.bytes()).unwrap()
    }

    /// Checks for this exit code, and for a message that holds `cause`.
    #[track_caller]
    pub fn fails(self, code: i32, cause: &str) -> Ran {
        assert!(
            self.code == code && self.stderr.contains(cause),
            "exit {}: {}",
            self.code,
            self.stderr
        );
        self
    }
}

/// Runs a command to its end, with `input` on its standard input.
pub fn run(command: &mut Command, input: &[u8]) -> Ran {
    let piped = command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped());
    let mut child = piped.spawn().unwrap();
    let mut stdin = child.stdin.take().unwrap();
    let output = std::thread::scope(|scope| {
        // A command may well exit without reading its input.
        scope.spawn(move || stdin.write_all(input).ok());
        child.wait_with_output().unwrap()
    });
    let stderr = String::from_utf8_lossy(&output.stderr).into_owned();
    Ran { code: output.status.code().unwrap_or(-1), stdout: output.stdout, stderr }
}

impl Sandbox {
    pub fn new() -> Sandbox {
        Sandbox(tempfile::tempdir().unwrap())
    }

    /// A sandbox whose store is a copy of one in `fixtures/`.
    pub fn with_golden_store(name: &str) -> Sandbox {
        let (sandbox, root) = (Sandbox::new(), env!("CARGO_MANIFEST_DIR"));
        sandbox.sh(&format!("cp -R '{root}/fixtures/{name}' .store")).ok();
        sandbox
    }

    pub fn path(&self, name: impl AsRef<Path>) -> PathBuf {
        self.0.path().join(name)
    }

    /// Writes a file, and the folders above it.
    pub fn write(&self, name: impl AsRef<Path>, content: impl AsRef<[u8]>) {
        let path = self.path(name);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(path, content).unwrap();
    }

    pub fn read(&self, name: impl AsRef<Path>) -> Vec<u8> {
        fs::read(self.path(name)).unwrap()
    }

    /// Any program, set to run in the folder, in UTC, with our `store` first on its path.
    pub fn command(&self, program: impl AsRef<OsStr>) -> Command {
        let ours = Path::new(env!("CARGO_BIN_EXE_store")).parent().unwrap();
        let mut command = Command::new(program);
        command.current_dir(self.0.path()).env_clear();
        command.env("PATH", format!("{}:{}", ours.display(), std::env::var("PATH").unwrap()));
        command.env("HOME", self.0.path()).env("TZ", "UTC").env("GIT_CONFIG_NOSYSTEM", "1");
        if let Some(threads) = std::env::var_os("RAYON_NUM_THREADS") {
            command.env("RAYON_NUM_THREADS", threads);
        }
        for role in ["AUTHOR", "COMMITTER"] {
            command.env(format!("GIT_{role}_NAME"), "test");
            command.env(format!("GIT_{role}_EMAIL"), "test@example.com");
        }
        command
    }

    pub fn store(&self, args: &[&str]) -> Ran {
        self.store_with_input(args, b"")
    }

    pub fn store_with_input(&self, args: &[&str], input: &[u8]) -> Ran {
        run(self.command(env!("CARGO_BIN_EXE_store")).args(args), input)
    }

    pub fn git(&self, args: &[&str]) -> Ran {
        run(self.command("git").args(args), b"")
    }

    /// Runs a Bash script that stops at the first failure.
    pub fn sh(&self, script: &str) -> Ran {
        run(self.command("bash").args(["-euo", "pipefail", "-c", script]), b"")
    }

    /// Writes a file, adds it, and gives its id.
    #[track_caller]
    pub fn add(&self, name: &str, content: impl AsRef<[u8]>) -> String {
        self.write(name, content);
        self.store(&["add", "--no-sync", name]).ok()
    }

    /// Checks that Git finds nothing wrong with `.store`, not even worth a warning.
    #[track_caller]
    pub fn fsck(&self) {
        let ran = self.git(&["-C", ".store", "fsck", "--strict", "--no-dangling"]);
        assert!(ran.code == 0 && ran.stderr.is_empty(), "{}", ran.stderr);
    }

    /// A page as Chromium holds it once it is loaded.
    pub fn browse(&self, page: &str) -> String {
        self.browse_url(&format!("file://{}", self.path(page).display()))
    }

    pub fn browse_url(&self, url: &str) -> String {
        let mut chromium = self.command("chromium");
        chromium.args(["--headless", "--disable-gpu", "--disable-quic", "--no-first-run"]);
        chromium.args(["--disable-sync", "--disable-background-networking"]);
        chromium.args(["--disable-component-update", "--dump-dom"]);
        chromium.args(rustix::process::geteuid().is_root().then_some("--no-sandbox"));
        chromium.arg(format!("--user-data-dir={}", self.path("profile").display()));
        run(chromium.arg(url), b"").ok()
    }

    /// Deletes all parity in the folder, so that damage shows what is done without it.
    pub fn drop_parity(&self) {
        self.sh("find . -name '*.parity' -delete").ok();
    }

    /// The file of a loose object in `.store`.
    pub fn loose(&self, id: &str) -> PathBuf {
        self.path(format!(".store/objects/{}/{}", &id[..2], &id[2..]))
    }
}

/// Changes a file that may be read-only.
pub fn tamper(path: &Path, change: impl FnOnce(&mut Vec<u8>)) {
    let mut bytes = fs::read(path).unwrap();
    change(&mut bytes);
    fs::remove_file(path).unwrap();
    fs::write(path, bytes).unwrap();
}

/// Bytes that do not compress, the same for the same seed.
pub fn noise(seed: u64, len: usize) -> Vec<u8> {
    let mut state = seed.wrapping_mul(0x9e37_79b9_7f4a_7c15) | 1;
    let next = |_| {
        state ^= state << 13;
        state ^= state >> 7;
        state ^= state << 17;
        (state >> 32) as u8
    };
    (0..len).map(next).collect()
}

/// Text as Windows saves it: UTF-16, little-endian, with a byte-order mark.
pub fn utf16(text: &str) -> Vec<u8> {
    [0xfeff].into_iter().chain(text.encode_utf16()).flat_map(u16::to_le_bytes).collect()
}
