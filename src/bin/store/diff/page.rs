//! Draws a diff as one HTML page, with the old side on the left and the new on the right.

use bstr::ByteSlice;
use deltastore::data::{Action, Change, Section, Subject, Value, changed_words};
use deltastore::{Printable, Side};

use super::data_text::{self, abridged};
use super::patch::{self, Line};
use super::summary::Summary;
use crate::format::{self, count};
use crate::html::{self, escape};

/// Most rows and bytes on a page. A browser takes long over more, and nobody reads them.
const MAX_ROWS: usize = 20_000;
const MAX_BYTES: usize = 32 << 20;

/// Unchanged characters that are kept on each side of a change in a very long text.
const SURROUNDINGS: usize = 300;

pub struct Page {
    /// What the two sides are called, as HTML.
    sides: [String; 2],
    body: String,
    rows: usize,
    left_out: u64,
}

impl Page {
    pub fn new(sides: &[Side; 2]) -> Page {
        let sides = sides.each_ref().map(|side| text(&super::sides::describe(side)));
        Page { sides, body: String::new(), rows: 0, left_out: 0 }
    }

    pub fn finish(self, summary: &Summary) -> String {
        let Page { sides: [old, new], body, left_out, .. } = self;
        let heading = if body.is_empty() && summary.left_out == 0 {
            "No changes".to_owned()
        } else {
            summary.to_string()
        };
        let rest = match left_out {
            0 => String::new(),
            more => format!(" The page is full, and leaves out {}.", count(more, "row")),
        };
        let body = format!("<h1>{heading}</h1>\n<p>From {old} to {new}.{rest}</p>\n{body}");
        html::page(&format!("{old}: what changed"), include_str!("page.css"), &body)
    }

    pub fn add_patch(&mut self, name: &[u8], patch: &[u8]) {
        self.body += &format!("<section><h2>{}</h2>", escape(format::name(name)));
        self.lines(patch);
        self.body += "</section>\n";
    }

