//! One method for each call of the library. `deltastore/store.py` documents their arguments.
//!
//! A call that can fail in part gives a pair: its result, and a list of exceptions.

use std::ffi::OsString;
use std::io;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use deltastore::data::{DataOptions, TableOptions};
use deltastore::{
    AddOptions, AddReport, Error, ErrorKind, ForgetOptions, GrepOptions, LogOptions, PackFormat,
    PackOptions, Printable, Progress, RestoreOptions, Result, StatusOptions, VerifyOptions,
    parse_date, parse_date_end, parse_duration,
};
use pyo3::IntoPyObjectExt;
use pyo3::prelude::*;
use pyo3::pybacked::PyBackedBytes;

use super::call::Effect::{self, Reads, Writes};
use super::call::{Call, Callback, Notices};
use super::convert::{Object, ToPython};
use super::file::{Content, Files, PIECE, unwrap};
use super::handle::{Buckets, Handle};
use super::process::{Epoch, Open};
use super::records;
use crate::add::report::{Notice, notices};
use crate::grep::{failure, opaque_notices};
use crate::log::range;
use crate::restore::losses;
use crate::table::{guesses, skipped};

#[pyclass(frozen, module = "deltastore._native")]
pub struct Store(Arc<Open<Handle>>);

#[pymethods]
#[allow(clippy::too_many_arguments, reason = "they are the keyword arguments of Python")]
impl Store {
    #[new]
    fn new(
        py: Python<'_>,
        location: Option<PathBuf>,
        create: bool,
        password: Option<String>,
    ) -> PyResult<Store> {
        #[cfg(unix)]
        super::bus_error::survive();
        let (notices, epoch) = (Notices::default(), Epoch::now());
        let buckets = Buckets { password, notices: notices.clone() };
        // The program may change its working folder later.
        let is_url = location.as_ref().is_some_and(deltastore::Remote::is_url);
        let location =
            if is_url { location } else { location.map(std::path::absolute).transpose()? };
        let (call, effect) =
            (Call { py, notices: &notices, epoch }, if create { Writes } else { Reads });
        let handle = call.run(effect, None, move |_| Handle::open(location, create, buckets))?;
        Ok(Store(Arc::new(Open::new(epoch, handle))))
    }

    fn location(&self) -> OsString {
        self.0.bucket.as_ref().map_or_else(|| self.0.store.path().into(), |it| it.url().into())
    }

    fn is_stale(&self) -> bool {
        self.0.epoch.is_over()
    }

