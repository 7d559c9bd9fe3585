//! Follows `objects/info/alternates`, the list of other folders that a repository borrows from.

use std::path::PathBuf;

use bstr::ByteSlice;

use super::loose::Loose;
use crate::disk;
use crate::error::Result;
use crate::object::HashKind;

/// An `objects/` folder, followed by those that it borrows from, at any depth and each once.
pub(super) fn with_alternates(objects: PathBuf, hash: HashKind) -> Result<Vec<Loose>> {
    let (mut found, mut next) = (vec![objects], 0);
    while let Some(dir) = found.get(next).cloned() {
        next += 1;
        let list = disk::read(&dir.join("info/alternates"))?.unwrap_or_default();
        for line in list.lines().filter(|line| !line.is_empty() && !line.starts_with(b"#")) {
            // As for Git, a line that only begins like a quotation is a path as it stands.
            let path = unquote(line).unwrap_or_else(|| line.to_vec());
            if let Ok(other) = dir.join(path.to_path_lossy()).canonicalize()
                && !found.contains(&other)
                && !found[0].canonicalize().is_ok_and(|own| own == other)
            {
                found.push(other);
            }
        }
    }
    Ok(found.into_iter().map(|dir| Loose { dir, hash }).collect())
}

/// The bytes of a path that is quoted as a string in C.
fn unquote(line: &[u8]) -> Option<Vec<u8>> {
    let (mut rest, mut path) = (line.strip_prefix(b"\"")?, Vec::new());
    loop {
        path.push(match *rest.split_off_first()? {
            b'"' => return Some(path),
            b'\\' if rest.first()?.is_ascii_digit() => {
                u8::from_str_radix(rest.split_off(..3)?.to_str().ok()?, 8).ok()?
            }
            b'\\' => {
                let escape = b"abtnvfr\"\\".find_byte(*rest.split_off_first()?)?;
                b"\x07\x08\t\n\x0b\x0c\r\"\\"[escape]
            }
            byte => byte,
        });
    }
}