    pub fn add(&mut self, name: &[u8], section: &Section) {
        let title = escape(Printable::text(&data_text::title(name, section)));
        self.body += &format!("<section><h2>{title}</h2>");
        for note in data_text::matching(section).iter().chain(&section.notes) {
            let (first, rest) = note.split_at_checked(1).unwrap_or(("", note));
            self.body += &format!("<p>{}.</p>", text(&(first.to_uppercase() + rest)));
        }
        if !section.changes.is_empty() {
            let has_cells = section.changes.iter().any(|change| !change.cells.is_empty());
            let column = if has_cells { r#"<th class="column">"# } else { "" };
            let [old, new] = &self.sides;
            self.body += &format!(
                r#"<table><thead><tr><th class="place">{column}<th>{old}<th>{new}<tbody>"#
            );
            for change in &section.changes {
                self.change(change, has_cells, data_text::is_typed(section, change));
            }
            self.body += "</table>";
        }
        for name in &section.unread {
            if self.has_room(1) {
                self.body += &format!("<p>Changed, and not compared: {}</p>", text(name));
            }
        }
        self.lines(&section.patch);
        self.body += "</section>\n";
    }

    fn has_room(&mut self, rows: usize) -> bool {
        let has_room = self.rows < MAX_ROWS && self.body.len() < MAX_BYTES;
        self.rows += rows;
        self.left_out += if has_room { 0 } else { rows as u64 };
        has_room
    }

    /// One row for a value, or one for each cell.
    fn change(&mut self, change: &Change, has_cells: bool, is_typed: bool) {
        let rows = change.cells.len().max(1);
        if !self.has_room(rows) {
            return;
        }
        let values = |old: &Option<Value>, new: &Option<Value>| {
            let spelled = [old, new].map(|value| match value.as_ref()? {
                Value::Text(text) if is_typed => Some(format!("\"{text}\"")),
                other => Some(other.as_str().to_owned()),
            });
            side_by_side(spelled.each_ref().map(Option::as_deref)).concat()
        };
        let label = text(&data_text::label(change));
        self.body += &format!("\n<tr><th rowspan=\"{rows}\">{label}");
        let cells = change.cells.iter().map(|cell| {
            format!(r#"<td class="column">{}{}"#, text(&cell.column), values(&cell.old, &cell.new))
        });
        self.body += &cells.collect::<Vec<_>>().join("<tr>");
        if change.cells.is_empty() {
            let whole = match change.action {
                _ if change.old.is_some() || change.new.is_some() => {
                    values(&change.old, &change.new)
                }
                Action::Added => side_by_side([None, Some(&named(change))]).concat(),
                Action::Changed => side_by_side([Some(&*named(change)); 2]).concat(),
                _ => side_by_side([Some(&named(change)), None]).concat(),
            };
            self.body += &format!("{}{whole}", if has_cells { "<td>" } else { "" });
        }
    }

    fn lines(&mut self, patch: &[u8]) {
        let mut lines = patch::lines(patch).filter(|line| line.sign != Some(b'\\')).peekable();
        while let Some(Line { text: line, .. }) = lines.next_if(|line| line.sign.is_none()) {
            if !["diff ", "--- ", "+++ ", "index "].iter().any(|it| line.starts_with_str(it)) {
                self.body += &format!("<p>{}</p>", escape(Printable::text(line)));
            }
        }
        if lines.peek().is_none() {
            return;
        }
        let [old, new] =
            self.sides.each_ref().map(|side| format!(r#"<th class="number"><th>{side}"#));
        self.body += &format!(r#"<table class="lines"><thead><tr>{old}{new}<tbody>"#);
        let mut numbers = [0; 2];
        while let Some(&Line { sign, text: line }) = lines.peek() {
            let mut all = |sign: u8| {
                let same = std::iter::from_fn(|| lines.next_if(|line| line.sign == Some(sign)));
                same.map(|line| &line.text[1..]).collect::<Vec<_>>()
            };
            if sign == Some(b'@') {
                lines.next();
                numbers = first_numbers(line);
                if self.has_room(0) {
                    self.body += r#"<tr><td class="gap" colspan="4">"#;
                }
            } else if let Some(b'-' | b'+') = sign {
                let sides = [all(b'-'), all(b'+')];
                for at in 0..sides[0].len().max(sides[1].len()) {
                    self.line(
                        sides.each_ref().map(|side| side.get(at).copied()),
                        true,
                        &mut numbers,
                    );
                }
            } else {
                lines.next();
                self.line([line.get(1..); 2], false, &mut numbers);
            }
        }
        self.body += "</table>";
    }

    fn line(&mut self, sides: [Option<&[u8]>; 2], differs: bool, numbers: &mut [u64; 2]) {
        if !self.has_room(1) {
            return;
        }
        let sides = sides.map(|line| line.map(format::with_tabs));
        let sides = sides.each_ref().map(Option::as_deref);
        let same = |line: Option<&str>| {
            format!("<td>{}", text(&abridged(line.unwrap_or_default(), [true; 2], SURROUNDINGS)))
        };
        let cells = if differs { side_by_side(sides) } else { sides.map(same) };
        self.body += "\n<tr>";
        for ((cell, line), number) in cells.iter().zip(sides).zip(numbers) {
            let shown = line.map(|_| number.to_string()).unwrap_or_default();
            *number += u64::from(line.is_some());
            self.body += &format!(r#"<td class="number">{shown}{cell}"#);
        }
    }
}

/// What stands for something that came or went and has no value, such as a column.
fn named(change: &Change) -> String {
    if change.subject == Subject::Row { String::new() } else { change.place.clone() }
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
fn side_by_side(sides: [Option<&str>; 2]) -> [String; 2] {
    let changed = sides[0].zip(sides[1]).map(|(old, new)| changed_words(old, new));
    [(0, "old", "del"), (1, "new", "ins")].map(|(side, class, tag)| {
        let Some(whole) = sides[side] else { return "<td>".to_owned() };
        let (mut cell, mut done) = (format!(r#"<td class="{class}">"#), 0);
        let Some(changed) = &changed else { return cell + &text(whole) };
        for range in changed.iter().map(|pair| pair[side].clone()) {
            cell += &text(&abridged(&whole[done..range.start], [true; 2], SURROUNDINGS));
            done = range.end;
            if !range.is_empty() {
                cell += &format!("<{tag}>{}</{tag}>", text(&whole[range]));
            }
        }
        cell + &text(&abridged(&whole[done..], [true; 2], SURROUNDINGS))
    })
}

/// A user's text as HTML, in which tabs and line ends stay what they are.
fn text(text: &str) -> String {
    let escaped = |part: &str| {
        let words = part.strip_suffix(['\t', '\n']).unwrap_or(part);
        escape(Printable::text(words)) + &part[words.len()..]
    };
    text.split_inclusive(['\t', '\n']).map(escaped).collect()
}
