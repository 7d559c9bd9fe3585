//! Finds the lines of a text that match a regular expression.
//!
//! Trying each line in turn is slow. As in ripgrep, a looser form of the pattern runs over many
//! lines at once, and the pattern itself only over the lines where that stops.

use std::ops::Range;

use memchr::{memchr, memrchr};
use regex_automata::Input;
use regex_automata::meta::Regex;
use regex_syntax::ParserBuilder;
use regex_syntax::hir::{
    Class, ClassBytes, ClassBytesRange, ClassUnicode, ClassUnicodeRange, Hir, HirKind, Look,
};

use super::respell;
use crate::error::{Error, Result};
use crate::text;

/// Longest line that is shown whole, in bytes.
const LONG_LINE: usize = 2000;

/// Of a longer line, this many bytes are shown on each side of a match.
const SURROUNDINGS: usize = 60;

/// Most bytes of the match itself that are shown there.
const LONG_MATCH: usize = 400;

/// Longest line that is copied, to mend its encoding or to respell it. A longer one is searched as
/// it is. JSON is often one line, so this is as large as memory comfortably allows.
const COPIED_UP_TO: usize = 64 << 20;

/// A line that matches, or the surroundings of one match in a long line.
pub(super) struct Shown<'a> {
    pub text: &'a [u8],
    /// Whether the line goes on before `text`, and after it.
    pub is_cut: [bool; 2],
    /// Where in the line `text` starts.
    pub column: usize,
}

/// A clone has its own scratch space, so threads do not wait for each other.
#[derive(Clone)]
pub(crate) struct Pattern {
    /// For one line without its end.
    exact: Regex,
    /// Matches within every line that `exact` matches, and never across a line end.
    loose: Regex,
}

impl Pattern {
    pub(crate) fn new(pattern: &str, is_fixed: bool, ignore_case: bool) -> Result<Pattern> {
        let refuse = |cause: &dyn std::fmt::Display| {
            let hint = "-F searches for the text as it is; docs.rs/regex has the syntax";
            Error::invalid(format!("cannot use the pattern `{pattern}`: {cause}"), hint)
        };
        let parse = |pattern: &str| {
            let source = if is_fixed { regex_syntax::escape(pattern) } else { pattern.to_owned() };
            let mut parser = ParserBuilder::new().utf8(false).case_insensitive(ignore_case).build();
            parser.parse(&source).map_err(|error| match &error {
                regex_syntax::Error::Parse(error) => refuse(error.kind()),
                regex_syntax::Error::Translate(error) => refuse(error.kind()),
                other => refuse(other),
            })
        };
        let mut exact = parse(pattern)?;
        // A pattern that was pasted from a decomposed text should find the composed spelling too.
        if let Some(Ok(composed)) = respell::composed(pattern).as_deref().map(parse) {
            exact = Hir::alternation(vec![exact, composed]);
        }
        let Some(loose) = loosen(exact.clone()) else {
            let cause = format!("the pattern `{pattern}` holds a line end, which no line does");
            return Err(Error::invalid(cause, "join alternatives with |"));
        };
        let build = |hir: &Hir| {
            let built =
                Regex::builder().configure(Regex::config().utf8_empty(false)).build_from_hir(hir);
            built.map_err(|_| refuse(&"it is too large"))
        };
        Ok(Pattern { exact: build(&exact)?, loose: build(&loose)? })
    }

