//! Hands over the content of versions: a small one as bytes, and a large one as a file.

use std::ffi::OsString;
use std::io::{self, BufRead, Seek, SeekFrom};
use std::sync::mpsc::Receiver;
use std::sync::{Arc, Mutex};

use deltastore::{Error, Kind, Reader, Result};
use pyo3::IntoPyObjectExt;
use pyo3::exceptions::PyRuntimeError;
use pyo3::prelude::*;

use super::call::{self, Call, Effect, Notices, Outcome, lock};
use super::convert::{Bytes, Object, ToPython, exception, raise};
use super::handle::Handle;
use super::process::Open;

/// The most bytes that are handed over at once. Python handles signals between such pieces.
pub const PIECE: u64 = 8 << 20;
/// How many versions may wait for Python to take them.
const WAITING: usize = 8;

/// A version that has been opened.
pub struct Content {
    reader: Reader,
    /// Whether it is small, and all of it is in the reader's buffer.
    is_at_hand: bool,
}

impl Content {
    pub fn of(mut reader: Reader) -> io::Result<Content> {
        let size = reader.info().size;
        let is_at_hand = size <= PIECE && reader.fill_buf()?.len() as u64 == size;
        Ok(Content { reader, is_at_hand })
    }

    /// Gives `bytes` or a [`File`].
    pub fn into_python<'py>(mut self, call: &Call<'_, 'py>) -> Object<'py> {
        let (py, info) = (call.py, self.reader.info());
        if info.kind != Kind::Blob {
            let hint = "`ls` lists what is in it, and `restore` writes it out";
            let cause = "that is a folder or a snapshot, and not a file";
            return Err(raise(exception(py, "InvalidInputError", cause, Some(hint))));
        }
        if self.is_at_hand {
            let bytes = Bytes(self.reader.fill_buf()?).to_python(py);
            return call.finish(Ok(Ok(bytes)))?;
        }
        let reader = Arc::new(Open::new(call.epoch, Mutex::new(self.reader)));
        File { size: info.size, reader, notices: call.notices.clone() }.into_bound_py_any(py)
    }
}

/// The library's error that a reader's holds.
pub fn unwrap(error: io::Error) -> Error {
    error.downcast().unwrap_or_else(Error::Output)
}

#[pyclass(frozen, module = "deltastore._native")]
pub struct File {
    #[pyo3(get)]
    size: u64,
    reader: Arc<Open<Mutex<Reader>>>,
    notices: Notices,
}

#[pymethods]
impl File {
    fn is_stale(&self) -> bool {
        self.reader.epoch.is_over()
    }

    /// Up to `len` bytes from `offset` on. There are none only at the end.
    fn piece<'py>(&self, py: Python<'py>, offset: u64, len: u64) -> Object<'py> {
        let call = Call { py, notices: &self.notices, epoch: self.reader.epoch };
        let reader = Arc::clone(&self.reader);
        let piece = call.run(Effect::Reads, None, move |_| -> Result<Vec<u8>> {
            let mut reader = lock(&reader);
            reader.seek(SeekFrom::Start(offset)).map_err(unwrap)?;
            let piece = reader.fill_buf().map_err(unwrap)?;
            Ok(piece[..piece.len().min(len.min(PIECE) as usize)].to_vec())
        })?;
        Bytes(&piece).to_python(py)
    }
}

/// Versions that another thread reads ahead. It stops once this is dropped.
#[pyclass(frozen, module = "deltastore._native")]
pub struct Files {
    receiver: Open<Mutex<Receiver<Outcome<Content>>>>,
    notices: Notices,
}

impl Files {
    pub fn start(handle: &Arc<Open<Handle>>, versions: Vec<OsString>) -> PyResult<Files> {
        let (shared, notices) = (Arc::clone(handle), handle.buckets.notices.clone());
        let receiver = call::start(WAITING, move |sender| {
            let send = |reader| {
                let sent = sender.send(Ok(Ok(Content::of(reader)?)));
                sent.map_err(|_| io::ErrorKind::BrokenPipe.into())
            };
            let outcome = call::guarded(|| match shared.store.read_each(&versions, send) {
                Err(Error::Output(error)) => Err(unwrap(error)),
                other => other,
            });
            let _ = match outcome {
                Ok(Ok(())) => Ok(()),
                Ok(Err(error)) => sender.send(Ok(Err(error))),
                Err(panic) => sender.send(Err(panic)),
            };
        })?;
        Ok(Files { receiver: Open::new(handle.epoch, Mutex::new(receiver)), notices })
    }
}

#[pymethods]
impl Files {
    fn is_stale(&self) -> bool {
        self.receiver.epoch.is_over()
    }

    fn take<'py>(&self, py: Python<'py>) -> Object<'py> {
        let call = Call { py, notices: &self.notices, epoch: self.receiver.epoch };
        let unusable = || PyRuntimeError::new_err("another thread has taken these versions");
        let mut receiver = self.receiver.try_lock().map_err(|_| unusable())?;
        let outcome = call.wait(&mut receiver, &mut || Ok(()))?.ok_or_else(unusable)?;
        call.finish(outcome)?.into_python(&call)
    }
}
