//! Follows the lines that match a pattern through the versions of a file.
//!
//! Each version is laid beside the one after it, and only the lines that [differ](changed) are
//! searched. Matches elsewhere are carried over, so the work of the pattern grows with the
//! changes and not with the versions. [`runs`] turns the comings and goings into runs.

mod changed;
mod pattern;
mod respell;
mod runs;
#[cfg(test)]
mod tests;
mod texts;

use std::ops::Deref;
use std::sync::Arc;

pub(crate) use pattern::Pattern;
pub(crate) use runs::{Run, joined};

use self::runs::{Hit, Line, Runs};
pub(crate) use self::texts::Missed;
use self::texts::Texts;
pub(crate) use super::read::Flaw;
use super::read::{Format, Opening, Room};
use crate::disk::{Content, Scratch};

/// Searches consecutive versions, from the newest back, since packs are quickest read that way.
pub(crate) struct Search<'a> {
    pattern: &'a Pattern,
    scratch: Scratch<'a>,
    runs: Runs,
    /// The last version that was given, unless it had to be searched whole.
    text: Option<Text>,
    /// The matches in that version, in order.
    hits: Vec<Hit>,
}

/// The text of a version: its content, less any byte-order mark.
struct Text {
    content: Arc<Content>,
    start: usize,
}

impl Deref for Text {
    type Target = [u8];

    fn deref(&self) -> &[u8] {
        &self.content[self.start..]
    }
}

impl<'a> Search<'a> {
    pub(crate) fn new(pattern: &'a Pattern, scratch: Scratch<'a>) -> Self {
        Search { pattern, scratch, runs: Runs::default(), text: None, hits: Vec::new() }
    }

    /// Takes the version before the last one given. `version` is its index among all of them.
    pub(crate) fn step_back(&mut self, version: usize, content: &Arc<Content>) -> Vec<Missed> {
        if Format::of_binary(content).is_some() {
            return self.search_whole(version, content);
        }
        let text = match texts::recode(content) {
            Ok(Some(text)) => Text { content: Arc::new(Content::Heap(text)), start: 0 },
            Ok(None) => {
                let start = content.len() - crate::text::unmarked(content).len();
                Text { content: Arc::clone(content), start }
            }
            Err(_) => return self.search_whole(version, content),
        };
        let missed = Missed::if_binary(b"", &text);
        self.search_changes(version, text);
        Vec::from_iter(missed)
    }

    pub(crate) fn has_matches(&self) -> bool {
        !self.hits.is_empty()
    }

    /// The runs, given the index of the oldest version that was searched.
    pub(crate) fn finish(mut self, oldest: usize) -> Vec<Run> {
        self.runs.leave(&self.hits, oldest);
        self.runs.finished()
    }

    /// Searches the lines that differ from the later version, and carries over the other hits.
    fn search_changes(&mut self, version: usize, text: Text) {
        let Search { pattern, runs, .. } = self;
        let (mut hits, mut gone) = (Vec::with_capacity(self.hits.len()), Vec::new());
        let later = self.text.take();
        if later.is_none() {
            gone = std::mem::take(&mut self.hits);
        }
        let (mut waiting, mut ends) = (&self.hits[..], (0, 0));
        // Takes the later version's hits that lie before an offset.
        let mut before = |offset: usize| {
            let count = waiting.iter().take_while(|hit| hit.at < offset).count();
            waiting.split_off(..count).unwrap_or_default()
        };
        // An unchanged stretch starts at `from` in the later version, and at `to` in this one.
        let moved = |(from, to)| move |hit: &Hit| Hit { at: hit.at - from + to, ..*hit };
        changed::lines(later.as_deref().unwrap_or_default(), &text, |was, is| {
            hits.extend(before(was.start).iter().map(moved(ends)));
            gone.extend(before(was.end));
            pattern.search(&text[is.clone()], &mut |at, shown| {
                hits.push(runs.enter(Line::new(b"", shown), is.start + at, version));
            });
            ends = (was.end, is.end);
        });
        hits.extend(before(usize::MAX).iter().map(moved(ends)));
        runs.leave(&gone, version + 1);
        (self.text, self.hits) = (Some(text), hits);
    }

    /// Searches all of a version that has to be opened first, which costs more than the search.
    fn search_whole(&mut self, version: usize, content: &[u8]) -> Vec<Missed> {
        let Search { pattern, runs, scratch, .. } = self;
        let mut hits = Vec::new();
        let mut search = |member: &[u8], text: &[u8]| {
            pattern.search(text, &mut |_, shown| {
                hits.push(runs.enter(Line::new(member, shown), hits.len(), version));
            })
        };
        let room = Room::new(*scratch, content.len());
        let missed = Texts::visit_all(content, Opening::new(&room), &mut search);
        runs.leave(&self.hits, version + 1);
        (self.text, self.hits) = (None, hits);
        missed
    }
}
