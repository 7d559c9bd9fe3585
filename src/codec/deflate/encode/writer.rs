//! Compression of a zlib stream as it is written, on all cores and in bounded memory.
//!
//! The input is cut into segments of a fixed size. Each is compressed on its own, with
//! the 32 KiB before it as history, and ends on a byte boundary. So the output does not
//! depend on how writes are chunked or on the number of threads.

use std::fmt;
use std::io::{self, Write};

use rayon::prelude::*;

use super::Compressor;
use crate::codec::deflate::Level;
use crate::codec::deflate::format::WINDOW;
use crate::codec::deflate::zlib::{self, Adler};

/// Larger segments spend less on indexing history twice; smaller ones share out more evenly.
const SEGMENT: usize = 256 * 1024;

/// More segments at a time keep threads busier, and take more memory.
const SEGMENTS_PER_THREAD: usize = 4;
const MAX_BATCH_SEGMENTS: usize = 64;

/// Compresses what is written to it into a zlib stream. Call [`finish`](Self::finish) to end it.
///
/// [`flush`](Write::flush) flushes the sink but does not force out buffered input, so that
/// the stream depends only on its content and the level.
pub struct ZlibWriter<W> {
    sink: W,
    level: Level,
    /// `history` bytes that are already compressed, then those that wait.
    buffer: Vec<u8>,
    history: usize,
    checksum: Adler,
    /// Set while a batch is being written, and left set if that fails.
    broken: bool,
}

impl<W: Write> ZlibWriter<W> {
    /// A writer that sends the stream to `sink`.
    pub fn new(sink: W, level: Level) -> Self {
        Self { sink, level, buffer: Vec::new(), history: 0, checksum: Adler::EMPTY, broken: false }
    }

    /// Ends the stream and returns the sink.
    ///
    /// # Errors
    /// If writing to the sink fails, or failed before.
    pub fn finish(mut self) -> io::Result<W> {
        self.write_batch(true)?;
        self.sink.write_all(&self.checksum.trailer())?;
        Ok(self.sink)
    }

    fn write_batch(&mut self, last: bool) -> io::Result<()> {
        if std::mem::replace(&mut self.broken, true) {
            return Err(io::Error::other("an earlier write of this zlib stream failed"));
        }
        let (buffer, history, level) = (&self.buffer, self.history, self.level);
        let compress = |compressor: &mut Compressor, index: usize| {
            let start = history + index * SEGMENT;
            let (from, end) = (start.saturating_sub(WINDOW), buffer.len().min(start + SEGMENT));
            let mut out = Vec::with_capacity((end - start) / 2);
            if start == 0 {
                out.extend_from_slice(&zlib::header(level));
            }
            compressor.segment(
                &buffer[from..end],
                start - from,
                last && end == buffer.len(),
                &mut out,
            );
            out
        };
        let segments = match (buffer.len() - history).div_ceil(SEGMENT) {
            0 | 1 => vec![compress(&mut Compressor::new(level), 0)],
            count => {
                (0..count).into_par_iter().map_init(|| Compressor::new(level), compress).collect()
            }
        };
        segments.iter().try_for_each(|segment| self.sink.write_all(segment))?;
        self.checksum = self.checksum.then(&buffer[history..]);
        self.buffer.drain(..self.buffer.len().saturating_sub(WINDOW));
        (self.history, self.broken) = (self.buffer.len(), false);
        Ok(())
    }
}

impl<W: Write> Write for ZlibWriter<W> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let batch =
            SEGMENT * (rayon::current_num_threads() * SEGMENTS_PER_THREAD).min(MAX_BATCH_SEGMENTS);
        let waiting = self.buffer.len() - self.history;
        // A full batch waits for one more byte, which shows that it is not the last.
        if waiting >= batch && waiting.is_multiple_of(SEGMENT) && !bytes.is_empty() {
            self.write_batch(false)?;
        }
        let count = bytes.len().min(SEGMENT - (self.buffer.len() - self.history) % SEGMENT);
        self.buffer.extend_from_slice(&bytes[..count]);
        Ok(count)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.sink.flush()
    }
}

impl<W> fmt::Debug for ZlibWriter<W> {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter.debug_struct("ZlibWriter").field("level", &self.level).finish_non_exhaustive()
    }
}
