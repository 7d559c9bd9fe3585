//! Draws a diff in HTML, with the old side on the left and the new on the right.

use std::ops::Range;

use bstr::ByteSlice;
use deltastore::Side;
use deltastore::data::{Action, Change, Section, Subject, Value, changed_words};

use super::data_text::{self, abridged};
use super::patch::{self, Line};
use super::summary::Summary;
use crate::format::{self, count};
use crate::html::{self, Html, markup, text};

pub const STYLE: &str = include_str!("page.css");

/// Most rows and bytes on a page. A browser takes long over more, and nobody reads them.
const MAX_ROWS: usize = 20_000;
const MAX_BYTES: usize = 32 << 20;

/// Unchanged characters that are kept on each side of a change in a very long text.
const SURROUNDINGS: usize = 300;

pub struct Page {
    /// What the two sides are called.
    sides: [String; 2],
    /// The rows that are drawn. A note counts as one.
    window: Range<usize>,
    pub body: Html,
    /// The rows so far, whether or not they were drawn.
    pub rows: usize,
    /// The rows in the window or after it that were not drawn.
    left_out: u64,
    /// The size of the rows that were drawn.
    bytes: usize,
}

impl Page {
    pub fn new(sides: &[Side; 2]) -> Page {
        Page::of_rows(sides.each_ref().map(super::sides::describe), 0..MAX_ROWS)
    }

    /// A page that draws only some rows of the diff.
    pub fn of_rows(sides: [String; 2], window: Range<usize>) -> Page {
        Page { sides, window, body: Html::default(), rows: 0, left_out: 0, bytes: 0 }
    }

    pub fn heading(&self, summary: &Summary) -> String {
        if self.rows == 0 && summary.left_out == 0 {
            "No changes".to_owned()
        } else {
            summary.to_string()
        }
    }

    /// Whether it has stopped drawing rows, even those in its window.
    pub fn is_full(&self) -> bool {
        self.bytes >= MAX_BYTES
    }

    /// The diff as a file that stands alone.
    pub fn finish(self, summary: &Summary) -> String {
        let [old, new] = &self.sides;
        let rest = match self.left_out {
            0 => String::new(),
            more => format!(" The page is full, and leaves out {}.", count(more, "row")),
        };
        let body = markup! {
            main(class="broad diff") {
                h1 : self.heading(summary);
                p : format!("From {old} to {new}.{rest}");
                : &self.body;
            }
        };
        html::page(&format!("{old}: what changed"), &[STYLE], Html::default(), body)
    }

    pub fn add_patch(&mut self, name: &[u8], patch: &[u8]) {
        let before = self.rows;
        let lines = self.lines(patch);
        self.add_section(&format::name(name).to_string(), lines, before);
    }

    pub fn add(&mut self, name: &[u8], section: &Section) {
        let (before, mut content) = (self.rows, Html::default());
        let has_cells = section.changes.iter().any(|change| !change.cells.is_empty());
        for note in data_text::matching(section).iter().chain(&section.notes) {
            content.push(self.row(1, || markup! { p : html::sentence(note); }));
        }
        let rows = Html::from_iter(section.changes.iter().map(|it| {
            self.row(it.cells.len().max(1), || {
                change(it, has_cells, data_text::is_typed(section, it))
            })
        }));
        if !rows.is_empty() {
            content.push(markup! {
                table {
                    thead { tr {
                        th(class="place");
                        @ if has_cells { th(class="column"); }
                        @ for side in &self.sides { th : side; }
                    } }
                    tbody : rows;
                }
            });
        }
        for name in &section.unread {
            content.push(
                self.row(1, || markup! { p { : "Changed, and not compared: "; : text(name); } }),
            );
        }
        content.push(self.lines(&section.patch));
        self.add_section(&data_text::title(name, section), content, before);
    }

    /// A section is left out if all its rows are. One that has none counts as a row itself.
    fn add_section(&mut self, title: &str, content: Html, rows_before: usize) {
        let section = || markup! { section { h2 : title; : &content; } };
        let section = match self.rows == rows_before {
            true => self.row(1, section),
            false if content.is_empty() => return,
            false => section(),
        };
        self.body.push(section);
    }

    /// Counts some rows that belong together, and draws them if they start in the window.
    fn row(&mut self, rows: usize, draw: impl FnOnce() -> Html) -> Html {
        let first = self.rows;
        self.rows += rows;
        if !self.window.contains(&first) || self.is_full() {
            self.left_out += if first < self.window.start { 0 } else { rows as u64 };
            return Html::default();
        }
        let drawn = draw();
        self.bytes += drawn.len();
        drawn
    }

