//! Reads the cells of a Jupyter notebook (nbformat 4) out of its JSON.

use super::json::{Field, Json};
use super::{Budget, Read, Unread};
use crate::object::{HashKind, ObjectId};

/// The keys that only record how a notebook was run or displayed, wherever they occur.
const LAYOUT_KEYS: [&str; 7] = [
    "execution_count",
    "id",
    "nbformat_minor",
    "collapsed",
    "scrolled",
    "execution",
    "ExecuteTime",
];

/// An output of up to this many bytes of text is shown. A longer one is only counted.
const SHOWN_TEXT: usize = 80;

/// Most outputs of one cell that are described one by one.
const DESCRIBED_OUTPUTS: usize = 5;

#[derive(Default)]
pub(crate) struct Notebook {
    pub cells: Vec<Cell>,
    pub unread: Unread,
}

pub(crate) struct Cell {
    /// `code`, `markdown` or `raw`.
    pub kind: String,
    pub source: String,
    /// A few words on each output, such as `text: 12 lines; image/png: 4120 bytes`.
    pub summary: String,
    /// Tells apart outputs that have the same summary.
    pub outputs: ObjectId,
    pub unread: Unread,
}

pub(crate) fn is_notebook(json: &Json<'_>) -> bool {
    let is_cell = |cell: &Json<'_>| {
        cell.get("cell_type").and_then(Json::as_str).is_some()
            && cell.get("source").and_then(joined).is_some()
            && matches!(cell.get("outputs"), None | Some(Json::Array(_)))
            && fields(cell).windows(2).all(|pair| pair[0].name != pair[1].name)
    };
    let has_one_list = fields(json).iter().filter(|field| field.name == "cells").count() == 1;
    json.get("nbformat").is_some()
        && has_one_list
        && matches!(json.get("cells"), Some(Json::Array(cells)) if cells.iter().all(is_cell))
}

/// Reads JSON for which [`is_notebook`] holds.
pub(crate) fn read(json: &Json<'_>, budget: &mut Budget) -> Read<Notebook> {
    let cells = items(json.get("cells")).iter().map(|cell| read_cell(cell, budget));
    let cells = cells.collect::<Read<_>>()?;
    Ok(Notebook { cells, unread: other_keys(json, &["cells"], budget)? })
}

fn read_cell(cell: &Json<'_>, budget: &mut Budget) -> Read<Cell> {
    let source = cell.get("source").and_then(joined).unwrap_or_default();
    budget.grow(source.len() + 2 * size_of::<Cell>())?;
    let outputs = items(cell.get("outputs"));
    let mut summary: Vec<_> = outputs.iter().take(DESCRIBED_OUTPUTS).map(describe_output).collect();
    if outputs.len() > DESCRIBED_OUTPUTS {
        summary.push(format!("and {} more", outputs.len() - DESCRIBED_OUTPUTS));
    }
    let spelled: Vec<_> = outputs.iter().map(spell_output).collect();
    Ok(Cell {
        kind: cell.get("cell_type").and_then(Json::as_str).unwrap_or_default().to_owned(),
        source: without_base64(&source),
        summary: summary.join("; "),
        outputs: HashKind::Sha256.checksum(spelled.join("\n").as_bytes()),
        unread: other_keys(cell, &["cell_type", "source", "outputs"], budget)?,
    })
}

fn fields<'j, 'a>(json: &'j Json<'a>) -> &'j [Field<'a>] {
    if let Json::Object(fields) = json { fields } else { &[] }
}

fn items<'j, 'a>(json: Option<&'j Json<'a>>) -> &'j [Json<'a>] {
    if let Some(Json::Array(items)) = json { items } else { &[] }
}

/// A notebook writes a text as one string, or as an array of its lines.
fn joined(json: &Json<'_>) -> Option<String> {
    match json {
        Json::Array(lines) => lines.iter().map(Json::as_str).collect(),
        other => other.as_str().map(String::from),
    }
}

/// An output without its execution count, however its texts are cut into lines.
fn spell_output(output: &Json<'_>) -> String {
    let Json::Object(fields) = output else { return in_key_order(output) };
    let spell = |field: &Field<'_>| match joined(&field.value) {
        Some(text) => format!("{:?}={text:?}", field.name),
        None if field.name == "data" && matches!(field.value, Json::Object(_)) => {
            format!("data({})", spell_output(&field.value))
        }
        None => format!("{:?}:{}", field.name, in_key_order(&field.value)),
    };
    fields.iter().filter(|field| field.name != "execution_count").map(spell).collect()
}

/// Keeps the keys of an object that are neither among those that are `read`, nor layout.
fn other_keys(object: &Json<'_>, read: &[&str], budget: &mut Budget) -> Read<Unread> {
    let mut unread = Unread::default();
    for field in fields(object).iter().filter(|field| !read.contains(&&*field.name)) {
        let mut keep = |prefix: &str, Field { name, value, .. }: &Field<'_>| -> Read<()> {
            if !LAYOUT_KEYS.contains(&&**name) {
                unread.item(&format!("{prefix}{name}"), budget)?.add(in_key_order(value));
            }
            Ok(())
        };
        match &field.value {
            Json::Object(inner) if field.name == "metadata" => {
                inner.iter().try_for_each(|field| keep("metadata.", field))?
            }
            _ => keep("", field)?,
        }
    }
    Ok(unread)
}

/// As JSON in which the keys of each object are sorted.
fn in_key_order(json: &Json<'_>) -> String {
    match json {
        Json::Object(fields) => {
            let field = |it: &Field<'_>| format!("{:?}:{}", it.name, in_key_order(&it.value));
            format!("{{{}}}", fields.iter().map(field).collect::<Vec<_>>().join(","))
        }
        Json::Array(items) => {
            format!("[{}]", items.iter().map(in_key_order).collect::<Vec<_>>().join(","))
        }
        plain => plain.to_string(),
    }
}

fn describe_output(output: &Json<'_>) -> String {
    let text_of = |key: &str| output.get(key).and_then(joined);
    if let Some(error) = text_of("ename") {
        return format!("error {}", describe_text(&error));
    } else if let Some(text) = text_of("text") {
        return format!("text: {}", describe_text(&text));
    }
    let describe = |Field { name, value, .. }: &Field<'_>| match joined(value) {
        Some(text) if name == "text/plain" => format!("text: {}", describe_text(&text)),
        Some(text) => format!("{name}: {} bytes", text.len()),
        None => name.to_string(),
    };
    let forms = output.get("data").map_or(&[][..], fields).iter().take(DESCRIBED_OUTPUTS);
    let forms: Vec<_> = forms.map(describe).collect();
    if forms.is_empty() { "an output".to_owned() } else { forms.join(", ") }
}

fn describe_text(text: &str) -> String {
    match text.lines().count() {
        0 | 1 if text.len() <= SHOWN_TEXT => text.trim_end().to_owned(),
        1 => "1 long line".to_owned(),
        lines => format!("{lines} lines"),
    }
}

/// Replaces each picture that is pasted into a source as `data:…;base64,…` by the start of its hash.
fn without_base64(source: &str) -> String {
    const MARK: &str = ";base64,";
    let mut pieces = source.split(MARK);
    let mut shown = pieces.next().unwrap_or_default().to_owned();
    for piece in pieces {
        let len = piece
            .bytes()
            .take_while(|it| it.is_ascii_alphanumeric() || b"+/=".contains(it))
            .count();
        let hash = HashKind::Sha256.checksum(&piece.as_bytes()[..len]);
        shown += &format!("{MARK}<{len} bytes, sha256 {hash:.16}>{}", &piece[len..]);
    }
    shown
}
