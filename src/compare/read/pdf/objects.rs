//! Finds the objects of a PDF by reading the file once from start to end.
//!
//! A PDF has a table of where its objects are, which `lopdf` would follow. A hostile table can make
//! a small file parse the same bytes a million times, and even an honest one leaves out objects
//! that an update has replaced, whose text is still in the file. Reading in order visits each byte
//! once, and misses none. Of two objects with one number, the later one is current.

use bstr::ByteSlice;
use foldhash::HashSet;
use lopdf::{DecompressError, Dictionary, Object, ObjectId, ObjectStream, Stream, dictionary};

use crate::compare::read::{Budget, Flaw, Read};

/// The most that one stream may hold once it is inflated. Pictures are never inflated.
const MAX_STREAM: usize = 64 << 20;

/// The memory that one parsed number, name or string takes, in a vector that grew by doubling.
pub(super) const TOKEN_MEMORY: usize = 2 * size_of::<Object>();

pub(super) struct Objects {
    pub pdf: lopdf::Document,
    /// The objects that later ones of the same number have replaced.
    pub replaced: Vec<Object>,
    /// What is neither an object that can be parsed, nor a table of objects, nor the file's marks.
    pub stray: Vec<u8>,
}

pub(super) struct Page<'o> {
    pub dictionary: &'o Dictionary,
    /// Its fonts and pictures, which it may inherit from the nodes above it.
    pub resources: Option<&'o Dictionary>,
}

impl Objects {
    pub(super) fn load(file: &[u8], budget: &mut Budget) -> Read<Objects> {
        let mut objects =
            Objects { pdf: lopdf::Document::new(), replaced: Vec::new(), stray: Vec::new() };
        let mut found = objects.scan(file, budget)?;
        objects.decrypt(&mut found)?;
        for (id, object) in found {
            match object.as_stream() {
                Ok(stream) if stream.dict.has_type(b"ObjStm") => objects.expand(stream, budget)?,
                _ => objects.insert(id, object),
            }
        }
        Ok(objects)
    }

    fn insert(&mut self, id: ObjectId, object: Object) {
        self.replaced.extend(self.pdf.objects.insert(id, object));
    }

    fn keep_stray(&mut self, bytes: &[u8], budget: &mut Budget) -> Read<()> {
        budget.grow(bytes.len() + 1)?;
        self.stray.extend(bytes.iter().chain(b"\n"));
        Ok(())
    }

    /// The objects in the order of the file. The trailers are merged into `self.pdf`.
    fn scan(&mut self, mut rest: &[u8], budget: &mut Budget) -> Read<Vec<(ObjectId, Object)>> {
        let (mut found, mut numbers) = (Vec::new(), [None, None]);
        while let Some(word) = next_word(&mut rest) {
            match (word, numbers) {
                (b"obj", [Some(number), Some(generation)]) => {
                    match self.object(&mut rest, budget)? {
                        Some(Object::Stream(table)) if table.dict.has_type(b"XRef") => {
                            self.add_trailer(&table.dict)
                        }
                        object => {
                            found.extend(object.map(|object| ((number, generation as u16), object)))
                        }
                    }
                }
                (b"trailer", _) => {
                    if let Some(Object::Dictionary(trailer)) = self.object(&mut rest, budget)? {
                        self.add_trailer(&trailer);
                    }
                }
                (b"endobj" | b"xref" | b"startxref" | b"n" | b"f" | b"%%EOF", _) => {}
                // The version, and a few bytes that tell programs that the file is not text.
                ([b'%', mark @ ..], _)
                    if mark.starts_with(b"PDF-") && mark.len() < 9 || mark.len() < 7 => {}
                _ if word.iter().all(u8::is_ascii_digit) => {}
                _ => self.keep_stray(word, budget)?,
            }
            numbers = [numbers[1], word.to_str().ok().and_then(|it| it.parse::<u32>().ok())];
        }
        Ok(found)
    }

