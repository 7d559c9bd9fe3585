//! Describes how two files differ, as a unified diff that `patch` applies.
//!
//! Lines are compared as bytes, so any line end and any 8-bit encoding survive.
//! What `patch` cannot carry is said in a sentence, which it skips.

use std::ops::Range;

use bstr::ByteSlice;
use imara_diff::{Algorithm, Diff, Hunk, InternedInput};

use crate::codec::compare;
use crate::object::tree::Mode;
use crate::printable::Printable;
use crate::text;

/// Unchanged lines shown on each side of a change.
const CONTEXT: usize = 3;

/// Largest file whose lines are compared, which takes several times its size in memory.
pub(crate) const MAX_BYTES: u64 = 128 << 20;

/// One side of a comparison.
#[derive(Clone, Copy)]
pub(crate) struct File<'a> {
    pub name: &'a [u8],
    /// None if the file is absent on this side.
    pub mode: Option<Mode>,
    /// None if it is over [`MAX_BYTES`].
    pub content: Option<&'a [u8]>,
}

/// The whole diff of two files, whose contents are the same only if `same_content`.
pub(crate) fn diff(old: File<'_>, new: File<'_>, same_content: bool) -> Vec<u8> {
    let (a, b) = (quote("a/", old.name), quote("b/", new.name));
    let modes = match (old.mode, new.mode) {
        (None, Some(Mode(mode))) => format!("new file mode {mode:o}\n"),
        (Some(Mode(mode)), None) => format!("deleted file mode {mode:o}\n"),
        (Some(old), Some(new)) if old != new => {
            format!("old mode {:o}\nnew mode {:o}\n", old.0, new.0)
        }
        // This is how `patch` learns that it is changing a link.
        (Some(Mode::SYMLINK), _) => "index 1111111..1111111 120000\n".to_owned(),
        _ => String::new(),
    };
    let header = format!("diff --git {a} {b}\n{modes}");
    let (Some(before), Some(after), false) = (old.content, new.content, same_content) else {
        let limit = MAX_BYTES >> 20;
        let note = format!(
            "Files {a} and {b} differ, and are over the limit of {limit} MiB for comparing lines\n"
        );
        return if same_content { header } else { note }.into_bytes();
    };
    let label = |file: File<'_>, name: &str| {
        if file.mode.is_some() { name.to_owned() } else { "/dev/null".to_owned() }
    };
    let labels = format!("--- {}\n+++ {}\n", label(old, &a), label(new, &b));
    let (wide_before, wide_after) = (text::decode_wide(before), text::decode_wide(after));
    let is_binary = |bytes: &[u8], wide: &Option<_>| wide.is_none() && bytes.contains(&0);
    if is_binary(before, &wide_before) || is_binary(after, &wide_after) {
        let (from, to, at) = (before.len(), after.len(), compare::common_prefix(before, after) + 1);
        let (a, b) = (label(old, &a), label(new, &b));
        return format!(
            "Binary files {a} and {b} differ: {from} bytes, then {to}; first at byte {at}\n"
        )
        .into_bytes();
    }
    if wide_before.is_some() || wide_after.is_some() {
        let encoding =
            |wide: &Option<(&'static str, String)>| wide.as_ref().map_or("8-bit", |wide| wide.0);
        let (from, to) = (encoding(&wide_before), encoding(&wide_after));
        let (before, after) = (text::decode(before), text::decode(after));
        let note = format!("Files {a} ({from}) and {b} ({to})");
        if before == after {
            return format!("{note} hold the same text, encoded differently\n").into_bytes();
        }
        let note = format!("{note} differ; shown as UTF-8, which `patch` cannot apply\n{labels}");
        return [note.into_bytes(), hunks(before.as_bytes(), after.as_bytes())].concat();
    }
    if before == after {
        return header.into_bytes();
    }
    let note = invisible_change(before, after)
        .map(|what| format!("Files {a} and {b} differ only in {what}\n"));
    [
        note.unwrap_or_default().into_bytes(),
        header.into_bytes(),
        labels.into_bytes(),
        hunks(before, after),
    ]
    .concat()
}

