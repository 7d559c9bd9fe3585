//! Sends long output through the user's pager, as Git does.

use std::cell::{OnceCell, RefCell};
use std::ffi::OsString;
use std::io::{self, Write};
use std::process::{Child, Command, Stdio};
use std::rc::Rc;

/// For `less`, unless the user has settings: quit if it all fits the screen (F), show colours (R),
/// and leave the text on the screen (X).
const LESS: &str = "FRX";

/// Standard output by way of a pager, which starts with the first byte.
#[derive(Clone, Default)]
pub struct Pager(Rc<OnceCell<Option<RefCell<Child>>>>);

impl Pager {
    /// Whether the pager has the screen, so that messages must wait.
    pub fn is_running(&self) -> bool {
        matches!(self.0.get(), Some(Some(_)))
    }

    /// Ends the output, and waits until the user has read it.
    pub fn wait(&self) {
        if let Some(Some(child)) = self.0.get() {
            // How the pager ends says nothing about the command.
            let _ = child.borrow_mut().wait();
        }
    }

    fn with_stream<T>(&self, call: impl FnOnce(&mut dyn Write) -> T) -> T {
        let mut child =
            self.0.get_or_init(|| start().map(RefCell::new)).as_ref().map(RefCell::borrow_mut);
        match child.as_mut().and_then(|child| child.stdin.as_mut()) {
            Some(pipe) => call(pipe),
            None => call(&mut io::stdout()),
        }
    }
}

impl Write for Pager {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.with_stream(|stream| stream.write(bytes))
    }

    fn flush(&mut self) -> io::Result<()> {
        if self.0.get().is_some() { self.with_stream(|stream| stream.flush()) } else { Ok(()) }
    }
}

/// Gives `None` if the user wants no pager, or it cannot be started.
fn start() -> Option<Child> {
    let chosen = ["STORE_PAGER", "PAGER"].into_iter().find_map(std::env::var_os);
    let is_capable = || std::env::var_os("TERM").is_some_and(|terminal| terminal != "dumb");
    let line: OsString = chosen.or_else(|| is_capable().then(|| "less".into()))?;
    let line = line.to_str()?.trim();
    // Without a shell in between, a pager that is not installed is noticed, and the output not lost.
    let mut command = if line.contains(|c| "|&;<>()$`\\\"'*?[#~=".contains(c)) && cfg!(unix) {
        let mut shell = Command::new("sh");
        shell.args(["-c", line]);
        shell
    } else {
        let mut words = line.split_whitespace();
        let mut program = Command::new(words.next().filter(|_| line != "cat")?);
        program.args(words);
        program
    };
    if std::env::var_os("LESS").is_none() {
        command.env("LESS", LESS);
    }
    let child = command.env_remove("STORE_PASSWORD").stdin(Stdio::piped()).spawn().ok()?;
    #[cfg(unix)]
    leave_ctrl_c_to_the_pager();
    Some(child)
}

/// If Ctrl-C ended this program, the shell would take the terminal back while the pager still has
/// it. Once the pager ends, the closed pipe ends this program too.
#[cfg(unix)]
#[allow(unsafe_code)]
fn leave_ctrl_c_to_the_pager() {
    // SAFETY: ignoring a signal installs no handler, and touches no memory of ours.
    unsafe { libc::signal(libc::SIGINT, libc::SIG_IGN) };
}
