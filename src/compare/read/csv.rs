//! Reads a table of separated values, and works out its separator and its quoting.

use csv_core::{ReadFieldResult, ReaderBuilder};

use super::table::{Table, most_common};
use super::{Budget, Flaw, Read};

/// The separators that are tried.
const SEPARATORS: [u8; 4] = *b"|,;\t";

/// Bytes at the start of a file from which its separator is judged.
const SAMPLE: usize = 256 << 10;

/// Stands for the separator of a table with one column. No text that is read has this byte.
const NO_SEPARATOR: u8 = 0;

/// How a file is written.
#[derive(Clone, Copy)]
pub(crate) struct Dialect {
    pub separator: u8,
    pub has_quotes: bool,
    /// Another separator that would fit the file as well.
    pub rival: Option<u8>,
    /// Whether the separator is a guess that the first line does not bear out. Then the file may
    /// have a title, but it may also have one column whose values hold that character.
    pub is_doubtful: bool,
}

impl Dialect {
    /// `suggested` is the separator that the file's name suggests, and `given` the user's.
    pub(crate) fn guess(text: &str, suggested: Option<u8>, given: Option<u8>) -> Dialect {
        let (declared, text) = split_declaration(text);
        let (separator, rival) = match given.or(declared) {
            Some(separator) => (separator, None),
            None => guess_separator(text, suggested),
        };
        let has_quotes = separator != b'\t' || tabs_have_quotes(text, suggested);
        let is_doubtful = given.or(declared).is_none()
            && !first_line_has(text, separator)
            && text.as_bytes().contains(&separator);
        Dialect { separator, has_quotes, rival, is_doubtful }
    }
}

fn first_line_has(text: &str, separator: u8) -> bool {
    text.trim_start_matches(['\r', '\n'])
        .lines()
        .next()
        .is_some_and(|line| line.as_bytes().contains(&separator))
}

/// Excel takes the separator from a first line such as `sep=;`.
fn split_declaration(text: &str) -> (Option<u8>, &str) {
    match text.as_bytes() {
        [b's', b'e', b'p', b'=', separator @ ..0x80, b'\r' | b'\n', ..] => {
            (Some(*separator), &text[5..])
        }
        _ => (None, text),
    }
}

/// How the start of a file looks when it is cut at one separator.
#[derive(Default)]
struct Fit {
    /// The number of cells in each row.
    widths: Vec<usize>,
    /// Whether some cell goes on after its closing quote, as when a file is cut in the wrong places.
    has_stray_quotes: bool,
}

impl Fit {
    fn of(text: &str, separator: u8, has_quotes: bool) -> Fit {
        let sample = &text.as_bytes()[..text.len().min(SAMPLE)];
        let (mut fit, mut width) = (Fit::default(), 0);
        // The sample may well end inside quotes, so an open quote is no error here.
        let _ = fields(sample, separator, has_quotes, |field| {
            width += 1;
            fit.widths.extend(field.is_last.then(|| std::mem::take(&mut width)));
            fit.has_stray_quotes |= has_quotes && field.has_text_after_quotes();
            Ok(())
        });
        if sample.len() < text.len() && fit.widths.len() > 1 {
            fit.widths.pop();
        }
        fit
    }

    /// The best reading: a file with tabs may have been written without quoting.
    fn best_of(text: &str, separator: u8) -> Fit {
        let unquoted = (separator == b'\t').then(|| Fit::of(text, separator, false));
        unquoted.filter(Fit::is_regular).unwrap_or_else(|| Fit::of(text, separator, true))
    }

    /// Whether every row has the same two or more cells.
    fn is_regular(&self) -> bool {
        self.widths
            .first()
            .is_some_and(|&first| first > 1 && self.widths.iter().all(|&it| it == first))
    }

    /// The commonest width above one, and the number of rows that have it.
    fn usual(&self) -> (usize, usize) {
        most_common(self.widths.iter().copied().filter(|&width| width > 1))
    }

    /// Whether enough rows agree, or else the first row and half of all are cut at all.
    fn is_plausible(&self) -> bool {
        let cut = self.widths.iter().filter(|&&width| width > 1).count();
        cut > 0
            && (4 * self.usual().1 >= self.widths.len()
                || self.cuts_first_row() && 2 * cut >= self.widths.len())
    }

