//! Counts the changes of a diff, for its last line and the head of its page.

use std::collections::BTreeMap;
use std::fmt;

use deltastore::data::{Action, Section, Subject};
use serde_json::{Value, json};

use super::patch;
use crate::format::count;

#[derive(Default)]
pub struct Summary {
    changes: BTreeMap<(Subject, Action), u64>,
    /// Lines added and removed in plain diffs, and plain diffs that have no lines.
    lines: [u64; 2],
    others: u64,
    uncompared: u64,
    /// Things that changed and were not compared, and sections whose order changed.
    unread: u64,
    reordered: u64,
    /// The changes that `--only` held back.
    pub left_out: u64,
}

impl Summary {
    pub fn add(&mut self, section: &Section) {
        for change in &section.changes {
            *self.changes.entry((change.subject, change.action)).or_default() += 1;
        }
        self.uncompared += u64::from(section.past_limit);
        self.unread += section.unread.len() as u64;
        self.reordered += u64::from(section.reordered);
        self.add_patch(&section.patch);
    }

    /// Whether anything was shown or named.
    pub fn has_differences(&self) -> bool {
        let counts = [
            self.lines[0],
            self.lines[1],
            self.others,
            self.uncompared,
            self.unread,
            self.reordered,
        ];
        !self.changes.is_empty() || counts.iter().any(|&count| count > 0)
    }

    pub fn add_patch(&mut self, patch: &[u8]) {
        let before = self.lines;
        for line in patch::lines(patch) {
            self.lines[0] += u64::from(line.sign == Some(b'+'));
            self.lines[1] += u64::from(line.sign == Some(b'-'));
        }
        self.others += u64::from(!patch.is_empty() && self.lines == before);
    }

    pub fn to_json(&self) -> Value {
        let total = |action: Action| -> u64 {
            self.changes.iter().filter(|((_, it), _)| *it == action).map(|(_, count)| count).sum()
        };
        json!({
            "added": total(Action::Added),
            "removed": total(Action::Removed),
            "changed": total(Action::Changed),
            "not_compared": self.unread + self.uncompared,
            "left_out": self.left_out,
            "text": self.to_string(),
        })
    }
}

impl fmt::Display for Summary {
    /// Such as `1 column added; 2 rows added, 1 removed, 3 changed`.
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let changes =
            self.changes.iter().map(|((it, action), &count)| (it.name(), action.name(), count));
        let rest = [
            ("line", "added", self.lines[0]),
            ("line", "removed", self.lines[1]),
            ("file", "changed in other ways", self.others),
            ("file", "not compared", self.uncompared),
            ("part", "changed and not compared", self.unread),
            ("other difference", "left out by --only", self.left_out),
        ];
        let mut last = None;
        for (noun, verb, number) in changes.chain(rest).filter(|(_, _, number)| *number > 0) {
            match last.replace(noun) {
                Some(last) if last == noun => {
                    write!(f, ", {} {verb}", indicatif::HumanCount(number))?
                }
                Some(_) => write!(f, "; {} {verb}", count(number, noun))?,
                None => write!(f, "{} {verb}", count(number, noun))?,
            }
        }
        f.write_str(match (last, self.reordered) {
            (None, 0) => "No changes in the data",
            (None, _) => "Only the order changed",
            (_, 0) => "",
            _ => "; the order changed",
        })
    }
}
