//! Keeps the interpreter alive when a mapped pack is cut short, or the disk cannot read it.
//!
//! The system then sends `SIGBUS`. The command answers that by exiting, which a library must not
//! do. Here the page is replaced by zeros and counted, and each call that was under way is
//! cancelled and fails. A fault in anyone else's map goes to the handler that was there before.
#![allow(unsafe_code)]

use std::ffi::{c_int, c_void};
use std::sync::OnceLock;
use std::sync::atomic::Ordering;

use super::process::LOST_PAGES;

static BEFORE: OnceLock<libc::sigaction> = OnceLock::new();

/// Installs the handler, once. It is called when a store is opened and not on import, so that it
/// comes after the handler of Python's `faulthandler`.
pub fn survive() {
    // SAFETY: all zeros is a valid `sigaction`, and the handler has the signature that
    // `SA_SIGINFO` asks for.
    BEFORE.get_or_init(|| unsafe {
        let [mut action, mut before]: [libc::sigaction; 2] = std::mem::zeroed();
        action.sa_sigaction = handle as *const () as usize;
        action.sa_flags = libc::SA_SIGINFO;
        libc::sigaction(libc::SIGBUS, &action, &mut before);
        before
    });
}

extern "C" fn handle(signal: c_int, info: *mut libc::siginfo_t, _context: *mut c_void) {
    // SAFETY: the system passes a valid `siginfo_t`, which for this signal holds an address.
    let address = unsafe { (*info).si_addr() } as usize;
    if deltastore::is_mapped(address) {
        // It is counted first, so that no thread reads the zeros and then finds nothing counted.
        LOST_PAGES.fetch_add(1, Ordering::SeqCst);
        if replace_by_zeros(address) {
            return;
        }
    }
    if let Some(before) = BEFORE.get() {
        // SAFETY: the system itself filled `before` in. The signal waits until this returns.
        unsafe {
            libc::sigaction(signal, before, std::ptr::null_mut());
            libc::raise(signal);
        }
    }
}

fn replace_by_zeros(address: usize) -> bool {
    let kind = libc::MAP_PRIVATE | libc::MAP_ANONYMOUS | libc::MAP_FIXED;
    // SAFETY: the page belongs to a read-only map of the library's, which the faulting thread is
    // reading and so keeps alive. The library treats such bytes as untrusted input and checks each
    // offset that it takes from them, so other bytes there cause an error or a panic at worst.
    // Unmapping the file frees the new page too.
    unsafe {
        let len = libc::sysconf(libc::_SC_PAGESIZE) as usize;
        let page = (address / len * len) as *mut c_void;
        libc::mmap(page, len, libc::PROT_READ, kind, -1, 0) != libc::MAP_FAILED
    }
}
