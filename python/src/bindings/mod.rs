//! The module that Python imports. `_native.pyi` describes it.

#[cfg(unix)]
mod bus_error;
mod call;
mod convert;
mod file;
mod handle;
mod process;
mod records;
mod store;

use std::ffi::OsString;

use pyo3::prelude::*;

#[pymodule(gil_used = true)]
fn _native(module: &Bound<'_, PyModule>) -> PyResult<()> {
    process::note_import();
    module.add("VERSION", env!("CARGO_PKG_VERSION"))?;
    module.add_class::<file::File>()?;
    module.add_class::<file::Files>()?;
    module.add_class::<store::Store>()?;
    module.add_function(wrap_pyfunction!(run_command, module)?)
}

/// Runs the `store` command with the `words` that follow its name, and ends the process.
#[pyfunction]
fn run_command(words: Vec<OsString>) {
    std::process::exit(crate::command::run(words).into())
}
