//! Reads text in the encodings that editors save it in.

use std::borrow::Cow;

/// The encoding's name and the text, if the bytes are valid UTF-16 or UTF-32 with a
/// byte-order mark, or UTF-16 without one that is mostly ASCII. The mark is kept.
pub(crate) fn decode_wide(bytes: &[u8]) -> Option<(&'static str, String)> {
    let utf32 = |read: fn([u8; 4]) -> u32| {
        let (units, []) = bytes.as_chunks::<4>() else { return None };
        units.iter().map(|&unit| char::from_u32(read(unit))).collect::<Option<String>>()
    };
    let utf16 = |read: fn([u8; 2]) -> u16| {
        let (units, []) = bytes.as_chunks::<2>() else { return None };
        char::decode_utf16(units.iter().map(|&unit| read(unit))).collect::<Result<String, _>>().ok()
    };
    let (encoding, text) = match bytes {
        [0xff, 0xfe, 0, 0, ..] => ("UTF-32LE", utf32(u32::from_le_bytes)?),
        [0, 0, 0xfe, 0xff, ..] => ("UTF-32BE", utf32(u32::from_be_bytes)?),
        [0xff, 0xfe, ..] | [1..=255, 0, ..] => ("UTF-16LE", utf16(u16::from_le_bytes)?),
        [0xfe, 0xff, ..] | [0, 1..=255, ..] => ("UTF-16BE", utf16(u16::from_be_bytes)?),
        _ => return None,
    };
    let ascii = text.bytes().filter(u8::is_ascii).count();
    let likely = text.starts_with('\u{feff}') || ascii * 4 > bytes.len();
    let has_controls = text.chars().any(|c| c < '\t');
    (likely && !has_controls).then_some((encoding, text))
}

/// Text without its byte-order mark. What is not Unicode is taken for Windows-1252.
pub(crate) fn decode(bytes: &[u8]) -> Cow<'_, str> {
    match (decode_wide(bytes), str::from_utf8(bytes)) {
        (Some((_, text)), _) => text.trim_start_matches('\u{feff}').to_owned().into(),
        (None, Ok(text)) => text.trim_start_matches('\u{feff}').into(),
        (None, Err(_)) => bytes.iter().copied().map(windows_1252).collect(),
    }
}

/// As [`decode`]. If that makes a copy, `announce` is first told the most that the copy can take.
#[cfg(feature = "data")]
pub(crate) fn decode_within<E>(
    bytes: &[u8],
    announce: impl FnOnce(usize) -> Result<(), E>,
) -> Result<Cow<'_, str>, E> {
    if bytes.iter().take(2).any(|&byte| byte == 0) || str::from_utf8(bytes).is_err() {
        // A byte can become three, in a string that grows by doubling or is copied once more.
        let wide = bytes.iter().filter(|byte| !byte.is_ascii()).count();
        announce(2 * (bytes.len() + 2 * wide))?;
    }
    Ok(decode(bytes))
}

/// The bytes without a UTF-8 byte-order mark.
#[cfg(feature = "data")]
pub(crate) fn unmarked(bytes: &[u8]) -> &[u8] {
    bytes.strip_prefix("\u{feff}".as_bytes()).unwrap_or(bytes)
}

/// Text that is UTF-8 wherever it can be, and Windows-1252 elsewhere.
#[cfg(feature = "data")]
pub(crate) fn mend(bytes: &[u8]) -> Cow<'_, str> {
    if let Ok(text) = str::from_utf8(bytes) {
        return text.into();
    }
    let mut text = String::with_capacity(bytes.len());
    for chunk in bytes.utf8_chunks() {
        text.push_str(chunk.valid());
        text.extend(chunk.invalid().iter().copied().map(windows_1252));
    }
    text.into()
}

fn windows_1252(byte: u8) -> char {
    /// From 0x80 on. The other bytes are as in Latin-1.
    const SIGNS: [char; 32] = [
        '€', '\u{81}', '‚', 'ƒ', '„', '…', '†', '‡', 'ˆ', '‰', 'Š', '‹', 'Œ', '\u{8d}', 'Ž',
        '\u{8f}', '\u{90}', '‘', '’', '“', '”', '•', '–', '—', '˜', '™', 'š', '›', 'œ', '\u{9d}',
        'ž', 'Ÿ',
    ];
    SIGNS.get(usize::from(byte.wrapping_sub(0x80))).copied().unwrap_or(byte.into())
}
