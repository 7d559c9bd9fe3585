//! Walks the XML of one part, and accounts for every element, attribute and text in it.
//!
//! Each of those is first offered to a [`Visitor`], which knows the format. What the visitor does
//! not take is looked up in the [list of layout](super::layout), and what is not there either goes
//! into the visitor's [`Unread`]. So a visitor cannot lose anything by failing to mention it.
//!
//! Names are local: `w:p` is `p`. No entity is ever defined or fetched.

use std::borrow::Cow;
use std::cell::Cell;
use std::fmt::Display;
use std::rc::Rc;
use std::str::FromStr;

use quick_xml::escape::{resolve_xml_entity, unescape};
use quick_xml::events::{BytesStart, Event};

use super::layout::{Extent, Layout};
use super::package::Links;
use crate::compare::read::budget::MAX_DEPTH;
use crate::compare::read::{Budget, Flaw, MAX_BYTES, Read, Unread};
use crate::text;

/// Most attributes of one element. Real ones have some tens.
const MAX_ATTRIBUTES: usize = 1000;

/// What a visitor makes of an element.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Verdict {
    /// It reads the element, and will be told when it closes.
    Read,
    /// It does not know the element, and still wants to see what is inside.
    Unknown,
    /// It wants nothing of what is inside, such as text that was deleted.
    Withheld,
    /// The same, for something that only repeats other content.
    Repetition,
}

/// Reads one kind of part.
pub(super) trait Visitor {
    fn open(&mut self, element: &Element<'_>, budget: &mut Budget) -> Read<Verdict>;

    fn close(&mut self, _name: &str, _budget: &mut Budget) -> Read<()> {
        Ok(())
    }

    /// Says whether it took the text.
    fn text(&mut self, _text: &str, _budget: &mut Budget) -> Read<bool> {
        Ok(false)
    }

    /// How far it has come in its data, by which an unread thing is known to have moved.
    fn position(&self) -> [u64; 2] {
        [0; 2]
    }

    fn unread(&mut self) -> &mut Unread;
}

/// The visitor that reads nothing.
impl Visitor for Unread {
    fn open(&mut self, _: &Element<'_>, _: &mut Budget) -> Read<Verdict> {
        Ok(Verdict::Unknown)
    }

    fn unread(&mut self) -> &mut Unread {
        self
    }
}

pub(super) struct Element<'e> {
    pub prefix: &'e str,
    pub name: &'e str,
    attributes: Vec<Attribute<'e>>,
}

struct Attribute<'e> {
    prefix: &'e str,
    name: &'e str,
    value: Cow<'e, str>,
    is_taken: Cell<bool>,
}

/// The prefix and the local name.
fn split_name(name: &[u8]) -> (&str, &str) {
    // The name is a piece of valid UTF-8 that was cut at ASCII characters.
    let name = str::from_utf8(name).unwrap_or_default();
    name.split_once(':').unwrap_or(("", name))
}

impl<'e> Element<'e> {
    fn parse(tag: &'e BytesStart<'e>) -> Result<Element<'e>, String> {
        let (prefix, name) = split_name(tag.name().into_inner());
        let mut attributes = Vec::new();
        for attribute in tag.attributes().with_checks(false) {
            let attribute = attribute.map_err(|cause| cause.to_string())?;
            let (prefix, name) = split_name(attribute.key.into_inner());
            let Cow::Borrowed(value) = attribute.value else { unreachable!("the tag is borrowed") };
            let value = str::from_utf8(value).unwrap_or_default();
            if attributes.len() == MAX_ATTRIBUTES {
                return Err(format!("an element has over {MAX_ATTRIBUTES} attributes"));
            } else if prefix != "xmlns" && name != "xmlns" {
                let value = unescape(value).unwrap_or(value.into());
                attributes.push(Attribute { prefix, name, value, is_taken: Cell::new(false) });
            }
        }
        Ok(Element { prefix, name, attributes })
    }

    fn find(&self, name: &str) -> Option<&Attribute<'e>> {
        self.attributes.iter().find(|attribute| attribute.name == name)
    }

    /// The value of an attribute, which still has to be accounted for. An absent one is empty.
    pub(super) fn peek(&self, name: &str) -> &str {
        self.find(name).map_or("", |attribute| &attribute.value)
    }

    /// The value of an attribute that the visitor makes part of its data.
    pub(super) fn take(&self, name: &str) -> &str {
        self.take_if(name, Some).unwrap_or_default()
    }

    /// Takes an attribute only if `understand` makes something of it.
    pub(super) fn take_if<'s, T>(
        &'s self,
        name: &str,
        understand: impl FnOnce(&'s str) -> Option<T>,
    ) -> Option<T> {
        let attribute = self.find(name)?;
        understand(&attribute.value).inspect(|_| attribute.is_taken.set(true))
    }

    pub(super) fn take_number<T: FromStr>(&self, name: &str) -> Option<T> {
        self.take_if(name, |value| value.parse().ok())
    }

    /// A count of repeats, which is 1 unless it is given.
    pub(super) fn take_count(&self, name: &str) -> u32 {
        self.take_if(name, |value| value.parse().ok().filter(|&count| count > 0)).unwrap_or(1)
    }

    pub(super) fn take_flag(&self, name: &str) -> Option<bool> {
        self.take_if(name, |value| match value {
            "1" | "true" | "on" => Some(true),
            "0" | "false" | "off" => Some(false),
            _ => None,
        })
    }

    /// The `r:id` of a relationship, as against a plain `id` that the element may have too.
    pub(super) fn take_link(&self) -> &str {
        let link = self.attributes.iter().find(|it| it.name == "id" && !it.prefix.is_empty());
        link.inspect(|link| link.is_taken.set(true)).map_or("", |link| &link.value)
    }
}

