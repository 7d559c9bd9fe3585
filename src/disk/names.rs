//! Which names a file can have on this system, and which of them are the same name.
//!
//! A store may hold names from any system. Before a restore writes them here, it must know that
//! each will lead to a file of its own.

use std::borrow::Cow;

use unicode_normalization::UnicodeNormalization;

use super::platform::IGNORES_CASE;
pub(crate) use super::platform::is_allowed_name;

/// A form of `name` that is equal for all names that this system takes for the same one.
pub(crate) fn comparable(name: &[u8]) -> Cow<'_, [u8]> {
    if IGNORES_CASE { fold(name) } else { name.into() }
}

/// Two different `names` that this system takes for the same one, such as `README` and `Readme`.
pub(crate) fn find_clash<'a>(
    mut names: impl Iterator<Item = &'a [u8]>,
) -> Option<(&'a [u8], &'a [u8])> {
    if !IGNORES_CASE {
        return None;
    }
    let mut seen = foldhash::HashMap::default();
    names.find_map(|name| {
        let earlier = seen.insert(fold(name), name)?;
        (earlier != name).then_some((earlier, name))
    })
}

/// Removes what macOS and Windows overlook in a name: case and, on macOS, whether an accent is a
/// character of its own.
fn fold(name: &[u8]) -> Cow<'_, [u8]> {
    let Ok(text) = str::from_utf8(name) else { return name.into() };
    // Going through upper case also joins letters that have two lower-case forms, as σ and ς do.
    let folded = text.nfd().flat_map(char::to_uppercase).flat_map(char::to_lowercase);
    String::from_iter(folded).into_bytes().into()
}

/// Whether Windows would create a plain file of exactly this name. It reads `\` and `:` as parts of
/// a path, drops a final dot or space, and takes names such as `nul.txt` for devices.
#[cfg(any(test, windows))]
pub(super) fn is_allowed_on_windows(name: &[u8]) -> bool {
    let Ok(name) = str::from_utf8(name) else { return false };
    let stem = name.split('.').next().unwrap_or(name).trim_end_matches(' ').to_ascii_uppercase();
    let port = stem.strip_prefix("COM").or_else(|| stem.strip_prefix("LPT"));
    let is_device = matches!(&*stem, "CON" | "CONIN$" | "CONOUT$" | "PRN" | "AUX" | "NUL")
        || port.is_some_and(|number| matches!(number.as_bytes(), [b'1'..=b'9']));
    !is_device
        && !name.ends_with(['.', ' '])
        && !name.contains(|letter| letter < ' ' || r#"\:*?"<>|"#.contains(letter))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn names_that_differ_in_case_or_in_how_an_accent_is_written_fold_alike() {
        for (one, other) in [(".GIT", ".git"), ("Caf\u{e9}", "cafe\u{301}"), ("ΟΔΟΣ", "οδος")]
        {
            assert_eq!(fold(one.as_bytes()), fold(other.as_bytes()));
        }
        assert_ne!(fold("caf\u{e9}".as_bytes()), fold(b"cafe"));
    }

    #[test]
    fn windows_takes_no_name_that_would_lead_to_another_file() {
        let refused: [&[u8]; 8] =
            [b"..\\up", b"a:stream", b".store.", b"a ", b"NUL", b"com1.txt", b"a\nb", b"\xff"];
        assert!(!refused.into_iter().any(is_allowed_on_windows));
        let allowed = ["", "report.csv", ".env", "null", "com10", "café au lait"];
        assert!(allowed.map(str::as_bytes).into_iter().all(is_allowed_on_windows));
    }
}
