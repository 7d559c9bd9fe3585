//! Accounts for the objects of a PDF that are not the text of a page: links, bookmarks, forms,
//! attached files, properties, and objects that nothing uses any more.

use std::collections::VecDeque;

use foldhash::{HashMap, HashSet};
use lopdf::{Dictionary, Object, ObjectId, Stream};

use super::objects::{self, Objects};
use super::unlisted;
use crate::compare::read::archive::Member;
use crate::compare::read::document::Document;
use crate::compare::read::unread::Item;
use crate::compare::read::{Budget, Read, Unread};
use crate::object::HashKind;

/// The keys that are layout in any dictionary: how a stream is stored, fonts, and dates of saving.
/// `Parent` and `P` lead back up to things that are accounted for from above.
const LAYOUT_KEYS: [&str; 13] = [
    "Length",
    "Filter",
    "DecodeParms",
    "Font",
    "ProcSet",
    "M",
    "CreationDate",
    "ModDate",
    "Producer",
    "Creator",
    "Parent",
    "P",
    "StructParent",
];

/// The keys of the catalog that are layout, or that are read for the pages.
const CATALOG_KEYS: [&str; 7] =
    ["Type", "Version", "Pages", "PageMode", "PageLayout", "ViewerPreferences", "MarkInfo"];

/// The keys of the catalog whose content changes with the text, or with each saving.
const DERIVED_KEYS: [&str; 2] = ["StructTreeRoot", "Metadata"];

pub(super) struct OtherObjects<'o> {
    objects: &'o Objects,
    /// The pages, and the nodes above them. A link to one is not followed.
    page_tree: &'o HashSet<ObjectId>,
    /// The hash of each stream that has been met, by its address, as a picture may be on every page.
    hashes: HashMap<*const Stream, crate::object::ObjectId>,
    attachments: Vec<Member<'static>>,
    /// The lists of what pages and forms may draw, each once.
    resources: Vec<&'o Dictionary>,
    known_resources: HashSet<*const Dictionary>,
    /// The pictures and forms that were drawn, and so are accounted for by a page.
    drawn: HashSet<*const Object>,
}

/// Where a walk puts what it meets.
#[derive(Clone, Copy, PartialEq)]
enum Weight {
    Content,
    /// See [`Item::add_context`].
    Context,
}

impl<'o> OtherObjects<'o> {
    pub(super) fn new(objects: &'o Objects, page_tree: &'o HashSet<ObjectId>) -> Self {
        let (hashes, attachments, resources, known_resources, drawn) = Default::default();
        OtherObjects { objects, page_tree, hashes, attachments, resources, known_resources, drawn }
    }

    pub(super) fn note_resources(&mut self, resources: Option<&'o Dictionary>) {
        self.resources.extend(resources.filter(|&it| self.known_resources.insert(it)));
    }

    pub(super) fn note_drawn(&mut self, object: &Object) {
        self.drawn.insert(object);
    }

    /// Keeps patterns, which may have text of their own, and the pictures and forms that a page
    /// lists but never draws. It says whether any of them has a stream.
    fn keep_undrawn(&mut self, unread: &mut Unread, budget: &mut Budget) -> Read<bool> {
        let (objects, mut has_streams) = (self.objects, false);
        for resources in std::mem::take(&mut self.resources) {
            let lists = ["XObject", "Pattern", "Shading"].map(|kind| objects.get(resources, kind));
            for (_, entry) in lists.into_iter().flat_map(Object::as_dict).flat_map(Dictionary::iter)
            {
                budget.count(1, 0)?;
                let object = objects.resolve(entry);
                if self.drawn.insert(object) {
                    has_streams |= object.as_stream().is_ok();
                    self.keep(
                        object,
                        unread.item("patterns and undrawn pictures", budget)?,
                        budget,
                    )?;
                }
            }
        }
        Ok(has_streams)
    }

