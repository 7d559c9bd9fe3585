//! Turns `SIGBUS` into a message and exit code 3.
//!
//! Large files of a store are mapped into memory. The system sends that signal when a page of one
//! cannot be had, because another program cut the file short or the disk cannot read it.
#![allow(unsafe_code)]

use std::ffi::{c_int, c_void};

use deltastore::Printable;

use crate::context::DAMAGE;

/// Installs the handler. Nothing else in the command handles this signal.
pub fn report_as_damage() {
    // SAFETY: all zeros is a valid `sigaction`, and the handler has the signature that
    // `SA_SIGINFO` asks for.
    unsafe {
        let mut action: libc::sigaction = std::mem::zeroed();
        action.sa_sigaction = handle as *const () as usize;
        action.sa_flags = libc::SA_SIGINFO;
        libc::sigaction(libc::SIGBUS, &action, std::ptr::null_mut());
    }
}

/// The fault comes from a thread that reads a map, which the allocator never does, so this may
/// allocate. It does not return, and a store is as safe after this exit as after any kill.
extern "C" fn handle(_signal: c_int, info: *mut libc::siginfo_t, _context: *mut c_void) {
    // SAFETY: the system passes a valid `siginfo_t`, which for this signal holds an address.
    let file = file_mapped_at(unsafe { (*info).si_addr() } as usize);
    let file = Printable::text(file.as_deref().unwrap_or(b"a file of the store"));
    let message = format!(
        "store: {file} is damaged: it was cut short while it was read, or the disk cannot read it\n  \
         hint: `store verify` lists what is affected\n"
    );
    // SAFETY: the pointer and the length are those of a live string.
    unsafe {
        libc::write(libc::STDERR_FILENO, message.as_ptr().cast(), message.len());
        libc::_exit(DAMAGE.into());
    }
}

/// Linux lists each map as `START-END`, four more fields, and the file.
fn file_mapped_at(address: usize) -> Option<Vec<u8>> {
    let maps = std::fs::read("/proc/self/maps").ok()?;
    maps.split(|&byte| byte == b'\n').find_map(|line| {
        let mut fields = line.splitn(6, |&byte| byte == b' ');
        let (start, end) = str::from_utf8(fields.next()?).ok()?.split_once('-')?;
        let range = usize::from_str_radix(start, 16).ok()?..usize::from_str_radix(end, 16).ok()?;
        Some(fields.nth(4)?.trim_ascii_start().to_vec()).filter(|_| range.contains(&address))
    })
}