    fn add_trailer(&mut self, trailer: &Dictionary) {
        for key in ["Root", "Info", "Encrypt", "ID"] {
            if let Ok(value) = trailer.get(key.as_bytes()) {
                self.pdf.trailer.set(key, value.clone());
            }
        }
    }

    /// Takes one object off `rest`, with its data if it is a stream.
    fn object(&mut self, rest: &mut &[u8], budget: &mut Budget) -> Read<Option<Object>> {
        let (source, after) = rest.split_at(object_len(rest));
        *rest = after;
        let object = match (parse(source, budget)?, after.strip_prefix(b"stream")) {
            (Some(Object::Dictionary(dictionary)), Some(data)) => {
                *rest = data;
                let data = take_stream_data(&dictionary, rest);
                budget.reserve(data.len())?;
                Some(Stream::new(dictionary, data.to_vec()).into())
            }
            (object, _) => object,
        };
        if object.is_none() {
            self.keep_stray(source, budget)?;
        }
        Ok(object)
    }

    /// Many files are encrypted only to forbid copying, and open with the empty password.
    fn decrypt(&self, found: &mut Vec<(ObjectId, Object)>) -> Read<()> {
        let Ok(settings) = self.pdf.trailer.get(b"Encrypt") else { return Ok(()) };
        let settings = match settings.as_reference() {
            Ok(id) => found.extract_if(.., |(other, _)| *other == id).last().map(|it| it.1),
            Err(_) => Some(settings.clone()),
        };
        let mut locked = lopdf::Document::new();
        locked.trailer = self.pdf.trailer.clone();
        let id = locked.add_object(settings.unwrap_or(Object::Null));
        locked.trailer.set("Encrypt", id);
        let key = locked.decrypt("").ok().and(locked.encryption_state);
        let key =
            key.ok_or_else(|| Flaw::Malformed("is a PDF that needs a password".to_owned()))?;
        for (id, object) in found {
            // What cannot be decrypted stays as it is, and is compared as such.
            let _ = lopdf::encryption::decrypt_object(&key, *id, object);
        }
        Ok(())
    }

    /// Takes the objects out of a stream of them. It starts with the number and the offset of each.
    fn expand(&mut self, stream: &Stream, budget: &mut Budget) -> Read<()> {
        let Some(plain) = inflate(stream, budget)? else {
            return self.keep_stray(&stream.content, budget);
        };
        let first = stream.dict.get(b"First").and_then(Object::as_i64).unwrap_or(0);
        let (mut list, body) = plain.split_at((first as usize).min(plain.len()));
        let mut next_number = || next_word(&mut list)?.to_str().ok()?.parse::<u32>().ok();
        let mut entries = std::iter::from_fn(|| Some([next_number()?, next_number()?])).peekable();
        let mut start = 0;
        while let Some([number, _]) = entries.next() {
            // Each object ends where the next starts, so that no two overlap.
            let end = entries
                .peek()
                .map_or(body.len(), |&[_, it]| (it as usize).clamp(start, body.len()));
            match parse(&body[start..end], budget)? {
                Some(object) => self.insert((number, 0), object),
                None => self.keep_stray(&body[start..end], budget)?,
            }
            start = end;
        }
        self.keep_stray(&body[start..], budget)
    }

    /// Follows references. A broken one gives null.
    pub(super) fn resolve<'o>(&'o self, object: &'o Object) -> &'o Object {
        self.pdf.dereference(object).map_or(&Object::Null, |(_, object)| object)
    }

