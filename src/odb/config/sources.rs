//! Gathers a repository's settings from every place where Git looks, in Git's order: the system's
//! file, the user's, the repository's, the worktree's and the environment, each with its includes.
//!
//! What describes the repository's format counts only in its own file, as it does for Git. Any
//! other file may be absent or broken: we take what can be read, so that a typing mistake in
//! `~/.gitconfig` keeps nobody from their data.

use std::env::var_os;
use std::path::{Path, PathBuf};

use bstr::ByteSlice;

use super::{Config, Setting, parse};
use crate::disk;

/// How deep includes may be nested, as in Git.
const MAX_DEPTH: usize = 10;

/// The most files that are included in all. The limit on depth is not enough for a cycle of files
/// that each include several others.
const MAX_INCLUDES: usize = 1000;

/// Collects settings, following each include at the place where it stands.
struct Gatherer<'a> {
    /// The folder with `HEAD`, which conditions are about.
    git_dir: &'a Path,
    /// The URLs of all remotes, for `hasconfig:` conditions.
    remote_urls: Vec<Vec<u8>>,
    settings: Vec<Setting>,
    includes: usize,
}

impl Config {
    /// Adds all other sources to the config of the repository in `dir`, whose `HEAD` is in `git_dir`.
    pub(crate) fn with_all_sources(self, dir: &Path, git_dir: &Path) -> Config {
        let gather = |remote_urls| {
            let mut gatherer = Gatherer { git_dir, remote_urls, settings: Vec::new(), includes: 0 };
            outer_files().iter().for_each(|path| gatherer.add_file(path, 0));
            gatherer.add(&self.settings, &dir.join("config"), 0);
            if self.is_true("extensions.worktreeconfig") {
                gatherer.add_file(&git_dir.join("config.worktree"), 0);
            }
            gatherer.add(&from_environment(), Path::new(""), 0);
            gatherer.settings
        };
        // A `hasconfig:` condition tests the URLs of the remotes, wherever those are set. If there
        // is such a condition, a first pass collects the URLs and a second one uses them.
        let mut settings = gather(Vec::new());
        if settings.iter().any(|setting| setting.key.starts_with(b"includeif.hasconfig:")) {
            settings.retain(|Setting { key, .. }| {
                key.starts_with(b"remote.") && key.ends_with(b".url")
            });
            settings = gather(settings.into_iter().map(|setting| setting.value).collect());
        }
        settings.retain(|setting| !describes_format(setting));
        settings.extend(self.settings.into_iter().filter(describes_format));
        Config { settings }
    }
}

fn describes_format(Setting { key, .. }: &Setting) -> bool {
    key.starts_with(b"extensions.")
        || key == b"store.format"
        || key == b"core.repositoryformatversion"
}

impl Gatherer<'_> {
    fn add_file(&mut self, path: &Path, depth: usize) {
        let mut settings = Vec::new();
        let _ = parse::parse(&disk::read(path).ok().flatten().unwrap_or_default(), &mut settings);
        self.add(&settings, path, depth);
    }

    fn add(&mut self, settings: &[Setting], file: &Path, depth: usize) {
        for setting in settings {
            self.settings.push(setting.clone());
            let condition = setting.key.strip_prefix(b"includeif.");
            let condition = condition.and_then(|rest| rest.strip_suffix(b".path"));
            if depth < MAX_DEPTH
                && self.includes < MAX_INCLUDES
                && (setting.key == b"include.path"
                    || condition.is_some_and(|it| self.holds(it, file)))
            {
                self.includes += 1;
                self.add_file(&disk::parent(file).join(expand_home(&setting.value)), depth + 1);
            }
        }
    }

    /// Whether the condition of an `includeIf` in `file` is met.
    fn holds(&self, condition: &[u8], file: &Path) -> bool {
        let Some((kind, pattern)) = condition.split_once_str(":") else { return false };
        let below: &[u8] = if pattern.ends_with(b"/") { b"**" } else { b"" };
        match kind {
            b"gitdir" | b"gitdir/i" => {
                let real = |path: &Path| path.canonicalize().unwrap_or_else(|_| path.to_owned());
                let pattern = match pattern {
                    [b'.', b'/', rest @ ..] => disk::parent(&real(file)).join(rest.to_path_lossy()),
                    [b'~', b'/', rest @ ..] => real(&expand_home(b"~/")).join(rest.to_path_lossy()),
                    // An absolute pattern replaces the start.
                    _ => Path::new("**").join(pattern.to_path_lossy()),
                };
                let pattern = [pattern.as_os_str().as_encoded_bytes(), below].concat();
                let as_given = std::path::absolute(self.git_dir).unwrap_or_default();
                [real(self.git_dir), as_given].iter().any(|dir| {
                    matches(&pattern, dir.as_os_str().as_encoded_bytes(), kind == b"gitdir/i")
                })
            }
            b"onbranch" => {
                let head =
                    disk::read(&self.git_dir.join("HEAD")).ok().flatten().unwrap_or_default();
                let branch = head.trim_ascii().strip_prefix(b"ref: refs/heads/");
                branch.is_some_and(|branch| matches(&[pattern, below].concat(), branch, false))
            }
            b"hasconfig" => pattern.strip_prefix(b"remote.*.url:").is_some_and(|pattern| {
                self.remote_urls.iter().any(|url| matches(pattern, url, false))
            }),
            _ => false,
        }
    }
}

