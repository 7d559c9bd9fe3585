//! Finds the references to cells in a spreadsheet's formula, so that they can be moved.

use std::fmt;

/// A reference such as `B7` or `$B$7`.
#[derive(Clone, Copy)]
pub(crate) struct Reference {
    /// From 0.
    pub column: u32,
    /// From 1.
    pub row: u64,
    /// A fixed column or row, marked with `$`, stays the same when the formula is copied.
    pub is_column_fixed: bool,
    pub is_row_fixed: bool,
}

impl Reference {
    pub(crate) fn parse(text: &str) -> Option<Reference> {
        let (is_column_fixed, text) = text.strip_prefix('$').map_or((false, text), |it| (true, it));
        let (letters, rest) =
            text.split_at(text.bytes().take_while(u8::is_ascii_uppercase).count());
        let (is_row_fixed, digits) = rest.strip_prefix('$').map_or((false, rest), |it| (true, it));
        if !(1..=3).contains(&letters.len()) || !digits.starts_with(|c| matches!(c, '1'..='9')) {
            return None;
        }
        let column = letters.bytes().fold(0, |sum, letter| sum * 26 + u32::from(letter - b'@')) - 1;
        Some(Reference { column, row: digits.parse().ok()?, is_column_fixed, is_row_fixed })
    }

    /// The reference after its formula is copied so many rows down and columns to the right.
    pub(crate) fn copied(mut self, rows: i64, columns: i32) -> Reference {
        if !self.is_row_fixed {
            self.row = self.row.saturating_add_signed(rows);
        }
        if !self.is_column_fixed {
            self.column = self.column.saturating_add_signed(columns);
        }
        self
    }
}

impl fmt::Display for Reference {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let [before_column, before_row] = [self.is_column_fixed, self.is_row_fixed]
            .map(|is_fixed| if is_fixed { "$" } else { "" });
        write!(f, "{before_column}{}{before_row}{}", column_letters(self.column), self.row)
    }
}

/// `A` for column 0, and `AA` for 26.
pub(crate) fn column_letters(column: u32) -> String {
    let before = (column / 26).checked_sub(1).map(column_letters).unwrap_or_default();
    format!("{before}{}", char::from(b'A' + (column % 26) as u8))
}

/// The formula with each reference replaced. `replace` is also told whether the reference is to
/// the formula's own sheet.
pub(crate) fn replace_references(
    formula: &str,
    mut replace: impl FnMut(Reference, bool) -> String,
) -> String {
    let (mut replaced, mut done, mut is_own_sheet) = (String::new(), 0, true);
    while done < formula.len() {
        let (before, rest) = formula.split_at(done);
        let token = first_token(rest);
        done += token.len();
        // `LOG10(` is a function, and `Q1!` is a sheet.
        match Reference::parse(token).filter(|_| !formula[done..].starts_with(['(', '!'])) {
            Some(reference) => {
                // The end of a range is on the sheet of its start.
                if !before.ends_with(':') && !before.ends_with(":.") {
                    is_own_sheet = before.ends_with("[.") || !before.ends_with(['!', '.']);
                }
                replaced += &replace(reference, is_own_sheet);
            }
            None => replaced += token,
        }
    }
    replaced
}

/// A word, a quoted text, or else one character.
fn first_token(text: &str) -> &str {
    let is_in_word = |c: char| c.is_alphanumeric() || matches!(c, '$' | '_');
    let len = match text.chars().next() {
        Some(quote @ ('"' | '\'')) => text[1..].find(quote).map(|at| at + 2),
        Some(first) if is_in_word(first) => text.find(|c| !is_in_word(c)),
        first => first.map(char::len_utf8),
    };
    &text[..len.unwrap_or(text.len())]
}

/// Spells an OpenDocument formula as Excel would: `=IF([.A1:.A2];[$S.B1])` as `=IF(A1:A2,S!B1)`.
/// A formula from Excel stays as it is, unless it has brackets or semicolons itself.
pub(crate) fn in_excel_style(formula: &str) -> String {
    let (mut styled, mut rest, mut in_brackets) = (String::new(), formula, false);
    while !rest.is_empty() {
        let token = first_token(rest);
        rest = &rest[token.len()..];
        match token {
            "[" | "]" => in_brackets = token == "[",
            ";" => styled.push(','),
            "." if in_brackets => {
                let has_sheet = styled.ends_with(|c: char| c.is_alphanumeric() || c == '\'');
                styled.extend(has_sheet.then_some('!'));
            }
            // The name of a sheet has a `$` before it.
            _ if in_brackets && rest.starts_with(['.', '\'']) => {
                styled += token.trim_start_matches('$')
            }
            _ => styled += token,
        }
    }
    styled
}
