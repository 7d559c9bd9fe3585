//! Blocks of commits: links, people and times as numbers, and the rest as text.
//!
//! A *person* is a name, an address and a time zone, numbered from 1 as they appear in the block.
//!
//! ```text
//! heads  0, size (the commit is in the text as it is)
//!        | 1 + parents, author, 0 if the committer is the author or else 1 + committer,
//!          the step from the committer's time to the author's
//! times  the step from the last committer's time to this one's
//! links  the tree, then each parent
//! ids    of objects outside the pack
//! text   each new person (number 0), then a line feed; what follows the committer, then NUL
//! ```

use std::io::Write;

use bstr::ByteSlice;

use super::block::{STREAMS, TEXT};
use super::links::{FindId, FindRecord, Link, LinkReader, LinkWriter};
use super::window::Window;
use super::{Parsed, require};
use crate::codec::Error;
use crate::codec::varint::{self, Cursor, Span};
use crate::object::{HashKind, ObjectId};

/// The most parents of a commit that is written as fields.
const MAX_PARENTS: usize = 16;
/// Times are below this, so that the step between any two fits a number.
const TIME_LIMIT: u64 = 1 << 60;

const ROLES: [&[u8]; 2] = [b"author ", b"committer "];

struct Row {
    /// The tree and the parents. If it is empty, the commit is stored as it is, and `rest` is all
    /// of it.
    links: Span,
    /// The author and the committer, each with a time.
    stamps: [(Person, u64); 2],
    rest: Span,
}

#[derive(Clone, Copy, Default)]
struct Person {
    text: Span,
    /// Where the space before the time zone is in the text.
    zone: u32,
}

/// The commits of one block.
pub(super) struct Commits {
    rows: Vec<Row>,
    links: Vec<Link>,
    ids: Window,
    text: Window,
    hash: HashKind,
}

impl Commits {
    pub(super) fn parse(
        (first, count): (u32, u32),
        streams: [Window; STREAMS],
        hash: HashKind,
    ) -> Parsed<Commits> {
        let [mut heads, mut times, links, ids, mut text] =
            streams.each_ref().map(|stream| Cursor::new(stream));
        let mut reader = LinkReader { links, ids, hash };
        let (mut rows, mut links, mut people) = (Vec::new(), Vec::new(), Vec::new());
        let (mut expected_tree, mut time) = (0, 0);
        for record in first..first + count {
            let Some(parents) = heads.up_to(1 + MAX_PARENTS)?.checked_sub(1) else {
                let rest = text.span(heads.up_to(usize::MAX)?)?;
                rows.push(Row { links: Span::default(), stamps: Default::default(), rest });
                continue;
            };
            let first_link = links.len();
            links.push(reader.next(&mut expected_tree)?);
            for _ in 0..parents {
                links.push(reader.next(&mut (record + 1))?);
            }
            let mut person = |number: u64| {
                if number == 0 {
                    let text = text.until(b'\n')?;
                    let zone = text.of(&streams[TEXT]).rfind_byte(b' ');
                    let zone = zone.ok_or(Error::Invalid("a person has no time zone"))? as u32;
                    people.push(Person { text, zone });
                }
                let at = number.checked_sub(1).unwrap_or((people.len() as u64).wrapping_sub(1));
                require(at < people.len() as u64, "a person is unknown")
                    .map(|()| people[at as usize])
            };
            let author = person(heads.number()?)?;
            let committer = heads.number()?.checked_sub(1).map_or(Ok(author), person)?;
            time = varint::take_step(time, times.number()?);
            let stamps = [(author, varint::take_step(time, heads.number()?)), (committer, time)];
            let links = Span::between(first_link, links.len());
            rows.push(Row { links, stamps, rest: text.until(0)? });
        }
        varint::finished(&[heads, times, reader.links, reader.ids, text])?;
        let [.., ids, text] = streams;
        Ok(Commits { rows, links, ids, text, hash })
    }

    /// The size of a commit, and a measure of its share of the block.
    pub(super) fn describe(&self, place: usize) -> (u64, u64) {
        let Row { links, stamps, rest } = &self.rows[place];
        let mut size = u64::from(rest.len);
        if links.len > 0 {
            let line = ("parent \n".len() + 2 * self.hash.id_len()) as u64;
            size += u64::from(links.len) * line - ("parent".len() - "tree".len()) as u64;
            for (role, (person, time)) in ROLES.iter().zip(stamps) {
                let digits = 1 + time.checked_ilog10().unwrap_or(0);
                size += (role.len() + " \n".len()) as u64 + u64::from(person.text.len + digits);
            }
        }
        (size, 16 + u64::from(rest.len))
    }

    /// The records that a commit links to.
    pub(super) fn links(&self, place: usize) -> impl Iterator<Item = u32> {
        self.rows[place].links.of(&self.links).iter().filter_map(|link| link.record())
    }

