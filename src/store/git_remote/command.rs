//! Parses the lines that Git sends to a remote helper. `gitremote-helpers(7)` specifies them.

use std::io::{BufRead, Read};

use bstr::ByteSlice;

use super::{misunderstood, read_failure};
use crate::error::Result;

/// The longest line that is read. It has room for two names of refs, quoted.
const MAX_LINE: u64 = 64 << 10;

#[derive(Debug, PartialEq)]
pub(super) enum Command<'a> {
    Capabilities,
    Option {
        name: &'a [u8],
        value: Vec<u8>,
    },
    /// Git wants to speak its wire protocol with this service.
    Connect(&'a [u8]),
    ListForPush,
    Push(Refspec),
    /// An empty line, which ends a list of pushes, or else the session.
    End,
}

/// One ref of a push.
#[derive(Debug, PartialEq)]
pub(super) struct Refspec {
    /// A ref or any other way to name an object in the clone. It is empty for a deletion.
    pub source: Vec<u8>,
    pub target: Vec<u8>,
    pub is_forced: bool,
}

/// The next line without its end, or `None` if Git has gone.
pub(super) fn read_line(input: &mut dyn BufRead) -> Result<Option<Vec<u8>>> {
    let mut line = Vec::new();
    input.take(MAX_LINE).read_until(b'\n', &mut line).map_err(read_failure)?;
    match line.pop() {
        None => Ok(None),
        Some(b'\n') => Ok(Some(line)),
        Some(_) => Err(misunderstood(&line)),
    }
}

impl Command<'_> {
    pub(super) fn parse(line: &[u8]) -> Option<Command<'_>> {
        Some(match line.split_once_str(" ").unwrap_or((line, b"")) {
            (b"", b"") => Command::End,
            (b"capabilities", b"") => Command::Capabilities,
            (b"list", b"for-push") => Command::ListForPush,
            (b"connect", service) => Command::Connect(service),
            (b"option", setting) => {
                let (name, value) = setting.split_once_str(" ").unwrap_or((setting, b"true"));
                Command::Option { name, value: unquoted(value)? }
            }
            (b"push", refspec) => {
                let unforced = refspec.strip_prefix(b"+");
                // A source such as `:/text` has a colon too, and the name of a ref never does.
                let (source, target) = unforced.unwrap_or(refspec).rsplit_once_str(":")?;
                let (source, target) = (source.to_vec(), target.to_vec());
                Command::Push(Refspec { source, target, is_forced: unforced.is_some() })
            }
            _ => return None,
        })
    }
}

/// Git quotes a value as C does if it has an unusual byte.
fn unquoted(text: &[u8]) -> Option<Vec<u8>> {
    let Some(rest) = text.strip_prefix(b"\"") else { return Some(text.to_vec()) };
    let (mut rest, mut bytes) = (rest.strip_suffix(b"\"")?, Vec::new());
    while let Some(&byte) = rest.split_off_first() {
        bytes.push(match (byte, rest.first()) {
            (b'\\', Some(b'0'..=b'3')) => {
                u8::from_str_radix(rest.split_off(..3)?.to_str().ok()?, 8).ok()?
            }
            (b'\\', _) => {
                b"\x07\x08\t\n\x0b\x0c\r\"\\"[b"abtnvfr\"\\".find_byte(*rest.split_off_first()?)?]
            }
            _ => byte,
        });
    }
    Some(bytes)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn quoted_values_and_sources_with_colons_are_read() {
        let option = Command::Option { name: b"cas", value: "caf\u{e9}\t\":1".into() };
        assert_eq!(Command::parse(br#"option cas "caf\303\251\t\":1""#), Some(option));
        let push = Refspec { source: ":/a: b".into(), target: "refs/x/y".into(), is_forced: true };
        assert_eq!(Command::parse(b"push +:/a: b:refs/x/y"), Some(Command::Push(push)));
        for line in [r#"option a "\3""#, r#"option a "\""#, r#"option a "b"#, "push a", "list"] {
            assert_eq!(Command::parse(line.as_bytes()), None, "{line}");
        }
    }
}