    /// The value of a key, or null.
    pub(super) fn get<'o>(
        &'o self,
        dictionary: &'o Dictionary,
        key: impl AsRef<[u8]>,
    ) -> &'o Object {
        dictionary.get(key.as_ref()).map_or(&Object::Null, |value| self.resolve(value))
    }

    /// The items of an array, with references followed. Anything else has none.
    pub(super) fn items<'o>(&'o self, array: &'o Object) -> impl Iterator<Item = &'o Object> {
        array.as_array().into_iter().flatten().map(|item| self.resolve(item))
    }

    /// The pages in order, and the ids of all the nodes of their tree.
    pub(super) fn pages(&self, budget: &mut Budget) -> Read<(Vec<Page<'_>>, HashSet<ObjectId>)> {
        let root = self.pdf.catalog().and_then(|catalog| catalog.get(b"Pages"));
        let root = root.map_err(|_| Flaw::not_valid("PDF", "it has no list of pages"))?;
        let (mut pages, mut tree, mut waiting) =
            (Vec::new(), HashSet::default(), vec![(root, None)]);
        while let Some((node, inherited)) = waiting.pop() {
            budget.add_value(0, 64)?;
            let is_new = node.as_reference().is_ok_and(|id| tree.insert(id));
            let (true, Ok(dictionary)) = (is_new, self.resolve(node).as_dict()) else {
                return Err(Flaw::not_valid("PDF", "a page is missing, or is listed twice"));
            };
            let resources = self.get(dictionary, "Resources").as_dict().ok().or(inherited);
            match self.get(dictionary, "Kids").as_array() {
                Ok(kids) => waiting.extend(kids.iter().rev().map(|kid| (kid, resources))),
                Err(_) => pages.push(Page { dictionary, resources }),
            }
        }
        Ok((pages, tree))
    }
}

/// The data of a stream without its filters, unless it has one that cannot be undone.
pub(super) fn inflate(stream: &Stream, budget: &mut Budget) -> Read<Option<Vec<u8>>> {
    // Most streams are small, and a limit that is near their size spares asking for much memory.
    for limit in [1 << 20, MAX_STREAM] {
        budget.borrow(3 * limit)?;
        match stream.get_plain_content_with_limit(limit) {
            Err(lopdf::Error::Decompress(DecompressError::MemoryLimitExceeded { .. })) => {}
            outcome => {
                let plain = outcome.ok();
                budget
                    .count(0, stream.content.len() + plain.as_ref().map_or(limit / 16, Vec::len))?;
                return Ok(plain);
            }
        }
    }
    Err(Flaw::PastLimit(format!("has a stream over the limit of {} MiB", MAX_STREAM >> 20)))
}

/// At least as many as the numbers, names, strings and arrays in some PDF source.
pub(super) fn count_tokens(source: &[u8]) -> usize {
    let starts_token = |pair: &&[u8]| {
        let ends_token = is_space(pair[0]) || b")>]".contains(&pair[0]);
        b"/(<[+-.".contains(&pair[1])
            || !is_space(pair[1]) && (ends_token || pair[0] == b'[' || b"tfn".contains(&pair[1]))
    };
    1 + source.windows(2).filter(starts_token).count()
}

/// Parses one object. `lopdf` offers that only for those in an object stream, so it is put in one.
fn parse(source: &[u8], budget: &mut Budget) -> Read<Option<Object>> {
    let tokens = count_tokens(source);
    budget.count(tokens, 0)?;
    budget.borrow(tokens * TOKEN_MEMORY + 3 * source.len())?;
    let stream = Stream::new(dictionary! { "N" => 1, "First" => 4 }, [b"1 0 ", source].concat());
    let object =
        ObjectStream::new(&stream).ok().and_then(|mut parsed| parsed.objects.remove(&(1, 0)));
    budget.reserve(TOKEN_MEMORY + object.as_ref().map_or(0, memory_of))?;
    Ok(object)
}

/// The memory that an object holds. The parser bounds the depth.
fn memory_of(object: &Object) -> usize {
    match object {
        Object::Name(bytes) | Object::String(bytes, _) => bytes.capacity() + 16,
        Object::Array(items) => {
            items.capacity() * size_of::<Object>() + items.iter().map(memory_of).sum::<usize>()
        }
        Object::Dictionary(entries) => {
            entries.iter().map(|(key, value)| TOKEN_MEMORY + key.len() + memory_of(value)).sum()
        }
        _ => 0,
    }
}

