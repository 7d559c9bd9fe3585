//! Git's config: its syntax, the files that it is gathered from, and editing one setting.

mod edit;
pub(crate) mod parse;
mod sources;

use std::path::Path;

use bstr::ByteSlice;

use crate::disk;
use crate::error::{Error, Result};

/// Settings in the order in which Git reads them, so the last one of a key counts.
#[derive(Debug, Default)]
pub(crate) struct Config {
    settings: Vec<Setting>,
}

/// One line of a config.
#[derive(Clone, Debug, PartialEq, Eq)]
struct Setting {
    /// `section.key` or `section.subsection.key`, in lower case but for a quoted subsection.
    key: Vec<u8>,
    value: Vec<u8>,
}

impl Config {
    /// The settings of one file, without its includes. The error is the number of the first
    /// line that makes no sense.
    pub(crate) fn parse(bytes: &[u8]) -> Result<Config, usize> {
        let mut settings = Vec::new();
        parse::parse(bytes, &mut settings).map(|()| Config { settings })
    }

    /// As [`Config::parse`], for the file at `path`, which need not exist. Also gives its text.
    pub(crate) fn read(path: &Path) -> Result<(Config, Vec<u8>)> {
        let text = disk::read(path)?.unwrap_or_default();
        let malformed = |line| Error::damaged(path, format!("line {line} is malformed"));
        Ok((Config::parse(&text).map_err(malformed)?, text))
    }

    /// The last value of a key, given in lower case. One that is not UTF-8 matches no keyword.
    pub(crate) fn get(&self, key: &str) -> Option<&str> {
        let setting = self.settings.iter().rfind(|setting| setting.key == key.as_bytes())?;
        Some(setting.value.to_str().unwrap_or("\u{fffd}"))
    }

    pub(crate) fn is_true(&self, key: &str) -> bool {
        self.get(key).is_some_and(is_true)
    }

    /// The keys that are set in a section, less the section's name.
    pub(crate) fn keys<'a>(&'a self, section: &'a str) -> impl Iterator<Item = &'a str> {
        let keys = self.settings.iter().filter_map(|setting| setting.key.to_str().ok());
        keys.filter_map(move |key| key.strip_prefix(section)?.strip_prefix('.'))
    }
}

fn is_true(value: &str) -> bool {
    value.parse::<i64>() != Ok(0)
        && !["", "false", "no", "off"].iter().any(|no| value.eq_ignore_ascii_case(no))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn reads_what_git_writes_and_people_type() {
        let text = "\u{feff}# note\r\n[Core]\r\n\tBare\r\n[remote \"A b\"] url = \" x;\"y \\\n z ; c\n\
                    [core]\nv = 0\nv = 1 \nzero = 00\n";
        let config = Config::parse(text.as_bytes()).unwrap();
        assert!(config.is_true("core.bare") && !config.is_true("core.zero"));
        assert_eq!(config.get("remote.A b.url"), Some(" x;y  z"));
        assert_eq!(config.get("core.v"), Some("1"));
    }

    #[test]
    fn a_bad_line_is_named() {
        assert_eq!(Config::parse(b"[core]\n\tbare = true\n\0\0\0").unwrap_err(), 3);
    }
}
