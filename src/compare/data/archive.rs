//! Says how the members of two archives differ, apart from their content.

use foldhash::HashSet;

use super::report::{Cell, Change, Subject};
use super::rows;
use crate::compare::read::archive::Member;
use crate::compare::read::below;
use crate::text;

/// A member's name as it is matched. One program writes `./a/` where another writes `a`.
fn path_of(member: &Member<'_>) -> Vec<u8> {
    below(b"", member.name.strip_suffix(b"/").unwrap_or(&member.name))
}

/// The members of both sides, paired by name.
pub(super) fn pairs<'m, 'a>(sides: [&'m [Member<'a>]; 2]) -> Vec<[Option<&'m Member<'a>>; 2]> {
    // Some programs list the folders that the files are in, and others do not. So a folder that
    // one side lacks counts only if it is empty.
    let mut filled: HashSet<&[u8]> = HashSet::from_iter([&b"."[..], b""]);
    for member in sides.into_iter().flatten() {
        let path = member.name.strip_prefix(b"./").unwrap_or(&member.name);
        let path = path.strip_suffix(b"/").unwrap_or(path);
        for slash in memchr::memrchr_iter(b'/', path).take(MAX_FOLDER_DEPTH) {
            filled.insert(&path[..slash]);
        }
    }
    let is_implied = |pair: &[Option<&Member<'_>>; 2]| match pair {
        [Some(member), None] | [None, Some(member)] => {
            member.is_folder && filled.contains(&path_of(member)[..])
        }
        _ => false,
    };
    rows::by_name(sides, path_of).filter(|pair| !is_implied(pair)).collect()
}

/// Folders that are further above a member than this are not known to be filled by it.
const MAX_FOLDER_DEPTH: usize = 32;

/// The change to a member's presence, kind, permissions or owner, if there is any.
pub(super) fn change(pair: [Option<&Member<'_>>; 2]) -> Option<Change> {
    let kinds = pair.map(|member| member.map(kind_of));
    let modes = pair.map(|member| member?.mode.map(|mode| format!("{mode:o}")));
    let owners = pair.map(|member| member?.owner.as_deref());
    let mut cells = Vec::new();
    let is_plain_file = kinds.iter().flatten().all(|&kind| kind == "file");
    if kinds[0] != kinds[1] && !is_plain_file {
        cells.push(Cell::of_texts("kind", kinds));
    }
    // A zip may record neither, which is no change.
    for (name, texts) in [("mode", modes.each_ref().map(Option::as_deref)), ("owner", owners)] {
        if matches!(texts, [Some(old), Some(new)] if old != new) {
            cells.push(Cell::of_texts(name, texts));
        }
    }
    let name = text::mend(&below(b"", &pair[1].or(pair[0])?.name)).into_owned();
    let differs = pair.iter().any(Option::is_none) || !cells.is_empty();
    differs.then(|| Change { cells, ..Change::new(Subject::Member, name, &pair) })
}

fn kind_of<'m>(member: &'m Member<'_>) -> &'m str {
    match &*member.kind {
        "" if member.is_folder => "folder",
        "" => "file",
        kind => kind,
    }
}