/// Matches as Git does, where only `**` crosses a slash and braces are plain text.
fn matches(pattern: &[u8], text: &[u8], ignore_case: bool) -> bool {
    let pattern = pattern.to_str_lossy().replace('{', "\\{").replace('}', "\\}");
    let mut glob = globset::GlobBuilder::new(&pattern);
    glob.literal_separator(true).backslash_escape(true).case_insensitive(ignore_case);
    let set = glob.build().and_then(|glob| globset::GlobSet::new([glob]));
    set.is_ok_and(|set| set.is_match(&*text.to_str_lossy()))
}

fn expand_home(path: &[u8]) -> PathBuf {
    match (path.strip_prefix(b"~/"), var_os("HOME")) {
        (Some(rest), Some(home)) => Path::new(&home).join(rest.to_path_lossy()),
        _ => path.to_path_lossy().into_owned(),
    }
}

/// The system's file, then the user's.
fn outer_files() -> Vec<PathBuf> {
    let mut files = Vec::new();
    if !var_os("GIT_CONFIG_NOSYSTEM").is_some_and(|value| super::is_true(&value.to_string_lossy()))
    {
        files.push(var_os("GIT_CONFIG_SYSTEM").map_or("/etc/gitconfig".into(), PathBuf::from));
    }
    if let Some(global) = var_os("GIT_CONFIG_GLOBAL") {
        files.push(global.into());
        return files;
    }
    let home = var_os("HOME").map(PathBuf::from);
    let xdg = var_os("XDG_CONFIG_HOME").filter(|dir| !dir.is_empty()).map(PathBuf::from);
    files.extend(
        xdg.or_else(|| Some(home.as_ref()?.join(".config"))).map(|dir| dir.join("git/config")),
    );
    files.extend(home.map(|home| home.join(".gitconfig")));
    files
}

/// The settings of `GIT_CONFIG_COUNT`, then those that `git -c` hands to a hook or an alias.
fn from_environment() -> Vec<Setting> {
    let variable = |name: &str| var_os(name).map(|value| value.into_encoded_bytes());
    let count = variable("GIT_CONFIG_COUNT").and_then(|count| count.to_str().ok()?.parse().ok());
    let numbered = (0..count.unwrap_or(0u32)).map_while(|at| {
        let key = variable(&format!("GIT_CONFIG_KEY_{at}"))?;
        Some(setting(&key, &variable(&format!("GIT_CONFIG_VALUE_{at}"))?))
    });
    // Each is 'key'='value', 'key=value' or 'key', quoted as for a shell.
    let parameters = variable("GIT_CONFIG_PARAMETERS").unwrap_or_default();
    let passed = parameters.split_str("' '").flat_map(|word| word.split_str("= '")).map(|word| {
        let word = word.replace("'", "");
        let (key, value) = word.split_once_str("=").unwrap_or((&word, b"true"));
        setting(key, value)
    });
    numbered.chain(passed).collect()
}

/// A setting whose key is spelt as a user would, in any case.
fn setting(key: &[u8], value: &[u8]) -> Setting {
    let mut key = key.to_vec();
    let (first, last) = (key.find_byte(b'.').unwrap_or(0), key.rfind_byte(b'.').unwrap_or(0));
    key[..first].make_ascii_lowercase();
    key[last..].make_ascii_lowercase();
    Setting { key, value: value.to_vec() }
}
