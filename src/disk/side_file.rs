//! The checksum on the small files that we keep beside a store's objects, such as its caches.
//!
//! Many of these files are written without a sync, so a power cut can leave one cut short or
//! filled with zeros. Each therefore ends with a CRC-32 of all that comes before, and a reader
//! believes nothing in a file whose checksum fails. There are two spellings:
//!
//! ```text
//! binary file = magic, body, CRC-32 (4 bytes, little-endian)
//! text file   = lines, CRC-32 (8 hex digits and a newline)
//! ```
//!
//! The magic names the kind of file and the version of its layout. It may be empty.

/// Completes a binary file by adding the checksum to `bytes`, which hold its magic and body.
pub(crate) fn seal(mut bytes: Vec<u8>) -> Vec<u8> {
    bytes.extend(crc32fast::hash(&bytes).to_le_bytes());
    bytes
}

/// The body of a binary file, or `None` if the file is damaged or has another magic.
pub(crate) fn body<'a>(file: &'a [u8], magic: &[u8]) -> Option<&'a [u8]> {
    let (covered, crc) = file.split_last_chunk()?;
    let body = covered.strip_prefix(magic)?;
    // A fuzzer cannot guess checksums, and would never reach the parser behind this check.
    let is_sound = crc32fast::hash(covered) == u32::from_le_bytes(*crc) || cfg!(fuzzing);
    is_sound.then_some(body)
}

/// Completes a text file by adding the line with the checksum to `lines`.
pub(crate) fn seal_text(lines: &str) -> Vec<u8> {
    [lines, &checksum_line(lines.as_bytes())].concat().into_bytes()
}

/// The lines of a text file before its checksum, or `None` if the file is damaged.
pub(crate) fn text_body(file: &[u8]) -> Option<&[u8]> {
    let (lines, last_line) = file.split_last_chunk::<9>()?;
    (last_line == checksum_line(lines).as_bytes()).then_some(lines)
}

fn checksum_line(lines: &[u8]) -> String {
    format!("{:08x}\n", crc32fast::hash(lines))
}

#[cfg(test)]
mod tests {
    use super::*;

    /// `cbf43926` is the standard check value of CRC-32, for the digits 1 to 9.
    #[test]
    fn both_spellings_keep_their_layout() {
        assert_eq!(seal(b"123456789".to_vec()), b"123456789\x26\x39\xf4\xcb");
        assert_eq!(body(b"123456789\x26\x39\xf4\xcb", b"1234"), Some(&b"56789"[..]));
        assert_eq!(seal_text("123456789"), b"123456789cbf43926\n");
        assert_eq!(text_body(b"123456789cbf43926\n"), Some(&b"123456789"[..]));
    }

    #[test]
    fn a_file_that_is_cut_changed_or_of_another_kind_has_no_body() {
        let (binary, text) = (seal(b"magic and body".to_vec()), seal_text("one line\n"));
        assert_eq!(body(&binary, b"other"), None);
        let spoilt = |file: &[u8], at: usize| {
            let mut changed = file.to_vec();
            changed[at] ^= 1;
            [file[..at].to_vec(), changed]
        };
        for file in (0..binary.len()).flat_map(|at| spoilt(&binary, at)) {
            assert_eq!(body(&file, b"magic"), None);
        }
        for file in (0..text.len()).flat_map(|at| spoilt(&text, at)) {
            assert_eq!(text_body(&file), None);
        }
    }
}