/// One XML part, with what is needed to account for it.
#[derive(Clone, Copy)]
pub(super) struct Part<'p> {
    pub name: &'p str,
    pub bytes: &'p [u8],
    pub links: &'p Links,
    pub layout: &'static Layout,
}

/// An element that is open.
#[derive(Clone, Default)]
struct Scope {
    /// Whether the visitor read it, and so is told when it closes.
    is_read: bool,
    /// Whether the element or one around it is layout, with all that is inside.
    is_in_layout: bool,
    /// Whether the element itself is layout, which it is in there unless it is an exception.
    is_layout: bool,
    /// Whether the visitor is no longer asked.
    is_withheld: bool,
    is_repetition: bool,
    /// Whether the element itself went into the unread.
    is_unknown: bool,
    /// The outermost unknown element around here. All inside it is kept under its name.
    unknown: Option<Rc<str>>,
}

struct Walk<'w> {
    part: Part<'w>,
    visitor: &'w mut dyn Visitor,
    budget: &'w mut Budget,
    /// The open elements, each with where its name starts in `names`.
    open: Vec<(Scope, usize)>,
    names: String,
}

impl Part<'_> {
    pub(super) fn walk(self, visitor: &mut dyn Visitor, budget: &mut Budget) -> Read<()> {
        if self.bytes.len() > MAX_BYTES {
            return Err(Flaw::too_large());
        }
        let source = text::decode_within(self.bytes, |bytes| budget.reserve(bytes))?;
        let mut parser = quick_xml::Reader::from_str(&source);
        let mut walk = Walk { part: self, visitor, budget, open: Vec::new(), names: String::new() };
        // The parser cuts a text at each entity, so the pieces are gathered here.
        let mut text = String::new();
        loop {
            let event = parser.read_event().map_err(|cause| self.malformed(cause))?;
            if let Event::Text(_) | Event::CData(_) | Event::GeneralRef(_) = event {
                if event.len() > 1 << 20 {
                    walk.budget.borrow(4 * event.len())?;
                }
                let piece =
                    text_of(&event).ok_or_else(|| self.malformed("an entity is unknown"))?;
                walk.budget.grow((text.len() + piece.len()).saturating_sub(text.capacity()))?;
                text.push_str(&piece);
                continue;
            }
            walk.text(&text)?;
            text.clear();
            match &event {
                Event::Start(tag) => walk.open(tag)?,
                Event::End(_) => walk.close()?,
                Event::Empty(tag) => walk.open(tag).and_then(|()| walk.close())?,
                Event::Eof if walk.open.is_empty() => return Ok(()),
                Event::Eof => return Err(self.malformed("it ends early")),
                Event::Decl(_) => {}
                other => {
                    let item = walk.visitor.unread().item("XML comments", walk.budget)?;
                    item.add_text(&text::mend(other), walk.budget)?;
                }
            }
        }
    }

    /// Shows every element to `look`, even those that are layout, and accounts for nothing.
    pub(super) fn scan(
        self,
        look: &mut dyn FnMut(&Element<'_>, &mut Budget) -> Read<()>,
        budget: &mut Budget,
    ) -> Read<()> {
        let source = text::decode_within(self.bytes, |bytes| budget.reserve(bytes))?;
        let mut parser = quick_xml::Reader::from_str(&source);
        loop {
            match &parser.read_event().map_err(|cause| self.malformed(cause))? {
                Event::Start(tag) | Event::Empty(tag) => {
                    // The parser remembers the name of each open element.
                    budget.grow(16)?;
                    look(&Element::parse(tag).map_err(|cause| self.malformed(cause))?, budget)?
                }
                Event::Eof => return Ok(()),
                _ => {}
            }
        }
    }

    /// The local name of the outermost element, if the part starts as XML does.
    pub(super) fn root(self) -> Option<String> {
        let start = text::decode(&self.bytes[..self.bytes.len().min(64 << 10)]);
        let mut parser = quick_xml::Reader::from_str(&start);
        loop {
            match parser.read_event().ok()? {
                Event::Start(tag) | Event::Empty(tag) => {
                    return Some(split_name(tag.name().into_inner()).1.to_owned());
                }
                Event::Text(text) if !text.trim_ascii().is_empty() => return None,
                Event::Eof => return None,
                _ => {}
            }
        }
    }

    fn malformed(self, cause: impl Display) -> Flaw {
        Flaw::Malformed(format!("has a part {} that is not valid XML: {cause}", self.name))
    }
}