    /// Adds an object to `item`, with all that it refers to.
    pub(super) fn keep(
        &mut self,
        object: &'o Object,
        item: &mut Item,
        budget: &mut Budget,
    ) -> Read<()> {
        self.walk(object, Weight::Content, item, budget)
    }

    /// Adds an operand of an instruction to `item`. It can refer to nothing.
    pub(super) fn keep_direct(
        &self,
        operand: &Object,
        item: &mut Item,
        budget: &mut Budget,
    ) -> Read<()> {
        if let Object::Stream(picture) = operand {
            item.add(&picture.content);
        }
        let mut waiting = VecDeque::from([operand]);
        while let Some(object) = waiting.pop_front() {
            item.add(describe(object, &mut waiting));
            search_string(object, item, budget)?;
        }
        Ok(())
    }

    /// References are numbered as they are met, so the file's own numbers do not matter.
    fn walk(
        &mut self,
        start: &'o Object,
        weight: Weight,
        item: &mut Item,
        budget: &mut Budget,
    ) -> Read<()> {
        let (mut waiting, mut met) = (VecDeque::from([start]), HashMap::default());
        while let Some(object) = waiting.pop_front() {
            let mut piece = describe(object, &mut waiting);
            match object {
                Object::Reference(id) if self.page_tree.contains(id) => {}
                Object::Reference(id) => {
                    let next = met.len();
                    let number = *met.entry(*id).or_insert(next);
                    waiting.extend(self.objects.pdf.objects.get(id).filter(|_| number == next));
                    piece.extend(number.to_string().bytes());
                }
                Object::Stream(stream) => piece.extend(self.hash(stream, item, budget)?.as_bytes()),
                _ => search_string(object, item, budget)?,
            }
            budget.count(1, piece.len())?;
            match weight {
                Weight::Content => item.add(piece),
                Weight::Context => item.add_context(piece),
            };
        }
        Ok(())
    }

    /// The hash of a stream's data. When a stream is first met, `grep` is given its words too.
    fn hash(
        &mut self,
        stream: &Stream,
        item: &mut Item,
        budget: &mut Budget,
    ) -> Read<crate::object::ObjectId> {
        if let Some(&hash) = self.hashes.get(&std::ptr::from_ref(stream)) {
            return Ok(hash);
        }
        let is_picture =
            self.objects.get(&stream.dict, "Subtype").as_name().is_ok_and(|it| it == b"Image");
        let plain = if is_picture { None } else { objects::inflate(stream, budget)? };
        let hash = HashKind::Sha256.checksum(plain.as_ref().unwrap_or(&stream.content));
        self.hashes.insert(stream, hash);
        let Some(plain) = plain else { return Ok(hash) };
        if stream.dict.has_type(b"EmbeddedFile") {
            budget.reserve(plain.len())?;
            let name = format!("attachment {}", self.attachments.len() + 1);
            self.attachments.push(Member::embedded(&name, plain));
        } else if let Ok(text) = str::from_utf8(&plain) {
            item.let_search(text, budget)?;
        }
        Ok(hash)
    }

    /// Accounts for all that belongs to no page.
    pub(super) fn finish(mut self, document: &mut Document<'_>, budget: &mut Budget) -> Read<()> {
        let (objects, mut unread) = (self.objects, Unread::default());
        let entries = |key: &str, listed: &[&str]| {
            objects
                .get(&objects.pdf.trailer, key)
                .as_dict()
                .map_or(Vec::new(), |it| unlisted(it, listed))
        };
        for (key, value) in
            entries("Root", &CATALOG_KEYS).into_iter().chain(entries("Info", &LAYOUT_KEYS))
        {
            let weight =
                if DERIVED_KEYS.contains(&&*key) { Weight::Context } else { Weight::Content };
            self.walk(value, weight, unread.item(&key, budget)?, budget)?;
        }
        if self.keep_undrawn(&mut unread, budget)? {
            document.blind_spots.push("has patterns or undrawn pictures, whose text is not read");
        }
        for object in self.unused_objects() {
            // Only a stream can hold the text of a page that an update replaced.
            if object.as_stream().is_ok() && document.blind_spots.last() != Some(&LEFT_OVER) {
                document.blind_spots.push(LEFT_OVER);
            }
            let item = unread.item("objects that are not in use", budget)?;
            self.keep_unused(object, item, budget)?;
        }
        budget.borrow(3 * objects.stray.len())?;
        let stray = crate::text::mend(&objects.stray);
        if !stray.trim().is_empty() {
            let item = unread.item("bytes outside the objects", budget)?;
            item.add_context(&objects.stray).let_search(&stray, budget)?;
        }
        document.unread.push(unread);
        document.attachments = self.attachments;
        Ok(())
    }

