//! `--only`: keeps some kinds of change, and counts the rest.

use deltastore::ObjectId;
use deltastore::data::{Action, DataDifference, Section};

#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
pub enum Only {
    Added,
    Removed,
    Changed,
}

/// With no kinds named, all are wanted.
pub fn wants(only: &[Only], action: Action) -> bool {
    only.is_empty()
        || only.contains(&match action {
            Action::Added => Only::Added,
            Action::Removed => Only::Removed,
            _ => Only::Changed,
        })
}

/// What happened to a whole file, given its old id and its new.
pub fn action_of(old: Option<ObjectId>, new: Option<ObjectId>) -> Action {
    match (old, new) {
        (None, _) => Action::Added,
        (_, None) => Action::Removed,
        _ => Action::Changed,
    }
}

/// Removes the changes that are not wanted, and gives their number. What was not compared stays,
/// since it could hold a change of any kind.
pub fn filter(only: &[Only], file: &mut DataDifference) -> u64 {
    let (action, mut left_out) = (action_of(file.old, file.new), 0);
    if action != Action::Changed && !wants(only, action) {
        let sections = std::mem::take(&mut file.sections);
        return sections.iter().map(|section| section.changes.len().max(1) as u64).sum();
    }
    for section in &mut file.sections {
        let before = section.changes.len();
        section.changes.retain(|change| wants(only, change.action));
        left_out += (before - section.changes.len()) as u64;
        if !wants(only, Action::Changed) {
            left_out += u64::from(std::mem::take(&mut section.reordered));
        }
    }
    file.sections.retain(Section::has_differences);
    left_out
}
