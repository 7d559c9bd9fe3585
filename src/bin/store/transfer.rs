//! What `push` and `pull` share: their settings and their report.

use std::ffi::OsString;

use deltastore::{PackOptions, Printable, Remote, Result, TransferReport};
use serde_json::json;

use crate::context::{Context, FAILURE, USAGE};
use crate::format;

pub enum Direction {
    Push,
    Pull,
}

/// The bucket to use, and whether it must be encrypted: the one that was `given`, or else the only
/// one that the store knows. If there is no such one, that is reported.
pub fn choose(given: Option<OsString>, context: &Context) -> Result<Option<(OsString, bool)>> {
    if let Some(url) = given {
        return Ok(Some((url, false)));
    }
    match &context.open()?.buckets()?[..] {
        [only] => return Ok(Some((only.url.clone().into(), only.encrypted))),
        [] => {
            let hint = "give a URL or a folder once, and it is remembered";
            context.fail(USAGE, "this store knows no bucket yet", Some(hint));
        }
        several => {
            let urls = several.iter().map(|it| format!("\n  {}", Printable::text(&it.url)));
            let cause = format!("this store has several buckets:{}", String::from_iter(urls));
            context.fail(
                USAGE,
                cause,
                Some("name one; `store status --untrack URL` drops an old one"),
            );
        }
    }
    Ok(None)
}

pub fn options(context: &Context) -> PackOptions {
    let mut options = PackOptions::default();
    options.progress = context.packing_progress();
    options
}

/// Makes a call to a remote, and shows the notices that it leaves, even if it fails.
pub fn with_notices<T>(
    context: &Context,
    remote: &Remote,
    call: impl FnOnce(&Remote) -> Result<T>,
) -> Result<T> {
    let outcome = call(remote);
    remote.take_notices().iter().for_each(|notice| context.note(Printable::text(notice)));
    outcome
}

/// Tells of the removals of another `source` that have changed this store.
pub fn note_removals(removals: u64, source: &str, context: &Context) {
    if removals > 0 {
        context.note(format_args!(
            "applied {} from {source} (forget, purge or undo), so versions are numbered afresh; \
             `store forget --undo` brings back what went, until the first `store pack` after 7 days",
            format::count(removals, "removal")
        ));
    }
}

/// Tells of the tags that one side has lost, since the other had deleted them.
pub fn note_deleted_tags(refs: &[Vec<u8>], context: &Context) {
    for name in refs.iter().map(|name| name.strip_prefix(b"refs/tags/").unwrap_or(name)) {
        context.note(format_args!("passed on the deletion of the tag {}", Printable::text(name)));
    }
}

pub fn print(
    report: &TransferReport,
    direction: Direction,
    remote: &Remote,
    context: &Context,
) -> Result<()> {
    let (verb, direction) = match direction {
        Direction::Push => ("pushed", "to"),
        Direction::Pull => ("pulled", "from"),
    };
    for name in &report.diverged {
        let cause =
            format!("{} differs on the two sides, and was not {verb}", Printable::text(name));
        let hint = match name.starts_with(b"refs/tags/") {
            true => "`store tag NEW @OLD` and `store tag --delete OLD` rename yours",
            false => "only the main branch is merged; rename yours with Git",
        };
        context.fail(FAILURE, cause, Some(hint));
    }
    note_deleted_tags(&report.deleted, context);
    if context.json {
        return context.print_json(&json!({
            "url": remote.url(),
            "objects": report.objects,
            "bytes": report.bytes,
            "upkeep_bytes": report.upkeep_bytes,
            "repairs": report.repairs,
            "updated": format::json_refs(&report.updated),
            "deleted": format::json_refs(&report.deleted),
            "merge": report.merge.map(|id| id.to_string()),
            "diverged": format::json_refs(&report.diverged),
            "removals": report.removals,
        }));
    }
    let (objects, url) = (format::count(report.objects, "object"), remote.url());
    if report.upkeep_bytes > 0 {
        let size = format::size(report.upkeep_bytes);
        context.note(format_args!("sent {size} more to keep the bucket small and quick to read"));
    }
    context.print(|output| match (report.objects, report.updated.len()) {
        (0, 0) => writeln!(output, "nothing new to be {verb} {direction} {url}"),
        _ => {
            writeln!(output, "{verb} {objects} ({}) {direction} {url}", format::size(report.bytes))
        }
    })
}
