//! PDF: each stream is a part, and the text around them is a recipe without the numbers that
//! follow from the rest.
//!
//! One more line on a page changes that stream's length and the offset of every later object. One
//! more object renumbers all that follow it. So lengths and offsets are derived, and object numbers
//! are written as steps from a nearby one, which stay as they were.
//!
//! Nothing here needs the file to be valid: text that is not understood is copied.

mod join;
mod objects;
mod split;
mod text;
mod xref;

use super::parts::Role;
use super::{CONTAINERS, Transform};

pub(super) const PDF: Transform = Transform {
    name: "pdf",
    tag: 7,
    feature: CONTAINERS,
    recognise: |bytes, _| bytes.trim_ascii_start().starts_with(b"%PDF-"),
    split: split::split,
    join: join::join,
};

/// The plain text of an object stream.
pub(super) const OBJECTS: Transform = Transform {
    name: "pdf objects",
    tag: 8,
    feature: CONTAINERS,
    recognise: |bytes, role| {
        matches!(role, Role::PdfObjects(_))
            && bytes.first().is_some_and(u8::is_ascii_digit)
            && objects::header(bytes, role).is_some()
    },
    split: objects::split,
    join: objects::join,
};
