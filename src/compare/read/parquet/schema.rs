//! Names and describes the columns of a file, and writes nested values as JSON.
//!
//! Each field that holds values is a column of its own, such as `address.city`. If it is inside
//! lists, its cell is a list of lists that deep.

use super::meaning::Meaning;
use crate::codec::parquet::footer::{Footer, Leaf, Repetition};
use crate::codec::parquet::thrift::Value;
use crate::codec::{Parsed, require};
use crate::compare::read::{Budget, Read};
use crate::text;

pub(crate) struct Field {
    pub name: String,
    /// Such as `optional list of optional date`.
    pub definition: String,
    pub(super) meaning: Meaning,
    /// For each definition level below the highest: how many lists have an item at that level, and
    /// what stands for the absent rest.
    absences: Vec<(u8, String)>,
    lists: u8,
}

/// What a group of fields is said to be.
fn annotation(element: Value<'_>) -> Option<String> {
    let logical = element.field(10).and_then(|logical| logical.fields().next());
    Some(match (logical.map(|(id, _)| id), element.count(6)) {
        (Some(2), _) | (None, Some(1 | 2)) => "map".to_owned(),
        (Some(3), _) | (None, Some(3)) => "list".to_owned(),
        (id, _) => format!("group of type {}", id?),
    })
}

impl Field {
    pub(super) fn of(footer: &Footer<'_>, leaf: &Leaf, budget: &mut Budget) -> Read<Field> {
        let parent = |&at: &usize| Some(footer.fields[at].parent).filter(|&it| it > 0);
        let path = Vec::from_iter(std::iter::successors(Some(leaf.field), parent));
        let path = Vec::from_iter(path.iter().rev().map(|&at| &footer.fields[at]));
        let meaning = Meaning::of(footer.fields[leaf.field].element, leaf.shape.kind);
        let (mut names, mut words, mut absences, mut lists) = (vec![], vec![], vec![], 0);
        // The annotation of the field just outside, and whether that only wraps a list's item.
        let (mut around, mut is_item) = (None::<String>, false);
        for (place, field) in path.iter().enumerate() {
            let name =
                text::mend(field.element.field(4).and_then(Value::binary).unwrap_or_default());
            budget.add_value(8 * name.len(), 200)?;
            let is_repeated = field.repetition == Repetition::Repeated;
            let is_wrapper = is_repeated && matches!(around.as_deref(), Some("list" | "map"));
            if is_repeated {
                absences.push((lists, "[]".to_owned()));
                lists += 1;
                words.extend((!is_wrapper).then(|| "list of".to_owned()));
            } else if field.repetition == Repetition::Optional {
                // If a field further in can be null too, the two nulls must not look the same.
                let mut inside = path[place + 1..].iter().map(|it| it.repetition);
                let next = inside.find(|&it| it != Repetition::Required);
                let named = || serde_json::json!({ &*name: null }).to_string();
                let is_ambiguous = next == Some(Repetition::Optional);
                absences.push((lists, if is_ambiguous { named() } else { "null".to_owned() }));
                words.push("optional".to_owned());
            }
            names.extend((!is_wrapper && !is_item).then_some(name));
            let is_list = around.as_deref() == Some("list");
            is_item = is_wrapper && is_list && field.element.count(5) == Some(1);
            around = annotation(field.element).filter(|_| !is_wrapper && place + 1 < path.len());
            match &around {
                Some(annotation) => words.push(format!("{annotation} of")),
                None if !is_wrapper && place + 1 < path.len() => words.push("group of".to_owned()),
                None => {}
            }
        }
        words.push(meaning.describe(footer.fields[leaf.field].element, leaf.shape.kind));
        Ok(Field { name: names.join("."), definition: words.join(" "), meaning, absences, lists })
    }
}

/// Writes the brackets, commas and nulls around the values of one cell.
pub(super) struct ListWriter<'f> {
    field: &'f Field,
    open: u8,
}

impl<'f> ListWriter<'f> {
    pub(super) fn new(field: &'f Field) -> Self {
        ListWriter { field, open: 0 }
    }

    /// Starts an entry with these levels. Returns whether a value must follow.
    pub(super) fn begin(&mut self, [repeats, defined]: [u8; 2], out: &mut String) -> Parsed<bool> {
        let absence = self.field.absences.get(usize::from(defined));
        let depth = absence.map_or(self.field.lists, |(lists, _)| *lists);
        require(repeats <= self.open.min(depth), "an entry continues a list that is not there")?;
        out.extend((repeats..self.open).map(|_| ']'));
        out.extend((repeats > 0).then_some(','));
        out.extend((repeats..depth).map(|_| '['));
        out.extend(absence.map(|(_, text)| &**text));
        self.open = depth;
        Ok(absence.is_none())
    }

    pub(super) fn finish(self, out: &mut String) {
        out.extend((0..self.open).map(|_| ']'));
    }
}