    fn add<'py>(
        &self,
        py: Python<'py>,
        paths: Vec<PathBuf>,
        name: Option<OsString>,
        excludes: Vec<String>,
        message: Option<String>,
        date: Option<String>,
        callback: Callback<'py>,
    ) -> Object<'py> {
        self.added(
            py,
            self.run(py, Writes, callback, move |it, progress| {
                let mut options = adding(message, date, progress)?;
                (options.name, options.excludes) = (name, excludes);
                it.store.add(&paths, &options)
            })?,
        )
    }

    fn add_bytes<'py>(
        &self,
        py: Python<'py>,
        name: OsString,
        content: PyBackedBytes,
        message: Option<String>,
        date: Option<String>,
        callback: Callback<'py>,
    ) -> Object<'py> {
        self.added(
            py,
            self.run(py, Writes, callback, move |it, progress| {
                it.store.add_reader(name, &*content, &adding(message, date, progress)?)
            })?,
        )
    }

    /// Gives the version's id, and its [content](Content::into_python).
    fn open<'py>(
        &self,
        py: Python<'py>,
        version: OsString,
    ) -> PyResult<(String, Bound<'py, PyAny>)> {
        let open = |it: &Handle, id| Content::of(it.store.reader(id)?).map_err(unwrap);
        // A small file on this machine is read in less time than it takes to start a thread.
        let if_small = |it: &Handle| {
            let id = it.store.resolve(&version)?;
            (it.store.size(id)? <= PIECE).then(|| Ok((id, open(it, id)?))).transpose()
        };
        let (call, is_local) = (self.call(py), self.0.bucket.is_none());
        let small = if is_local { call.quick(|| if_small(&self.0))? } else { None };
        let (id, content) = match small {
            Some(opened) => opened,
            None => self.run(py, Reads, None, move |it, _| {
                let id = it.store.resolve(version)?;
                Ok((id, open(it, id)?))
            })?,
        };
        Ok((id.to_string(), content.into_python(&call)?))
    }

    fn open_each(&self, versions: Vec<OsString>) -> PyResult<Files> {
        Files::start(&self.0, versions)
    }

    fn look_up<'py>(&self, py: Python<'py>, version: OsString) -> Object<'py> {
        self.answer(py, Reads, None, move |it, _| it.store.look_up(version))
    }

    fn date<'py>(&self, py: Python<'py>, version: OsString) -> Object<'py> {
        self.answer(py, Reads, None, move |it, _| {
            Ok(it.store.diff_sides(&version, Some(&version))?[0].time)
        })
    }

    fn log<'py>(
        &self,
        py: Python<'py>,
        name: OsString,
        since: Option<String>,
        until: Option<String>,
        limit: Option<usize>,
        follow: bool,
    ) -> Object<'py> {
        self.answer(py, Reads, None, move |it, _| {
            let mut options = LogOptions::default();
            (options.limit, options.follow) = (limit, follow);
            [options.since, options.until] = range(&it.store, since.as_deref(), until.as_deref())?;
            Ok(it.store.log_with(name, &options)?.versions)
        })
    }

    fn ls<'py>(&self, py: Python<'py>, version: OsString) -> Object<'py> {
        self.answer(py, Reads, None, move |it, _| it.store.list(version))
    }

    fn status<'py>(
        &self,
        py: Python<'py>,
        paths: Vec<PathBuf>,
        callback: Callback<'py>,
    ) -> Object<'py> {
        let status = self.run(py, Reads, callback, move |it, progress| {
            let mut options = StatusOptions::default();
            options.progress = progress;
            it.store.status(&paths, &options)
        })?;
        (&status, &status.failures).to_python(py)
    }

    fn tag<'py>(&self, py: Python<'py>, name: OsString, version: OsString) -> Object<'py> {
        self.answer(py, Writes, None, move |it, _| it.store.tag(name.as_encoded_bytes(), version))
    }

    fn tags<'py>(&self, py: Python<'py>) -> Object<'py> {
        self.answer(py, Reads, None, |it, _| it.store.tags())
    }

    fn delete_tag<'py>(&self, py: Python<'py>, name: OsString) -> Object<'py> {
        self.answer(py, Writes, None, move |it, _| it.store.delete_tag(name.as_encoded_bytes()))
    }

    fn restore<'py>(
        &self,
        py: Python<'py>,
        version: OsString,
        to: Option<OsString>,
        force: bool,
        delete: bool,
        dry_run: bool,
        callback: Callback<'py>,
    ) -> Object<'py> {
        self.answer(py, Writes, callback, move |it, progress| {
            let mut options = RestoreOptions::default();
            (options.force, options.delete, options.dry_run) = (force, delete, dry_run);
            (options.to, options.progress) = (to.map(PathBuf::from), progress);
            let report = it.store.restore(version, &options)?;
            losses(&report).iter().for_each(|text| it.buckets.notices.add(text));
            Ok(report)
        })
    }

    fn diff<'py>(&self, py: Python<'py>, old: OsString, new: Option<OsString>) -> Object<'py> {
        let wanted = Arc::new(());
        let is_wanted = Arc::downgrade(&wanted);
        self.answer(py, Reads, None, move |it, _| {
            let mut all = Vec::new();
            it.store.diff(old, new.as_deref(), |one| gather(&mut all, one, &is_wanted))?;
            Ok(all)
        })
    }

    fn diff_data<'py>(
        &self,
        py: Python<'py>,
        old: OsString,
        new: Option<OsString>,
        key: Vec<String>,
        ignore: Vec<String>,
        tolerance: Option<f64>,
    ) -> Object<'py> {
        let wanted = Arc::new(());
        let is_wanted = Arc::downgrade(&wanted);
        let files = self.run(py, Reads, None, move |it, _| {
            let (mut all, mut options) = (Vec::new(), DataOptions::default());
            (options.key, options.ignore, options.tolerance) = (key, ignore, tolerance);
            it.store.diff_data(old, new.as_deref(), &options, |one| {
                gather(&mut all, one, &is_wanted)
            })?;
            Ok(all)
        })?;
        records::sections(py, &files)
    }

    fn grep<'py>(
        &self,
        py: Python<'py>,
        pattern: String,
        fixed: bool,
        ignore_case: bool,
        names: Vec<OsString>,
        since: Option<String>,
        until: Option<String>,
        callback: Callback<'py>,
    ) -> Object<'py> {
        self.answer(py, Reads, callback, move |it, progress| {
            let mut options = GrepOptions::default();
            (options.fixed, options.ignore_case, options.progress) = (fixed, ignore_case, progress);
            options.since = since.as_deref().map(parse_date).transpose()?;
            options.until = until.as_deref().map(parse_date_end).transpose()?;
            let report = it.store.grep(&pattern, &names, &options)?;
            for file in report.unsearched.chunk_by(|one, next| one.name == next.name) {
                let opaque = Vec::from_iter(file.iter().filter(|version| version.opaque));
                opaque_notices(&opaque).iter().for_each(|text| it.buckets.notices.add(text));
            }
            let failures = report.unsearched.into_iter().filter(|version| !version.opaque);
            let failures = failures.map(|it| (failure(&it, &[&it]), it.error));
            Ok((report.matches, Vec::from_iter(failures)))
        })
    }

    fn table<'py>(
        &self,
        py: Python<'py>,
        name: OsString,
        key: Vec<String>,
        columns: Vec<String>,
        filters: Vec<(String, String)>,
        part: Option<String>,
        since: Option<String>,
        until: Option<String>,
        callback: Callback<'py>,
    ) -> Object<'py> {
        let table = self.run(py, Reads, callback, move |it, progress| {
            let mut options = TableOptions::default();
            (options.key, options.columns) = (key, columns);
            (options.filters, options.part) = (filters, part);
            [options.since, options.until] = range(&it.store, since.as_deref(), until.as_deref())?;
            options.progress = progress;
            let table = it.store.table(name, &options)?;
            let notices = &it.buckets.notices;
            guesses(&table, &options).iter().for_each(|text| notices.add(Printable::text(text)));
            skipped(&table).filter(holds_no_table).for_each(|(message, _)| notices.add(message));
            Ok(table)
        })?;
        let failures = Vec::from_iter(skipped(&table).filter(|it| !holds_no_table(it)));
        (records::rows(py, &table)?, failures.to_python(py)?).into_bound_py_any(py)
    }

    fn pack<'py>(
        &self,
        py: Python<'py>,
        dense: Option<bool>,
        is_max: bool,
        full: bool,
        effort: Option<u8>,
        parity: Option<u8>,
        grace: Option<String>,
        callback: Callback<'py>,
    ) -> Object<'py> {
        self.answer(py, Writes, callback, move |it, progress| {
            let (mut options, grace) = (packing(progress), duration(grace)?);
            let format = dense.map(|dense| if dense { PackFormat::Dense } else { PackFormat::Git });
            options.format = if is_max { Some(PackFormat::Max) } else { format };
            (options.full, options.parity) = (full, parity);
            options.effort = effort.unwrap_or(options.effort);
            options.grace = grace.unwrap_or(options.grace);
            let Some(bucket) = &it.bucket else { return it.store.pack(&options) };
            let url = bucket.url().as_ref();
            let bucket = it.buckets.open(url, |it| it.grace = grace.unwrap_or(it.grace))?;
            it.buckets.call(&bucket, |bucket| bucket.pack(&options))
        })
    }

    fn stats<'py>(&self, py: Python<'py>) -> Object<'py> {
        self.answer(py, Reads, None, |it, _| it.store.stats())
    }

    fn verify<'py>(&self, py: Python<'py>, repair: bool, callback: Callback<'py>) -> Object<'py> {
        self.answer(py, if repair { Writes } else { Reads }, callback, move |it, progress| {
            let mut options = VerifyOptions::default();
            options.progress = progress;
            let report = match &it.bucket {
                Some(bucket) if repair => bucket.repair(&options),
                Some(bucket) => bucket.verify(&options),
                None if repair => deltastore::Store::repair(it.store.path(), &options),
                // It is opened again, since this handle may hold copies from before any damage.
                None => deltastore::Store::open(it.store.path())?.verify(&options),
            }?;
            report.notices.iter().for_each(|notice| it.buckets.notices.add(notice));
            Ok(report)
        })
    }

    fn forget<'py>(
        &self,
        py: Python<'py>,
        names: Vec<OsString>,
        counts: [u32; 6],
        within: Option<String>,
        dry_run: bool,
        callback: Callback<'py>,
    ) -> Object<'py> {
        self.answer(py, Writes, callback, move |it, progress| {
            let mut options = ForgetOptions::default();
            (options.dry_run, options.progress) = (dry_run, progress);
            let keep = &mut options.keep;
            [keep.last, keep.hourly, keep.daily, keep.weekly, keep.monthly, keep.yearly] = counts;
            keep.within = within.map(|text| text.parse()).transpose()?.unwrap_or_default();
            it.store.forget(&names, &options)
        })
    }

    /// Panics, for the test that the interpreter survives that.
    fn panic(&self, py: Python<'_>) -> PyResult<()> {
        self.run(py, Reads, None, |_, _| panic!("on purpose"))
    }

    /// The URL of each bucket that the store knows, and whether it is encrypted.
    fn buckets<'py>(&self, py: Python<'py>) -> Object<'py> {
        self.answer(py, Reads, None, |it, _| {
            Ok(Vec::from_iter(it.store.buckets()?.into_iter().map(|it| (it.url, it.encrypted))))
        })
    }

    fn transfer<'py>(
        &self,
        py: Python<'py>,
        is_push: bool,
        url: OsString,
        encrypt: bool,
        callback: Callback<'py>,
    ) -> Object<'py> {
        self.answer(py, Writes, callback, move |it, progress| {
            let bucket = it.buckets.open(&url, |options| options.encrypt = encrypt)?;
            let transfer = if is_push { deltastore::Store::push } else { deltastore::Store::pull };
            let report = it
                .buckets
                .call(&bucket, |bucket| transfer(&it.store, bucket, &packing(progress)))?;
            for repair in &report.repairs {
                it.buckets.notices.add(format_args!("repaired: {}", Printable::text(repair)));
            }
            Ok(report)
        })
    }
}

