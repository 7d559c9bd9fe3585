//! Reads the output of a command, and fails unless the command succeeds.

use std::io::{self, Read};
use std::path::Path;
use std::process::{Child, ChildStdout, Command, Stdio};

use crate::error::{Error, Result};
use crate::printable::Printable;

/// A running command. It is killed if this is dropped before its output has ended.
pub(crate) struct Producer<'a> {
    program: &'a Path,
    child: Child,
    output: ChildStdout,
}

impl<'a> Producer<'a> {
    /// Starts the command. It does not inherit the `withheld` variables from our environment,
    /// but keeps any value that its caller has given it for one.
    pub(crate) fn start(command: &'a mut Command, withheld: &[&str]) -> Result<Self> {
        for &name in withheld {
            if command.get_envs().all(|(given, _)| given != name) {
                command.env_remove(name);
            }
        }
        let started = command.stdout(Stdio::piped()).spawn();
        let program = Path::new(command.get_program());
        let mut child = started.map_err(Error::io("run", program))?;
        let output = child.stdout.take().expect("the output was piped");
        Ok(Producer { program, child, output })
    }
}

impl Read for Producer<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let len = self.output.read(buffer)?;
        let is_at_end = len == 0 && !buffer.is_empty();
        if is_at_end
            && let status = self.child.wait()?
            && !status.success()
        {
            return Err(io::Error::other(Error::refused(
                format!(
                    "{} failed ({status}), so nothing was recorded",
                    Printable::path(self.program)
                ),
                "its own messages say why; the newest version is still the one before",
            )));
        }
        Ok(len)
    }
}

impl Drop for Producer<'_> {
    fn drop(&mut self) {
        // Both calls are harmless if the command has already ended and been waited for.
        let _ = self.child.kill().and_then(|()| self.child.wait());
    }
}
