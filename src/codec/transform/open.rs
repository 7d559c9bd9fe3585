//! Makes the opened form of a file.

use std::io::{self, Write};
use std::sync::{Arc, OnceLock};

use super::deflate::{DEFLATE, LONG_DEFLATE};
use super::join::join_parts;
use super::kind::{AWAITED_UP_TO, Sink, StreamKind, worthwhile};
use super::node;
use super::parts::{Part, Parts, Role, Sums};
use super::recent::{Fingerprint, Recent};
use super::recipe::MAX_RECIPE;
use super::space::{Bytes, Failure, Outcome, Shared, Space};
use super::stream::Allowance;
use super::windows::{CUT_FROM, WINDOWS};
use super::{MAX_NESTING, MAX_OPENED, Transform, png, sqlite, suited};
use crate::codec::varint;

/// A form whose nodes yield more than this together states how much, which lifts a reader's
/// limits. It is the lowest of those limits: that on a database.
const STATED_FROM: u64 = sqlite::MAX_DATABASE as u64;

/// How much of a file is opened.
///
/// The method's number is the first byte of an opened form. A packer reuses a stored form only if
/// it has the number that the packer would write now. So if a `split` changes, give the methods new
/// numbers.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Method {
    /// Everything but the images inside the file. They are large when opened, and are seldom
    /// edited.
    SparingPictures = 1,
    Everything = 2,
}

impl Method {
    pub(crate) const ALL: [Method; 2] = [Method::SparingPictures, Method::Everything];
}

/// What was found in opening a file.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Opened {
    /// Bytes of corrections.
    pub corrections: u64,
    /// Whether the file holds images, so that the [`Method`] makes a difference.
    pub has_pictures: bool,
}

/// The corrections of one stream. If a second thread needs them while they are being made, it
/// waits.
type Analysis = Arc<OnceLock<Option<Shared>>>;

/// Opens files, on any number of threads. A stream that many of them share is analysed once.
pub(crate) struct Opener {
    analyses: Recent<Analysis>,
    /// The corrections of the streams with long texts, for which no thread waits.
    long_analyses: Recent<Option<Shared>>,
    /// The feature bits that a form may need.
    features: u32,
    #[cfg(test)]
    pub(super) analysed: std::sync::atomic::AtomicUsize,
}

impl Opener {
    /// An opener that remembers up to `memory` bytes of corrections.
    pub(crate) fn new(memory: usize) -> Opener {
        Opener {
            analyses: Recent::new(memory),
            long_analyses: Recent::new(memory),
            features: u32::MAX,
            #[cfg(test)]
            analysed: Default::default(),
        }
    }

    /// An opener whose forms need no feature bits but these.
    pub(crate) fn keeping_to(self, features: u32) -> Opener {
        Opener { features, ..self }
    }

    /// Whether a stored `form` will do in place of one that this opener would make by `method`.
    pub(crate) fn would_make(&self, form: &[u8], method: Method) -> bool {
        let is_allowed = |needed: u32| needed & !self.features == 0;
        form.first() == Some(&(method as u8))
            && (self.features == u32::MAX || node::features(form).is_ok_and(is_allowed))
    }

    /// Writes the opened form of `file` to `out`. The form depends only on `file`, `method` and
    /// the features.
    ///
    /// Returns `None` if no transform suits the file or it is past a limit. Whatever was written
    /// must then be thrown away.
    pub(crate) fn open(
        &self,
        file: &[u8],
        method: Method,
        space: &dyn Space,
        out: &mut dyn Write,
    ) -> io::Result<Option<Opened>> {
        Opening::run(Some(self), file, method, space, out)
    }

    /// As [`Opener::open`] but without corrections: ten times as fast, and good only for estimates.
    pub(crate) fn outline(
        file: &[u8],
        method: Method,
        space: &dyn Space,
        out: &mut dyn Write,
    ) -> io::Result<Option<Opened>> {
        Opening::run(None, file, method, space, out)
    }

