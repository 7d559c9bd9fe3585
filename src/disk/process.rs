//! Marker files such as Git's `gc.pid` name a process and its host. This tells if it still runs.

use super::platform::{has_ended, host_name};

/// False only if process `pid` is known not to exist on `host`.
pub(crate) fn may_be_running(pid: i32, host: &[u8]) -> bool {
    host != host_name() || !has_ended(pid)
}

/// This process and its host, as Git writes them in a marker file.
pub(crate) fn this_process() -> Vec<u8> {
    [format!("{} ", std::process::id()).into_bytes(), host_name()].concat()
}
