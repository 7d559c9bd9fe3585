//! Reads many objects, and answers requests in the protocol of `git cat-file --batch`.
//!
//! All cores read a little ahead of the answer that is being handed over. More input is read only when
//! every answer so far has been written, so a caller may send one request and wait for its answer.

use std::ffi::OsStr;
use std::io::{self, BufWriter, Read, Write};

use bstr::ByteSlice;

use super::Store;
use super::reader::Reader;
use super::resolve::Resolver;
use crate::disk;
use crate::error::{Error, Result};
use crate::object::{Header, ObjectId, Prefix};
use crate::odb::Object;
use crate::workers;

/// Bytes of answers that may wait to be written. More keeps threads busier, and takes more memory.
const WAITING_BYTES: usize = 4 << 20;

/// What a waiting answer takes besides its content.
const ANSWER_BYTES: usize = 256;

/// The largest object that is read ahead. Each thread may hold two such objects on top of the
/// waiting answers.
const READ_AHEAD: u64 = 8 << 20;

/// The most bytes of requests that are read at once, which is also the limit on one request.
const INPUT_BYTES: usize = 1 << 20;

/// Fewest waiting requests that are worth starting threads for.
const PARALLEL_FROM: usize = 4;

enum Answer {
    Object(ObjectId, Object),
    /// An object too large to read ahead. It is streamed when its turn comes.
    Large(ObjectId),
    /// The word that says why there is no object.
    Refusal(&'static str),
}

impl Store {
    /// For each line of `requests`, writes `ID KIND SIZE`, the content and a newline, or the
    /// line and `missing` or `ambiguous`. A request is whatever [`Store::resolve`] takes.
    ///
    /// # Errors
    ///
    /// At the first damaged object, or if either stream fails.
    pub fn read_batch(&self, mut requests: impl Read, output: impl Write) -> Result<()> {
        let mut output = BufWriter::with_capacity(64 << 10, output);
        let (mut input, mut filled) = (vec![0; INPUT_BYTES], 0);
        loop {
            let read = disk::read_some(&mut requests, &mut input[filled..])
                .map_err(Error::io("read", "the requests".as_ref()))?;
            filled += read;
            let whole_lines = input[..filled].rfind_byte(b'\n').map_or(0, |at| at + 1);
            let used = if read == 0 { filled } else { whole_lines };
            let lines = Vec::from_iter(input[..used].lines());
            let answered = self
                .answer_all(&lines, &mut |at, answer| self.write(lines[at], answer, &mut output));
            self.noting_damage(answered.and(output.flush().map_err(Error::Output)))?;
            input.copy_within(used..filled, 0);
            filled -= used;
            if read == 0 {
                return Ok(());
            } else if filled == INPUT_BYTES {
                return Err(Error::past_limit(
                    "a request is longer than the limit of 1 MiB",
                    "give one on each line",
                ));
            }
        }
    }

    /// Opens each of the `versions`, which are as [`Store::resolve`] takes them, and hands them to
    /// `each` in order. It reads ahead on all cores, and so is quicker than [`Store::reader`].
    ///
    /// # Errors
    ///
    /// At the first version that is not found or is damaged, or if `each` fails.
    pub fn read_each(
        &self,
        versions: &[impl AsRef<OsStr>],
        mut each: impl FnMut(Reader) -> io::Result<()>,
    ) -> Result<()> {
        let requests = Vec::from_iter(versions.iter().map(|it| it.as_ref().as_encoded_bytes()));
        self.noting_damage(self.answer_all(&requests, &mut |place, answer| {
            let reader = match answer {
                Answer::Object(id, object) => {
                    Reader::new(Box::new(object), id, self.odb.hash, self.path())
                }
                Answer::Large(id) => self.reader(id)?,
                Answer::Refusal(_) => self.reader(self.resolve(&versions[place])?)?,
            };
            each(reader).map_err(Error::Output)
        }))
    }

    /// Hands each answer to `take`, with the place of its request.
    fn answer_all(
        &self,
        requests: &[&[u8]],
        take: &mut dyn FnMut(usize, Answer) -> Result<()>,
    ) -> Result<()> {
        // Names are looked up here, in one view of history. Ids are left to the threads.
        let mut resolver = Resolver::new(self);
        let by_name = requests.iter().map(|line| {
            let is_id = Prefix::parse(line, self.odb.hash).is_some();
            if is_id { None } else { resolver.id(line).ok() }
        });
        let by_name: Vec<_> = by_name.collect();
        let id = |place: usize| {
            by_name[place].or_else(|| ObjectId::from_hex(requests[place], self.odb.hash))
        };
        let answer = |place: usize| self.answer(requests[place], id(place));
        if requests.len() < PARALLEL_FROM {
            return (0..requests.len()).try_for_each(|place| take(place, answer(place)?));
        }
        let bytes = |answer: &Result<Answer>| match answer {
            Ok(Answer::Object(_, object)) => object.data.len() + ANSWER_BYTES,
            _ => ANSWER_BYTES,
        };
        let take = |place: usize, answer: Result<Answer>| take(place, answer?);
        let answer_some = |places: &mut dyn Iterator<Item = usize>| {
            let mut asked = Vec::new();
            let ids = places.map(|place| {
                let id = id(place).filter(|_| !requests[place].is_empty());
                asked.push((place, id));
                id
            });
            let objects = self.odb.read_group(ids, READ_AHEAD);
            let answers = asked.into_iter().zip(objects).map(|((place, id), object)| {
                id.zip(object)
                    .map_or_else(|| answer(place), |(id, read)| Ok(Answer::Object(id, read)))
            });
            answers.collect()
        };
        workers::run_ahead(requests.len(), answer_some, (bytes, WAITING_BYTES), take)
    }

    /// The answer to one request. If its id was not `found` earlier, it is looked up again here, to
    /// learn whether it is missing or ambiguous.
    fn answer(&self, request: &[u8], found: Option<ObjectId>) -> Result<Answer> {
        let read = |id| {
            let small =
                self.or_derived(id, self.odb.read_up_to(id, READ_AHEAD), |tree| Ok(Some(tree)))?;
            Ok(small.map_or(Answer::Large(id), |object| Answer::Object(id, object)))
        };
        let answer = match found.map(read) {
            _ if request.is_empty() => return Ok(Answer::Refusal("missing")),
            Some(answer) => answer,
            None => self.resolve(request.to_os_str_lossy()).and_then(read),
        };
        match answer {
            Err(Error::Ambiguous { .. }) => Ok(Answer::Refusal("ambiguous")),
            Err(Error::Missing { .. } | Error::NotFound { .. } | Error::Refused { .. }) => {
                Ok(Answer::Refusal("missing"))
            }
            other => other,
        }
    }

    fn write(&self, request: &[u8], answer: Answer, output: &mut impl Write) -> Result<()> {
        let mut put = |bytes: &[u8]| output.write_all(bytes).map_err(Error::Output);
        let line = |id, Header { kind, size }| format!("{id} {kind} {size}\n");
        match answer {
            Answer::Refusal(word) => put(&[request, b" ", word.as_bytes()].concat())?,
            Answer::Object(id, object) => {
                put(line(id, object.header()).as_bytes())?;
                put(&object.data)?;
            }
            // A stream's hash is known only at its end, and a caller may act on an answer as soon
            // as it has all the bytes. So the object is streamed twice, first only to check it.
            Answer::Large(id) => {
                put(line(id, self.odb.stream(id, &mut |_| Ok(()))?).as_bytes())?;
                self.odb.stream(id, &mut put)?;
            }
        }
        put(b"\n")
    }
}
