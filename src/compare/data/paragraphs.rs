//! Compares the text of two documents, paragraph by paragraph.

use super::report::{Change, Subject, Value};
use super::sequence;

/// Each is placed by its number among those with text: on the new side, unless it was removed.
pub(super) fn compare(old: &[String], new: &[String]) -> Vec<Change> {
    let likeness = |was: usize, is: usize| {
        sequence::shared(old[was].split_whitespace(), new[is].split_whitespace())
    };
    let mut changes = Vec::new();
    for hunk in sequence::hunks(old.iter(), new.iter()) {
        for [was, is] in sequence::align(&sequence::indexes(&hunk), likeness) {
            let number = is.or(was).unwrap_or(0) + 1;
            let texts = [was.map(|at| &old[at]), is.map(|at| &new[at])];
            if texts[0] != texts[1] {
                let values = texts.map(|text| text.cloned().map(Value::Text));
                changes.push(Change::of_values(Subject::Paragraph, number.to_string(), values));
            }
        }
    }
    changes
}
