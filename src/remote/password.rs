//! The password of an encrypted bucket, and the ways to come by it.
//!
//! Every copy that is made here is wiped when it is dropped, so that it is not left in freed
//! memory for a core dump or the swap file.

use std::fmt;
use std::io::{self, Read};
use std::path::{Path, PathBuf};

use zeroize::Zeroizing;

use crate::error::{Error, Result};

/// The variables that give a password, and then those that give a new one.
pub(crate) const VARIABLES: [&str; 4] =
    ["STORE_PASSWORD", "STORE_PASSWORD_FILE", "STORE_NEW_PASSWORD", "STORE_NEW_PASSWORD_FILE"];

/// Longest password that is read from a file.
const MAX_BYTES: usize = 4096;

/// The text of a password.
pub(super) type Secret = Zeroizing<String>;

/// A password, or where to get it once it is needed. It is never shown.
#[derive(Clone)]
pub struct Password(Source);

#[derive(Clone)]
enum Source {
    Text(Zeroizing<Vec<u8>>),
    File(PathBuf),
    Prompt(fn(&str) -> io::Result<String>),
}

impl Password {
    /// This text.
    pub fn new(text: impl Into<String>) -> Password {
        Password(Source::Text(text.into().into_bytes().into()))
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
        let text = set(text).map(|text| Password(Source::Text(text.into_encoded_bytes().into())));
        text.or_else(|| set(file).map(Password::from_file))
    }

    /// Whether it was given for this run, and not merely could be asked for.
    pub(super) fn is_given(&self) -> bool {
        !matches!(self.0, Source::Prompt(_))
    }

    /// Reads the password, or asks for it. The question names the bucket at `url`.
    pub(super) fn get(&self, url: &str, is_new: bool) -> Result<Secret> {
        let bytes = match &self.0 {
            Source::Text(bytes) => bytes.clone(),
            Source::File(path) => {
                first_line(path).map_err(Error::io("read the password in", path))?
            }
            Source::Prompt(prompt) => ask(*prompt, url, is_new)?,
        };
        match str::from_utf8(&bytes) {
            Ok(text) if !text.is_empty() => Ok(Secret::new(text.to_owned())),
            _ => Err(refusal("the password is empty, or is not UTF-8")),
        }
    }
}

fn ask(
    prompt: fn(&str) -> io::Result<String>,
    url: &str,
    is_new: bool,
) -> Result<Zeroizing<Vec<u8>>> {
    let answer_to = |question: &str| {
        prompt(question).map(|text| Zeroizing::new(text.into_bytes())).map_err(|_| absent(url))
    };
    let what = if is_new { "New password" } else { "Password" };
    let answer = answer_to(&format!("{what} for {url}: "))?;
    if is_new && answer != answer_to("The same again: ")? {
        return Err(refusal("the two passwords differ"));
    }
    Ok(answer)
}

fn refusal(cause: &str) -> Error {
    Error::invalid(cause, "nothing was changed; give it again")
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

/// The first line of a file, which may be a pipe, without the byte-order mark and the line ending
/// that an editor adds.
#[allow(clippy::unbuffered_bytes, reason = "a reader's buffer would hold a copy that is not wiped")]
fn first_line(path: &Path) -> io::Result<Zeroizing<Vec<u8>>> {
    // With all its room from the start, the vector never moves and leaves a copy behind.
    let mut line = Zeroizing::new(Vec::with_capacity(MAX_BYTES));
    for byte in std::fs::File::open(path)?.bytes().take(MAX_BYTES) {
        match byte? {
            b'\n' => break,
            byte => line.push(byte),
        }
    }
    let line = line.strip_prefix("\u{feff}".as_bytes()).unwrap_or(&line);
    Ok(line.strip_suffix(b"\r").unwrap_or(line).to_vec().into())
}
