//! Walks the XML of one part. Names are local: `w:p` is `p`. No entity is ever defined or fetched.

use std::borrow::Cow;

use quick_xml::escape::{resolve_xml_entity, unescape};
use quick_xml::events::{BytesStart, Event as Raw};

use crate::compare::flaw::{Flaw, MAX_BYTES, MAX_DEPTH, Read};
use crate::text;

#[derive(Clone, Copy)]
pub(super) struct Part<'a> {
    pub name: &'a str,
    pub bytes: &'a [u8],
}

pub(super) enum Event<'e> {
    Open(&'e [u8], Attributes<'e>),
    Close(&'e [u8]),
    Text(&'e str),
}

#[derive(Clone, Copy)]
pub(super) struct Attributes<'e>(&'e BytesStart<'e>);

impl<'e> Attributes<'e> {
    /// The first attribute of this local name, or else nothing.
    pub(super) fn get(self, name: &str) -> Cow<'e, str> {
        let mut all = self.0.attributes();
        all.with_checks(false);
        let mut all = all.map_while(Result::ok);
        match all.find(|it| it.key.local_name().as_ref() == name.as_bytes()).map(|it| it.value) {
            Some(Cow::Borrowed(value)) => {
                let value = str::from_utf8(value).unwrap_or_default();
                unescape(value).unwrap_or(value.into())
            }
            _ => Cow::Borrowed(""),
        }
    }

    /// A count of repeats, which is 1 unless it is given.
    pub(super) fn count(self, name: &str) -> u32 {
        self.get(name).parse().unwrap_or(1)
    }
}

impl Part<'_> {
    /// Visits everything but the elements named in `skipped` and what is inside them.
    pub(super) fn walk(
        self,
        skipped: &[&[u8]],
        visit: &mut dyn FnMut(Event<'_>) -> Read<()>,
    ) -> Read<()> {
        if self.bytes.len() > MAX_BYTES {
            return Err(Flaw::too_large());
        }
        let malformed = |cause: &dyn std::fmt::Display| {
            Flaw::Malformed(format!("has a part {} that is not valid XML: {cause}", self.name))
        };
        let text = text::decode(self.bytes);
        let mut reader = quick_xml::Reader::from_str(&text);
        // The depth, and that of the element which is being skipped.
        let (mut depth, mut skipping) = (0, None);
        loop {
            let raw = reader.read_event().map_err(|cause| malformed(&cause))?;
            if let Raw::Start(tag) | Raw::Empty(tag) = &raw {
                depth += 1;
                let name = tag.local_name().into_inner();
                if depth > MAX_DEPTH {
                    return Err(Flaw::too_deep());
                } else if skipping.is_none() && skipped.contains(&name) {
                    skipping = Some(depth);
                } else if skipping.is_none() {
                    visit(Event::Open(name, Attributes(tag)))?;
                }
            }
            let closed = match &raw {
                Raw::Empty(tag) => tag.local_name(),
                Raw::End(tag) => tag.local_name(),
                Raw::Eof if depth == 0 => return Ok(()),
                Raw::Eof => return Err(malformed(&"it ends early")),
                _ if skipping.is_some() => continue,
                other => {
                    let text = text_of(other).ok_or_else(|| malformed(&"an entity is unknown"))?;
                    visit(Event::Text(&text))?;
                    continue;
                }
            };
            if skipping.is_none() {
                visit(Event::Close(closed.into_inner()))?;
            }
            skipping = skipping.filter(|&level| level < depth);
            depth = depth.saturating_sub(1);
        }
    }
}

fn text_of<'a>(raw: &Raw<'a>) -> Option<Cow<'a, str>> {
    match raw {
        Raw::Text(text) => text.xml10_content().ok(),
        Raw::CData(text) => text.xml10_content().ok(),
        Raw::GeneralRef(entity) => match entity.resolve_char_ref().ok()? {
            Some(character) => Some(character.to_string().into()),
            None => resolve_xml_entity(&entity.decode().ok()?).map(Cow::Borrowed),
        },
        _ => Some(Cow::Borrowed("")),
    }
}
