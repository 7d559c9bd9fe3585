//! `store git-diff --install`: names the driver in Git's config, and the files that it is for in an
//! attributes file that is not part of any project.

use std::ffi::OsStr;
use std::fs;
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::process::Command;

use bstr::{ByteSlice, ByteVec};
use deltastore::{Printable, Result};
use serde_json::json;

use crate::context::{Context, FAILURE};

const KEY: &str = "diff.store.command";
/// The `--` keeps a file whose name begins with a dash from being taken for a flag.
const DRIVER: &str = "store git-diff --";

const ENDINGS: [&str; 14] = [
    "docx", "docm", "xlsx", "xlsm", "pptx", "odt", "ods", "odp", "sqlite", "sqlite3", "db",
    "ipynb", "pdf", "parquet",
];

/// What is missing from one user's or one repository's settings.
struct Setup {
    config: PathBuf,
    lacks_driver: bool,
    attributes: PathBuf,
    /// The patterns that the attributes file lacks.
    patterns: Vec<String>,
}

pub fn run(global: bool, context: &Context) -> Result<()> {
    match Setup::find(global).and_then(|setup| setup.apply().map(|()| setup)) {
        Ok(setup) => setup.print(context),
        Err(cause) => {
            context.fail(FAILURE, cause, None);
            Ok(())
        }
    }
}

impl Setup {
    fn find(global: bool) -> Result<Setup, String> {
        let [config, attributes] = if global { global_files()? } else { local_files()? };
        let get = ["config".as_ref(), "--file".as_ref(), config.as_os_str(), KEY.as_ref()];
        // A command that the user has given flags of their own stays as it is.
        let lacks_driver = git(get)?.is_none_or(|command| !command.contains_str("git-diff"));
        let text = read(&attributes)?;
        let is_set = |pattern: &String| {
            let mut lines =
                text.lines().map(|line| Vec::from_iter(line.fields_with(char::is_whitespace)));
            lines.any(|it| {
                it.first() == Some(&pattern.as_bytes()) && it.contains(&&b"diff=store"[..])
            })
        };
        let patterns = ENDINGS.iter().map(|ending| format!("*.{ending}"));
        let patterns = patterns.filter(|pattern| !is_set(pattern)).collect();
        Ok(Setup { config, lacks_driver, attributes, patterns })
    }

    fn apply(&self) -> Result<(), String> {
        let lines: String = self.patterns.iter().map(|it| format!("{it} diff=store\n")).collect();
        let setting = format!("[diff \"store\"]\n\tcommand = {DRIVER}\n");
        let setting = if self.lacks_driver { &setting } else { "" };
        for (path, text) in [(&self.config, setting), (&self.attributes, &lines)] {
            if !text.is_empty() && is_tracked(path)? {
                let (path, text) = (Printable::path(path), text.trim_end());
                return Err(format!(
                    "Git tracks {path}, so nothing was changed; add this to it yourself:\n{text}"
                ));
            }
        }
        if self.lacks_driver {
            let file = ["config".as_ref(), "--file".as_ref(), self.config.as_os_str()];
            git(file.into_iter().chain(["--replace-all", KEY, DRIVER].map(OsStr::new)))?
                .ok_or_else(|| format!("Git cannot write {}", Printable::path(&self.config)))?;
        }
        if lines.is_empty() { Ok(()) } else { append(&self.attributes, &lines) }
    }

    fn print(&self, context: &Context) -> Result<()> {
        let [config, attributes] = [&self.config, &self.attributes].map(|it| Printable::path(it));
        if context.json {
            return context.print_json(&json!({
                "config": config.to_string(),
                "set_driver": self.lacks_driver,
                "attributes": attributes.to_string(),
                "added_patterns": self.patterns,
            }));
        }
        context.print(|output| {
            if self.lacks_driver {
                writeln!(output, "set {KEY} to `{DRIVER}` in {config}")?;
            }
            if !self.patterns.is_empty() {
                writeln!(output, "added diff=store to {attributes} for {}", self.patterns.join(" "))
            } else if self.lacks_driver {
                Ok(())
            } else {
                writeln!(output, "already set up in {config} and {attributes}; nothing was changed")
            }
        })
    }
}

/// The config and the attributes of the repository around the current folder.
fn local_files() -> Result<[PathBuf; 2], String> {
    let path_of = |name| {
        let path = git(["rev-parse", "--git-path", name])?;
        let outside = "this is not a Git repository; run it in one, or add --global";
        Ok::<_, String>(path.ok_or(outside)?.into_path_buf_lossy())
    };
    Ok([path_of("config")?, path_of("info/attributes")?])
}

/// The user's config and attributes, where Git looks for them.
fn global_files() -> Result<[PathBuf; 2], String> {
    let variable = |name| std::env::var_os(name).filter(|it| !it.is_empty()).map(PathBuf::from);
    let home = variable("HOME").or_else(|| variable("USERPROFILE")).ok_or("HOME is not set")?;
    let folder = variable("XDG_CONFIG_HOME").unwrap_or_else(|| home.join(".config")).join("git");
    let (usual, other) = (home.join(".gitconfig"), folder.join("config"));
    let config = if !usual.exists() && other.exists() { other } else { usual };
    let named = |scope| git(["config", scope, "--includes", "--type=path", "core.attributesFile"]);
    let attributes = named("--global")?.or(named("--system")?).map(Vec::into_path_buf_lossy);
    Ok([
        variable("GIT_CONFIG_GLOBAL").unwrap_or(config),
        attributes.unwrap_or_else(|| folder.join("attributes")),
    ])
}

/// Whether a file, or the one that it links to, is in a repository, as dotfiles often are.
fn is_tracked(path: &Path) -> Result<bool, String> {
    let Ok(path) = path.canonicalize() else { return Ok(false) };
    let Some((folder, name)) = path.parent().zip(path.file_name()) else { return Ok(false) };
    let list = ["--literal-pathspecs", "ls-files", "--error-unmatch", "--"].map(OsStr::new);
    Ok(git(["-C".as_ref(), folder.as_os_str()].into_iter().chain(list).chain([name]))?.is_some())
}

fn read(path: &Path) -> Result<Vec<u8>, String> {
    match fs::read(path) {
        Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(Vec::new()),
        text => text.map_err(|error| format!("cannot read {}: {error}", Printable::path(path))),
    }
}

fn append(path: &Path, lines: &str) -> Result<(), String> {
    let is_line_open = read(path)?.last().is_some_and(|&last| last != b'\n');
    let text = [if is_line_open { "\n" } else { "" }, lines].concat();
    let write = || {
        path.parent().map_or(Ok(()), fs::create_dir_all)?;
        fs::File::options().append(true).create(true).open(path)?.write_all(text.as_bytes())
    };
    write().map_err(|error| format!("cannot write {}: {error}", Printable::path(path)))
}

/// The line that a Git command prints, or `None` if it fails.
fn git(args: impl IntoIterator<Item = impl AsRef<OsStr>>) -> Result<Option<Vec<u8>>, String> {
    let ran = Command::new("git").args(args).output();
    let ran = ran.map_err(|error| format!("cannot run git: {error}"))?;
    Ok(ran.status.success().then(|| ran.stdout.lines().next().unwrap_or_default().to_vec()))
}
