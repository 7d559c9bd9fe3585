//! Stores the file names that `git fsck --strict` rejects.
//!
//! Git forbids `.git` and whatever Windows or macOS would take for it, and checks
//! the type and content of `.gitmodules` and its kin. An entry that might fail goes
//! into its tree as `%store%NAME`, with `%` and `\` percent-encoded. All others keep
//! their names, so an ordinary folder has the id that Git gives it.

use std::borrow::Cow;

use bstr::ByteSlice;

use super::gitmodules;
use crate::error::Result;
use crate::object::tree::Mode;

const MARK: &[u8] = b"%store%";

/// Git rejects a `.gitattributes` with a line this long.
const ATTRIBUTE_LINE: usize = 2048;

/// Largest special file that is checked. Larger ones are escaped unread.
pub(crate) const MAX_CHECKED: u64 = 1 << 20;

/// Why Git looks at a name.
#[derive(Clone, Copy, PartialEq)]
enum Special {
    Forbidden,
    Modules,
    Attributes,
    NoLink,
}

/// Each special name less its dot, and the start of the short name that Windows falls back on.
const SPECIAL: [(&str, &str, Special); 5] = [
    ("git", "git", Special::Forbidden),
    ("gitmodules", "gi7eba", Special::Modules),
    ("gitattributes", "gi7d29", Special::Attributes),
    ("gitignore", "gi250a", Special::NoLink),
    ("mailmap", "maba30", Special::NoLink),
];

/// The name under which an entry goes into a tree. `content` is asked for only if
/// it matters, and gives `None` for a file over [`MAX_CHECKED`].
pub(super) fn stored(
    name: &[u8],
    mode: Mode,
    content: impl FnOnce() -> Result<Option<Vec<u8>>>,
) -> Result<Cow<'_, [u8]>> {
    let is_file = mode == Mode::FILE || mode == Mode::EXECUTABLE;
    let passes = match special(name) {
        None => true,
        Some(Special::NoLink) => mode != Mode::SYMLINK,
        Some(Special::Modules) if is_file => {
            content()?.is_some_and(|text| gitmodules::passes(&text))
        }
        Some(Special::Attributes) if is_file => content()?
            .is_some_and(|text| text.split_str("\n").all(|line| line.len() < ATTRIBUTE_LINE)),
        Some(_) => false,
    };
    Ok(if passes { name.into() } else { escaped(name).into() })
}

/// The name that a tree's entry stands for.
#[inline]
pub(super) fn original(stored: &[u8]) -> Cow<'_, [u8]> {
    let Some(rest) = stored.strip_prefix(MARK) else { return stored.into() };
    let name = rest.replace("%5C", "\\").replace("%25", "%");
    if special(&name).is_some() && escaped(&name) == stored { name.into() } else { stored.into() }
}

fn escaped(name: &[u8]) -> Vec<u8> {
    [MARK, &name.replace("%", "%25").replace("\\", "%5C")].concat()
}

/// Errs towards calling a name special, which costs nothing but its spelling in Git.
fn special(name: &[u8]) -> Option<Special> {
    if name.starts_with(MARK) {
        return Some(Special::Forbidden);
    }
    if name.first().is_some_and(u8::is_ascii_alphanumeric) && name.find_byteset(b"~\\").is_none() {
        return None;
    }
    let exact = SPECIAL.iter().find(|(word, ..)| name.strip_prefix(b".") == Some(word.as_bytes()));
    let is_alias = || name.split_str("\\").any(|part| is_alias(&fold(part)));
    exact.map(|&(.., special)| special).or_else(|| is_alias().then_some(Special::Forbidden))
}

/// A name less what macOS and Windows ignore. Git stops reading at invalid UTF-8.
fn fold(name: &[u8]) -> String {
    let invisible = |c: &char| matches!(c, '\u{200c}'..='\u{200f}' | '\u{202a}'..='\u{202e}' | '\u{206a}'..='\u{206f}' | '\u{feff}');
    let read = name.chars().take_while(|c| !matches!(c, ':' | '\u{fffd}'..='\u{ffff}'));
    let folded: String = read.filter(|c| !invisible(c)).collect();
    folded.trim_end_matches(['.', ' ']).to_ascii_lowercase()
}

fn is_alias(folded: &str) -> bool {
    let short = folded.split_once('~').filter(|(_, number)| {
        !number.is_empty() && number.bytes().all(|digit| digit.is_ascii_digit())
    });
    SPECIAL.iter().any(|(word, fallback, _)| match short {
        Some((stem, _)) if stem == &word[..word.len().min(6)] => true,
        Some((stem, _)) => folded.len() == 8 && fallback.starts_with(stem),
        None => folded.strip_prefix('.') == Some(word),
    })
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..ProptestConfig::default() })]

        #[test]
        fn every_name_comes_back(name in r"(%store%|\.git|\.GIT|git~1|%5C|%25|%|\\|a|\.| ){1,5}") {
            let stored = stored(name.as_bytes(), Mode::FILE, || Ok(None)).unwrap();
            prop_assert_eq!(original(&stored), name.as_bytes());
        }
    }
}
