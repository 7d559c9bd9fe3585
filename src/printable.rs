//! Shows bytes from a user or a disk as text that a terminal will not act on.

use std::fmt::{self, Write};
use std::path::Path;

/// Displays any bytes on one line, with control characters and invalid UTF-8 as `\xNN`.
#[derive(Clone, Copy, Debug)]
pub struct Printable<'a>(&'a [u8]);

impl<'a> Printable<'a> {
    /// Wraps a name, a message or any other bytes.
    pub fn text(bytes: &'a (impl AsRef<[u8]> + ?Sized)) -> Self {
        Printable(bytes.as_ref())
    }

    /// Wraps a path.
    pub fn path(path: &'a Path) -> Self {
        Printable(path.as_os_str().as_encoded_bytes())
    }
}

impl fmt::Display for Printable<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut shown = String::with_capacity(self.0.len());
        for chunk in self.0.utf8_chunks() {
            for c in chunk.valid().chars() {
                let reorders_text = matches!(c, '\u{202a}'..='\u{202e}' | '\u{2066}'..='\u{2069}');
                if c.is_control() || reorders_text {
                    escape(c.encode_utf8(&mut [0; 4]).as_bytes(), &mut shown)?;
                } else {
                    shown.push(c);
                }
            }
            escape(chunk.invalid(), &mut shown)?;
        }
        f.pad(&shown)
    }
}

fn escape(bytes: &[u8], out: &mut String) -> fmt::Result {
    bytes.iter().try_for_each(|byte| write!(out, "\\x{byte:02x}"))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn escapes_and_invalid_bytes_are_spelled_out() {
        let shown = Printable::text(b"caf\xc3\xa9\x1b[2J\n\xff").to_string();
        assert_eq!(shown, "café\\x1b[2J\\x0a\\xff");
    }
}
