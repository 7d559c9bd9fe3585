//! Parses Git's config syntax: sections, keys, quoted values and comments.

use std::iter::Peekable;
use std::str::Chars;

/// The settings of one file. Includes are not followed, as Git does not follow
/// them for a repository's format either.
#[derive(Debug, Default)]
pub(crate) struct Config {
    /// `section.key` or `section.subsection.key`, in lower case but for a quoted subsection.
    settings: Vec<(String, String)>,
}

impl Config {
    /// The error is the number of the first line that makes no sense.
    pub(crate) fn parse(bytes: &[u8]) -> Result<Config, usize> {
        let text = String::from_utf8_lossy(bytes).replace("\r\n", "\n");
        let text = text.strip_prefix('\u{feff}').unwrap_or(&text);
        let mut chars = text.chars().peekable();
        match parse_settings(&mut chars) {
            Some(settings) => Ok(Config { settings }),
            None => {
                let read = text.chars().count() - chars.count();
                Err(1 + text.chars().take(read.saturating_sub(1)).filter(|&c| c == '\n').count())
            }
        }
    }

    /// The last value of a key, given in lower case.
    pub(crate) fn get(&self, key: &str) -> Option<&str> {
        self.settings.iter().rev().find(|(name, _)| name == key).map(|(_, value)| value.as_str())
    }

    /// Every key and value, in the order of the file.
    pub(crate) fn settings(&self) -> &[(String, String)] {
        &self.settings
    }

    pub(crate) fn is_true(&self, key: &str) -> bool {
        self.get(key).is_some_and(|value| {
            !["", "0", "false", "no", "off"].iter().any(|no| value.eq_ignore_ascii_case(no))
        })
    }

    /// The keys that are set in a section.
    pub(crate) fn keys<'a>(&'a self, section: &'a str) -> impl Iterator<Item = &'a str> {
        let names = self.settings.iter().map(|(name, _)| name);
        names.filter_map(move |name| name.strip_prefix(section)?.strip_prefix('.'))
    }
}

type Input<'a> = Peekable<Chars<'a>>;

fn parse_settings(input: &mut Input<'_>) -> Option<Vec<(String, String)>> {
    let mut settings = Vec::new();
    let mut section = String::new();
    while let Some(&next) = input.peek() {
        if next == '#' || next == ';' {
            input.find(|&c| c == '\n');
        } else if next.is_ascii_alphabetic() {
            let key = parse_name(input);
            settings.push((format!("{section}.{key}"), parse_value(input)?));
        } else if input.next()? == '[' {
            section = parse_section(input)?;
        } else if !next.is_ascii_whitespace() {
            return None;
        }
    }
    Some(settings)
}

/// A name in lower case; blanks after it are skipped.
fn parse_name(input: &mut Input<'_>) -> String {
    let part_of_name = |c: &char| c.is_ascii_alphanumeric() || matches!(c, '-' | '.');
    let name: String = std::iter::from_fn(|| input.next_if(part_of_name)).collect();
    while input.next_if(|c| matches!(c, ' ' | '\t')).is_some() {}
    name.to_ascii_lowercase()
}

fn parse_section(input: &mut Input<'_>) -> Option<String> {
    let mut section = parse_name(input);
    if input.next_if_eq(&'"').is_some() {
        section.push('.');
        loop {
            match input.next()? {
                '"' => break,
                '\n' => return None,
                '\\' => section.push(input.next()?),
                other => section.push(other),
            }
        }
    }
    // Each key repeats its section's name, so a long one would multiply the file's size.
    (input.next()? == ']' && section.len() <= 4096).then_some(section)
}

fn parse_value(input: &mut Input<'_>) -> Option<String> {
    if input.next_if_eq(&'=').is_none() {
        return matches!(input.peek(), None | Some('\n' | '#' | ';')).then(|| "true".to_owned());
    }
    let (mut value, mut kept, mut quoted) = (String::new(), 0, false);
    while let Some(next) = input.next_if(|&c| c != '\n' && (quoted || !matches!(c, '#' | ';'))) {
        match next {
            ' ' | '\t' if !quoted => {
                value.extend((!value.is_empty()).then_some(next));
                continue;
            }
            '"' => quoted = !quoted,
            '\\' => match input.next().unwrap_or('\n') {
                '\n' => {}
                'n' => value.push('\n'),
                't' => value.push('\t'),
                'b' => value.push('\u{8}'),
                literal @ ('"' | '\\') => value.push(literal),
                _ => return None,
            },
            other => value.push(other),
        }
        kept = value.len();
    }
    value.truncate(kept);
    (!quoted).then_some(value)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn reads_what_git_writes_and_people_type() {
        let text = "\u{feff}# note\r\n[Core]\r\n\tBare\r\n[remote \"A b\"] url = \" x;\"y \\\n z ; c\n\
                    [core]\nv = 0\nv = 1 \n";
        let config = Config::parse(text.as_bytes()).unwrap();
        assert!(config.is_true("core.bare"));
        assert_eq!(config.get("remote.A b.url"), Some(" x;y  z"));
        assert_eq!(config.get("core.v"), Some("1"));
    }

    #[test]
    fn a_bad_line_is_named() {
        assert_eq!(Config::parse(b"[core]\n\tbare = true\n\0\0\0").unwrap_err(), 3);
    }
}
