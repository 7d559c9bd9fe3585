//! Spells sizes, counts, dates and names for people and for JSON.

use bstr::ByteSlice;
use deltastore::{EntryKind, Printable};
use serde_json::Value;

/// A size such as `512 B` or `1.5 MiB`.
pub fn size(bytes: u64) -> String {
    let mut value = bytes as f64;
    for unit in ["KiB", "MiB", "GiB", "TiB", "PiB", "EiB"] {
        value /= 1024.0;
        if bytes >= 1024 && value < 1023.95 {
            return format!("{value:.1} {unit}");
        }
    }
    format!("{bytes} B")
}

/// A count with its noun, such as `1 object` or `12,000 objects`.
pub fn count(number: u64, noun: &str) -> String {
    format!("{} {noun}{}", indicatif::HumanCount(number), if number == 1 { "" } else { "s" })
}

/// How many times smaller `stored` is than `original`, such as `12.5x`.
pub fn ratio(original: u64, stored: u64) -> String {
    if stored == 0 { "-".to_owned() } else { format!("{:.1}x", original as f64 / stored as f64) }
}

/// A time in the local zone, in a form that `NAME@…` takes back.
pub fn local_time(seconds: i64) -> String {
    spell_time(seconds, "%F %T")
}

/// A date in the local zone, such as `3 March 2026`, or `3 March 2026, 14:30` with its time.
pub fn in_words(seconds: i64, with_time: bool) -> String {
    let pattern = if with_time { "%-d %B %Y, %H:%M" } else { "%-d %B %Y" };
    spell_time(seconds, pattern)
}

fn spell_time(seconds: i64, pattern: &str) -> String {
    match jiff::Timestamp::from_second(seconds) {
        Ok(time) => {
            time.to_zoned_datetime(jiff::tz::TimeZone::system()).strftime(pattern).to_string()
        }
        Err(_) => format!("@{seconds}"),
    }
}

/// How long ago a time was, roughly, such as `3 hours ago`.
pub fn age(seconds: i64) -> String {
    let age = jiff::Timestamp::now().as_second().saturating_sub(seconds);
    let units = [(86_400, "day"), (3600, "hour"), (60, "minute")];
    match units.into_iter().find(|(length, _)| age >= 2 * length) {
        Some((length, unit)) => format!("{} ago", count((age / length).unsigned_abs(), unit)),
        None if age < 0 => "in the future".to_owned(),
        None => format!("{} ago", count(age.unsigned_abs(), "second")),
    }
}

/// The word for what a name is.
pub fn kind(kind: EntryKind) -> &'static str {
    match kind {
        EntryKind::Executable => "executable",
        EntryKind::Symlink => "symlink",
        EntryKind::Folder => "folder",
        EntryKind::Submodule => "submodule",
        _ => "file",
    }
}

/// A time for JSON: RFC 3339 in UTC, or null if it is past the year 9999.
pub fn json_time(seconds: i64) -> Value {
    jiff::Timestamp::from_second(seconds).ok().map(|time| time.to_string()).into()
}

/// A name for a terminal. The whole snapshot is `.`.
pub fn name(name: &[u8]) -> Printable<'_> {
    Printable::text(if name.is_empty() { &b"."[..] } else { name })
}

/// The first line of a snapshot's message, for a terminal.
pub fn subject(message: &[u8]) -> Printable<'_> {
    Printable::text(message.lines().next().unwrap_or_default())
}

/// The names of refs or tags, for JSON.
pub fn json_refs(names: &[Vec<u8>]) -> Value {
    names.iter().map(|name| name.to_str_lossy()).collect()
}

/// A line that is safe to print on a terminal: control characters are escaped, except for tabs.
pub fn with_tabs(line: &[u8]) -> String {
    let cells = line.split(|&byte| byte == b'\t').map(|cell| Printable::text(cell).to_string());
    cells.collect::<Vec<_>>().join("\t")
}

/// A path inside a file for JSON, or null for the file itself.
pub fn member(path: &[u8]) -> Value {
    let text =
        || str::from_utf8(path).map_or_else(|_| Printable::text(path).to_string(), String::from);
    (!path.is_empty()).then(text).into()
}

/// A JSON object of `name` and then `fields`. A name that is not UTF-8 also gets `name_bytes`.
pub fn named(name: &[u8], fields: Value) -> Value {
    let mut object = serde_json::Map::new();
    match str::from_utf8(name) {
        Ok(text) => object.insert("name".into(), if text.is_empty() { "." } else { text }.into()),
        Err(_) => {
            object.insert("name".into(), Printable::text(name).to_string().into());
            object.insert("name_bytes".into(), name.into())
        }
    };
    if let Value::Object(fields) = fields {
        object.extend(fields);
    }
    object.into()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_size_never_rounds_up_to_1024_of_a_unit() {
        let sizes = [0, 1023, 1024, (1 << 20) - 1, u64::MAX].map(size);
        assert_eq!(sizes, ["0 B", "1023 B", "1.0 KiB", "1.0 MiB", "16.0 EiB"]);
    }
}