    fn cuts_first_row(&self) -> bool {
        self.widths.first().is_some_and(|&width| width > 1)
    }

    /// Whether the first row could be a header: it is cut, and no row has more cells than it has.
    /// Rows may have fewer, as some programs leave out the empty cells at the end.
    fn first_row_covers_all(&self) -> bool {
        self.cuts_first_row() && self.widths.iter().max() == self.widths.first()
    }
}

/// The likeliest separator, and another if that fits equally well.
fn guess_separator(text: &str, suggested: Option<u8>) -> (u8, Option<u8>) {
    let has_decimal_commas = commas_are_all_inside_numbers(text);
    let mut ranked = Vec::new();
    for separator in SEPARATORS {
        let fit = Fit::best_of(text, separator);
        if !fit.is_plausible() || !fit.cuts_first_row() && is_punctuation(text, separator, &fit) {
            continue;
        }
        let (width, rows) = fit.usual();
        // The strongest evidence comes first. Many a `.csv` has semicolons, so of all the names
        // that one says least.
        let evidence = (
            !fit.has_stray_quotes,
            fit.is_regular(),
            fit.first_row_covers_all() && 2 * rows >= fit.widths.len(),
            rows,
            separator != b',' && suggested == Some(separator),
        );
        let preference = match separator {
            b'\t' => 3,
            b';' if has_decimal_commas => 2,
            b',' | b';' => 1,
            _ => 0,
        };
        ranked.push((evidence, (preference, width, separator == b','), separator));
    }
    ranked.sort_unstable();
    let Some((evidence, _, best)) = ranked.pop() else {
        let usual = suggested.unwrap_or(b',');
        return (if first_line_has(text, usual) { usual } else { NO_SEPARATOR }, None);
    };
    (best, ranked.pop().filter(|next| next.0 == evidence).map(|next| next.2))
}

/// Whether a character that the first line lacks is part of the values of a single column, as in
/// `Doe, Jane`, and not the separator of a table below a title.
fn is_punctuation(text: &str, separator: u8, fit: &Fit) -> bool {
    let sample = &text.as_bytes()[..text.len().min(SAMPLE)];
    let has_spaces =
        sample.windows(2).filter(|pair| pair[0] == separator).all(|pair| pair[1] == b' ');
    let below_title = fit.widths.iter().skip_while(|&&width| width == 1);
    has_spaces || 3 * below_title.clone().filter(|&&width| width == 1).count() > below_title.count()
}

fn commas_are_all_inside_numbers(text: &str) -> bool {
    let sample = &text.as_bytes()[..text.len().min(SAMPLE)];
    let below_header = sample.splitn(2, |&byte| byte == b'\n').nth(1).unwrap_or(sample);
    let mut commas = below_header.windows(3).filter(|around| around[1] == b',');
    commas.all(|around| around[0].is_ascii_digit() && around[2].is_ascii_digit())
}

/// Whether the quotes in a file with tabs enclose cells. In TSV proper they are text, but Excel
/// and Python quote a cell that holds a line end, and then the rows only line up with quoting.
fn tabs_have_quotes(text: &str, suggested: Option<u8>) -> bool {
    let lines_up =
        || Fit::of(text, b'\t', true).is_regular() && !Fit::of(text, b'\t', false).is_regular();
    text.contains('"') && (suggested == Some(b',') || lines_up()) && is_well_quoted(text, b'\t')
}

/// Whether each quote that opens a cell is closed at the end of that cell.
pub(crate) fn is_well_quoted(text: &str, separator: u8) -> bool {
    let mut has_stray_quotes = false;
    let check = |field: Field<'_>| {
        has_stray_quotes |= field.has_text_after_quotes();
        Ok(())
    };
    // Looking at the start is enough to tell how a program writes, and takes little memory.
    let sample = &text.as_bytes()[..text.len().min(SAMPLE)];
    let is_closed = fields(sample, separator, true, check).is_ok() || sample.len() < text.len();
    is_closed && !has_stray_quotes
}

