//! The password of an encrypted bucket, and the ways to come by it.

use std::fmt;
use std::io::{self, BufRead, BufReader, Read};
use std::path::{Path, PathBuf};

use crate::error::{Error, Result};

/// The variables that give a password, and then those that give a new one.
pub(crate) const VARIABLES: [&str; 4] =
    ["STORE_PASSWORD", "STORE_PASSWORD_FILE", "STORE_NEW_PASSWORD", "STORE_NEW_PASSWORD_FILE"];

/// Longest password that is read from a file.
const MAX_BYTES: u64 = 4096;

/// A password, or where to get it once it is needed. It is never shown.
#[derive(Clone)]
pub struct Password(Source);

#[derive(Clone)]
enum Source {
    Text(Vec<u8>),
    File(PathBuf),
    Prompt(fn(&str) -> io::Result<String>),
}

impl Password {
    /// This text.
    pub fn new(text: impl Into<String>) -> Password {
        Password(Source::Text(text.into().into_bytes()))
    }

    /// The first line of a file.
    pub fn from_file(path: impl Into<PathBuf>) -> Password {
        Password(Source::File(path.into()))
    }

    /// What `prompt` answers to the question that it is given. A new password is asked for twice.
    pub fn from_prompt(prompt: fn(&str) -> io::Result<String>) -> Password {
        Password(Source::Prompt(prompt))
    }

    /// The one that `STORE_NEW_PASSWORD` or else `STORE_NEW_PASSWORD_FILE` gives, if either is set.
    pub fn new_from_env() -> Option<Password> {
        Password::from_variables(VARIABLES[2], VARIABLES[3])
    }

    pub(super) fn from_env() -> Option<Password> {
        Password::from_variables(VARIABLES[0], VARIABLES[1])
    }

    fn from_variables(text: &str, file: &str) -> Option<Password> {
        let set = |name| std::env::var_os(name).filter(|value| !value.is_empty());
        let text = set(text).map(|text| Password(Source::Text(text.into_encoded_bytes())));
        text.or_else(|| set(file).map(Password::from_file))
    }

    /// Whether it was given for this run, and not merely could be asked for.
    pub(super) fn is_given(&self) -> bool {
        !matches!(self.0, Source::Prompt(_))
    }

    /// The text, which is for the bucket at `url`.
    pub(super) fn get(&self, url: &str, is_new: bool) -> Result<String> {
        let refuse = |cause| Error::invalid(cause, "nothing was changed; give it again");
        let bytes = match &self.0 {
            Source::Text(bytes) => bytes.clone(),
            Source::File(path) => {
                first_line(path).map_err(Error::io("read the password in", path))?
            }
            Source::Prompt(prompt) => {
                let ask = |question: &str| prompt(question).map_err(|_| absent(url));
                let text = ask(&format!(
                    "{} for {url}: ",
                    if is_new { "New password" } else { "Password" }
                ))?;
                if is_new && text != ask("The same again: ")? {
                    return Err(refuse("the two passwords differ"));
                }
                text.into_bytes()
            }
        };
        match String::from_utf8(bytes) {
            Ok(text) if !text.is_empty() => Ok(text),
            _ => Err(refuse("the password is empty, or is not UTF-8")),
        }
    }
}

impl fmt::Debug for Password {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Password").finish_non_exhaustive()
    }
}

pub(super) fn absent(url: &str) -> Error {
    let cause = format!("{url} needs a password for its encryption, and none was given");
    Error::invalid(cause, "set STORE_PASSWORD or STORE_PASSWORD_FILE, or use a terminal")
}

/// Without what an editor adds: a byte-order mark and the end of the line. The file may be a pipe.
fn first_line(path: &Path) -> io::Result<Vec<u8>> {
    let mut line = Vec::new();
    BufReader::new(std::fs::File::open(path)?.take(MAX_BYTES)).read_until(b'\n', &mut line)?;
    let line = line.strip_prefix("\u{feff}".as_bytes()).unwrap_or(&line);
    let line = line.strip_suffix(b"\n").unwrap_or(line);
    Ok(line.strip_suffix(b"\r").unwrap_or(line).to_vec())
}
