//! The lines of a fetch, in version 0 of Git's wire protocol. `gitprotocol-pack(5)` specifies them.
//!
//! ```text
//! packet = length in 4 hex digits, which counts itself, then text | "0000", a flush
//! ```

use std::io::{BufRead, Write};

use bstr::ByteSlice;

use super::{misunderstood, read_failure};
use crate::error::{Error, Result};
use crate::object::{HashKind, ObjectId};

const LENGTH_DIGITS: usize = 4;
const MAX_PACKET: usize = 65_520;

/// One packet from Git.
#[derive(Debug, PartialEq)]
pub(super) enum Line {
    /// The first of these has the capabilities that Git has chosen.
    Want(ObjectId, Vec<u8>),
    /// The clone has this commit, and not its parents.
    Shallow(ObjectId),
    Deepen(u32),
    DeepenSince(i64),
    DeepenNot(Vec<u8>),
    Have(ObjectId),
    Done,
    Flush,
}

impl Line {
    /// The next packet, or `None` if Git has gone.
    pub(super) fn read(input: &mut dyn BufRead, hash: HashKind) -> Result<Option<Line>> {
        if input.fill_buf().map_err(read_failure)?.is_empty() {
            return Ok(None);
        }
        let mut digits = [0; LENGTH_DIGITS];
        input.read_exact(&mut digits).map_err(read_failure)?;
        let length = digits.to_str().ok().and_then(|hex| usize::from_str_radix(hex, 16).ok());
        let mut text = match length {
            Some(0) => return Ok(Some(Line::Flush)),
            Some(length @ LENGTH_DIGITS..=MAX_PACKET) => vec![0; length - LENGTH_DIGITS],
            _ => return Err(misunderstood(&digits)),
        };
        input.read_exact(&mut text).map_err(read_failure)?;
        let line = Line::parse(text.strip_suffix(b"\n").unwrap_or(&text), hash);
        line.map(Some).ok_or_else(|| misunderstood(&text))
    }

    fn parse(text: &[u8], hash: HashKind) -> Option<Line> {
        let id = |hex| ObjectId::from_hex(hex, hash);
        Some(match text.split_once_str(" ").unwrap_or((text, b"")) {
            (b"want", rest) => {
                let (hex, capabilities) = rest.split_once_str(" ").unwrap_or((rest, b""));
                Line::Want(id(hex)?, capabilities.to_vec())
            }
            (b"shallow", hex) => Line::Shallow(id(hex)?),
            (b"deepen", depth) => Line::Deepen(depth.to_str().ok()?.parse().ok()?),
            (b"deepen-since", time) => Line::DeepenSince(time.to_str().ok()?.parse().ok()?),
            (b"deepen-not", name) => Line::DeepenNot(name.to_vec()),
            (b"have", hex) => Line::Have(id(hex)?),
            (b"done", b"") => Line::Done,
            _ => return None,
        })
    }
}

/// Writes one line as a packet.
pub(super) fn send(output: &mut dyn Write, line: impl AsRef<[u8]>) -> Result<()> {
    let length = LENGTH_DIGITS + line.as_ref().len() + 1;
    if length > MAX_PACKET {
        return Err(Error::past_limit("a ref has a name too long for Git", "rename it"));
    }
    let packet = [format!("{length:04x}").as_bytes(), line.as_ref(), b"\n"].concat();
    output.write_all(&packet).map_err(Error::Output)
}

/// Ends a list of packets, and sends them on their way.
pub(super) fn flush(output: &mut dyn Write) -> Result<()> {
    output.write_all(b"0000").and_then(|()| output.flush()).map_err(Error::Output)
}