impl Store {
    fn call<'py>(&self, py: Python<'py>) -> Call<'_, 'py> {
        Call { py, notices: &self.0.buckets.notices, epoch: self.0.epoch }
    }

    fn run<'py, T: Send + 'static>(
        &self,
        py: Python<'py>,
        effect: Effect,
        callback: Callback<'py>,
        work: impl FnOnce(&Handle, Progress) -> Result<T> + Send + 'static,
    ) -> PyResult<T> {
        let handle = Arc::clone(&self.0);
        self.call(py).run(effect, callback, move |progress| work(&handle, progress))
    }

    /// As [`Store::run`], and gives the result as Python's.
    fn answer<'py, T: ToPython + Send + 'static>(
        &self,
        py: Python<'py>,
        effect: Effect,
        callback: Callback<'py>,
        work: impl FnOnce(&Handle, Progress) -> Result<T> + Send + 'static,
    ) -> Object<'py> {
        self.run(py, effect, callback, work)?.to_python(py)
    }

    fn added<'py>(&self, py: Python<'py>, report: AddReport) -> Object<'py> {
        for Notice::Note(text) | Notice::Warning(text) in notices(&report) {
            self.0.buckets.notices.add(text);
        }
        let refused = report.added.iter().filter_map(|added| added.as_ref().err());
        let pair = (&report, Vec::from_iter(refused.chain(&report.failures))).to_python(py);
        self.call(py).finish(Ok(Ok(pair)))?
    }
}

fn adding(message: Option<String>, date: Option<String>, progress: Progress) -> Result<AddOptions> {
    let mut options = AddOptions::default();
    (options.message, options.progress) = (message, progress);
    options.time = date.as_deref().map(parse_date).transpose()?;
    Ok(options)
}

fn holds_no_table((_, error): &(String, &Error)) -> bool {
    error.kind() == ErrorKind::InvalidInput
}

fn packing(progress: Progress) -> PackOptions {
    let mut options = PackOptions::default();
    options.progress = progress;
    options
}

fn duration(text: Option<String>) -> Result<Option<Duration>> {
    text.as_deref().map(parse_duration).transpose()
}

/// Adds one to a list, unless the caller has stopped waiting for it.
fn gather<T>(all: &mut Vec<T>, one: T, is_wanted: &std::sync::Weak<()>) -> io::Result<()> {
    is_wanted.upgrade().map(|_| all.push(one)).ok_or_else(|| io::Error::other("interrupted"))
}