    /// Adds an object without what it refers to, which is either in use or unused in its turn.
    fn keep_unused(&mut self, object: &Object, item: &mut Item, budget: &mut Budget) -> Read<()> {
        let mut waiting = VecDeque::from([object]);
        while let Some(object) = waiting.pop_front() {
            item.add_context(describe(object, &mut waiting));
            search_string(object, item, budget)?;
            if let Object::Stream(stream) = object {
                let hash = self.hash(stream, item, budget)?;
                item.add_context(hash.as_bytes());
            }
        }
        Ok(())
    }

    /// The objects that were replaced, and those that cannot be reached from the trailer.
    fn unused_objects(&self) -> Vec<&'o Object> {
        let all = &self.objects.pdf.objects;
        let values = |dictionary: &'o Dictionary| dictionary.iter().map(|(_, value)| value);
        let (mut waiting, mut reached) =
            (Vec::from_iter(values(&self.objects.pdf.trailer)), HashSet::default());
        while let Some(object) = waiting.pop() {
            match object {
                Object::Reference(id) if reached.insert(*id) => waiting.extend(all.get(id)),
                Object::Array(items) => waiting.extend(items),
                Object::Dictionary(dict) | Object::Stream(Stream { dict, .. }) => {
                    waiting.extend(values(dict))
                }
                _ => {}
            }
        }
        let unreached =
            all.iter().filter(|(id, _)| !reached.contains(id)).map(|(_, object)| object);
        unreached.chain(&self.objects.replaced).filter(|object| !is_bookkeeping(object)).collect()
    }
}

const LEFT_OVER: &str = "has streams that are no longer in use, whose text is not read";

/// Whether an object is the length of a stream, or one of the hints for showing a file while it
/// is still being downloaded.
fn is_bookkeeping(object: &Object) -> bool {
    match object {
        Object::Integer(_) => true,
        Object::Dictionary(dictionary) => dictionary.has(b"Linearized"),
        Object::Stream(stream) => stream.dict.get(b"S").is_ok_and(|it| it.as_i64().is_ok()),
        _ => false,
    }
}

/// Spells one object, and adds those directly inside it to `waiting`.
fn describe<'o>(object: &'o Object, waiting: &mut VecDeque<&'o Object>) -> Vec<u8> {
    match object {
        Object::Null => b"null".to_vec(),
        Object::Boolean(value) => value.to_string().into(),
        Object::Integer(number) => number.to_string().into(),
        Object::Real(number) => number.to_string().into(),
        Object::Name(name) => [b"/", &name[..]].concat(),
        Object::String(text, _) => [b"(", &text[..]].concat(),
        Object::Reference(_) => b"R".to_vec(),
        Object::Array(items) => {
            waiting.extend(items);
            format!("[{}", items.len()).into()
        }
        Object::Dictionary(dict) | Object::Stream(Stream { dict, .. }) => {
            let entries = unlisted(dict, &LAYOUT_KEYS);
            waiting.extend(entries.iter().map(|(_, value)| *value));
            entries.iter().flat_map(|(key, _)| ["<", key]).collect::<String>().into()
        }
    }
}

/// Gives `grep` the text of a string.
fn search_string(object: &Object, item: &mut Item, budget: &mut Budget) -> Read<()> {
    lopdf::decode_text_string(object).map_or(Ok(()), |text| item.let_search(&text, budget))
}
