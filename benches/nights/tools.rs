//! The contenders, each with a backup in a folder of its own.

use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use crate::measure::bytes_in;

/// The name of the file that is backed up.
pub const FILE: &str = "file";

pub struct Tool {
    /// `restic`, `borg`, or the format of a store: `dense` or `git`.
    pub name: String,
    /// The folder that has the file.
    dir: PathBuf,
    /// The folder for its bucket, its cache and any store.
    home: PathBuf,
}

impl Tool {
    pub fn new(name: &str, dir: &Path) -> Tool {
        std::fs::create_dir(dir.join(name)).expect("the folder can be made");
        Tool::within(name, dir, &dir.join(name))
    }

    pub fn within(name: &str, dir: &Path, home: &Path) -> Tool {
        let tool = Tool { name: name.to_owned(), dir: dir.to_owned(), home: home.to_owned() };
        match name {
            "restic" => tool.sh("restic -q init"),
            "borg" => tool.sh("borg init --encryption none 2>/dev/null"),
            "dense" | "git" => {}
            other => panic!("there is no tool named {other}"),
        }
        tool
    }

    pub fn is_ours(&self) -> bool {
        !["restic", "borg"].contains(&&*self.name)
    }

    pub fn store(&self) -> PathBuf {
        self.home.join("store")
    }

    /// Bytes in its bucket.
    pub fn size(&self) -> u64 {
        bytes_in(&self.home.join("bucket"), "")
    }

    /// A night's work. A store starts in Git's format, as a new user's does.
    pub fn back_up(&self, night: u64) {
        self.add(night);
        if self.is_ours() {
            self.sh(&format!("$STORE -q pack --{}; $STORE -q push $URL", self.name));
        }
    }

    pub fn add(&self, night: u64) {
        self.sh(&match &*self.name {
            "restic" => format!("restic -q backup {FILE}"),
            "borg" => format!("borg create --compression zstd,3 ::{night} {FILE}"),
            _ => format!("$STORE -q add --name {FILE} {FILE}"),
        });
    }

    /// Prints the version of the last `night` from the bucket.
    pub fn read(&self, night: u64) {
        self.sh(&self.reading(night));
    }

    pub fn read_locally(&self) {
        self.sh(&format!("$STORE cat {FILE}"));
    }

    /// Compares that version with the file.
    pub fn check(&self, night: u64) {
        self.sh(&format!("{} | cmp - {FILE}", self.reading(night)));
    }

    pub fn pull(&self) {
        self.sh("XDG_CACHE_HOME=$HOME/other-cache $STORE -q --store $HOME/copy pull $URL");
    }

    fn reading(&self, night: u64) -> String {
        match &*self.name {
            "restic" => format!("restic -q dump latest /{FILE}"),
            "borg" => format!("borg extract --stdout ::{night}"),
            _ => format!("rm -rf $HOME/.cache/store/*/pack-*; $STORE --store $URL cat {FILE}"),
        }
    }

    /// Set `STORE` to measure another build of ours.
    fn sh(&self, script: &str) {
        let program =
            std::env::var_os("STORE").unwrap_or_else(|| env!("CARGO_BIN_EXE_store").into());
        let (mut shell, bucket) = (Command::new("bash"), self.home.join("bucket"));
        shell.current_dir(&self.dir).env("HOME", &self.home).env_remove("XDG_CACHE_HOME");
        shell.env("STORE", program).env("STORE_DIR", self.store());
        shell.env("URL", format!("file://{}", bucket.display())).env("BORG_REPO", &bucket);
        shell.env("RESTIC_REPOSITORY", &bucket).env("RESTIC_PASSWORD", "bench");
        let status = shell.args(["-eo", "pipefail", "-c", script]).stdout(Stdio::null()).status();
        assert!(status.is_ok_and(|status| status.success()), "`{script}` failed");
    }
}
