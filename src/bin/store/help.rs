//! Lays the help out for a screen: the commands in groups, and every line within the width.
//!
//! The parser could wrap its own tables, but not the examples, whose explanations must stay in
//! their column too.

use std::io::{self, IsTerminal};
use std::process::{Command, Stdio};

use clap::error::ErrorKind;

use crate::context::{Context, Globals, USAGE};

/// The commands under each heading. Any other is listed last.
const GROUPS: [(&str, &[&str]); 4] = [
    ("Commands:", &["add", "cat", "pack", "status", "restore"]),
    ("History:", &["log", "ls", "diff", "grep", "table", "serve", "tag"]),
    ("Copies:", &["push", "pull", "import", "passwd"]),
    ("Upkeep:", &["stats", "verify", "forget", "purge"]),
];

/// Least room that is worth wrapping an explanation in. With less, it goes below its subject.
const NARROWEST: usize = 24;

/// Prints the help that a parser's `error` stands for, and gives the exit code. Any other error
/// is reported, and ends the program.
pub fn show(error: &clap::Error) -> u8 {
    let text = || wrap(&group(&error.render().to_string()), width());
    match error.kind() {
        ErrorKind::DisplayHelp => {
            let context = Context::new(Globals::default());
            let context = context.paged(std::env::args_os().all(|word| word != "--no-pager"));
            let outcome = context.print(|output| output.write_all(text().as_bytes()));
            context.finish(outcome)
        }
        ErrorKind::DisplayHelpOnMissingArgumentOrSubcommand => {
            eprint!("{}", text());
            USAGE
        }
        _ => error.exit(),
    }
}

/// The columns of the terminal, or 80.
pub fn width() -> usize {
    let of_terminal = || {
        let terminal =
            std::fs::File::open("/dev/tty").ok().filter(|_| io::stdout().is_terminal())?;
        let size = Command::new("stty").arg("size").stdin(terminal).stderr(Stdio::null()).output();
        String::from_utf8(size.ok()?.stdout).ok()?.split_whitespace().nth(1)?.parse().ok()
    };
    let chosen = std::env::var("COLUMNS").ok().and_then(|columns| columns.parse().ok());
    chosen.or_else(of_terminal).filter(|&width| width > 0).unwrap_or(80).max(NARROWEST + 12)
}

/// Splits the list of commands, if the help has one, into groups.
fn group(help: &str) -> String {
    let Some((before, (list, after))) =
        help.split_once("Commands:\n").and_then(|it| Some((it.0, it.1.split_once("\n\n")?)))
    else {
        return help.to_owned();
    };
    let (mut text, mut lines) = (before.to_owned(), Vec::from_iter(list.lines()));
    for (heading, names) in GROUPS {
        text += heading;
        for name in names {
            let line = lines.extract_if(.., |line| line.split_whitespace().next() == Some(name));
            text.extend(line.flat_map(|line| ["\n", line]));
        }
        text += "\n\n";
    }
    format!("{text}Other:\n{}\n\n{after}", lines.join("\n"))
}

fn wrap(help: &str, width: usize) -> String {
    let is_prose = |line: &str| !line.is_empty() && !line.starts_with(' ') && !line.ends_with(':');
    let lines = Vec::from_iter(help.lines());
    let mut text = String::new();
    for paragraph in lines.chunk_by(|one, next| is_prose(one) && is_prose(next)) {
        let line = paragraph.join(" ");
        // In a table, the explanation follows the last run of spaces.
        let column = line.trim_end().rfind("  ").map_or(0, |at| at + 2);
        let (subject, explanation) = line.split_at(column);
        match subject.chars().count() {
            _ if line.chars().count() <= width => text += &line,
            indent if indent + NARROWEST <= width => fill(&mut text, subject, explanation, width),
            _ => {
                text.extend([subject.trim_end(), "\n"]);
                fill(&mut text, "        ", explanation, width);
            }
        }
        text.push('\n');
    }
    text
}

/// Appends `start` and then `words`, which keep to the column where `start` ends.
fn fill(text: &mut String, start: &str, words: &str, width: usize) {
    let indent = start.chars().count();
    let mut used = indent;
    *text += start;
    for word in words.split_whitespace() {
        let len = word.chars().count();
        if used > indent && used + 1 + len > width {
            *text += &format!("\n{:indent$}", "");
            used = indent;
        } else if used > indent {
            text.push(' ');
            used += 1;
        }
        *text += word;
        used += len;
    }
}
