//! The program that Git runs for a `store::` remote.
//!
//! It only hands over to the `store` beside it, so that the library is built and installed once.

use std::env;
use std::io::{self, Write};
use std::path::PathBuf;
use std::process::{Command, ExitCode};

fn main() -> ExitCode {
    let name = format!("store{}", env::consts::EXE_SUFFIX);
    let beside = env::current_exe().and_then(|own| own.canonicalize());
    let beside = beside.map(|own| own.with_file_name(&name)).ok().filter(|path| path.is_file());
    let store = beside.unwrap_or_else(|| PathBuf::from(name));
    let mut command = Command::new(&store);
    command.args(["git-remote", "--"]).args(env::args_os().skip(1));
    hand_over(&mut command).unwrap_or_else(|error| {
        let _ = writeln!(io::stderr(), "git-remote-store: cannot run {}: {error}", store.display());
        ExitCode::FAILURE
    })
}

/// Becomes the command, so that a signal from Git reaches it.
#[cfg(unix)]
fn hand_over(command: &mut Command) -> io::Result<ExitCode> {
    Err(std::os::unix::process::CommandExt::exec(command))
}

/// Runs the command, and ends as it does.
#[cfg(not(unix))]
fn hand_over(command: &mut Command) -> io::Result<ExitCode> {
    let code = command.status()?.code().and_then(|code| u8::try_from(code).ok());
    Ok(code.map_or(ExitCode::FAILURE, ExitCode::from))
}