/// About the most memory that [`diff`] takes: for tables of the lines, and for the patch.
#[cfg(feature = "data")]
pub(crate) fn memory_needed(old: File<'_>, new: File<'_>) -> usize {
    let (Some(old), Some(new)) = (old.content, new.content) else { return 0 };
    let lines = |text: &[u8]| memchr::memchr_iter(b'\n', text).count();
    let may_be_wide = |text: &[u8]| text.iter().take(4).any(|&byte| byte == 0 || byte >= 0xfe);
    let is_binary = [old, new].iter().any(|text| !may_be_wide(text) && text.contains(&0));
    if is_binary { 0 } else { 3 * (old.len() + new.len()) + 64 * (lines(old) + lines(new)) }
}

/// What changed, if it is something that does not show on a screen.
fn invisible_change(before: &[u8], after: &[u8]) -> Option<&'static str> {
    fn lines(text: &[u8]) -> impl Iterator<Item = &[u8]> {
        text.strip_suffix(b"\r").unwrap_or(text).lines().flat_map(|line| line.split_str("\r"))
    }

    if lines(before).eq(lines(after)) {
        Some("their line ends")
    } else if before.is_ascii() && after.is_ascii() {
        None
    } else {
        (text::decode(before) == text::decode(after)).then_some("encoding or byte-order mark")
    }
}

fn hunks(before: &[u8], after: &[u8]) -> Vec<u8> {
    let input = InternedInput::new(before, after);
    let mut diff = Diff::compute(Algorithm::Myers, &input);
    diff.postprocess_lines(&input);
    let changes: Vec<Hunk> = diff.hunks().collect();
    let mut out = Vec::new();
    let put = |out: &mut Vec<u8>, sign: u8, lines: Range<usize>| {
        for &token in if sign == b'+' { &input.after[lines] } else { &input.before[lines] } {
            out.push(sign);
            out.extend_from_slice(input.interner[token]);
            if !out.ends_with(b"\n") {
                out.extend_from_slice(b"\n\\ No newline at end of file\n");
            }
        }
    };
    for group in
        changes.chunk_by(|one, next| (next.before.start - one.before.end) as usize <= 2 * CONTEXT)
    {
        let (first, last) = (&group[0], &group[group.len() - 1]);
        let lead = CONTEXT.min(first.before.start as usize);
        let trail = CONTEXT.min(input.before.len() - last.before.end as usize);
        let span = |start: u32, end: u32| {
            let len = (end - start) as usize + lead + trail;
            format!("{},{len}", start as usize - lead + usize::from(len > 0))
        };
        let (from, to) =
            (span(first.before.start, last.before.end), span(first.after.start, last.after.end));
        out.extend_from_slice(format!("@@ -{from} +{to} @@\n").as_bytes());
        let mut at = first.before.start as usize - lead;
        for Hunk { before, after } in group {
            put(&mut out, b' ', at..before.start as usize);
            put(&mut out, b'-', before.start as usize..before.end as usize);
            put(&mut out, b'+', after.start as usize..after.end as usize);
            at = before.end as usize;
        }
        put(&mut out, b' ', at..at + trail);
    }
    out
}

/// A name as `patch` reads it: bare, or in quotes with octal escapes.
pub(crate) fn quote(prefix: &str, name: &[u8]) -> String {
    let shown = Printable::text(name).to_string();
    if shown.as_bytes() == name && !shown.contains([' ', '"', '\\']) {
        return format!("{prefix}{shown}");
    }
    let escape = |&byte: &u8| match byte {
        b' '..=b'~' if byte != b'"' && byte != b'\\' => char::from(byte).to_string(),
        _ => format!("\\{byte:03o}"),
    };
    format!("\"{prefix}{}\"", name.iter().map(escape).collect::<String>())
}
