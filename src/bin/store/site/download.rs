//! Sends a version, or a range of one, in a way that a browser will never run.

use std::io::{self, BufRead, Read, Seek, SeekFrom};
use std::ops::Range;

use deltastore::{EntryKind, Error};
use hyper::{HeaderMap, StatusCode, header};
use percent_encoding::percent_encode;

use super::address::ENCODED;
use super::reply::{Content, Failure, Outcome, Producer, Reply};
use super::visit::{self, Visit};

/// Should a browser show a file after all, it has an origin of its own, and no script or network.
const POLICY: &str = "sandbox; default-src 'none'; style-src 'unsafe-inline'; img-src data:";

/// The media type of a picture that browsers can show. In an `img` element, SVG runs no script.
pub fn picture_type(name: &[u8], start: &[u8]) -> Option<&'static str> {
    Some(match start {
        [0x89, b'P', b'N', b'G', ..] => "image/png",
        [0xff, 0xd8, 0xff, ..] => "image/jpeg",
        [b'G', b'I', b'F', b'8', b'7' | b'9', b'a', ..] => "image/gif",
        _ if start.starts_with(b"RIFF") && start.get(8..12) == Some(b"WEBP") => "image/webp",
        _ if start.get(4..12) == Some(b"ftypavif") => "image/avif",
        _ if visit::ending(name) == "svg" => "image/svg+xml",
        _ => return None,
    })
}

/// A reply that a browser saves under `name`.
pub fn attachment(name: &[u8], media_type: &str, producer: Producer) -> Reply {
    let name = percent_encode(visit::leaf(name), ENCODED);
    Reply::new(StatusCode::OK, Content::Stream(producer))
        .with(header::CONTENT_TYPE, media_type)
        .with(header::CONTENT_DISPOSITION, format!("attachment; filename*=UTF-8''{name}"))
        .with(header::CONTENT_SECURITY_POLICY, POLICY)
}

/// `when` is part of the path, so that the address ends in the file's own name.
pub fn version(visit: &Visit<'_>, when: &str, headers: &HeaderMap) -> Outcome {
    let entry = visit.store.find(visit.name(), visit.store.when(visit.when(when)?)?)?;
    if matches!(entry.kind, EntryKind::Folder | EntryKind::Submodule) {
        return Err(Failure::Absent(
            "Only files can be downloaded, and this is a folder".to_owned(),
        ));
    }
    let mut reader = visit.store.reader(entry.id)?;
    let (size, tag) = (reader.info().size, format!("\"{}\"", entry.id));
    let text = |name| headers.get(name).and_then(|value| value.to_str().ok());
    // After a forget the same number may be another version, whose bytes must not be mixed in.
    let is_same = text(header::IF_RANGE).is_none_or(|known| known == tag);
    if text(header::IF_MATCH).is_some_and(|known| known != "*" && !known.contains(&tag)) {
        return Ok(Reply::new(StatusCode::PRECONDITION_FAILED, Content::Whole(String::new())));
    }
    let asked = text(header::RANGE).filter(|_| is_same).and_then(|range| parse_range(range, size));
    if asked.as_ref().is_some_and(Range::is_empty) {
        let reply = Reply::new(StatusCode::RANGE_NOT_SATISFIABLE, Content::Whole(String::new()));
        return Ok(reply.with(header::CONTENT_RANGE, format!("bytes */{size}")));
    }
    let Range { start, end } = asked.clone().unwrap_or(0..size);
    // Reading the first piece now lets damage there be an error page, and not a broken download.
    reader.seek(SeekFrom::Start(start)).map_err(unreadable)?;
    let first = reader.fill_buf().map_err(unreadable)?;
    let media_type = picture_type(visit.name(), first).filter(|_| start == 0);
    let producer: Producer =
        Box::new(move |output| io::copy(&mut reader.take(end - start), output).map(drop));
    let reply =
        attachment(visit.name(), media_type.unwrap_or("application/octet-stream"), producer)
            .with(header::CONTENT_LENGTH, (end - start).to_string())
            .with(header::ACCEPT_RANGES, "bytes")
            .with(header::ETAG, tag);
    Ok(match asked {
        Some(_) => Reply { status: StatusCode::PARTIAL_CONTENT, ..reply }
            .with(header::CONTENT_RANGE, format!("bytes {start}-{}/{size}", end - 1)),
        None => reply,
    })
}

/// The library's own error, out of the one that a reader wraps it in.
pub fn unreadable(error: io::Error) -> Failure {
    Failure::Store(error.downcast().unwrap_or_else(Error::Output))
}

/// The bytes that a `Range` header asks for, which are none if it starts past the end. A header
/// that is malformed or has several ranges gives `None`, and is ignored, as HTTP allows.
fn parse_range(header: &str, size: u64) -> Option<Range<u64>> {
    let number = |text: &str| {
        let is_digits = !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_digit());
        is_digits.then(|| text.parse().unwrap_or(u64::MAX))
    };
    Some(match header.strip_prefix("bytes=")?.trim().split_once('-')? {
        ("", suffix) => size.saturating_sub(number(suffix)?)..size,
        (first, "") => number(first)?..size,
        (first, last) => {
            let (first, last) = (number(first)?, number(last)?);
            (first <= last).then(|| first..last.saturating_add(1).min(size))?
        }
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_range_is_cut_to_the_file_and_a_malformed_one_is_ignored() {
        let range = |text: &str| parse_range(&format!("bytes={text}"), 10);
        let sound = ["0-0", "2-", "-3", "-30", "5-99999999999999999999999"].map(range);
        assert_eq!(sound, [0..1, 2..10, 7..10, 0..10, 5..10].map(Some));
        assert!(["10-", "-0", "12-15"].map(range).into_iter().all(|it| it.unwrap().is_empty()));
        assert!(["5-2", "-", "1-2,4-5", "+1-2", "x"].map(range).iter().all(Option::is_none));
    }
}
