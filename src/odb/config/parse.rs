//! Parses Git's config syntax: sections, keys, quoted values and comments.
//!
//! Each function takes what it reads off the front of its input.

use bstr::ByteSlice;

use super::Setting;

/// Longest name of a section. Each key repeats it, so a long one would multiply the file's size.
const MAX_SECTION: usize = 4096;

/// Appends the settings of one file, up to the first line that makes no sense.
/// The error is the number of that line.
pub(super) fn parse(bytes: &[u8], settings: &mut Vec<Setting>) -> Result<(), usize> {
    let text = bytes.strip_prefix("\u{feff}".as_bytes()).unwrap_or(bytes).replace("\r\n", "\n");
    let mut input = &text[..];
    parse_settings(&mut input, settings).ok_or_else(|| {
        let read = &text[..(text.len() - input.len()).saturating_sub(1)];
        1 + read.find_iter("\n").count()
    })
}

fn parse_settings(input: &mut &[u8], settings: &mut Vec<Setting>) -> Option<()> {
    let mut section = Vec::new();
    while let Some(&next) = input.first() {
        if next == b'#' || next == b';' {
            take_while(input, |byte| byte != b'\n');
        } else if next.is_ascii_alphabetic() {
            let key = [&section[..], b".", &name(input)].concat();
            let value = match input.first() {
                None | Some(b'\n' | b'#' | b';') => b"true".to_vec(),
                _ => value(input)?,
            };
            settings.push(Setting { key, value });
        } else if *input.split_off_first()? == b'[' {
            section = name(input);
            if input.starts_with(b"\"") {
                section.extend(subsection(input)?);
            }
            (*input.split_off_first()? == b']' && section.len() <= MAX_SECTION).then_some(())?;
        } else if !next.is_ascii_whitespace() {
            return None;
        }
    }
    Some(())
}

/// A name in lower case; blanks after it are skipped.
fn name(input: &mut &[u8]) -> Vec<u8> {
    let name = take_while(input, |byte| byte.is_ascii_alphanumeric() || b"-.".contains(&byte));
    take_while(input, |byte| b" \t".contains(&byte));
    name.to_ascii_lowercase()
}

/// Reads `"name"`, and gives `.name`.
pub(crate) fn subsection(input: &mut &[u8]) -> Option<Vec<u8>> {
    *input = input.strip_prefix(b"\"")?;
    let mut name = b".".to_vec();
    loop {
        let byte = match *input.split_off_first()? {
            b'"' => return Some(name),
            b'\\' => *input.split_off_first()?,
            other => other,
        };
        name.push((byte != b'\n').then_some(byte)?);
    }
}

/// Reads `= value`, up to a comment or the end of the line.
pub(crate) fn value(input: &mut &[u8]) -> Option<Vec<u8>> {
    *input = input.strip_prefix(b"=")?;
    let (mut value, mut kept, mut quoted) = (Vec::new(), 0, false);
    while let Some(&next) = input.first()
        && next != b'\n'
        && (quoted || !b"#;".contains(&next))
    {
        input.split_off_first();
        match next {
            b' ' | b'\t' | b'\r' if !quoted => {
                value.extend((!value.is_empty()).then_some(next));
                continue;
            }
            b'"' => quoted = !quoted,
            b'\\' => match *input.split_off_first().unwrap_or(&b'\n') {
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

/// Reads bytes for as long as they are `wanted`.
pub(crate) fn take_while<'a>(input: &mut &'a [u8], wanted: impl Fn(u8) -> bool) -> &'a [u8] {
    let len = input.iter().position(|&byte| !wanted(byte)).unwrap_or(input.len());
    input.split_off(..len).unwrap_or_default()
}
