//! Finds the words that changed in a paragraph, a cell or a line.

use std::ops::Range;

use super::sequence;

/// Of texts longer than this, only the ends that agree are set aside.
const LONGEST: usize = 4 << 20;

/// The byte ranges in which two texts differ, in order: each of `old`, with what `new` has in its
/// place. They are whole words, numbers or signs, and one of a pair may be empty.
///
/// ```
/// let changed = deltastore::data::changed_words("due on 3 May", "due on 14 May");
/// assert_eq!(changed, [[7..8, 7..9]]);
/// ```
pub fn changed_words(old: &str, new: &str) -> Vec<[Range<usize>; 2]> {
    if old.len().max(new.len()) > LONGEST {
        return Vec::from_iter((old != new).then(|| middle(old, new)));
    }
    let starts = [old, new].map(word_starts);
    let [old_words, new_words] = [(old, &starts[0]), (new, &starts[1])]
        .map(|(text, starts)| starts.windows(2).map(move |ends| &text[ends[0]..ends[1]]));
    let mut changed: Vec<[Range<usize>; 2]> = Vec::new();
    for hunk in sequence::hunks(old_words, new_words) {
        let [before, after] = [(hunk.before, &starts[0]), (hunk.after, &starts[1])]
            .map(|(words, starts)| starts[words.start as usize]..starts[words.end as usize]);
        match changed.last_mut() {
            // A phrase reads better as one change than word by word.
            Some([was, is]) if &old[was.end..before.start] == " " => {
                (was.end, is.end) = (before.end, after.end);
            }
            _ => changed.push([before, after]),
        }
    }
    changed
}

fn middle(old: &str, new: &str) -> [Range<usize>; 2] {
    let agreed = |(one, other): (char, char)| (one == other).then(|| one.len_utf8());
    let start = old.chars().zip(new.chars()).map_while(agreed).sum();
    let ends = old[start..].chars().rev().zip(new[start..].chars().rev());
    let end: usize = ends.map_while(agreed).sum();
    [start..old.len() - end, start..new.len() - end]
}

/// Where each word starts, and then the end of the text.
fn word_starts(text: &str) -> Vec<usize> {
    // Chinese and Japanese have no spaces, so each of their characters stands alone.
    let is_letter = |c: char| c.is_alphanumeric() && !('\u{2e80}'..'\u{a000}').contains(&c);
    let is_digit_at = |at: usize| text.as_bytes().get(at).is_some_and(u8::is_ascii_digit);
    let (mut starts, mut in_word) = (Vec::new(), false);
    for (at, c) in text.char_indices() {
        let is_point = c == '.' && is_digit_at(at.wrapping_sub(1)) && is_digit_at(at + 1);
        let is_part = is_letter(c) || is_point;
        starts.extend((!(in_word && is_part)).then_some(at));
        in_word = is_part;
    }
    starts.push(text.len());
    starts
}