fn is_space(byte: u8) -> bool {
    byte == 0 || byte.is_ascii_whitespace()
}

/// Takes a word, a comment, or else one byte off `rest`.
fn next_word<'f>(rest: &mut &'f [u8]) -> Option<&'f [u8]> {
    *rest = &rest[rest.iter().position(|&byte| !is_space(byte))?..];
    let len = match rest[0] {
        b'%' => rest.find_byteset("\r\n"),
        _ if rest.starts_with(b"obj") => Some(3),
        _ => rest.iter().position(|&byte| is_space(byte) || b"<[(/%".contains(&byte)),
    };
    rest.split_off(..len.unwrap_or(rest.len()).max(1))
}

/// The length of the string, comment, name, number or keyword with which `source` starts, or else 1.
pub(super) fn word_len(source: &[u8]) -> usize {
    let is_regular = |byte: &&u8| !is_space(**byte) && !b"/<>[]()%".contains(byte);
    let len = match source {
        [b'(', ..] => string_len(source),
        [b'%', ..] => source.find_byteset("\r\n"),
        [b'<', b'<', ..] => Some(2),
        [b'<', ..] => source.find_byte(b'>'),
        [b'/', name @ ..] => Some(1 + name.iter().take_while(is_regular).count()),
        _ => Some(source.iter().take_while(is_regular).count().max(1)),
    };
    len.unwrap_or(source.len())
}

/// The length of a string in parentheses, which may hold further pairs of them.
fn string_len(source: &[u8]) -> Option<usize> {
    let (mut bytes, mut depth) = (source.iter().enumerate(), 0usize);
    while let Some((at, byte)) = bytes.next() {
        match byte {
            b'\\' => drop(bytes.next()),
            b'(' => depth += 1,
            b')' if depth == 1 => return Some(at + 1),
            b')' => depth -= 1,
            _ => {}
        }
    }
    None
}

/// The length of the object with which `source` starts, with the white space around it.
fn object_len(source: &[u8]) -> usize {
    let is_end =
        |rest: &[u8]| ["endobj", "stream", "startxref"].iter().any(|it| rest.starts_with_str(it));
    let (mut at, mut open_brackets) = (0, 0usize);
    while at < source.len() && !is_end(&source[at..]) {
        let word = &source[at..at + word_len(&source[at..])];
        at += word.len();
        match word {
            b"<<" => open_brackets += 2,
            [b'<' | b'[', ..] => open_brackets += 1,
            b">" | b"]" if open_brackets > 1 => open_brackets -= 1,
            b">" | b"]" => return at + source[at..].iter().take_while(|&&it| is_space(it)).count(),
            [b'(' | b'/', ..] if open_brackets == 0 => return at,
            _ => {}
        }
    }
    at
}

/// Takes the data of a stream and the keyword after it off `rest`.
fn take_stream_data<'f>(dictionary: &Dictionary, rest: &mut &'f [u8]) -> &'f [u8] {
    const END: &[u8] = b"endstream";
    let line_end = |bytes: &[u8]| {
        if bytes.starts_with(b"\r\n") {
            2
        } else {
            usize::from(bytes.starts_with(b"\n") || bytes.starts_with(b"\r"))
        }
    };
    let (first_line_end, data) = rest.split_at(line_end(rest));
    let stated = dictionary.get(b"Length").and_then(Object::as_i64).ok().map(|len| len as usize);
    if let Some((content, after)) = stated.and_then(|len| data.split_at_checked(len))
        && let Some(after) = after[line_end(after)..].strip_prefix(END)
    {
        *rest = after;
        return content;
    }
    // The length is wrong, or is in another object that may come later.
    let (content, after) = data.split_once_str(END).unwrap_or((data, b""));
    *rest = after;
    [first_line_end, b"\n"].iter().find_map(|end| content.strip_suffix(*end)).unwrap_or(content)
}
