//! Prints a list of changed files, for `status`, `log --stat` and `diff --stat`.

use std::io::{self, Write};

use deltastore::{ChangeKind, ChangedFile, EntryKind};
use serde_json::{Value, json};

use crate::format;

pub const KINDS: [ChangeKind; 4] =
    [ChangeKind::Added, ChangeKind::Changed, ChangeKind::Removed, ChangeKind::Renamed];

/// One line for each file: what happened, its size, and its name.
pub fn print(files: &[ChangedFile], indent: usize, output: &mut dyn Write) -> io::Result<()> {
    files.iter().try_for_each(|file| {
        let size = file.new_size.or(file.old_size).map(format::size).unwrap_or_default();
        let from = file.from.as_ref().map(|from| format!("{} -> ", format::name(from)));
        let (word, from, name) =
            (file.change.as_str(), from.unwrap_or_default(), format::name(&file.name));
        let slash = if file.kind == EntryKind::Folder { "/" } else { "" };
        let remark = match (file.change, file.old == file.new) {
            (ChangeKind::Changed, true) => " (permissions only)",
            (ChangeKind::Renamed, false) => " (and changed)",
            _ => "",
        };
        writeln!(output, "{:indent$}{word:7}  {size:>10}  {from}{name}{slash}{remark}", "")
    })
}

/// Such as `2 added, 1 renamed`.
pub fn counts(files: &[ChangedFile]) -> String {
    let count = |kind: ChangeKind| {
        let count = files.iter().filter(|file| file.change == kind).count() as u64;
        (count > 0).then(|| format!("{} {}", indicatif::HumanCount(count), kind.as_str()))
    };
    Vec::from_iter(KINDS.into_iter().filter_map(count)).join(", ")
}

pub fn to_json(file: &ChangedFile) -> Value {
    let mut fields = json!({
        "change": file.change.as_str(),
        "kind": format::kind(file.kind),
        "old": file.old.map(|id| id.to_string()),
        "new": file.new.map(|id| id.to_string()),
        "old_size": file.old_size,
        "new_size": file.new_size,
    });
    if let Some(from) = &file.from {
        let mut named = format::named(from, json!({}));
        fields["from"] = named["name"].take();
        named.get("name_bytes").inspect(|&bytes| fields["from_bytes"] = bytes.clone());
    }
    format::named(&file.name, fields)
}
