//! Reads JSON and JSON Lines into a tree that keeps each number as it was written.
//!
//! `serde_json` rounds long numbers, unless a feature is on that would change it for every other
//! crate in a program. So it is asked for one level at a time, with the values below left as text.

use std::borrow::Cow;
use std::fmt;
use std::hash::{Hash, Hasher};

use serde_core::de::{Deserializer, MapAccess, Visitor};
use serde_json::value::RawValue;

use super::budget::MAX_DEPTH;
use super::document::ALLOCATION;
use super::{Budget, Flaw, Read};

#[derive(PartialEq, Eq, Hash)]
pub(crate) enum Json<'a> {
    /// A number, `true`, `false` or `null`.
    Literal(&'a str),
    String(Cow<'a, str>),
    Array(Box<[Json<'a>]>),
    /// Sorted by name. A name that is repeated keeps all its values.
    Object(Box<[Field<'a>]>),
}

pub(crate) struct Field<'a> {
    pub name: Cow<'a, str>,
    pub value: Json<'a>,
    /// Its place as it was written, which matters only for showing it.
    pub place: u32,
}

impl Hash for Field<'_> {
    fn hash<H: Hasher>(&self, state: &mut H) {
        (&self.name, &self.value).hash(state);
    }
}

impl PartialEq for Field<'_> {
    fn eq(&self, other: &Self) -> bool {
        self.name == other.name && self.value == other.value
    }
}

impl Eq for Field<'_> {}

impl<'a> Json<'a> {
    /// Whether it is neither an array nor an object.
    pub(crate) fn is_plain(&self) -> bool {
        matches!(self, Json::Literal(_) | Json::String(_))
    }

    pub(crate) fn get(&self, name: &str) -> Option<&Json<'a>> {
        let Json::Object(fields) = self else { return None };
        Some(&fields[fields.binary_search_by_key(&name, |field| &field.name).ok()?].value)
    }

    /// The first few plain values directly inside it, by which its likeness to another is judged.
    pub(crate) fn children(&self) -> impl Iterator<Item = &Json<'a>> {
        let (items, fields): (&[_], &[_]) = match self {
            Json::Array(items) => (items, &[]),
            Json::Object(fields) => (&[], fields),
            _ => (&[], &[]),
        };
        let all = items.iter().chain(fields.iter().map(|field| &field.value));
        all.take(256).filter(|value| value.is_plain())
    }

    /// An array or object with nothing in it, if this is one with something.
    pub(crate) fn emptied(&self) -> Option<Json<'a>> {
        match self {
            Json::Array(items) if !items.is_empty() => Some(Json::Array(Box::default())),
            Json::Object(fields) if !fields.is_empty() => Some(Json::Object(Box::default())),
            _ => None,
        }
    }

    pub(crate) fn as_str(&self) -> Option<&str> {
        if let Json::String(text) = self { Some(text) } else { None }
    }

    /// Removes the fields for which `is_unwanted` holds, given the names on the way to each.
    pub(crate) fn remove_fields(
        &mut self,
        way: &mut Vec<String>,
        is_unwanted: &mut dyn FnMut(&[String]) -> bool,
    ) {
        match self {
            Json::Array(items) => {
                items.iter_mut().for_each(|it| it.remove_fields(way, is_unwanted))
            }
            Json::Object(fields) => {
                let mut kept = std::mem::take(fields).into_vec();
                kept.retain_mut(|field| {
                    way.push(field.name.to_string());
                    let is_kept = !is_unwanted(way);
                    field.value.remove_fields(way, is_unwanted);
                    way.pop();
                    is_kept
                });
                *fields = kept.into();
            }
            _ => {}
        }
    }
}

impl fmt::Display for Json<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let quoted = |text: &str| serde_json::to_string(text).map_err(|_| fmt::Error);
        let comma = |at: usize| if at == 0 { "" } else { "," };
        match self {
            Json::Literal(text) => f.write_str(text),
            Json::String(text) => f.write_str(&quoted(text)?),
            Json::Array(items) => {
                f.write_str("[")?;
                items.iter().enumerate().try_for_each(|(at, it)| write!(f, "{}{it}", comma(at)))?;
                f.write_str("]")
            }
            Json::Object(fields) => {
                let mut fields: Vec<_> = fields.iter().collect();
                fields.sort_by_key(|field| field.place);
                f.write_str("{")?;
                for (at, Field { name, value, .. }) in fields.into_iter().enumerate() {
                    write!(f, "{}{}:{value}", comma(at), quoted(name)?)?;
                }
                f.write_str("}")
            }
        }
    }
}