/// Whether a text with no telling name is a table.
pub(super) fn is_table(text: &str) -> bool {
    let (separator, _) = guess_separator(text, None);
    let (fit, separator) = (Fit::best_of(text, separator), char::from(separator));
    let first_line = text.lines().next().unwrap_or_default();
    // Sentences have commas too, with a space after each.
    let is_prose = separator != '\t' && first_line.contains(&format!("{separator} "));
    fit.is_regular()
        && fit.widths.len() > 1
        && first_line.split(separator).all(|name| !name.is_empty())
        && !is_prose
}

pub(crate) fn read(text: &str, dialect: Dialect, budget: &mut Budget) -> Read<Table> {
    // DOS programs end a file with Ctrl-Z.
    let text = split_declaration(text.trim_end_matches('\u{1a}')).1;
    if let Some(at) = text.find('\0') {
        return Err(Flaw::not_valid("CSV", format_args!("byte {} is a NUL", at + 1)));
    }
    // There is room for one field as long as the file, or for a copy of the file without spaces.
    budget.borrow(2 * text.len())?;
    let unspaced = without_spaces(text, dialect);
    budget.reserve(unspaced.as_ref().map_or(0, String::len))?;
    let text = unspaced.as_deref().unwrap_or(text);
    let mut table = Table::default();
    fields(text.as_bytes(), dialect.separator, dialect.has_quotes, |field| {
        // Only ASCII was taken out of the text, so what is left is still UTF-8.
        let cell = str::from_utf8(field.text).unwrap_or_default();
        match cell.contains('\r') {
            true => table.push_cell(&cell.replace("\r\n", "\n").replace('\r', "\n"), budget)?,
            false => table.push_cell(cell, budget)?,
        }
        if field.is_last {
            table.end_row();
        }
        Ok(())
    })?;
    table.set_header(table.guess_header(), budget)?;
    Ok(table)
}

/// The text less the space after each separator, if every one outside quotes has one.
fn without_spaces(text: &str, dialect: Dialect) -> Option<String> {
    let separator = char::from(dialect.separator);
    let (mut plain, mut in_quotes, mut rest) = (String::new(), false, text.chars().peekable());
    while let Some(c) = rest.next() {
        in_quotes ^= c == '"' && dialect.has_quotes;
        plain.push(c);
        if c == separator && !in_quotes && !matches!(rest.peek(), None | Some('\r' | '\n')) {
            rest.next_if_eq(&' ')?;
        }
    }
    (separator != ' ' && plain.len() < text.len()).then_some(plain)
}

struct Field<'f> {
    /// Without its quotes.
    text: &'f [u8],
    /// As it is in the file, with the separator after it and any line ends around it.
    written: &'f [u8],
    is_last: bool,
}

impl Field<'_> {
    /// Whether it is written like `"a"b`.
    fn has_text_after_quotes(&self) -> bool {
        let without_end = &self.written[..self.written.len().saturating_sub(1)];
        let start = without_end.iter().take_while(|byte| matches!(byte, b'\r' | b'\n')).count();
        without_end[start..].starts_with(b"\"") && !without_end.ends_with(b"\"")
    }
}

fn fields(
    text: &[u8],
    separator: u8,
    has_quotes: bool,
    mut visit: impl FnMut(Field<'_>) -> Read<()>,
) -> Read<()> {
    let mut parser = ReaderBuilder::new().delimiter(separator).quoting(has_quotes).build();
    let (mut buffer, mut len, mut line) = (vec![0; 1 << 10], 0, 1);
    // A last line end finishes the last row, unless it is taken into an open quote.
    for input in [text, b"\n"] {
        let (mut start, mut done) = (0, 0);
        while done < input.len() {
            let (outcome, read, written) = parser.read_field(&input[done..], &mut buffer[len..]);
            (done, len) = (done + read, len + written);
            match outcome {
                ReadFieldResult::OutputFull => buffer.resize(2 * buffer.len(), 0),
                ReadFieldResult::Field { record_end: is_last } => {
                    visit(Field { text: &buffer[..len], written: &input[start..done], is_last })?;
                    (start, len, line) = (done, 0, parser.line());
                }
                ReadFieldResult::InputEmpty | ReadFieldResult::End => {}
            }
        }
    }
    match len {
        0 => Ok(()),
        _ => Err(Flaw::not_valid("CSV", format_args!("a quote near line {line} is never closed"))),
    }
}
