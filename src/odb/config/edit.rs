//! Changes one setting in the text of a config, and leaves its comments and layout alone.

use std::path::Path;

use bstr::ByteSlice;

use super::{Config, Setting};
use crate::error::Error;
use crate::printable::Printable;

impl Config {
    /// `text` with `section.name` set to `value`, or removed. Gives `None` if that cannot be done
    /// without changing another setting, as when two share a line.
    pub(crate) fn edit(
        text: &[u8],
        section: &str,
        name: &str,
        value: Option<&str>,
    ) -> Option<Vec<u8>> {
        let edited = replace_lines(text, section, name, value);
        let key = format!("{section}.{name}").to_ascii_lowercase();
        let (before, after) = (Config::parse(text).ok()?, Config::parse(&edited).ok()?);
        let is_other = |setting: &&Setting| setting.key != key.as_bytes();
        let same =
            before.settings.iter().filter(is_other).eq(after.settings.iter().filter(is_other));
        (same && after.get(&key) == value).then_some(edited)
    }

    /// The error for a file that [`Config::edit`] cannot change.
    pub(crate) fn not_editable(path: &Path) -> Error {
        let cause = format!("{} is laid out in a way that cannot be edited", Printable::path(path));
        Error::refused(cause, "put each of its settings on a line of its own")
    }
}

/// Drops the lines that set a key, and puts any `value` at the start of its section.
fn replace_lines(text: &[u8], section: &str, name: &str, value: Option<&str>) -> Vec<u8> {
    let mut setting = value.map(|value| format!("\t{name} = {value}\n"));
    let (mut out, mut inside) = (Vec::new(), false);
    for line in text.lines_with_terminator() {
        let bare = line.trim_ascii();
        if bare.starts_with(b"[") {
            inside = bare.eq_ignore_ascii_case(format!("[{section}]").as_bytes());
        }
        let found = bare.split_str("=").next().unwrap_or_default().trim_ascii();
        if !(inside && found.eq_ignore_ascii_case(name.as_bytes())) {
            out.extend_from_slice(line);
            out.extend((!line.ends_with(b"\n")).then_some(b'\n'));
        }
        out.extend(setting.take_if(|_| inside).into_iter().flat_map(String::into_bytes));
    }
    out.extend(setting.into_iter().flat_map(|line| format!("[{section}]\n{line}").into_bytes()));
    out
}
