//! Says which two versions were compared. A date picks the version that was current at the time,
//! and that may be years older than the date.

use std::ffi::OsStr;

use deltastore::{Printable, Side};
use serde_json::{Value, json};

use crate::format;

/// The side for a file or folder that was given with `--files`.
pub fn on_disk(path: &OsStr) -> Side {
    let mut side = Side::default();
    side.name = Some(path.as_encoded_bytes().to_vec());
    side.path = Some(path.into());
    side
}

/// Such as `a.csv@3 (2026-03-01 14:30:00)`, `a.csv on disk`, or an id.
pub fn describe(side: &Side) -> String {
    let name = side.name.as_deref().map(format::name).unwrap_or(Printable::text(""));
    match (side.number.zip(side.time), side.id) {
        (Some((number, time)), _) => format!("{name}@{number} ({})", format::local_time(time)),
        (None, Some(id)) => format!("{name} {id:.12}").trim_start().to_owned(),
        (None, None) => format!("{name} on disk"),
    }
}

pub fn heading([old, new]: &[Side; 2]) -> String {
    format!("From {} to {}", describe(old), describe(new))
}

pub fn to_json(side: &Side) -> Value {
    let mut fields = json!({
        "number": side.number,
        "date": side.time.map(format::json_time),
        "id": side.id.map(|id| id.to_string()),
        "on_disk": side.id.is_none(),
    });
    match &side.name {
        Some(name) => format::named(name, fields),
        None => {
            fields["name"] = Value::Null;
            fields
        }
    }
}
