//! Spells a line as it reads, where a program has written its characters another way.
//!
//! `Zürich` may be stored with a `u` and a combining mark, as macOS does, or as `Z\u00fcrich`, as
//! JSON may. Few lines are like that, so they are found first, and the rest are searched as they are.

use memchr::memchr_iter;
use unicode_normalization::{IsNormalized, UnicodeNormalization, is_nfc_quick};

/// The offset of the first place in some UTF-8 that may be spelled another way.
pub(super) fn find(text: &[u8], is_ascii: bool) -> Option<usize> {
    let is_escape = |&at: &usize| matches!(text.get(at + 1), Some(b'u' | b'/' | b'"' | b'\\'));
    if is_ascii {
        return memchr_iter(b'\\', text).find(is_escape);
    }
    // No character below U+0300 ever changes, and UTF-8 starts all others with 0xCC or more.
    let may_compose = |at: usize| {
        let character = bstr::decode_utf8(&text[at..]).0;
        character.is_some_and(|it| is_nfc_quick([it].into_iter()) != IsNormalized::Yes)
    };
    let mut start = 0;
    for block in text.chunks(64) {
        // Without an early exit, this compiles to vector instructions.
        if block.iter().fold(false, |has, &byte| has | (byte >= 0xcc) | (byte == b'\\')) {
            let is_place = |at: &usize| {
                text[*at] == b'\\' && is_escape(at) || text[*at] >= 0xcc && may_compose(*at)
            };
            if let Some(place) = (start..start + block.len()).find(is_place) {
                return Some(place);
            }
        }
        start += block.len();
    }
    None
}

/// The text with its letters and their marks composed (NFC), if that changes it.
pub(super) fn composed(text: &str) -> Option<String> {
    if text.is_ascii() || is_nfc_quick(text.chars()) == IsNormalized::Yes {
        return None;
    }
    Some(text.nfc().collect::<String>()).filter(|composed| composed != text)
}

/// The line with JSON's escapes for visible characters undone, and composed, if that changes it.
pub(super) fn plainly(line: &str) -> Option<String> {
    if !line.contains('\\') {
        return composed(line);
    }
    let (mut plain, mut rest) = (String::with_capacity(line.len()), line);
    while let Some((before, escape)) = rest.split_once('\\') {
        let (character, len) = unescape(escape).unwrap_or(('\\', 0));
        plain.push_str(before);
        plain.push(character);
        rest = &escape[len..];
    }
    plain.push_str(rest);
    composed(&plain).or(Some(plain)).filter(|plain| plain != line)
}

/// The character that the text after a backslash stands for, and the length of that text.
fn unescape(escape: &str) -> Option<(char, usize)> {
    let unit = |text: &str| {
        let digits = text
            .strip_prefix('u')?
            .get(..4)
            .filter(|it| it.bytes().all(|it| it.is_ascii_hexdigit()))?;
        u16::from_str_radix(digits, 16).ok()
    };
    if let Some(sign @ ('/' | '"' | '\\')) = escape.chars().next() {
        return Some((sign, 1));
    }
    // A character past U+FFFF is written as two escapes.
    let (first, second) = (unit(escape)?, escape[5..].strip_prefix('\\').and_then(unit));
    let character = char::decode_utf16([first].into_iter().chain(second)).next()?.ok()?;
    (!character.is_control())
        .then_some((character, if character.len_utf16() == 2 { 11 } else { 5 }))
}
