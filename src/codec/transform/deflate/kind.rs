//! DEFLATE as a [`StreamKind`]. It has two tags, since the first one knows no windows.

use std::cell::Cell;

use super::windows::{open_in_windows, rebuild_in_windows};
use super::{MISMATCH, open, rebuild};
use crate::codec::deflate::Decompressor;
use crate::codec::features::{CONTAINERS, WINDOWS};
use crate::codec::transform::kind::{Sink, StreamKind};
use crate::codec::transform::space::{Outcome, Space};

/// A raw DEFLATE stream that is analysed in one piece.
pub(in super::super) const DEFLATE: StreamKind = StreamKind {
    name: "deflate",
    tag: 1,
    feature: CONTAINERS,
    decode,
    analyse: |stream, plain, _, corrections| {
        let opened = open(stream, plain.len())?;
        if opened.used == stream.len() {
            corrections(&opened.corrections)
        } else {
            Err(MISMATCH.into())
        }
    },
    rebuild: |plain, corrections, _, out| {
        let mut stream = Vec::new();
        rebuild(plain, corrections, &mut stream)?;
        out(&stream)
    },
};

/// The same a window at a time. The opener uses it in place of [`DEFLATE`] for a long text.
pub(in super::super) const LONG_DEFLATE: StreamKind = StreamKind {
    tag: 13,
    feature: CONTAINERS | WINDOWS,
    analyse: |stream, plain, space, corrections| {
        open_in_windows(stream, (plain.len(), 2 * space.window()), corrections)
    },
    rebuild: |plain, corrections, _, out| rebuild_in_windows(plain, corrections, out),
    ..DEFLATE
};

fn decode(input: &[u8], _: &dyn Space, text: &mut Sink<'_>) -> Outcome<usize> {
    thread_local! {
        /// Kept because a zip may have many members that are smaller than its tables.
        static IDLE: Cell<Decompressor> = Cell::default();
    }
    let mut decompressor = IDLE.take();
    let used = decompressor.inflate_in_pieces(input, text);
    IDLE.set(decompressor);
    used
}
