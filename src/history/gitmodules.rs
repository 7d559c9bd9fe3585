//! Tells whether `git fsck` accepts the content of a `.gitmodules`.
//!
//! Git parses the file as a config, and then checks each setting of each submodule:
//!
//! | What | Rejected if |
//! |---|---|
//! | name | it is empty, or has the part `..` |
//! | `path` | it begins with `-` |
//! | `update` | it begins with `!` |
//! | `url` | it begins with `-`, hides a newline, climbs out of its host, or has no host |
//!
//! Versions of Git differ on URLs, so one passes here only if it passes them all. Section headers
//! and keys are read more strictly than in a repository's config.

use bstr::ByteSlice;

use crate::odb::config::parse::{subsection, take_while, value};

/// Whether no version of Git objects to `text`.
pub(super) fn passes(text: &[u8]) -> bool {
    // Git takes a byte of 0xff for the end, on some machines, and a NUL for that of a value.
    text.find_byteset(b"\0\xff").is_none() && check(&text.replace("\r\n", "\n")).is_some()
}

fn check(mut text: &[u8]) -> Option<()> {
    let (input, mut section) = (&mut text, Vec::new());
    while let Some(&next) = input.first() {
        match next {
            b'#' | b';' => drop(take_while(input, |byte| byte != b'\n')),
            b'[' => section = header(input)?,
            _ if is_space(next) => drop(take_while(input, is_space)),
            _ if next.is_ascii_alphabetic() => {
                let key = take_while(input, is_key_byte).to_ascii_lowercase();
                take_while(input, |byte| byte == b' ' || byte == b'\t');
                let is_alone = matches!(input.first(), None | Some(b'\n'));
                let value = if is_alone { Vec::new() } else { value(input)? };
                if let Some(name) = section.strip_prefix(b"submodule.") {
                    setting_passes(name, &key, &value).then_some(())?;
                }
            }
            _ => return None,
        }
    }
    Some(())
}

fn setting_passes(name: &[u8], key: &[u8], value: &[u8]) -> bool {
    let is_named = !name.is_empty() && name.split(is_slash).all(|part| part != b"..");
    is_named
        && match key {
            b"path" => !value.starts_with(b"-"),
            b"update" => !value.starts_with(b"!"),
            b"url" => url_passes(value),
            _ => true,
        }
}

fn url_passes(url: &[u8]) -> bool {
    let hides_newline = url.contains(&b'\n') || url.to_ascii_lowercase().contains_str("%0a");
    let (mut rest, mut climbs) = (url, false);
    while let Some(dots) = rest.iter().take(3).position(is_slash)
        && matches!(&rest[..dots], b"." | b"..")
    {
        (rest, climbs) = (&rest[dots + 1..], climbs || dots == 2);
    }
    if rest.len() < url.len() || url.starts_with(b"git://") {
        return !(hides_newline || climbs && matches!(rest.first(), Some(b':' | b'/')));
    }
    // These go to curl, either as they are or less a prefix such as `https::`.
    let schemes = ["http", "https", "ftp", "ftps"].iter();
    let for_curl = schemes
        .filter_map(|scheme| url.strip_prefix(scheme.as_bytes()))
        .find_map(|rest| rest.strip_prefix(b"::").or(rest.starts_with(b"://").then_some(url)));
    !url.starts_with(b"-") && for_curl.is_none_or(|url| !hides_newline && is_well_formed(url))
}

/// `SCHEME://[USER@]HOST[:PORT][/PATH]`, with valid escapes and a path that stays below its root.
fn is_well_formed(url: &[u8]) -> bool {
    let Some((scheme, rest)) = url.split_once_str("://") else { return false };
    let (authority, rest) = rest.split_at(rest.find_byteset(b"/?#").unwrap_or(rest.len()));
    let address = authority.split_once_str("@").map_or(authority, |(_, address)| address);
    let (host, port) = match address.rsplit_once_str(":") {
        Some((host, port)) if !port.contains(&b']') => (host, port),
        _ => (address, &b""[..]),
    };
    let made_of = |text: &[u8], others: &[u8]| {
        text.iter().all(|byte| byte.is_ascii_alphanumeric() || others.contains(byte))
    };
    let is_port = port.iter().all(u8::is_ascii_digit)
        && port.to_str_lossy().parse::<u16>().is_ok_and(|number| number > 0);
    let is_escape =
        |after: &[u8]| after.get(..2).is_some_and(|hex| hex.iter().all(u8::is_ascii_hexdigit));
    let path = rest[..rest.find_byteset(b"?#").unwrap_or(rest.len())].to_ascii_lowercase();
    let depth =
        path.replace("%2e", ".").split_str("/").skip(1).try_fold(0u32, |depth, part| match part {
            b".." => depth.checked_sub(1),
            b"." => Some(depth),
            _ => Some(depth + 1),
        });
    scheme.first().is_some_and(u8::is_ascii_alphabetic)
        && made_of(scheme, b"+.-")
        && host.first().is_some_and(|&first| first != b':')
        && made_of(host, b".-_[:]")
        && (port.is_empty() || is_port)
        && url.split_str("%").skip(1).all(is_escape)
        && depth.is_some()
}

/// Reads `[section]`, `[section.name]` or `[section "name"]`, and gives `section.name`.
fn header(input: &mut &[u8]) -> Option<Vec<u8>> {
    input.split_off_first();
    let mut section =
        take_while(input, |byte| is_key_byte(byte) || byte == b'.').to_ascii_lowercase();
    if !take_while(input, |byte| is_space(byte) && byte != b'\n').is_empty() {
        section.extend(subsection(input)?);
    }
    *input = input.strip_prefix(b"]")?;
    (!section.is_empty()).then_some(section)
}

fn is_space(byte: u8) -> bool {
    matches!(byte, b' ' | b'\t' | b'\r' | b'\n')
}

fn is_key_byte(byte: u8) -> bool {
    byte.is_ascii_alphanumeric() || byte == b'-'
}

fn is_slash(byte: &u8) -> bool {
    matches!(byte, b'/' | b'\\')
}