    /// Calls `found` for what matches in some whole lines, with the offset of the line.
    pub(super) fn search(&self, lines: &[u8], found: &mut dyn FnMut(usize, Shown<'_>)) {
        let is_ascii = lines.is_ascii();
        // What is not UTF-8 has to be mended, line by line, before the pattern can tell.
        let is_utf8 = is_ascii || str::from_utf8(lines).is_ok();
        let next_match = |from: usize| {
            let input = Input::new(lines).range(from..).earliest(true);
            self.loose.search_half(&input).map(|end| end.offset())
        };
        let next_respelling =
            |from: usize| respell::find(&lines[from..], is_ascii).map(|at| from + at);
        // Only the lines with one of these two places in them are looked at.
        let mut places =
            if is_utf8 { [next_match(0), next_respelling(0)] } else { [Some(0), None] };
        let mut start = 0;
        while let Some(&inside) = places.iter().flatten().min() {
            start += memrchr(b'\n', &lines[start..inside]).map_or(0, |end| end + 1);
            if start == lines.len() {
                return;
            }
            let end = memchr(b'\n', &lines[inside..]).map_or(lines.len(), |end| inside + end);
            let line = &lines[start..end];
            let line = line.strip_suffix(b"\r").unwrap_or(line);
            let is_respelled = !is_utf8 || places[1].is_some_and(|place| place <= end);
            let mut found = |shown: Shown<'_>| found(start, shown);
            match is_respelled && line.len() <= COPIED_UP_TO {
                true => self.search_both_spellings(&text::mend(line), &mut found),
                false => self.search_line(line, &mut found),
            }
            start = (end + 1).min(lines.len());
            if start == lines.len() {
                return;
            } else if !is_utf8 {
                places[0] = Some(start);
                continue;
            }
            places[0] =
                places[0].and_then(|it| if it < start { next_match(start) } else { Some(it) });
            places[1] =
                places[1].and_then(|it| if it < start { next_respelling(start) } else { Some(it) });
        }
    }

    /// Searches a line as it is written, and as it [reads](respell).
    fn search_both_spellings(&self, line: &str, found: &mut dyn FnMut(Shown<'_>)) {
        let Some(plain) = respell::plainly(line) else {
            return self.search_line(line.as_bytes(), found);
        };
        if line.len() <= LONG_LINE {
            if self.exact.is_match(line) || self.exact.is_match(&plain) {
                found(Shown { text: line.as_bytes(), is_cut: [false; 2], column: 0 });
            }
            return;
        }
        // The excerpts of a long line come from one spelling, so that none is shown twice.
        let count = |text: &str| self.exact.find_iter(text).count();
        self.search_line(if count(&plain) > count(line) { &plain } else { line }.as_bytes(), found);
    }

    fn search_line(&self, line: &[u8], found: &mut dyn FnMut(Shown<'_>)) {
        if line.len() <= LONG_LINE {
            if self.exact.is_match(line) {
                found(Shown { text: line, is_cut: [false; 2], column: 0 });
            }
            return;
        }
        let mut shown_up_to = None;
        for hit in self.exact.find_iter(line) {
            if shown_up_to < Some(hit.end()) {
                let Range { start, end } = surroundings(line, hit.range());
                let is_cut = [start > 0, end < line.len()];
                found(Shown { text: &line[start..end], is_cut, column: start });
                shown_up_to = Some(end.max(hit.end()));
            }
        }
    }
}

fn surroundings(line: &[u8], hit: Range<usize>) -> Range<usize> {
    let is_inside_char = |at: &usize| line.get(*at).is_some_and(|byte| byte & 0xc0 == 0x80);
    let boundary = |at: usize| at + (at..at + 3).take_while(is_inside_char).count();
    let end = hit.end.min(hit.start + LONG_MATCH) + SURROUNDINGS;
    boundary(hit.start.saturating_sub(SURROUNDINGS))..boundary(end.min(line.len()))
}

/// Makes [`Pattern::loose`], unless the pattern spells out a line end. The parser bounds the depth.
fn loosen(pattern: Hir) -> Option<Hir> {
    let all = |parts: Vec<Hir>| parts.into_iter().map(loosen).collect::<Option<Vec<_>>>();
    Some(match pattern.into_kind() {
        HirKind::Literal(literal) if literal.0.contains(&b'\n') => return None,
        HirKind::Literal(literal) => Hir::literal(literal.0),
        HirKind::Class(Class::Unicode(mut class)) => {
            class.difference(&ClassUnicode::new([ClassUnicodeRange::new('\n', '\n')]));
            Hir::class(Class::Unicode(class))
        }
        HirKind::Class(Class::Bytes(mut class)) => {
            class.difference(&ClassBytes::new([ClassBytesRange::new(b'\n', b'\n')]));
            Hir::class(Class::Bytes(class))
        }
        HirKind::Look(Look::Start | Look::StartLF) => Hir::look(Look::StartLF),
        HirKind::Look(Look::End | Look::EndLF) => Hir::look(Look::EndCRLF),
        // Word boundaries would keep the fastest engines from text that is not ASCII.
        HirKind::Look(_) | HirKind::Empty => Hir::empty(),
        HirKind::Repetition(mut repetition) => {
            repetition.sub = Box::new(loosen(*repetition.sub)?);
            Hir::repetition(repetition)
        }
        HirKind::Capture(capture) => loosen(*capture.sub)?,
        HirKind::Concat(parts) => Hir::concat(all(parts)?),
        HirKind::Alternation(parts) => Hir::alternation(all(parts)?),
    })
}
