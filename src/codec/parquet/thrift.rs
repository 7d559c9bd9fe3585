//! Thrift's compact protocol, read where it lies, so that no structure takes any memory.

use crate::codec::varint::{self, Cursor};
use crate::codec::{Error, Parsed, require};

const TRUE: u8 = 1;
const FALSE: u8 = 2;
const BYTE: u8 = 3;
const I16: u8 = 4;
const I64: u8 = 6;
const DOUBLE: u8 = 7;
const BINARY: u8 = 8;
const LIST: u8 = 9;
const SET: u8 = 10;
const STRUCT: u8 = 12;

/// The most lists and structures inside one another. Parquet's own go nine deep.
const MAX_DEPTH: usize = 16;

/// A value of any type, whose bytes are known to be well formed.
#[derive(Clone, Copy)]
pub(crate) struct Value<'a> {
    kind: u8,
    pub bytes: &'a [u8],
}

/// The way to a value: the id of each field, and the place in each list.
pub(crate) type Path<'p> = &'p [u32];

impl<'a> Value<'a> {
    /// The structure with which `bytes` start.
    pub(crate) fn structure(bytes: &'a [u8]) -> Parsed<Self> {
        Value::take(STRUCT, &mut Cursor::new(bytes))
    }

    fn take(kind: u8, input: &mut Cursor<'a>) -> Parsed<Self> {
        let start = input.rest();
        walk(kind, input, (&mut [0; MAX_DEPTH], 0), &mut |_, _, _| {})?;
        Ok(Value { kind, bytes: &start[..start.len() - input.rest().len()] })
    }

    /// The fields of a structure, with their ids. Any other value has none.
    pub(crate) fn fields(self) -> impl Iterator<Item = (u32, Value<'a>)> {
        let mut input = Cursor::new(if self.kind == STRUCT { self.bytes } else { &[] });
        let mut id = 0;
        std::iter::from_fn(move || {
            let kind = field_head(&mut input, &mut id).ok()??;
            Some((id, Value::take(kind, &mut input).ok()?))
        })
    }

    pub(crate) fn field(self, id: u32) -> Option<Value<'a>> {
        self.fields().find(|field| field.0 == id).map(|field| field.1)
    }

    /// The items of a list. Any other value has none.
    pub(crate) fn items(self) -> impl Iterator<Item = Value<'a>> {
        let mut input = Cursor::new(if self.kind == LIST { self.bytes } else { &[] });
        let (kind, count) = list_head(&mut input).unwrap_or_default();
        (0..count).map_while(move |_| Value::take(kind, &mut input).ok())
    }

    pub(crate) fn integer(self) -> Option<i64> {
        let step = Cursor::new(self.bytes).wide().ok();
        step.filter(|_| (I16..=I64).contains(&self.kind)).map(|it| varint::take_step(0, it) as i64)
    }

    pub(crate) fn binary(self) -> Option<&'a [u8]> {
        let mut bytes = self.bytes;
        (self.kind == BINARY && varint::read(&mut bytes).is_ok()).then_some(bytes)
    }

    pub(crate) fn flag(self) -> Option<bool> {
        matches!(self.kind, TRUE | FALSE).then_some(self.kind == TRUE)
    }

    /// A field that is an integer and is not negative.
    pub(crate) fn count(self, id: u32) -> Option<usize> {
        self.field(id)?.integer()?.try_into().ok()
    }

    /// The value's bytes, with some of the integers and strings in it exchanged for what `replace`
    /// returns. That must be in the protocol's own form.
    pub(crate) fn rewrite(
        self,
        replace: &mut dyn FnMut(Path<'_>, Value<'a>) -> Option<Vec<u8>>,
    ) -> Parsed<Vec<u8>> {
        let (mut out, mut copied) = (Vec::with_capacity(self.bytes.len()), 0);
        let mut visit = |path: Path<'_>, value: Value<'a>, end: usize| {
            if let Some(other) = replace(path, value) {
                out.extend_from_slice(&self.bytes[copied..end - value.bytes.len()]);
                out.extend(other);
                copied = end;
            }
        };
        walk(self.kind, &mut Cursor::new(self.bytes), (&mut [0; MAX_DEPTH], 0), &mut visit)?;
        out.extend_from_slice(&self.bytes[copied..]);
        Ok(out)
    }
}

/// Passes one value, and visits each integer and string in it with its path and its end.
fn walk<'a>(
    kind: u8,
    input: &mut Cursor<'a>,
    (path, depth): (&mut [u32; MAX_DEPTH], usize),
    visit: &mut dyn FnMut(Path<'_>, Value<'a>, usize),
) -> Parsed<()> {
    let (start, rest) = (input.at, input.rest());
    match kind {
        TRUE | FALSE => return Ok(()),
        BYTE => return input.take(1).map(drop),
        DOUBLE => return input.take(8).map(drop),
        I16..=I64 => drop(input.wide()?),
        BINARY => drop(input.up_to(rest.len()).and_then(|len| input.take(len))?),
        LIST | SET | STRUCT if depth == MAX_DEPTH => {
            return Err(Error::Invalid("its metadata is nested too deeply"));
        }
        LIST | SET => {
            let (kind, count) = list_head(input)?;
            return (0..count).try_for_each(|place| {
                path[depth] = place;
                walk(kind, input, (path, depth + 1), visit)
            });
        }
        STRUCT => {
            let mut id = 0;
            while let Some(kind) = field_head(input, &mut id)? {
                path[depth] = id;
                walk(kind, input, (path, depth + 1), visit)?;
            }
            return Ok(());
        }
        _ => return Err(Error::Invalid("its metadata has a value of an unknown type")),
    }
    visit(&path[..depth], Value { kind, bytes: &rest[..input.at - start] }, input.at);
    Ok(())
}

/// The type of the next field, if there is one. `id` moves on to the field's own.
fn field_head(input: &mut Cursor<'_>, id: &mut u32) -> Parsed<Option<u8>> {
    let head = input.byte()?;
    match head >> 4 {
        _ if head == 0 => return Ok(None),
        0 => *id = varint::take_step(0, input.number()?) as u32,
        step => *id = id.wrapping_add(step.into()),
    }
    Ok(Some(head & 15))
}

/// The type and the count of a list's items. In a list, a boolean takes a byte.
fn list_head(input: &mut Cursor<'_>) -> Parsed<(u8, u32)> {
    let head = input.byte()?;
    let count = if head >> 4 == 15 { input.up_to(u32::MAX as usize)? } else { (head >> 4).into() };
    require(count <= input.rest().len(), "a list in its metadata ends early")?;
    Ok((if matches!(head & 15, TRUE | FALSE) { BYTE } else { head & 15 }, count as u32))
}
