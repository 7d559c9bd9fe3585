//! Turns the library's reports into the classes of `deltastore.results`.

use deltastore::data::{Cell, Change, DataDifference, Section, Table, Value};
use deltastore::{
    AddReport, Affected, Bucket, ChangedFile, ChangedPath, Difference, Entry, ForgetReport, Match,
    NameStats, PackReport, RestoreReport, Stats, Status, Tag, TransferReport, Unpushed, Verdict,
    VerifyReport, Version,
};
use pyo3::prelude::*;
use pyo3::sync::PyOnceLock;
use pyo3::types::{PyDict, PyList, PyString, PyType};

use super::convert::{Bytes, Object, ToPython};
use crate::format;

/// For each type, names its class and says where each field comes from.
macro_rules! records {
    ($($type:ty => $class:ident |$it:ident| { $($field:ident: $value:expr),* $(,)? })*) => {$(
        impl ToPython for $type {
            fn to_python<'py>(&self, py: Python<'py>) -> Object<'py> {
                static CLASS: PyOnceLock<Py<PyType>> = PyOnceLock::new();
                let ($it, fields) = (self, PyDict::new(py));
                $(fields.set_item(stringify!($field), $value.to_python(py)?)?;)*
                CLASS.import(py, "deltastore.results", stringify!($class))?.call((), Some(&fields))
            }
        }
    )*};
}

/// A bucket that a store knows.
struct Known<'a>(&'a (Bucket, Unpushed));
/// A version, with its name.
struct Judged<'a>(&'a Vec<u8>, &'a Verdict);
/// A section, with its file's name.
struct Named<'a>(&'a Vec<u8>, &'a Section);

records! {
    AddReport => Added |it| {
        ids: Vec::from_iter(it.added.iter().flatten().map(|added| added.id)),
        snapshot: it.snapshot,
        added: it.files.added,
        changed: it.files.changed,
        removed: it.files.removed,
    }
    Version => Version |it| {
        name: it.name,
        number: it.number,
        id: it.id,
        date: it.time,
        message: String::from_utf8_lossy(&it.message).trim_end(),
        size: it.size,
        stored_bytes: it.stored_bytes,
        tags: it.tags,
    }
    Entry => Entry |it| { name: it.name, kind: format::kind(it.kind), id: it.id, size: it.size }
    ChangedFile => FileChange |it| { name: it.name, change: it.change.as_str(), old_name: it.from }
    Known<'_> => Bucket |it| {
        url: it.0.0.url,
        encrypted: it.0.0.encrypted,
        last_push: it.0.0.last_push,
        is_current: it.0.1.is_empty(),
    }
    Status => Status |it| {
        changes: it.changes,
        last_add: it.last_add,
        buckets: Vec::from_iter(it.buckets.iter().map(Known)),
    }
    Tag => Tag |it| { name: it.name, id: it.id, date: it.time }
    ChangedPath => PathChange |it| { path: it.path, change: it.change.as_str() }
    RestoreReport => Restored |it| { path: it.path, changes: it.changes, unchanged: it.unchanged }
    Difference => Difference |it| { name: it.name, old: it.old, new: it.new, patch: Bytes(&it.patch) }
    Named<'_> => Section |it| {
        name: it.0,
        member: it.1.member,
        format: it.1.format,
        key: it.1.key,
        changes: it.1.changes,
        notes: it.1.notes,
        unread: it.1.unread,
        patch: Bytes(&it.1.patch),
    }
    Change => DataChange |it| {
        subject: it.subject.name(),
        change: it.action.name(),
        place: it.place,
        old: it.old,
        new: it.new,
        cells: it.cells,
    }
    Cell => Cell |it| { column: it.column, old: it.old, new: it.new }
    Match => Match |it| {
        name: it.name,
        member: it.member,
        line: it.line,
        first: it.first,
        last: it.last,
        first_date: it.first_time,
        last_date: it.last_time,
        current: it.current,
    }
    PackReport => Packed |it| {
        format: it.format.as_str(),
        original_bytes: it.original_bytes,
        stored_bytes_before: it.stored_bytes_before,
        stored_bytes: it.stored_bytes,
        parity_bytes: it.parity_bytes,
    }
    NameStats => FileStats |it| {
        name: it.name,
        versions: it.versions,
        original_bytes: it.original_bytes,
        stored_bytes: it.stored_bytes,
    }
    Stats => Stats |it| {
        snapshots: it.snapshots,
        versions: it.versions,
        original_bytes: it.original_bytes,
        stored_bytes: it.stored_bytes,
        parity_bytes: it.parity_bytes,
        files: it.names,
    }
    Affected => Affected |it| { name: it.name, number: it.number, id: it.id, date: it.time }
    VerifyReport => Verified |it| {
        objects: it.objects,
        problems: it.problems,
        affected: it.affected,
        repairs: it.repairs,
        repair_loses_nothing: it.repair_loses_nothing,
    }
    Judged<'_> => Verdict |it| {
        name: it.0,
        number: it.1.number,
        id: it.1.id,
        date: it.1.time,
        reasons: Vec::from_iter(it.1.reasons.iter().map(|reason| reason.as_str())),
    }
    ForgetReport => Forgotten |it| {
        forgotten: verdicts(it, false),
        kept: verdicts(it, true),
        freed_bytes: it.freed_bytes,
    }
    TransferReport => Transferred |it| {
        objects: it.objects,
        size: it.bytes,
        merged: it.merge.is_some(),
        removals: it.removals,
        diverged: it.diverged,
    }
}

fn verdicts(report: &ForgetReport, are_kept: bool) -> Vec<Judged<'_>> {
    let all =
        report.names.iter().flat_map(|it| it.versions.iter().map(|one| Judged(&it.name, one)));
    all.filter(|judged| judged.1.reasons.is_empty() != are_kept).collect()
}

/// The sections of some files, as one list.
pub fn sections<'py>(py: Python<'py>, files: &[DataDifference]) -> Object<'py> {
    let all = files.iter().flat_map(|it| it.sections.iter().map(|one| Named(&it.name, one)));
    Vec::from_iter(all).to_python(py)
}

/// The rows of a table, each as a dictionary.
pub fn rows<'py>(py: Python<'py>, table: &Table) -> Object<'py> {
    let names = Table::RUN_COLUMNS.into_iter().chain(table.columns.iter().map(String::as_str));
    let (names, rows) = (Vec::from_iter(names.map(|it| PyString::new(py, it))), PyList::empty(py));
    for run in table.runs() {
        let (row, when): (_, [&dyn ToPython; 4]) =
            (PyDict::new(py), [&run.first, &run.last, &run.from, &run.to]);
        let values = when.into_iter().chain(run.values.iter().map(|it| it as &dyn ToPython));
        names
            .iter()
            .zip(values)
            .try_for_each(|(name, it)| row.set_item(name, it.to_python(py)?))?;
        rows.append(row)?;
        py.check_signals()?;
    }
    Ok(rows.into_any())
}

impl ToPython for Value {
    fn to_python<'py>(&self, py: Python<'py>) -> Object<'py> {
        static LOADS: PyOnceLock<Py<PyAny>> = PyOnceLock::new();
        match self {
            Value::Json(json) => LOADS.import(py, "json", "loads")?.call1((json,)),
            text => text.as_str().to_python(py),
        }
    }
}
