//! The entry point on Linux with glibc, in place of Rust's own.
//!
//! That one reads the process's memory map, only to say "stack overflow" before such a crash. It
//! takes a fifteenth of a small read. All else that it does is done here.
#![allow(unsafe_code)]

use std::ffi::c_int;
use std::io::{self, Write};

/// The exit code that Rust gives a panic.
const PANIC: u8 = 101;

// SAFETY: the crate has no other `main` for C to call, and glibc gives the arguments to the
// standard library by itself.
#[unsafe(no_mangle)]
extern "C" fn main() -> c_int {
    // SAFETY: no other thread runs yet, and the one pointer is to a string that ends in NUL.
    unsafe {
        // A file of the store must never get the number of a closed stream, and be printed into.
        for stream in 0..3 {
            if libc::fcntl(stream, libc::F_GETFD) == -1
                && libc::open(c"/dev/null".as_ptr(), libc::O_RDWR) != stream
            {
                libc::abort();
            }
        }
        // A closed pipe is then an error like any other.
        libc::signal(libc::SIGPIPE, libc::SIG_IGN);
    }
    let code = std::panic::catch_unwind(crate::run).unwrap_or(PANIC);
    let _ = io::stdout().flush();
    code.into()
}