fn malformed(cause: serde_json::Error) -> Flaw {
    Flaw::not_valid("JSON", cause)
}

/// Several values in a row are read as an array, and so is a single one if the text `is_lines`.
/// It also says whether the text was read in that way, as JSON Lines.
pub(crate) fn read<'a>(
    text: &'a str,
    is_lines: bool,
    budget: &mut Budget,
) -> Read<(Json<'a>, bool)> {
    check_size(text, budget)?;
    let stream = serde_json::Deserializer::from_str(text).into_iter::<&RawValue>();
    let values: Result<Vec<_>, _> = stream.map(|raw| tree(raw?.get())).collect();
    let mut values = values.map_err(malformed)?;
    let is_lines = is_lines || values.len() != 1;
    Ok((if is_lines { Json::Array(values.into()) } else { values.remove(0) }, is_lines))
}

/// Refuses what is too deep or would take too much memory, before anything is built.
fn check_size(text: &str, budget: &mut Budget) -> Read<()> {
    let (mut bytes, mut in_string, mut has_escapes) = (text.bytes(), false, false);
    let (mut values, mut fields, mut containers) = (0, 0, 0);
    // The number of items so far in each array or object that is open, and the most in any.
    let (mut open, mut longest) = (Vec::<usize>::new(), 0);
    let mut top_level = 0;
    while let Some(byte) = bytes.next() {
        match byte {
            b'\\' => (has_escapes, _) = (true, bytes.next()),
            b'"' => in_string = !in_string,
            _ if in_string => continue,
            b'[' | b'{' if open.len() == MAX_DEPTH => return Err(Flaw::too_deep()),
            b'[' | b'{' => {
                containers += 1;
                open.push(1);
            }
            b']' | b'}' => {
                let items = open.pop().unwrap_or(0);
                (values, longest) = (values + items, longest.max(items));
            }
            b',' => open.last_mut().into_iter().for_each(|items| *items += 1),
            b':' => fields += 1,
            _ => {}
        }
        // Each byte outside all brackets may end a value of its own.
        top_level += usize::from(open.is_empty() && !in_string && !byte.is_ascii_whitespace());
    }
    let values = values + top_level + open.iter().sum::<usize>();
    budget.count(values, text.len())?;
    let field_extra = size_of::<Field<'_>>() - size_of::<Json<'_>>();
    let copied_text = if has_escapes { text.len() } else { 0 };
    let tree = values * size_of::<Json<'_>>() + fields * field_extra + containers * ALLOCATION / 2;
    // While a level is parsed, its items are listed in a vector that grows by doubling.
    let longest = open.into_iter().fold(longest.max(top_level), usize::max);
    budget.borrow(tree + copied_text + longest * 64)?;
    budget.reserve(tree + copied_text)
}

/// Parses a text that is known to be one valid value, with no white space around it.
fn tree(text: &str) -> serde_json::Result<Json<'_>> {
    Ok(match text.as_bytes().first() {
        Some(b'"') => Json::String(string(text)?),
        Some(b'[') => {
            let items: Vec<&RawValue> = serde_json::from_str(text)?;
            let mut parsed = Vec::with_capacity(items.len());
            for item in items {
                parsed.push(tree(item.get())?);
            }
            Json::Array(parsed.into())
        }
        Some(b'{') => {
            let raw = serde_json::Deserializer::from_str(text).deserialize_map(RawFields)?;
            let mut fields = Vec::with_capacity(raw.len());
            for ((name, value), place) in raw.into_iter().zip(0..) {
                fields.push(Field { name: string(name.get())?, value: tree(value.get())?, place });
            }
            fields.sort_by(|one, other| one.name.cmp(&other.name));
            Json::Object(fields.into())
        }
        _ => Json::Literal(text),
    })
}

fn string(quoted: &str) -> serde_json::Result<Cow<'_, str>> {
    let inside = quoted.get(1..quoted.len().saturating_sub(1)).filter(|it| !it.contains('\\'));
    inside.map_or_else(|| serde_json::from_str(quoted).map(Cow::Owned), |text| Ok(text.into()))
}

/// Takes the fields of an object in their order, with any that repeat a name.
struct RawFields;

impl<'a> Visitor<'a> for RawFields {
    type Value = Vec<(&'a RawValue, &'a RawValue)>;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("an object")
    }

    fn visit_map<M: MapAccess<'a>>(self, mut fields: M) -> Result<Self::Value, M::Error> {
        std::iter::from_fn(|| fields.next_entry().transpose()).collect()
    }
}
