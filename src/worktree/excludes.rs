//! Decides which files of a folder are left out, by patterns in gitignore syntax.
//!
//! People also write a path where a pattern is expected: `--exclude ~/site/cache` or
//! `--exclude site/cache` for what gitignore would call `/cache`. So a pattern may have several
//! *readings*, and matches if any of them does. Accents match however they are composed.

use std::borrow::Cow;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use ignore::gitignore::{Gitignore, GitignoreBuilder};
use unicode_normalization::UnicodeNormalization;

use crate::disk;
use crate::error::{Error, Result};
use crate::history::name::Root;
use crate::printable::Printable;
use crate::text;

/// The file whose patterns apply to its folder and those below.
pub(super) const IGNORE_FILE: &str = ".storeignore";

/// The patterns in force in one folder.
#[derive(Clone, Default)]
pub(crate) struct Excludes {
    /// The patterns given with `--exclude`, which override all others.
    given: Arc<[Given]>,
    /// The patterns of each `.storeignore`, from the outermost folder in.
    files: Vec<Arc<Patterns>>,
}

/// One pattern given with `--exclude`.
struct Given {
    readings: Vec<Patterns>,
    has_matched: AtomicBool,
}

/// Patterns for what is in `folder`.
struct Patterns {
    folder: PathBuf,
    /// The path to `folder` from where the patterns start, if they start above it. For
    /// `add site --exclude site/cache` it is `site`.
    way_down: PathBuf,
    globs: Gitignore,
}

impl Excludes {
    /// The patterns that apply on entering `folder`: the `given` ones, and those of each
    /// `.storeignore` from `root` down to its parent.
    pub(crate) fn new(root: &Root, folder: &Path, given: &[String]) -> Result<Excludes> {
        let current = root.absolute(Path::new(""));
        let given = given.iter().map(|pattern| Given::new(pattern, folder, &current));
        let excludes = Excludes { given: given.collect::<Result<_>>()?, files: Vec::new() };
        let above = folder.ancestors().skip(1).take_while(|dir| dir.starts_with(&root.dir));
        above.collect::<Vec<_>>().into_iter().rev().try_fold(excludes, Excludes::with_file_in)
    }

    /// Adds the patterns of the `.storeignore` in `dir`, if there is one.
    pub(super) fn with_file_in(self, dir: &Path) -> Result<Excludes> {
        let path = dir.join(IGNORE_FILE);
        match if path.is_dir() { None } else { disk::read(&path)? } {
            Some(bytes) => self.with_file(dir, &bytes),
            None => Ok(self),
        }
    }

    /// Adds the patterns that a `.storeignore` with these bytes would have in `dir`.
    pub(super) fn with_file(mut self, dir: &Path, bytes: &[u8]) -> Result<Excludes> {
        let (path, text, real) = (dir.join(IGNORE_FILE), text::decode(bytes), real_path(dir));
        let lines = text.split(['\r', '\n']).filter(|line| !line.starts_with('#'));
        let lines = lines.flat_map(|line| {
            let as_path = PathReading::of(line, dir, dir).and_then(|path| path.within(&real));
            as_path.into_iter().chain([line.to_owned()])
        });
        let globs = compile(lines, &Printable::path(&path).to_string())?;
        let (folder, way_down) = (dir.to_owned(), PathBuf::new());
        self.files.push(Arc::new(Patterns { folder, way_down, globs }));
        Ok(self)
    }

    pub(super) fn is_empty(&self) -> bool {
        self.given.is_empty() && self.files.is_empty()
    }

    /// Whether an absolute path is left out.
    pub(super) fn matches(&self, path: &Path, is_dir: bool) -> bool {
        // Every given pattern is tried, so that each knows whether it matched. The last one wins.
        let verdict = self.given.iter().fold(None, |earlier, given| {
            let verdict = given.readings.iter().find_map(|reading| reading.verdict(path, is_dir));
            verdict.inspect(|_| given.has_matched.store(true, Relaxed)).or(earlier)
        });
        let of_files = || self.files.iter().rev().find_map(|file| file.verdict(path, is_dir));
        verdict.or_else(of_files) == Some(true)
    }

    /// Whether the given pattern with this place among them has matched anything so far.
    pub(crate) fn has_matched(&self, place: usize) -> bool {
        self.given[place].has_matched.load(Relaxed)
    }
}

impl Given {
    /// Compiles a pattern for an add of `folder`. One with a slash may start from that folder or
    /// from the `current` one, and may be gitignore or a path, so it gets up to four readings.
    fn new(pattern: &str, folder: &Path, current: &Path) -> Result<Given> {
        let mut readings = Vec::new();
        let mut read = |way_down: &Path, line: String| {
            let (folder, way_down) = (folder.to_owned(), way_down.to_owned());
            readings.push(Patterns { folder, way_down, globs: compile([line], "the excludes")? });
            Ok::<(), Error>(())
        };
        // In gitignore `#` starts a comment, but on a command line it is part of a name.
        let as_line = format!("{}{pattern}", if pattern.starts_with('#') { "\\" } else { "" });
        let real = real_path(folder);
        for base in [folder, current] {
            if let Ok(way_down) = folder.strip_prefix(base) {
                read(way_down, as_line.clone())?;
            }
            let Some(path) = PathReading::of(pattern, base, folder) else { continue };
            if let Some(line) = path.within(&real) {
                read(Path::new(""), line)?;
            } else if let Ok(way_down) = real.strip_prefix(&path.folder)
                // `/home/**` is an anchored pattern, even for a folder that is under `/home`.
                && (path.folder.starts_with(current) || !path.rest.contains("**"))
            {
                read(way_down, format!("{}/{}", path.sign, path.rest))?;
            }
        }
        Ok(Given { readings, has_matched: AtomicBool::new(false) })
    }
}

