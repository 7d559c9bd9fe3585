//! Prints changes in data, one to a line.

use std::io::{self, Write};

use deltastore::Printable;
use deltastore::data::{Action, Change, DataDifference, Section, Subject, Value, changed_words};

use super::patch::Screen;
use crate::format;

/// Two strings longer than this are shown as one, with the changed words marked.
const LONG_TEXT: usize = 80;

/// Of such a string, this many characters are kept on each side of a change.
const SURROUNDINGS: usize = 80;

/// The file's name, and the member, sheet or table in it.
pub fn title(name: &[u8], section: &Section) -> String {
    match &section.member[..] {
        [] => format::name(name).to_string(),
        member => format!("{}: {}", format::name(name), Printable::text(member)),
    }
}

/// How the rows of a section were matched, if it is a table with any that differ.
pub fn matching(section: &Section) -> Option<String> {
    let has_rows = section
        .changes
        .iter()
        .any(|change| change.subject == Subject::Row && !change.cells.is_empty());
    let by = match &section.key[..] {
        // JSON has the key in each path.
        _ if !has_rows => return None,
        [] if matches!(section.format, "xlsx" | "ods") => return None,
        [] => "whole content".to_owned(),
        key => key.join(" and "),
    };
    Some(format!("rows matched by {by}"))
}

/// What a change is to, such as `row id=7` or `.items[2]`.
pub fn label(change: &Change) -> String {
    match change.subject {
        Subject::Value | Subject::Definition => change.place.clone(),
        subject => format!("{} {}", subject.name(), change.place).trim_end().to_owned(),
    }
}

/// Whether a section's strings are in quotes, to tell `"1"` from `1`.
pub fn is_typed(section: &Section, change: &Change) -> bool {
    matches!(section.format, "json" | "sqlite" | "parquet")
        && matches!(change.subject, Subject::Value | Subject::Row)
}

pub fn print(file: &DataDifference, screen: Screen, output: &mut impl Write) -> io::Result<()> {
    for section in &file.sections {
        let how = matching(section).map(|how| format!(" ({})", Printable::text(&how)));
        let heading = screen.paint(None, title(&file.name, section));
        writeln!(output, "{heading}{}", how.unwrap_or_default())?;
        for note in &section.notes {
            writeln!(output, "  note: {}", Printable::text(note))?;
        }
        for change in &section.changes {
            writeln!(output, "{}", line(section, change, screen))?;
        }
        for name in &section.unread {
            writeln!(output, "? changed, and not compared: {}", safe(name))?;
        }
        screen.show(&section.patch, output)?;
        writeln!(output)?;
    }
    Ok(())
}

fn line(section: &Section, change: &Change, screen: Screen) -> String {
    let is_typed = is_typed(section, change);
    let is_prose = matches!(
        change.subject,
        Subject::Paragraph | Subject::Line | Subject::Cell | Subject::Output | Subject::Definition
    );
    let show = |value: &Value| match value {
        Value::Text(text) if !is_prose && (is_typed || needs_quotes(text)) => {
            safe(&format!("\"{}\"", text.replace('\\', "\\\\").replace('"', "\\\"")))
        }
        other => safe(other.as_str()),
    };
    let both = |old: &Option<Value>, new: &Option<Value>| match (old, new) {
        (Some(Value::Text(old)), Some(Value::Text(new))) if change.subject == Subject::Output => {
            if old == new {
                safe(new)
            } else {
                format!("{} -> {}", safe(old), safe(new))
            }
        }
        (Some(Value::Text(old)), Some(Value::Text(new)))
            if is_prose || old.len().min(new.len()) > LONG_TEXT =>
        {
            marked(old, new, screen)
        }
        (Some(old), Some(new)) => {
            let [old, new] =
                [(b'-', old), (b'+', new)].map(|(sign, it)| screen.paint(Some(sign), show(it)));
            format!("{old} -> {new}")
        }
        _ => old.iter().chain(new).map(show).collect(),
    };
    // The label has the key already.
    let cells =
        change.cells.iter().filter(|cell| !section.key.iter().any(|it| *it == *cell.column));
    let cells = cells.map(|cell| format!("{}={}", safe(&cell.column), both(&cell.old, &cell.new)));
    let details = both(&change.old, &change.new) + &cells.collect::<Vec<_>>().join(", ");
    let text = safe(&label(change)) + if details.is_empty() { "" } else { ": " } + &details;
    match change.action {
        Action::Added => screen.paint(Some(b'+'), format!("+ {text}")),
        Action::Removed => screen.paint(Some(b'-'), format!("- {text}")),
        _ => format!("~ {text}"),
    }
}

fn needs_quotes(text: &str) -> bool {
    text.is_empty() || text.trim() != text || text.contains([',', '"']) || text.contains("->")
}

fn safe(text: &str) -> String {
    match text.bytes().all(|byte| matches!(byte, b' '..=b'~')) {
        true => text.to_owned(),
        false => {
            Printable::text(&text.replace('\n', "\\n").replace('\r', "\\r").replace('\t', "\\t"))
                .to_string()
        }
    }
}

/// One text, with `[-what went-]{+what came+}` as in `git diff --word-diff`.
fn marked(old: &str, new: &str, screen: Screen) -> String {
    let (mut text, mut done) = (String::new(), 0);
    for [was, is] in changed_words(old, new) {
        text += &safe(&abridged(&new[done..is.start], [done > 0, true], SURROUNDINGS));
        if !was.is_empty() {
            text += &screen.paint(Some(b'-'), format!("[-{}-]", safe(&old[was])));
        }
        done = is.end;
        if !is.is_empty() {
            text += &screen.paint(Some(b'+'), format!("{{+{}+}}", safe(&new[is])));
        }
    }
    text + &safe(&abridged(&new[done..], [true, false], SURROUNDINGS))
}

/// Unchanged text, less all but so many characters at each end that is beside a change.
pub fn abridged(text: &str, [keeps_start, keeps_end]: [bool; 2], kept: usize) -> String {
    if text.chars().nth(3 * kept).is_none() {
        return text.to_owned();
    }
    let start = text.char_indices().nth(kept).filter(|_| keeps_start).map_or(0, |(at, _)| at);
    let end = text.char_indices().nth_back(kept).filter(|_| keeps_end);
    format!("{}…{}", &text[..start], &text[end.map_or(text.len(), |(at, _)| at)..])
}
