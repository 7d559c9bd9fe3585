//! Answers `SIGBUS` with the right bytes from parity, or else with a message and exit code 3.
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
/// allocate. If it exits, a store is as safe as after any kill.
extern "C" fn handle(_signal: c_int, info: *mut libc::siginfo_t, _context: *mut c_void) {
    // SAFETY: the system passes a valid `siginfo_t`, which for this signal holds an address.
    let address = unsafe { (*info).si_addr() } as usize;
    #[cfg(target_os = "linux")]
    if mending::mend_page(address) {
        return;
    }
    let file = file_mapped_at(address).map(|(file, _)| file);
    let file = Printable::text(file.as_deref().unwrap_or(b"a file of the store"));
    say(&format!(
        "store: {file} is damaged: it was cut short while it was read, or the disk cannot read it\n  \
         hint: `store verify` lists what is affected\n"
    ));
    // SAFETY: it takes no pointer, and does not return.
    unsafe { libc::_exit(DAMAGE.into()) }
}

/// Writes to standard error without its lock, which the interrupted code may hold.
fn say(message: &str) {
    // SAFETY: the pointer and the length are those of a live string.
    unsafe { libc::write(libc::STDERR_FILENO, message.as_ptr().cast(), message.len()) };
}

/// The file that is mapped at `address`, and the offset there. Linux lists each map as `START-END`,
/// its rights, its offset, two more fields, and the file, which is empty for plain memory.
fn file_mapped_at(address: usize) -> Option<(Vec<u8>, usize)> {
    let maps = std::fs::read("/proc/self/maps").ok()?;
    let hex = |text: &str| usize::from_str_radix(text, 16).ok();
    maps.split(|&byte| byte == b'\n').find_map(|line| {
        let mut fields = line.splitn(6, |&byte| byte == b' ');
        let (start, end) = str::from_utf8(fields.next()?).ok()?.split_once('-')?;
        let range = Some(hex(start)?..hex(end)?).filter(|range| range.contains(&address))?;
        let offset = hex(str::from_utf8(fields.nth(1)?).ok()?)? + (address - range.start);
        Some((fields.nth(2).unwrap_or_default().trim_ascii_start().to_vec(), offset))
    })
}

#[cfg(target_os = "linux")]
mod mending {
    use std::collections::BTreeMap;
    use std::ffi::OsStr;
    use std::ops::Deref;
    use std::os::unix::ffi::OsStrExt;
    use std::sync::{Mutex, PoisonError};

    use deltastore::{Printable, Store};

    use super::{file_mapped_at, say};

    type Bytes = Box<dyn Deref<Target = [u8]> + Send>;

    /// The packs that have been mended, by path. Threads that fault at once take turns by its lock.
    static MENDED: Mutex<BTreeMap<Vec<u8>, Bytes>> = Mutex::new(BTreeMap::new());

    /// Makes the page at `address` readable, with the bytes that it should have. Says whether it did.
    pub(super) fn mend_page(address: usize) -> bool {
        let mut mended = MENDED.lock().unwrap_or_else(PoisonError::into_inner);
        // SAFETY: it takes no pointer.
        let page_len = unsafe { libc::sysconf(libc::_SC_PAGESIZE) } as usize;
        let page = address / page_len * page_len;
        let Some((file, offset)) = file_mapped_at(page) else { return false };
        if file.is_empty() {
            // Another thread has replaced the page while this one waited.
            return !mended.is_empty();
        }
        if !mended.contains_key(&file) {
            let Some(bytes) = Store::mended_pack(OsStr::from_bytes(&file).as_ref()) else {
                return false;
            };
            say(&format!(
                "store: warning: {} is damaged, and was read from parity; \
                 `store verify --repair` restores it\n",
                Printable::text(&file)
            ));
            mended.insert(file.clone(), Box::new(bytes));
        }
        let bytes = mended[&file].get(offset..).unwrap_or_default();
        !bytes.is_empty() && replace_page(page, page_len, &bytes[..bytes.len().min(page_len)])
    }

    /// Puts a page of plain memory that starts with `bytes` in the place of the mapped `page`.
    fn replace_page(page: usize, page_len: usize, bytes: &[u8]) -> bool {
        let (rights, kind) =
            (libc::PROT_READ | libc::PROT_WRITE, libc::MAP_PRIVATE | libc::MAP_ANONYMOUS);
        // SAFETY: the new page is ours alone until it is moved, and `bytes` fit in it. It takes the
        // place of a page of a read-only map in one step, and holds what that page held when the
        // pack was sound, so no reader sees the map change. Unmapping the file frees it too.
        unsafe {
            let new = libc::mmap(std::ptr::null_mut(), page_len, rights, kind, -1, 0);
            if new == libc::MAP_FAILED {
                return false;
            }
            std::ptr::copy_nonoverlapping(bytes.as_ptr(), new.cast(), bytes.len());
            let flags = libc::MREMAP_MAYMOVE | libc::MREMAP_FIXED;
            libc::mremap(new, page_len, page_len, flags, page as *mut libc::c_void)
                != libc::MAP_FAILED
        }
    }
}
