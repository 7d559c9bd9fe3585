//! Asks whether the process that left a marker file is still alive.

/// False only if process `pid` is known not to exist on `host`.
#[cfg(unix)]
pub(crate) fn may_be_running(pid: i32, host: &[u8]) -> bool {
    use rustix::process::{Pid, test_kill_process};

    let gone = |pid| test_kill_process(pid) == Err(rustix::io::Errno::SRCH);
    rustix::system::uname().nodename().to_bytes() != host
        || !Pid::from_raw(pid.max(0)).is_none_or(gone)
}

#[cfg(not(unix))]
pub(crate) fn may_be_running(_pid: i32, _host: &[u8]) -> bool {
    true
}

/// This process and its host, as Git writes them in a marker file.
pub(crate) fn this_process() -> Vec<u8> {
    #[cfg(unix)]
    let host = rustix::system::uname().nodename().to_bytes().to_vec();
    #[cfg(not(unix))]
    let host = b"unknown".to_vec();
    [format!("{} ", std::process::id()).into_bytes(), host].concat()
}