    /// The corrections of a stream, unless it should stay closed.
    fn corrections(
        &self,
        kind: &StreamKind,
        (stream, plain): (&[u8], &[u8]),
        space: &dyn Space,
    ) -> io::Result<Option<Shared>> {
        let key = Fingerprint::of(kind.tag, stream);
        let weight = |found: &Option<Shared>| found.as_ref().map_or(0, |it| it.len());
        if plain.len() > AWAITED_UP_TO {
            if let Some(known) = self.long_analyses.get(key) {
                return Ok(known);
            }
            let mut buffer = space.buffer();
            let analyse = |sink: &mut Sink<'_>| (kind.analyse)(stream, plain, space, sink);
            let found = worthwhile(stream, analyse, &mut buffer)?.then(|| buffer.finish());
            let found = found.transpose()?;
            self.long_analyses.put(key, found.clone(), weight(&found));
            return Ok(found);
        }
        let analysis = self.analyses.get_or(key, Analysis::default);
        let mut is_new = Ok(false);
        let found = analysis.get_or_init(|| {
            let mut found = None;
            is_new = kind.corrections((stream, plain), space).map(|it| found = it).map(|()| true);
            found.map(|corrections| Arc::new(corrections) as Shared)
        });
        if is_new? {
            #[cfg(test)]
            self.analysed.fetch_add(1, std::sync::atomic::Ordering::Relaxed);
            self.analyses.put(key, Arc::clone(&analysis), weight(found));
        }
        Ok(found.clone())
    }
}

/// The work on one file.
struct Opening<'o> {
    /// Absent for an outline.
    opener: Option<&'o Opener>,
    method: Method,
    space: &'o dyn Space,
    /// The usual bytes in a window, or `None` if the form must do without that feature.
    window: Option<usize>,
    allowance: Allowance,
    found: Opened,
}

impl<'o> Opening<'o> {
    fn run(
        opener: Option<&'o Opener>,
        file: &[u8],
        method: Method,
        space: &'o dyn Space,
        out: &mut dyn Write,
    ) -> io::Result<Option<Opened>> {
        let features = opener.map_or(u32::MAX, |opener| opener.features);
        let window = (features & WINDOWS.feature != 0).then(|| space.window());
        let (allowance, found) = (Allowance::for_opening(file, features), Opened::default());
        let mut opening = Opening { opener, method, space, window, allowance, found };
        let Some(transform) = opening.transform(file, Role::File) else { return Ok(None) };
        out.write_all(&[method as u8])?;
        match opening.split(transform, (file, Role::File), 1, out) {
            Ok(true) => {}
            Ok(false) | Err(Failure::Data(_)) => return Ok(None),
            Err(Failure::Io(error)) => return Err(error),
        }
        if window.is_some() && opening.allowance.joined > STATED_FROM {
            let mut stated = Vec::new();
            varint::put(&mut stated, opening.allowance.joined);
            out.write_all(&stated)?;
        }
        Ok(Some(opening.found))
    }

    /// The transform for some bytes, if there is one.
    fn transform(&self, bytes: &[u8], role: Role) -> Option<&'static Transform> {
        let first = suited(bytes, role).find(|it| self.allowance.allows(it.feature))?;
        let Some(window) = self.window else {
            let is_database = first.tag == sqlite::SQLITE.tag;
            let largest = if is_database { sqlite::MAX_IN_ONE_PIECE } else { MAX_OPENED };
            return (bytes.len() <= largest).then_some(first);
        };
        let is_cut = bytes.len() > CUT_FROM * window && (WINDOWS.recognise)(bytes, role);
        Some(if is_cut { &WINDOWS } else { first })
    }

    /// Writes a node for bytes that lie inside `depth` transforms.
    fn node(&mut self, bytes: &[u8], role: Role, depth: usize, out: &mut dyn Write) -> Outcome<()> {
        if let Some(transform) = self.transform(bytes, role).filter(|_| depth < MAX_NESTING) {
            let is_picture = role == Role::Picture || transform.tag == png::PNG.tag;
            self.found.has_pictures |= is_picture;
            if !is_picture || self.method == Method::Everything {
                let mut buffer = self.space.buffer();
                if self.split(transform, (bytes, role), depth + 1, &mut buffer)? {
                    return Ok(out.write_all(&buffer.finish()?)?);
                }
            }
        }
        Ok(node::write_plain(out, bytes)?)
    }

    /// Writes the node for a transform of `bytes`, and then joins it again as a check. Returns
    /// whether that gave the same bytes back. If not, what was written is of no use.
    fn split(
        &mut self,
        transform: &Transform,
        (bytes, role): (&[u8], Role),
        depth: usize,
        out: &mut dyn Write,
    ) -> Outcome<bool> {
        self.allowance.count_joined(bytes)?;
        out.write_all(&[transform.tag])?;
        let mut level = Level { opening: self, depth, out, parts: Vec::new() };
        let recipe = (transform.split)(bytes, role, &mut level)?;
        let parts = level.parts;
        let Some(recipe) = recipe.filter(|recipe| recipe.len() <= MAX_RECIPE) else {
            return Ok(false);
        };
        node::write_recipe(out, &recipe)?;
        if self.opener.is_none() {
            return Ok(true);
        }
        let mut expected = Expected(bytes);
        let (mut parts, room) = (parts.into_iter().map(Ok), (self.space, Some(u64::MAX)));
        let joined = match join_parts(transform, &recipe, &mut parts, room, &mut expected) {
            // Any other failure to write is that of a temporary file.
            Err(Failure::Io(error)) if error.kind() != DIFFERS => return Err(error.into()),
            joined => joined,
        };
        let is_exact = joined.is_ok() && expected.0.is_empty();
        // Release builds leave the bytes closed, but tests and fuzzers should hear of it.
        debug_assert!(is_exact, "{} does not join to what was split: {joined:?}", transform.name);
        Ok(is_exact)
    }

    /// The kind as which to store a stream of this `kind` that has `len` bytes of text.
    fn stored_as(&self, kind: &'static StreamKind, len: usize) -> &'static StreamKind {
        // A stream takes less memory for each byte than rows do, so it is cut later.
        let is_long = self.window.is_some_and(|window| len > 2 * CUT_FROM * window);
        if is_long && kind.tag == DEFLATE.tag { &LONG_DEFLATE } else { kind }
    }
}