    pub(super) fn read(&self, place: usize, find: &mut FindId<'_>) -> Parsed<Vec<u8>> {
        const TAKEN: &str = "a vector takes any write";
        let Row { links, stamps, rest } = &self.rows[place];
        let mut commit = Vec::with_capacity(self.describe(place).0 as usize);
        for (at, link) in links.of(&self.links).iter().enumerate() {
            let word = if at == 0 { "tree" } else { "parent" };
            writeln!(commit, "{word} {}", link.id(&self.ids, self.hash, find)?).expect(TAKEN);
        }
        for (role, (person, time)) in ROLES.iter().zip(stamps).filter(|_| links.len > 0) {
            let (name, zone) = person.text.of(&self.text).split_at(person.zone as usize);
            commit.extend_from_slice(role);
            commit.extend_from_slice(name);
            write!(commit, " {time}").expect(TAKEN);
            commit.extend_from_slice(zone);
            commit.push(b'\n');
        }
        commit.extend_from_slice(rest.of(&self.text));
        Ok(commit)
    }

    pub(super) fn heap_bytes(&self) -> usize {
        size_of_val(&self.rows[..])
            + size_of_val(&self.links[..])
            + self.ids.len()
            + self.text.len()
    }
}

/// A commit in the usual spelling, which can be rebuilt exactly from these fields.
struct Fields<'a> {
    /// The tree, then the parents.
    links: Vec<ObjectId>,
    stamps: [(Vec<u8>, u64); 2],
    rest: &'a [u8],
}

impl<'a> Fields<'a> {
    fn parse(mut rest: &'a [u8], hash: HashKind) -> Option<Self> {
        let mut line = |start: &[u8]| {
            let value;
            (value, rest) = rest.strip_prefix(start)?.split_once_str(b"\n")?;
            Some(value)
        };
        let id = |hex: &[u8]| {
            ObjectId::from_hex(hex, hash).filter(|_| !hex.iter().any(u8::is_ascii_uppercase))
        };
        let mut links = vec![id(line(b"tree ")?)?];
        while let Some(hex) = line(b"parent ") {
            links.push(id(hex)?);
        }
        let stamps = [split_stamp(line(ROLES[0])?)?, split_stamp(line(ROLES[1])?)?];
        let fits = links.len() <= 1 + MAX_PARENTS && !rest.contains(&0);
        fits.then_some(Fields { links, stamps, rest })
    }
}

/// Splits `name time zone` into the person, which is `name zone`, and the time. Returns `None` if
/// the time would not be printed the same way again.
fn split_stamp(stamp: &[u8]) -> Option<(Vec<u8>, u64)> {
    let (start, zone) = stamp.split_at(stamp.rfind_byte(b' ')?);
    let (name, digits) = start.rsplit_once_str(b" ")?;
    let time: u64 = digits.to_str().ok()?.parse().ok()?;
    let canonical = time < TIME_LIMIT && time.to_string().as_bytes() == digits;
    canonical.then(|| ([name, zone].concat(), time))
}

/// Writes the streams of a block of commits.
pub(crate) struct CommitWriter<'a> {
    heads: Vec<u8>,
    times: Vec<u8>,
    links: LinkWriter<'a>,
    text: Vec<u8>,
    people: foldhash::HashMap<Vec<u8>, u64>,
    expected_tree: u32,
    time: u64,
    hash: HashKind,
}

impl<'a> CommitWriter<'a> {
    pub(crate) fn new(find: &'a FindRecord<'a>, hash: HashKind) -> Self {
        let [heads, times, text] = Default::default();
        let (links, people) = (LinkWriter::new(find), Default::default());
        CommitWriter { heads, times, links, text, people, expected_tree: 0, time: 0, hash }
    }

    /// Adds the commit that is the pack's `record`.
    pub(crate) fn add(&mut self, record: u32, commit: &[u8]) {
        let Some(Fields { links, stamps, rest }) = Fields::parse(commit, self.hash) else {
            super::deltas::put_whole(&mut self.heads, commit.len() as u64);
            return self.text.extend_from_slice(commit);
        };
        self.links.put(&links[0], &mut self.expected_tree);
        links[1..].iter().for_each(|parent| self.links.put(parent, &mut (record + 1)));
        let [(author, written), (committer, time)] = stamps;
        let author_code = self.person(&author);
        let committer_code = if committer == author { 0 } else { 1 + self.person(&committer) };
        for number in [links.len() as u64, author_code, committer_code, varint::step(time, written)]
        {
            varint::put(&mut self.heads, number);
        }
        varint::put(&mut self.times, varint::step(self.time, time));
        self.time = time;
        self.text.extend(rest.iter().chain(&[0]));
    }

    /// The number of a known person. A new one is added to the text, and gets the code 0.
    fn person(&mut self, person: &[u8]) -> u64 {
        if let Some(&number) = self.people.get(person) {
            return number;
        }
        self.text.extend(person.iter().chain(b"\n"));
        self.people.insert(person.to_vec(), self.people.len() as u64 + 1);
        0
    }

    /// Bytes of text and ids so far.
    pub(crate) fn text_len(&self) -> usize {
        self.text.len() + self.links.ids.len()
    }

    pub(crate) fn finish(self) -> [Vec<u8>; STREAMS] {
        [self.heads, self.times, self.links.links, self.links.ids, self.text]
    }
}