    fn lines(&mut self, patch: &[u8]) -> Html {
        let (mut notes, mut rows, mut numbers) = (Html::default(), Html::default(), [0; 2]);
        let mut lines = patch::lines(patch).filter(|line| line.sign != Some(b'\\')).peekable();
        while let Some(Line { text: line, .. }) = lines.next_if(|line| line.sign.is_none()) {
            if !["diff ", "--- ", "+++ ", "index "].iter().any(|it| line.starts_with_str(it)) {
                notes.push(self.row(1, || markup! { p : text(line); }));
            }
        }
        while let Some(&Line { sign, text: line }) = lines.peek() {
            let mut all = |sign: u8| {
                let same = std::iter::from_fn(|| lines.next_if(|line| line.sign == Some(sign)));
                same.map(|line| &line.text[1..]).collect::<Vec<_>>()
            };
            if sign == Some(b'@') {
                lines.next();
                numbers = first_numbers(line);
                rows.push(self.row(0, || markup! { tr { td(class="gap", colspan="4"); } }));
            } else if let Some(b'-' | b'+') = sign {
                let sides = [all(b'-'), all(b'+')];
                for at in 0..sides[0].len().max(sides[1].len()) {
                    let pair = sides.each_ref().map(|side| side.get(at).copied());
                    rows.push(self.line(pair, true, &mut numbers));
                }
            } else {
                lines.next();
                rows.push(self.line([line.get(1..); 2], false, &mut numbers));
            }
        }
        markup! {
            : notes;
            @ if !rows.is_empty() {
                table(class="lines") {
                    thead { tr { @ for side in &self.sides { th(class="number"); th : side; } } }
                    tbody : rows;
                }
            }
        }
    }

    fn line(&mut self, sides: [Option<&[u8]>; 2], differs: bool, numbers: &mut [u64; 2]) -> Html {
        let shown = [0, 1].map(|side| sides[side].map(|_| numbers[side]));
        (0..2).for_each(|side| numbers[side] += u64::from(sides[side].is_some()));
        self.row(1, || {
            let sides = sides.map(|line| line.map(format::with_tabs));
            let sides = sides.each_ref().map(Option::as_deref);
            let same = |line: Option<&str>| markup! { td : unchanged(line.unwrap_or_default()); };
            let cells = if differs { side_by_side(sides) } else { sides.map(same) };
            markup! {
                tr {
                    @ for (number, cell) in shown.into_iter().zip(cells) {
                        td(class="number") : number;
                        : cell;
                    }
                }
            }
        })
    }
}

/// One row for a value, or one for each cell.
fn change(change: &Change, has_cells: bool, is_typed: bool) -> Html {
    let values = |old: &Option<Value>, new: &Option<Value>| {
        let spelled = [old, new].map(|value| match value.as_ref()? {
            Value::Text(text) if is_typed => Some(format!("\"{text}\"")),
            other => Some(other.as_str().to_owned()),
        });
        side_by_side(spelled.each_ref().map(Option::as_deref))
    };
    let cells = change.cells.iter().map(|cell| (&*cell.column, values(&cell.old, &cell.new)));
    let mut rows = Vec::from_iter(cells);
    if rows.is_empty() {
        let whole = match change.action {
            _ if change.old.is_some() || change.new.is_some() => values(&change.old, &change.new),
            Action::Added => side_by_side([None, Some(named(change))]),
            Action::Changed => side_by_side([Some(named(change)); 2]),
            _ => side_by_side([Some(named(change)), None]),
        };
        rows.push(("", whole));
    }
    markup! {
        @ for (at, (column, [old, new])) in rows.iter().enumerate() {
            tr {
                @ if at == 0 { th(rowspan=rows.len()) : text(&data_text::label(change)); }
                @ if has_cells { td(class="column") : text(column); }
                : old;
                : new;
            }
        }
    }
}

/// What stands for something that came or went and has no value, such as a column.
fn named(change: &Change) -> &str {
    if change.subject == Subject::Row { "" } else { &change.place }
}

/// The two starts in a line such as `@@ -12,7 +12,8 @@`.
fn first_numbers(header: &[u8]) -> [u64; 2] {
    let mut spans = header.split_str(" ").skip(1);
    [(); 2].map(|()| {
        let start = spans.next().and_then(|span| span.get(1..)?.split_str(",").next());
        start.and_then(|digits| digits.to_str().ok()?.parse().ok()).unwrap_or(0)
    })
}

/// The two table cells, with the words that differ marked if there are both.
fn side_by_side(sides: [Option<&str>; 2]) -> [Html; 2] {
    let changed = sides[0].zip(sides[1]).map(|(old, new)| changed_words(old, new));
    [(0, "old"), (1, "new")].map(|(side, class)| {
        let Some(whole) = sides[side] else { return markup! { td; } };
        let Some(changed) = &changed else { return markup! { td(class=class) : text(whole); } };
        let (mut cell, mut done) = (Html::default(), 0);
        for range in changed.iter().map(|pair| pair[side].clone()) {
            let (before, words) =
                (unchanged(&whole[done..range.start]), text(&whole[range.clone()]));
            done = range.end;
            cell.push(markup! {
                : before;
                @ if !words.is_empty() {
                    @ if side == 0 { del : words; } else { ins : words; }
                }
            });
        }
        markup! { td(class=class) { : cell; : unchanged(&whole[done..]); } }
    })
}

fn unchanged(words: &str) -> String {
    text(&abridged(words, [true; 2], SURROUNDINGS))
}
