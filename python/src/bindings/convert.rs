//! Turns the library's plain values and errors into Python's.

use std::path::PathBuf;
use std::sync::Arc;

use bstr::ByteSlice;
use deltastore::{Error, ErrorKind, ObjectId};
use pyo3::IntoPyObjectExt;
use pyo3::prelude::*;
use pyo3::types::{PyBytes, PyDateTime, PyList, PyTzInfo};

/// The first and the last second that a `datetime` can hold in any zone.
const TIMES: std::ops::RangeInclusive<i64> = -62_135_510_400..=253_402_214_399;

pub type Object<'py> = PyResult<Bound<'py, PyAny>>;

pub trait ToPython {
    fn to_python<'py>(&self, py: Python<'py>) -> Object<'py>;
}

macro_rules! as_it_is {
    ($($type:ty),*) => {$(
        impl ToPython for $type {
            fn to_python<'py>(&self, py: Python<'py>) -> Object<'py> {
                self.into_bound_py_any(py)
            }
        }
    )*};
}

as_it_is!(bool, u32, u64, str, String, PathBuf);

/// Each signed number of the library is a time, in seconds since 1970.
impl ToPython for i64 {
    fn to_python<'py>(&self, py: Python<'py>) -> Object<'py> {
        let seconds = (*self).clamp(*TIMES.start(), *TIMES.end());
        Ok(PyDateTime::from_timestamp(py, seconds as f64, Some(&*PyTzInfo::utc(py)?))?.into_any())
    }
}

/// A name. It is decoded as Python decodes the names of files, so `os.fsencode` gives it back.
impl ToPython for Vec<u8> {
    fn to_python<'py>(&self, py: Python<'py>) -> Object<'py> {
        self.to_os_str_lossy().into_bound_py_any(py)
    }
}

/// Content, which stays bytes.
pub struct Bytes<'a>(pub &'a [u8]);

impl ToPython for Bytes<'_> {
    fn to_python<'py>(&self, py: Python<'py>) -> Object<'py> {
        Ok(PyBytes::new(py, self.0).into_any())
    }
}

impl ToPython for ObjectId {
    fn to_python<'py>(&self, py: Python<'py>) -> Object<'py> {
        self.to_string().to_python(py)
    }
}

impl<T: ToPython + ?Sized> ToPython for &T {
    fn to_python<'py>(&self, py: Python<'py>) -> Object<'py> {
        T::to_python(self, py)
    }
}

impl ToPython for Arc<str> {
    fn to_python<'py>(&self, py: Python<'py>) -> Object<'py> {
        str::to_python(self, py)
    }
}

impl<T: ToPython> ToPython for Option<T> {
    fn to_python<'py>(&self, py: Python<'py>) -> Object<'py> {
        self.as_ref().map_or_else(|| Ok(py.None().into_bound(py)), |it| it.to_python(py))
    }
}

impl<T: ToPython> ToPython for Vec<T> {
    fn to_python<'py>(&self, py: Python<'py>) -> Object<'py> {
        let list = PyList::empty(py);
        self.iter().try_for_each(|item| list.append(item.to_python(py)?))?;
        Ok(list.into_any())
    }
}

impl<A: ToPython, B: ToPython> ToPython for (A, B) {
    fn to_python<'py>(&self, py: Python<'py>) -> Object<'py> {
        (self.0.to_python(py)?, self.1.to_python(py)?).into_bound_py_any(py)
    }
}

impl ToPython for Error {
    fn to_python<'py>(&self, py: Python<'py>) -> Object<'py> {
        let class = match self.kind() {
            ErrorKind::Io => "DiskError",
            ErrorKind::NoStore => "NoStoreError",
            ErrorKind::Unsupported => "UnsupportedError",
            ErrorKind::InvalidInput => "InvalidInputError",
            ErrorKind::PastLimit => "PastLimitError",
            ErrorKind::Busy => "BusyError",
            ErrorKind::InTheWay => "InTheWayError",
            ErrorKind::OtherHash => "OtherHashError",
            ErrorKind::NotAllowed => "NotAllowedError",
            ErrorKind::NotFound => "NotFoundError",
            ErrorKind::Ambiguous => "AmbiguousError",
            ErrorKind::Damaged => "DamagedError",
            ErrorKind::Remote => "RemoteError",
            ErrorKind::Collision => "CollisionError",
            _ => "StoreError",
        };
        let exception = exception(py, class, &self.to_string(), self.hint())?;
        if let Error::Io { source, .. } = self {
            exception.setattr("errno", source.raw_os_error())?;
        }
        Ok(exception)
    }
}

/// An instance of a class in `deltastore.errors`.
pub fn exception<'py>(
    py: Python<'py>,
    class: &str,
    cause: &str,
    hint: Option<&str>,
) -> Object<'py> {
    py.import("deltastore.errors")?.getattr(class)?.call1((cause, hint))
}

/// The error that raises an exception, or else the failure to make it.
pub fn raise(exception: Object<'_>) -> PyErr {
    exception.map_or_else(|failure| failure, PyErr::from_value)
}

pub fn error(py: Python<'_>, error: &Error) -> PyErr {
    raise(error.to_python(py))
}