fn text_of<'a>(event: &Event<'a>) -> Option<Cow<'a, str>> {
    match event {
        Event::Text(text) => text.xml10_content().ok(),
        Event::CData(text) => text.xml10_content().ok(),
        Event::GeneralRef(entity) => match entity.resolve_char_ref().ok()? {
            Some(character) => Some(character.to_string().into()),
            None => resolve_xml_entity(&entity.decode().ok()?).map(Cow::Borrowed),
        },
        _ => None,
    }
}

impl Walk<'_> {
    fn open(&mut self, tag: &BytesStart<'_>) -> Read<()> {
        if self.open.len() == MAX_DEPTH {
            return Err(Flaw::too_deep());
        } else if tag.len() > 1 << 20 {
            self.budget.borrow(4 * tag.len())?;
        }
        let element = Element::parse(tag).map_err(|cause| self.part.malformed(cause))?;
        let scope = self.classify(&element)?;
        if scope.is_unknown {
            self.keep(&scope, element.name, &["<", element.name], None)?;
        }
        self.keep_attributes(&scope, &element)?;
        self.open.push((scope, self.names.len()));
        self.names.push_str(element.name);
        Ok(())
    }

    /// Decides who accounts for an element: the visitor, the list of layout, or the unread.
    fn classify(&mut self, element: &Element<'_>) -> Read<Scope> {
        let around = self.open.last().map(|(scope, _)| scope.clone()).unwrap_or_default();
        let mut scope = Scope { is_read: false, is_layout: false, is_unknown: false, ..around };
        if scope.is_in_layout && !self.part.layout.is_exception(element.name) {
            return Ok(Scope { is_layout: true, ..scope });
        }
        let verdict = match scope.is_withheld {
            true => Verdict::Unknown,
            false => self.visitor.open(element, self.budget)?,
        };
        scope.is_withheld |= matches!(verdict, Verdict::Withheld | Verdict::Repetition);
        scope.is_repetition |= verdict == Verdict::Repetition;
        if verdict == Verdict::Read {
            return Ok(Scope { is_read: true, ..scope });
        }
        match self.part.layout.extent(element.name) {
            Extent::Everything => (scope.is_in_layout, scope.is_layout) = (true, true),
            Extent::Tags => {}
            Extent::Nothing => {
                scope.is_unknown = true;
                scope.unknown.get_or_insert_with(|| element.name.into());
            }
        }
        Ok(scope)
    }

    fn keep_attributes(&mut self, scope: &Scope, element: &Element<'_>) -> Read<()> {
        let Part { layout, links, .. } = self.part;
        let counts = |Attribute { name, value, is_taken, .. }: &&Attribute<'_>| {
            !is_taken.get()
                && (!scope.is_layout || layout.is_excepted_attribute(element.name, name))
                && !layout.has_attribute(element.name, name, value)
        };
        let mut attributes: Vec<_> = element.attributes.iter().filter(counts).collect();
        attributes.sort_by_key(|attribute| attribute.name);
        for Attribute { prefix, name, value, .. } in attributes {
            // The id of a relationship is arbitrary. What it leads to is what counts.
            let link = if prefix.is_empty() { None } else { links.follow(value) };
            let (kind, value) = link.map_or(("", &**value), |link| (&link.kind, &link.target));
            let is_namespace = value.starts_with("http://schemas.") || value.starts_with("urn:");
            let searched = Some(value).filter(|_| !is_namespace && !scope.is_repetition);
            self.keep(scope, &format!("{}@{name}", element.name), &[name, kind, value], searched)?;
        }
        Ok(())
    }

    fn close(&mut self) -> Read<()> {
        let Some((scope, name_start)) = self.open.pop() else { return Ok(()) };
        if scope.is_read {
            self.visitor.close(&self.names[name_start..], self.budget)?;
        } else if scope.is_unknown {
            self.keep(&scope, "", &[">"], None)?;
        }
        self.names.truncate(name_start);
        Ok(())
    }

    fn text(&mut self, text: &str) -> Read<()> {
        if text.is_empty() {
            return Ok(());
        }
        let (scope, name_start) = self.open.last().cloned().unwrap_or_default();
        let is_taken =
            scope.is_layout || !scope.is_withheld && self.visitor.text(text, self.budget)?;
        if is_taken || text.trim_ascii().is_empty() {
            return Ok(());
        }
        let name = self.names[name_start..].to_owned();
        self.keep(&scope, &name, &[text], Some(text))
    }

    /// Puts some `pieces` into the unread: under `name`, unless they are inside an unknown element.
    fn keep(
        &mut self,
        scope: &Scope,
        name: &str,
        pieces: &[&str],
        searched: Option<&str>,
    ) -> Read<()> {
        let position = self.visitor.position();
        let item =
            self.visitor.unread().item(scope.unknown.as_deref().unwrap_or(name), self.budget)?;
        for piece in pieces {
            if scope.is_repetition {
                item.add_context(piece)
            } else {
                item.add(piece)
            };
        }
        item.add_context(position.map(u64::to_le_bytes).as_flattened());
        searched.map_or(Ok(()), |text| item.let_search(text, self.budget))
    }
}
