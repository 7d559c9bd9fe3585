//! Reads the lines of a unified diff, and shows them on a terminal.

use std::io::{self, Write};

use bstr::ByteSlice;

use crate::context::Context;
use crate::format;

/// One line of one file's diff, without its end.
#[derive(Clone, Copy)]
pub struct Line<'a> {
    /// `-`, `+`, `@`, a space or a backslash; none before the first hunk.
    pub sign: Option<u8>,
    /// With the sign.
    pub text: &'a [u8],
}

pub fn lines(patch: &[u8]) -> impl Iterator<Item = Line<'_>> {
    let mut in_header = true;
    // A carriage return is worth showing only where it is not on every line.
    let mut content = patch.lines_with_terminator().skip_while(|line| !line.starts_with(b"@@"));
    let all_crlf = content.all(|line| line.ends_with(b"\r\n") || matches!(line[0], b'@' | b'\\'));
    patch.lines_with_terminator().map(move |line| {
        in_header &= !line.starts_with(b"@@");
        let end = if all_crlf && line.ends_with(b"\r\n") { 2 } else { 1 };
        Line { sign: (!in_header).then_some(line[0]), text: &line[..line.len() - end] }
    })
}

/// Colours text, if it goes to a terminal and the user has not asked for none.
#[derive(Clone, Copy)]
pub struct Screen {
    has_colour: bool,
}

impl Screen {
    pub fn of(context: &Context) -> Screen {
        let has_colour = context.is_terminal()
            && std::env::var_os("NO_COLOR").is_none_or(|value| value.is_empty())
            && std::env::var_os("TERM").is_none_or(|terminal| terminal != "dumb");
        Screen { has_colour }
    }

    /// In the colour of a line with this sign.
    pub fn paint(self, sign: Option<u8>, text: String) -> String {
        let style = match sign {
            _ if !self.has_colour => return text,
            None => 1,
            Some(b'-') => 31,
            Some(b'+') => 32,
            Some(b'@') => 36,
            _ => return text,
        };
        format!("\x1b[{style}m{text}\x1b[0m")
    }

    /// Writes one file's diff so that the terminal acts on nothing in it but tabs.
    pub fn show(self, patch: &[u8], output: &mut impl Write) -> io::Result<()> {
        lines(patch).try_for_each(|Line { sign, text }| {
            writeln!(output, "{}", self.paint(sign, format::with_tabs(text)))
        })
    }
}