/// Writes the parts of one transform, and keeps them as `join` will see them.
struct Level<'l, 'o, 'a> {
    opening: &'l mut Opening<'o>,
    depth: usize,
    out: &'l mut dyn Write,
    parts: Vec<Part<'a>>,
}

impl<'a> Parts<'a> for Level<'_, '_, 'a> {
    fn add(&mut self, _: &[u8], role: Role, bytes: Bytes<'a>) -> Outcome<()> {
        self.opening.allowance.count_part()?;
        self.opening.node(&bytes, role, self.depth, self.out)?;
        self.parts.push(Part::plain(bytes));
        Ok(())
    }

    fn add_stream(
        &mut self,
        kind: &'static StreamKind,
        _: &[u8],
        role: Role,
        input: &'a [u8],
    ) -> Outcome<Option<Part<'a>>> {
        let Some((len, plain)) = self.decode(kind, input)? else { return Ok(None) };
        self.opening.allowance.count_part()?;
        let (kind, stream) = (self.opening.stored_as(kind, plain.len()), &input[..len]);
        let mut part = Part::plain(stream);
        if let Some(corrections) = self.corrections(kind, stream, &plain)? {
            self.opening.allowance.count_joined(stream)?;
            self.out.write_all(&[kind.tag])?;
            self.opening.node(&plain, role, self.depth, self.out)?;
            node::write_recipe(self.out, &corrections)?;
            part.inflated = Some(Sums::of(&plain));
        } else {
            node::write_plain(self.out, stream)?;
        }
        self.parts.push(part.clone());
        Ok(Some(part))
    }

    fn corrections(
        &mut self,
        kind: &StreamKind,
        stream: &[u8],
        plain: &[u8],
    ) -> Outcome<Option<Shared>> {
        let Opening { opener, space, found, .. } = self.opening;
        let Some(opener) = opener else { return Ok(Some(Arc::new(Vec::new()))) };
        let corrections = opener.corrections(kind, (stream, plain), *space)?;
        found.corrections += corrections.as_ref().map_or(0, |it| it.len() as u64);
        Ok(corrections)
    }

    fn space(&self) -> &dyn Space {
        self.opening.space
    }

    fn limits(&mut self) -> (&mut Allowance, &dyn Space) {
        (&mut self.opening.allowance, self.opening.space)
    }
}

/// A writer that fails unless it is given exactly the bytes that it holds, in order.
struct Expected<'a>(&'a [u8]);

const DIFFERS: io::ErrorKind = io::ErrorKind::InvalidData;

impl Write for Expected<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.0 = self.0.strip_prefix(bytes).ok_or(DIFFERS)?;
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
