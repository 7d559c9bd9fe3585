//! Numeric deltas of any size, made and applied a window at a time.
//!
//! Each window of the target has a delta of its own. Its base is some *extents* of the real base,
//! joined. The windows share the four streams, and their heads go among the operations:
//!
//! ```text
//! operations = WINDOWED, window*
//! window     = count, count * extent, size, the length in each stream, its operations
//! extent     = start as a step from the end of the last extent, length
//! ```

use std::borrow::Cow;
use std::ops::Range;

use super::locate::{Locator, row_end, rows};
use super::{Encoder, STREAMS, apply};
use crate::codec::varint::{self, Cursor};
use crate::codec::{Error, Parsed, require};

/// The first byte of a delta that has windows. Any other starts with a number up to 16.
const WINDOWED: u8 = 17;

/// The bytes of the target that one window gets, plus the rest of its last row. A larger window
/// spreads the cost of its head and its settings further, and its tables leave the cache.
const WINDOW: usize = 512 << 10;
/// The most bytes that a window may yield or build on.
const LARGEST: usize = 4 << 20;
/// The fewest bytes that any window but the last may yield. Gathering a base takes time, so a
/// forged delta must not do it for nothing.
const SMALLEST: usize = 128 << 10;

/// Whether a delta with these `operations` has windows, and so needs their feature bit.
pub(crate) fn has_windows(operations: &[u8]) -> bool {
    operations.first() == Some(&WINDOWED)
}

impl Encoder {
    /// Hands a delta to `sink` in parts, in bounded memory whatever the sizes. It has windows only
    /// if [`Encoder::encode`] could not make it.
    pub(crate) fn stream<E>(
        &mut self,
        base: &[u8],
        target: &[u8],
        sink: &mut dyn FnMut([Vec<u8>; STREAMS]) -> Result<(), E>,
    ) -> Result<(), E> {
        match self.encode(base, target) {
            Some(delta) => sink(delta),
            None => self.in_windows(base, target, sink),
        }
    }

    fn in_windows<E>(
        &mut self,
        base: &[u8],
        target: &[u8],
        sink: &mut dyn FnMut([Vec<u8>; STREAMS]) -> Result<(), E>,
    ) -> Result<(), E> {
        sink([vec![WINDOWED], Vec::new(), Vec::new(), Vec::new()])?;
        let (mut locator, mut rest) = (Locator::new(base), target);
        let (mut place, mut last_end) = (0, 0);
        while !rest.is_empty() {
            let window;
            (window, rest) = rest.split_at(row_end(rest, WINDOW, locator.separator));
            let extents = fitting(locator.extents(window, place));
            let (mut delta, reached) =
                self.encode_window(&gather(base, &extents), window, locator.separator);
            // If the window took nothing from the base, it probably replaced as many bytes there.
            let passed = || row_end(base, place + window.len() - 1, locator.separator);
            place = reached.and_then(|at| in_base(&extents, at)).unwrap_or_else(passed);

            let mut head = Vec::new();
            varint::put(&mut head, extents.len() as u64);
            for extent in extents {
                varint::put(&mut head, varint::step(last_end, extent.start as u64));
                varint::put(&mut head, extent.len() as u64);
                last_end = extent.end as u64;
            }
            varint::put(&mut head, window.len() as u64);
            delta.iter().for_each(|stream| varint::put(&mut head, stream.len() as u64));
            delta[0].splice(..0, head);
            sink(delta)?;
        }
        Ok(())
    }
}

/// A few windows from all over `target`, each behind the base that a delta would give it.
pub(crate) fn samples<'a>(
    base: &'a [u8],
    target: &'a [u8],
    count: usize,
) -> Vec<(Cow<'a, [u8]>, &'a [u8])> {
    let mut locator = Locator::new(base);
    let separator = locator.separator;
    // Rows that have no fingerprint to tell are taken to have kept their place in the order.
    let places = rows(base, separator).map(|row| row.start).chain(std::iter::repeat(base.len()));
    let mut starts = rows(target, separator).map(|row| row.start).zip(places);
    let sample = |at: usize| {
        let from = (target.len() / (2 * count) * (2 * at + 1)).saturating_sub(WINDOW / 2);
        let (start, place) = starts.find(|&(start, _)| start >= from)?;
        let window = &target[start..row_end(target, start + WINDOW, separator)];
        Some((gather(base, &fitting(locator.extents(window, place))), window))
    };
    (0..count).filter_map(sample).collect()
}

