//! Prints what `store add` did, or would do.

use std::io::{self, IsTerminal};
use std::path::PathBuf;

use deltastore::{AddReport, FileCounts, Printable, Result};
use serde_json::{Value, json};

use crate::context::Context;
use crate::format;

/// Most names that a notice lists.
const SHOWN_NAMES: usize = 3;

/// Prints the id of each path.
pub fn print(report: &AddReport, context: &Context) -> Result<()> {
    let mut fields = explain(report, context);
    if report.should_pack {
        context.note("many objects are not packed yet; `store pack` will shrink them");
    }
    if io::stdout().is_terminal() || io::stderr().is_terminal() {
        context.note(counts(report.files));
    }
    let mut added = report.added.iter().flatten();
    if !context.json {
        return context
            .print(|output| added.try_for_each(|added| writeln!(output, "{}", added.id)));
    }
    let added =
        added.map(|added| format::named(&added.name, json!({ "id": added.id.to_string() })));
    fields["added"] = added.collect();
    fields["snapshot"] = report.snapshot.map(|id| id.to_string()).into();
    context.print_json(&fields)
}

/// Prints the names that a dry run would store. A stream is not read, so it has no report.
pub fn print_names(
    stored: &[Vec<u8>],
    removed: &[Vec<u8>],
    report: Option<&AddReport>,
    context: &Context,
) -> Result<()> {
    let mut fields = explain(report.unwrap_or(&AddReport::default()), context);
    let summary = report.map(|report| format!("; it would be {}", counts(report.files)));
    context.note(format_args!("a dry run, so nothing was stored{}", summary.unwrap_or_default()));
    if !context.json {
        let mut names = stored.iter().map(|name| format::name(name));
        return context.print(|output| names.try_for_each(|name| writeln!(output, "{name}")));
    }
    fields["would_store"] = json_names(stored);
    fields["would_remove"] = json_names(removed);
    context.print_json(&fields)
}

/// Gives the notices, warnings and errors, and returns the JSON that says the same.
fn explain(report: &AddReport, context: &Context) -> Value {
    for notice in notices(report) {
        match notice {
            Notice::Note(text) => context.note(text),
            Notice::Warning(text) => context.fail(0, text, None),
        }
    }
    let refused = report.added.iter().filter_map(|added| added.as_ref().err());
    let errors: Vec<_> = refused.chain(&report.failures).collect();
    errors.iter().for_each(|error| context.report(error));
    let FileCounts { added, changed, removed, .. } = report.files;
    let emptied = report.emptied.iter().map(|folder| {
        format::named(&folder.name, json!({ "removed": folder.removed, "before": folder.before }))
    });
    json!({
        "added": [],
        "snapshot": null,
        "errors": errors.iter().map(ToString::to_string).collect::<Value>(),
        "files": { "added": added, "changed": changed, "removed": removed },
        "kept": json_names(&report.kept),
        "emptied": emptied.collect::<Value>(),
        "copied_databases": each(&report.copied_databases),
    })
}

/// A sentence about something that an add did in passing.
pub enum Notice {
    Note(String),
    /// It must not be missed, even under `--quiet`. The exit code stays.
    Warning(String),
}

pub fn notices(report: &AddReport) -> Vec<Notice> {
    use Notice::{Note, Warning};
    let mut all = Vec::new();
    for path in each(&report.skipped) {
        all.push(Note(format!("skipped {path}: it is a socket, pipe or device")));
    }
    for path in each(&report.repositories) {
        all.push(Note(format!(
            "skipped {path}: it is a repository or leads to one; `store import` copies a history"
        )));
    }
    for path in each(&report.litter) {
        all.push(Warning(format!(
            "skipped {path}: it looks left over from an interrupted restore; delete it, or add it by name"
        )));
    }
    for path in each(&report.copied_databases) {
        all.push(Note(format!(
            "{path} is a SQLite database in use, so a consistent copy was taken"
        )));
    }
    for path in each(&report.growing) {
        all.push(Note(format!("{path} is growing, so the part that was there at first was taken")));
    }
    for pattern in &report.unmatched_excludes {
        all.push(Note(format!("--exclude {} matched nothing", Printable::text(pattern))));
    }
    if !report.kept.is_empty() {
        let kept = some_of(&report.kept);
        all.push(Note(format!(
            "kept {kept}: never on this disk, so not deleted; --exact leaves them out"
        )));
    }
    if !report.displaced.is_empty() {
        let displaced = some_of(&report.displaced);
        all.push(Note(format!(
            "replaced {displaced}: a file and a folder cannot share a name; the other stays in history"
        )));
    }
    for folder in &report.emptied {
        all.push(Warning(format!(
            "warning: most of {} is gone: {} of its {} removed; if a disk did not mount, `store log` has the version before",
            format::name(&folder.name),
            folder.removed,
            format::count(folder.before, "file"),
        )));
    }
    all
}

fn each(paths: &[PathBuf]) -> Vec<String> {
    paths.iter().map(|path| Printable::path(path).to_string()).collect()
}

fn counts(FileCounts { added, changed, removed, .. }: FileCounts) -> String {
    format!("{} added, {changed} changed, {removed} removed", format::count(added, "file"))
}

fn some_of(names: &[Vec<u8>]) -> String {
    let shown = names.iter().take(SHOWN_NAMES).map(|name| format::name(name).to_string());
    let shown = shown.collect::<Vec<_>>().join(", ");
    match names.len().saturating_sub(SHOWN_NAMES) {
        0 => shown,
        more => format!("{shown} and {more} more"),
    }
}

fn json_names(names: &[Vec<u8>]) -> Value {
    names.iter().map(|name| format::named(name, json!({}))).collect()
}