impl Patterns {
    /// `Some(true)` if a path is left out, `Some(false)` if a pattern with `!` takes it back in,
    /// and `None` if no pattern matches it.
    fn verdict(&self, path: &Path, is_dir: bool) -> Option<bool> {
        let mut path = Cow::Borrowed(path.strip_prefix(&self.folder).ok()?);
        if !self.way_down.as_os_str().is_empty() {
            path = self.way_down.join(path).into();
        }
        if let Some(text) = path.to_str().filter(|text| !text.is_ascii()) {
            path = PathBuf::from(text.nfc().collect::<String>()).into();
        }
        let found = self.globs.matched(path, is_dir);
        (!found.is_none()).then(|| found.is_ignore())
    }
}

/// A pattern read as a shell reads a path: a folder that exists, and a pattern for what is in it.
struct PathReading<'a> {
    /// `!` if the pattern takes files back in.
    sign: &'a str,
    /// Absolute, and without links.
    folder: PathBuf,
    /// The pattern for what is in `folder`.
    rest: String,
}

impl<'a> PathReading<'a> {
    /// Reads a pattern as a path from `base`, for an add of the folder `added`. Gives `None` if
    /// the pattern is better taken as plain gitignore.
    fn of(pattern: &'a str, base: &Path, added: &Path) -> Option<Self> {
        let (sign, text) = pattern.split_at(usize::from(pattern.starts_with('!')));
        let only_folders = if text.ends_with('/') { "/" } else { "" };
        let (mut folder, text) = match text.strip_prefix("~/") {
            Some(rest) => (std::env::home_dir()?, rest),
            None if text.starts_with('/') => (PathBuf::from("/"), text),
            None => (base.to_owned(), text),
        };
        let parts: Vec<_> = text.split('/').filter(|part| !matches!(*part, "" | ".")).collect();
        let rest = descend(&mut folder, &parts);
        // `/var/log` is an anchored pattern, not an absolute path, if the added folder has a `var`.
        let is_anchored = text.starts_with('/')
            && folder.strip_prefix("/").is_ok_and(|inside| added.join(inside).is_dir());
        // A file called `a[1].txt` is meant as it is spelled.
        let is_literal =
            matches!(rest, [last] if last.contains(['[', '{']) && folder.join(last).exists());
        // A pattern without a slash matches at any depth, so it is no path.
        let is_plain = !pattern.trim_end_matches('/').contains('/') && !is_literal;
        if rest.is_empty() || is_anchored || is_plain {
            return None;
        }
        let rest = if is_literal { escape(rest[0]) } else { rest.join("/") } + only_folders;
        Some(PathReading { sign, folder: real_path(&folder), rest })
    }

    /// This reading as a pattern anchored at `top`, if its folder is `top` or below it. `top`
    /// must have no links in it.
    fn within(&self, top: &Path) -> Option<String> {
        let inside = escape(self.folder.strip_prefix(top).ok()?.to_str()?);
        let slash = if inside.is_empty() { "" } else { "/" };
        Some(format!("{}/{inside}{slash}{}", self.sign, self.rest))
    }
}

/// Moves `folder` down the leading `parts` that are folders on disk, and gives the other parts.
/// The last part always stays, since it is what the pattern matches.
fn descend<'p>(folder: &mut PathBuf, mut parts: &'p [&'p str]) -> &'p [&'p str] {
    while let [part, _, ..] = parts
        && !matches!(*part, "*" | "**")
        && folder.join(part).is_dir()
    {
        folder.push(part);
        parts = &parts[1..];
    }
    parts
}

fn real_path(path: &Path) -> PathBuf {
    path.canonicalize().unwrap_or_else(|_| path.to_owned())
}

/// A pattern that matches only this text.
fn escape(text: &str) -> String {
    let special = |c| "\\*?[]{}".contains(c).then_some('\\');
    text.chars().flat_map(|c| special(c).into_iter().chain([c])).collect()
}

fn compile(lines: impl IntoIterator<Item = String>, source: &str) -> Result<Gitignore> {
    let mut builder = GitignoreBuilder::new(".");
    let added = lines
        .into_iter()
        .try_for_each(|line| builder.add_line(None, &line.nfc().collect::<String>()).map(drop));
    added.and_then(|()| builder.build()).map_err(|cause| {
        Error::invalid(
            format!("cannot use {source}: {cause}"),
            "patterns are as in `man gitignore`",
        )
    })
}
