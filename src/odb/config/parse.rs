//! Parses Git's config syntax: sections, keys, quoted values and comments.

use std::iter::{Copied, Peekable};
use std::slice::Iter;

use bstr::ByteSlice;

use super::Setting;

/// Longest name of a section. Each key repeats it, so a long one would multiply the file's size.
const MAX_SECTION: usize = 4096;

type Input<'a> = Peekable<Copied<Iter<'a, u8>>>;

/// Appends the settings of one file, up to the first line that makes no sense.
/// The error is the number of that line.
pub(super) fn parse(bytes: &[u8], settings: &mut Vec<Setting>) -> Result<(), usize> {
    let text = bytes.strip_prefix("\u{feff}".as_bytes()).unwrap_or(bytes).replace("\r\n", "\n");
    let mut input = text.iter().copied().peekable();
    parse_settings(&mut input, settings).ok_or_else(|| {
        let read = &text[..(text.len() - input.len()).saturating_sub(1)];
        1 + read.find_iter("\n").count()
    })
}

fn parse_settings(input: &mut Input<'_>, settings: &mut Vec<Setting>) -> Option<()> {
    let mut section = Vec::new();
    while let Some(&next) = input.peek() {
        if next == b'#' || next == b';' {
            input.find(|&byte| byte == b'\n');
        } else if next.is_ascii_alphabetic() {
            let key = [&section[..], b".", &parse_name(input)].concat();
            settings.push(Setting { key, value: parse_value(input)? });
        } else if input.next()? == b'[' {
            section = parse_section(input)?;
        } else if !next.is_ascii_whitespace() {
            return None;
        }
    }
    Some(())
}

/// A name in lower case; blanks after it are skipped.
fn parse_name(input: &mut Input<'_>) -> Vec<u8> {
    let part_of_name = |byte: &u8| byte.is_ascii_alphanumeric() || b"-.".contains(byte);
    let name: Vec<u8> = std::iter::from_fn(|| input.next_if(part_of_name)).collect();
    while input.next_if(|byte| b" \t".contains(byte)).is_some() {}
    name.to_ascii_lowercase()
}

fn parse_section(input: &mut Input<'_>) -> Option<Vec<u8>> {
    let mut section = parse_name(input);
    if input.next_if_eq(&b'"').is_some() {
        section.push(b'.');
        loop {
            match input.next()? {
                b'"' => break,
                b'\n' => return None,
                b'\\' => section.push(input.next()?),
                other => section.push(other),
            }
        }
    }
    (input.next()? == b']' && section.len() <= MAX_SECTION).then_some(section)
}

/// A key with no `=` is true.
fn parse_value(input: &mut Input<'_>) -> Option<Vec<u8>> {
    if input.next_if_eq(&b'=').is_none() {
        return matches!(input.peek(), None | Some(b'\n' | b'#' | b';')).then(|| b"true".to_vec());
    }
    let (mut value, mut kept, mut quoted) = (Vec::new(), 0, false);
    while let Some(next) = input.next_if(|byte| *byte != b'\n' && (quoted || !b"#;".contains(byte)))
    {
        match next {
            b' ' | b'\t' | b'\r' if !quoted => {
                value.extend((!value.is_empty()).then_some(next));
                continue;
            }
            b'"' => quoted = !quoted,
            b'\\' => match input.next().unwrap_or(b'\n') {
                b'\n' => {}
                b'n' => value.push(b'\n'),
                b't' => value.push(b'\t'),
                b'b' => value.push(8),
                literal @ (b'"' | b'\\') => value.push(literal),
                _ => return None,
            },
            other => value.push(other),
        }
        kept = value.len();
    }
    value.truncate(kept);
    (!quoted).then_some(value)
}
