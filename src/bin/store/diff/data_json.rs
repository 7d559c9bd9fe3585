//! Writes changes in data as JSON, a change at a time, with every digit of their numbers.

use std::io::{self, Write};

use bstr::ByteSlice;
use deltastore::Side;
use deltastore::data::{Change, DataDifference, Section, Value};
use serde_json::json;

use super::summary::Summary;
use crate::format;

const START: &str = r#"{"files":["#;

#[derive(Default)]
pub struct Writer {
    has_begun: bool,
}

impl Writer {
    pub fn file(&mut self, file: &DataDifference, output: &mut dyn Write) -> io::Result<()> {
        write!(
            output,
            "{}",
            if std::mem::replace(&mut self.has_begun, true) { "," } else { START }
        )?;
        let [old, new] = [file.old, file.new].map(|id| id.map(|id| id.to_string()));
        open(&format::named(&file.name, json!({ "old": old, "new": new })), output)?;
        end_with("sections", &file.sections, section, output)
    }

    pub fn finish(
        self,
        summary: &Summary,
        sides: &[Side; 2],
        output: &mut dyn Write,
    ) -> io::Result<()> {
        let start = if self.has_begun { "" } else { START };
        let [old, new] = sides.each_ref().map(super::sides::to_json);
        writeln!(output, r#"{start}],"summary":{},"old":{old},"new":{new}}}"#, summary.to_json())
    }
}

/// Writes an object that has fields, all but its closing brace.
fn open(object: &serde_json::Value, output: &mut dyn Write) -> io::Result<()> {
    let text = object.to_string();
    output.write_all(text.strip_suffix('}').unwrap_or(&text).as_bytes())
}

/// Closes an object with one more field, which is a list.
fn end_with<T>(
    name: &str,
    items: &[T],
    write: fn(&T, &mut dyn Write) -> io::Result<()>,
    output: &mut dyn Write,
) -> io::Result<()> {
    write!(output, r#","{name}":["#)?;
    for (at, item) in items.iter().enumerate() {
        output.write_all(if at == 0 { b"" } else { b"," })?;
        write(item, output)?;
    }
    output.write_all(b"]}")
}

fn section(section: &Section, output: &mut dyn Write) -> io::Result<()> {
    let fields = json!({
        "member": format::member(&section.member),
        "format": section.format,
        "key": section.key,
        "notes": section.notes,
        "patch": (!section.patch.is_empty()).then(|| section.patch.to_str_lossy()),
        "past_limit": section.past_limit,
        "unread": section.unread,
        "reordered": section.reordered,
    });
    open(&fields, output)?;
    end_with("changes", &section.changes, change, output)
}

fn change(change: &Change, output: &mut dyn Write) -> io::Result<()> {
    let (subject, action) = (change.subject.name(), change.action.name());
    write!(output, r#"{{"subject":"{subject}","action":"{action}","place":"#)?;
    serde_json::to_writer(&mut *output, &change.place)?;
    values([&change.old, &change.new], output)?;
    let cell = |cell: &deltastore::data::Cell, output: &mut dyn Write| {
        output.write_all(br#"{"column":"#)?;
        serde_json::to_writer(&mut *output, &*cell.column)?;
        values([&cell.old, &cell.new], output)?;
        output.write_all(b"}")
    };
    end_with("cells", &change.cells, cell, output)
}

/// A side that is absent has no field, since null is a value.
fn values(sides: [&Option<Value>; 2], output: &mut dyn Write) -> io::Result<()> {
    for (name, value) in ["old", "new"].into_iter().zip(sides) {
        match value {
            Some(Value::Json(json)) => write!(output, r#","{name}":{json}"#)?,
            Some(text) => {
                write!(output, r#","{name}":"#)?;
                serde_json::to_writer(&mut *output, text.as_str())?;
            }
            None => {}
        }
    }
    Ok(())
}