/// As many of the first `extents` as one window may build on.
fn fitting(mut extents: Vec<Range<usize>>) -> Vec<Range<usize>> {
    // Half of what a reader allows keeps the tokens of a window small.
    let mut room = LARGEST / 2;
    extents.retain_mut(|extent| {
        extent.end = extent.end.min(extent.start + room);
        room -= extent.len();
        extent.start < extent.end
    });
    extents
}

fn gather<'a>(base: &'a [u8], extents: &[Range<usize>]) -> Cow<'a, [u8]> {
    match extents {
        [only] => base[only.clone()].into(),
        _ => Vec::from_iter(extents.iter().map(|extent| &base[extent.clone()])).concat().into(),
    }
}

/// The offset in the base at which the first `len` gathered bytes end.
fn in_base(extents: &[Range<usize>], mut len: usize) -> Option<usize> {
    for extent in extents {
        match len.checked_sub(extent.len()) {
            Some(more @ 1..) => len = more,
            _ => return Some(extent.start + len),
        }
    }
    None
}

/// Applies a delta that has windows, and yields its result a window at a time.
pub(crate) struct Windows<'a> {
    base: &'a [u8],
    streams: [Cursor<'a>; STREAMS],
    /// The bytes that are still to come.
    left: u64,
    last_end: u64,
    out: Vec<u8>,
}

impl<'a> Windows<'a> {
    /// Starts on a `delta` that must make `size` bytes of `base`.
    pub(crate) fn new(base: &'a [u8], delta: [&'a [u8]; STREAMS], size: u64) -> Parsed<Self> {
        let mut streams = delta.map(Cursor::new);
        require(streams[0].byte()? == WINDOWED, "a numeric delta has no windows")?;
        Ok(Windows { base, streams, left: size, last_end: 0, out: Vec::new() })
    }

    /// The next bytes of the result, or `None` at its end.
    pub(crate) fn next(&mut self) -> Parsed<Option<&[u8]>> {
        if self.left == 0 {
            return varint::finished(&self.streams).map(|()| None);
        }
        let extents = self.extents()?;
        let size = self.streams[0].up_to(LARGEST)?;
        let left = self.left.checked_sub(size as u64);
        self.left = left.ok_or(Error::Invalid("a delta yields more than it claims"))?;
        require(size >= SMALLEST || self.left == 0, "a window of a delta is too small")?;
        let mut lens = [0; STREAMS];
        for len in &mut lens {
            *len = self.streams[0].up_to(u32::MAX as usize)?;
        }
        let mut delta = [&[][..]; STREAMS];
        for ((own, stream), len) in delta.iter_mut().zip(&mut self.streams).zip(lens) {
            *own = stream.take(len)?;
        }
        apply(&gather(self.base, &extents), delta, size, &mut self.out)?;
        Ok(Some(&self.out))
    }

    fn extents(&mut self) -> Parsed<Vec<Range<usize>>> {
        let (input, mut extents, mut room) = (&mut self.streams[0], Vec::new(), LARGEST);
        for _ in 0..input.up_to(LARGEST / 4)? {
            let (start, len) =
                (varint::take_step(self.last_end, input.number()?), input.up_to(room)?);
            (self.last_end, room) = (start.saturating_add(len as u64), room - len);
            require(self.last_end <= self.base.len() as u64, "a delta reaches outside its base")?;
            extents.push(start as usize..self.last_end as usize);
        }
        Ok(extents)
    }
}

/// Both directions with everything in memory.
#[cfg(any(test, fuzzing))]
pub(super) mod whole {
    use super::*;

    pub(in super::super) fn in_windows(base: &[u8], target: &[u8]) -> [Vec<u8>; STREAMS] {
        let mut delta = <[Vec<u8>; STREAMS]>::default();
        let Ok(()) = Encoder::default().in_windows(base, target, &mut |parts| {
            delta.iter_mut().zip(parts).for_each(|(all, part)| all.extend(part));
            Ok::<_, std::convert::Infallible>(())
        });
        delta
    }

    pub(in super::super) fn from_windows(
        base: &[u8],
        delta: [&[u8]; STREAMS],
        size: usize,
    ) -> Parsed<Vec<u8>> {
        let (mut windows, mut out) = (Windows::new(base, delta, size as u64)?, Vec::new());
        while let Some(bytes) = windows.next()? {
            out.extend_from_slice(bytes);
        }
        Ok(out)
    }
}
