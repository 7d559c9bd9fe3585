//! Writes a record as the lines of a commit's header, and reads it back.
//!
//! ```text
//! header = [id of a base commit], ("\n", rule)*
//! rule   = scope, " ", (mode, " ", owner | "- -"), " /", name
//! ```

use std::io::Write;

use bstr::ByteSlice;

use super::{Permissions, Record, RecordedOwner, Scope};
use crate::disk::access::Owner;
use crate::object::{HashKind, Malformed, ObjectId};

/// The letter of each scope, in the order of [`Scope::ALL`].
const LETTERS: &[u8; 5] = b"=dfx*";

const MALFORMED: Malformed = Malformed("its record of permissions is malformed");

/// The header that turns the record `old`, of the commit `base`, into `new`.
pub(super) fn write(base: Option<ObjectId>, old: &Record, new: &Record) -> Vec<u8> {
    let mut text = base.map(|id| id.to_string().into_bytes()).unwrap_or_default();
    let dropped = old.0.keys().filter(|name| !new.0.contains_key(*name));
    for name in dropped.chain(new.0.keys()) {
        let [before, after] = [old, new].map(|side| side.0.get(name).copied().unwrap_or_default());
        for at in (0..LETTERS.len()).filter(|&at| before[at] != after[at]) {
            text.extend([b'\n', LETTERS[at], b' ']);
            write_rule(after[at], name, &mut text).expect("a vector takes any write");
        }
    }
    text
}

fn write_rule(rule: Option<Permissions>, name: &[u8], text: &mut Vec<u8>) -> std::io::Result<()> {
    match rule.map(|rule| rule.mode) {
        Some(Some(mode)) => write!(text, "{mode:o} ")?,
        Some(None) => text.extend(b"? "),
        None => text.extend(b"- "),
    }
    match rule.and_then(|rule| rule.owner) {
        Some(RecordedOwner { ids, owns_store }) => {
            write!(text, "{}{}:{} /", if owns_store { "~" } else { "" }, ids.user, ids.group)?;
        }
        None => text.extend(b"- /"),
    }
    let is_text = name.is_utf8();
    for &byte in name {
        if byte.is_ascii_control() || byte == b'%' || !is_text && !byte.is_ascii() {
            write!(text, "%{byte:02x}")?;
        } else {
            text.push(byte);
        }
    }
    Ok(())
}

/// The commit whose record a header changes, if any.
pub(super) fn base(header: &[u8], hash: HashKind) -> Result<Option<ObjectId>, Malformed> {
    let hex = header.split_str("\n").next().filter(|hex| !hex.is_empty());
    hex.map(|hex| ObjectId::from_hex(hex, hash).ok_or(MALFORMED)).transpose()
}

/// Applies the rules of a header to `record`, but only for the names that are `wanted`.
pub(crate) fn apply(
    header: &[u8],
    record: &mut Record,
    wanted: impl Fn(&[u8]) -> bool,
) -> Result<(), Malformed> {
    for line in header.split_str("\n").skip(1) {
        let mut fields = line.splitn_str(4, " ");
        let fields = [(); 4].map(|()| fields.next().unwrap_or_default());
        let [&[letter], mode, owner, [b'/', name @ ..]] = fields else { return Err(MALFORMED) };
        let name = unescape(name).ok_or(MALFORMED)?;
        if wanted(&name) {
            let scope = Scope::ALL[LETTERS.find_byte(letter).ok_or(MALFORMED)?];
            let rule = (mode != b"-").then(|| parse_rule(mode, owner).ok_or(MALFORMED));
            record.put(&name, scope, rule.transpose()?);
        }
    }
    Ok(())
}

fn parse_rule(mode: &[u8], owner: &[u8]) -> Option<Permissions> {
    let mode = match mode.to_str().ok()? {
        "?" => None,
        digits => Some(u32::from_str_radix(digits, 8).ok().filter(|&mode| mode <= 0o7777)?),
    };
    let owner = match owner.to_str().ok()? {
        "-" => None,
        ids => {
            let (user, group) = ids.strip_prefix('~').unwrap_or(ids).split_once(':')?;
            let (user, group) = (user.parse().ok()?, group.parse().ok()?);
            Some(RecordedOwner { ids: Owner { user, group }, owns_store: ids.starts_with('~') })
        }
    };
    Some(Permissions { mode, owner })
}

fn unescape(text: &[u8]) -> Option<std::borrow::Cow<'_, [u8]>> {
    if !text.contains(&b'%') {
        return Some(text.into());
    }
    let mut pieces = text.split_str("%");
    let mut name = pieces.next()?.to_vec();
    for piece in pieces {
        let (digits, rest) = piece.split_at_checked(2)?;
        name.push(u8::from_str_radix(digits.to_str().ok()?, 16).ok()?);
        name.extend(rest);
    }
    Some(name.into())
}

/// Any bytes as a header: a record that parses is written so that it parses alike.
#[cfg(any(test, fuzzing))]
pub(crate) fn check_round_trip(header: &[u8]) {
    let (mut record, mut again) = (Record::default(), Record::unknown());
    let _ = base(header, HashKind::Sha1);
    if apply(header, &mut record, |_| true).is_ok() {
        let text = write(None, &again, &record);
        assert!(!text.contains(&0) && !text.contains_str("\n\n"));
        apply(&text, &mut again, |_| true).unwrap();
        assert_eq!(again, record);
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..ProptestConfig::default() })]

        #[test]
        fn rules_with_any_names_come_back(
            header in r"(\n[=dfx*] ([0-7]{3,4}|\?|-) (-|~?[0-9]:[0-9]) /(a|/| |é|%0a|%ff|%25|%00){0,4}){0,6}"
        ) {
            prop_assert!(apply(header.as_bytes(), &mut Record::default(), |_| true).is_ok());
            check_round_trip(header.as_bytes());
        }
    }

    #[test]
    fn a_malformed_rule_is_refused() {
        for rule in ["= 600", "q 600 - /a", "= 10000 - /a", "= 600 1 /a", "= 600 - a", "= 6 - /%f"]
        {
            let header = format!("\n{rule}");
            assert!(apply(header.as_bytes(), &mut Record::default(), |_| true).is_err(), "{rule}");
        }
    }
}
