//! Compression of a zlib stream as it is written, on all cores and in bounded memory.
//!
//! The input is cut into segments of a fixed size. Each is compressed on its own, with
//! the 32 KiB before it as history, and ends on a byte boundary. So the output does not
//! depend on how writes are chunked or on the number of threads.
//!
//! Full segments go to rayon while the caller carries on. A caller that needs a result
//! which no thread has started makes it itself, so a busy pool cannot stall it.

use std::collections::VecDeque;
use std::io::{self, Write};
use std::sync::{Arc, Mutex};
use std::{fmt, mem};

use super::Compressor;
use super::segment::Segment;
use crate::codec::bits::BitWriter;
use crate::codec::deflate::Level;
use crate::codec::deflate::format::WINDOW;
use crate::codec::deflate::seekable::{MARKER, SECTION};
use crate::codec::deflate::zlib::{self, Adler};

/// Larger segments spend less on indexing history twice; smaller ones share out more evenly.
const SEGMENT: usize = 256 * 1024;

/// More segments under way keep threads busier, and take more memory.
const SEGMENTS_PER_THREAD: usize = 3;
const MAX_SEGMENTS: usize = 32;

/// A segment and the means to compress it, which are reused for later segments.
struct Job {
    compressor: Compressor,
    /// `history` bytes of the segment before, then this one.
    input: Vec<u8>,
    history: usize,
    /// What comes before the segment's blocks: the zlib header, or the marker of a section.
    opening: Vec<u8>,
    /// Empty until the job has run.
    output: Vec<u8>,
}

impl Job {
    fn new(level: Level) -> Self {
        Self {
            compressor: Compressor::new(level),
            input: Vec::new(),
            history: 0,
            opening: Vec::new(),
            output: Vec::new(),
        }
    }

    fn run(&mut self, last: bool) {
        self.output.append(&mut self.opening);
        let out = BitWriter::new(&mut self.output);
        self.compressor.compress(Segment { data: &self.input, start: self.history, last, out });
    }
}

/// A job that any thread may run, until the writer takes it back.
struct Shared(Mutex<Option<Job>>);

impl Shared {
    /// Runs the job if that is still to do, and says false if another thread has it.
    fn try_run(&self) -> bool {
        let Ok(mut job) = self.0.try_lock() else { return false };
        job.iter_mut().filter(|job| job.output.is_empty()).for_each(|job| job.run(false));
        true
    }

    fn take_finished(&self) -> Job {
        let mut job =
            self.0.lock().ok().and_then(|mut job| job.take()).expect("compressing does not panic");
        if job.output.is_empty() {
            job.run(false);
        }
        job
    }
}

/// Compresses what is written to it into a zlib stream. Call [`finish`](Self::finish) to end it.
///
/// [`flush`](Write::flush) flushes the sink but does not force out buffered input, so that
/// the stream depends only on its content and the level.
pub struct ZlibWriter<W> {
    sink: W,
    filling: Job,
    under_way: VecDeque<Arc<Shared>>,
    checksum: Adler,
    /// Set once the sink has failed, since part of the stream is then lost.
    broken: bool,
    /// The number of full segments so far, if the stream is seekable.
    seekable: Option<usize>,
}

impl<W: Write> ZlibWriter<W> {
    /// A writer that sends the stream to `sink`.
    pub fn new(sink: W, level: Level) -> Self {
        Self {
            sink,
            filling: Job { opening: zlib::header(level).into(), ..Job::new(level) },
            under_way: VecDeque::new(),
            checksum: Adler::EMPTY,
            broken: false,
            seekable: None,
        }
    }

    /// A writer of a [seekable](crate::codec::deflate::seekable) stream.
    pub(crate) fn seekable(sink: W, level: Level) -> Self {
        let mut writer = Self { seekable: Some(0), ..Self::new(sink, level) };
        writer.filling.opening.extend(MARKER);
        writer
    }

    /// Ends the stream and returns the sink.
    ///
    /// # Errors
    /// If writing to the sink fails, or failed before.
    pub fn finish(mut self) -> io::Result<W> {
        self.check_intact()?;
        self.filling.run(true);
        while self.write_oldest()?.is_some() {}
        self.filling.output.extend_from_slice(
            &self.checksum.then(&self.filling.input[self.filling.history..]).trailer(),
        );
        self.sink.write_all(&self.filling.output)?;
        Ok(self.sink)
    }

    fn check_intact(&self) -> io::Result<()> {
        if self.broken {
            Err(io::Error::other("an earlier write of this zlib stream failed"))
        } else {
            Ok(())
        }
    }

    /// Writes out the oldest segment under way, if there is one, and returns its job.
    fn write_oldest(&mut self) -> io::Result<Option<Job>> {
        let Some(oldest) = self.under_way.pop_front() else { return Ok(None) };
        // Rather than wait for another thread, do later work.
        for later in &self.under_way {
            if oldest.try_run() {
                break;
            }
            later.try_run();
        }
        let job = oldest.take_finished();
        self.sink.write_all(&job.output).inspect_err(|_| self.broken = true)?;
        Ok(Some(job))
    }

    /// Hands over the full segment and starts the next.
    fn next_segment(&mut self) -> io::Result<()> {
        let most = (rayon::current_num_threads() * SEGMENTS_PER_THREAD).min(MAX_SEGMENTS);
        let spare = if self.under_way.len() >= most { self.write_oldest()? } else { None };
        let mut next = spare.unwrap_or_else(|| Job::new(self.filling.compressor.level));
        next.output.clear();
        next.input.clear();
        next.input.reserve_exact(WINDOW + SEGMENT);
        self.seekable = self.seekable.map(|segments| segments + 1);
        next.history = WINDOW;
        if self.seekable.is_some_and(|segments| segments.is_multiple_of(SECTION / SEGMENT)) {
            (next.history, next.opening) = (0, MARKER.into());
        }
        let filled = &self.filling.input;
        next.input.extend_from_slice(&filled[filled.len() - next.history..]);

        let full = mem::replace(&mut self.filling, next);
        self.checksum = self.checksum.then(&full.input[full.history..]);
        let shared = Arc::new(Shared(Mutex::new(Some(full))));
        let weak = Arc::downgrade(&shared);
        self.under_way.push_back(shared);
        rayon::spawn(move || _ = weak.upgrade().map(|shared| shared.try_run()));
        Ok(())
    }
}

impl<W: Write> Write for ZlibWriter<W> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.check_intact()?;
        let room = |job: &Job| job.history + SEGMENT - job.input.len();
        // A full segment waits for one more byte, which shows that it is not the last.
        if room(&self.filling) == 0 && !bytes.is_empty() {
            self.next_segment()?;
        }
        let count = bytes.len().min(room(&self.filling));
        self.filling.input.extend_from_slice(&bytes[..count]);
        Ok(count)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.sink.flush()
    }
}

impl<W> fmt::Debug for ZlibWriter<W> {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter
            .debug_struct("ZlibWriter")
            .field("level", &self.filling.compressor.level)
            .finish_non_exhaustive()
    }
}
