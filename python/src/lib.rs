//! The compiled part of the Python package, `deltastore._native`.
//!
//! The package's classes are written in Python, and call [`bindings`] for each thing that they do.
//! The `store` command is compiled in too, so that a wheel holds the library only once.

#![recursion_limit = "512"]

mod bindings;
#[allow(dead_code, unused_attributes, reason = "those serve it as a program of its own")]
#[path = "../../src/bin/store/main.rs"]
mod command;

// The command's modules expect each other at the root of their crate.
use command::*;
