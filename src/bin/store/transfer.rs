//! What `push` and `pull` share: their settings and their report.

use bstr::ByteSlice;
use deltastore::{PackOptions, Printable, Remote, Result, TransferReport};
use serde_json::json;

use crate::context::{Context, FAILURE};
use crate::format;

pub enum Direction {
    Push,
    Pull,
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
        context.fail(FAILURE, cause, Some("only the main branch is merged; rename yours with Git"));
    }
    if context.json {
        let names = |names: &[Vec<u8>]| {
            json!(names.iter().map(|name| name.to_str_lossy()).collect::<Vec<_>>())
        };
        return context.print_json(&json!({
            "url": remote.url(),
            "objects": report.objects,
            "bytes": report.bytes,
            "upkeep_bytes": report.upkeep_bytes,
            "repairs": report.repairs,
            "updated": names(&report.updated),
            "merge": report.merge.map(|id| id.to_string()),
            "diverged": names(&report.diverged),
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
