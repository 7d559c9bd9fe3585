//! Follows the drawing instructions of a page, and gathers the text that they show into lines.
//!
//! A PDF has no lines or spaces, only strings at positions. A string that starts on another
//! baseline starts a new line, and one that starts some way past the end of the last gets a space.

use foldhash::HashMap;
use lopdf::content::{Content, Operation};
use lopdf::{Dictionary, Object, Stream};

use super::font::Font;
use super::matrix::Matrix;
use super::objects::{self, Objects, Page};
use super::others::OtherObjects;
use crate::compare::read::document::{Paragraph, Story};
use crate::compare::read::{Budget, Flaw, Read};

/// Most forms (pieces of a page that can be drawn many times) inside one another.
const MAX_NESTED_FORMS: usize = 16;

/// A file may draw forms this many times, and once more for each of its bytes. Forms that each draw
/// the next one twice would otherwise take for ever.
const FREE_FORM_DRAWS: usize = 100_000;

/// Most graphics states that may be saved at once.
const MAX_SAVED_STATES: usize = 10_000;

/// A gap between strings that is wider than this share of the font's size is a space, and a step
/// up or down that is higher than this one is a new line. Kerning and superscripts stay below them.
const SPACE: f32 = 0.15;
const NEW_LINE: f32 = 0.6;

/// The operators that only choose colours, the look of lines and text, or mark up structure.
const LAYOUT_OPERATORS: [&str; 28] = [
    "g", "G", "rg", "RG", "k", "K", "cs", "CS", "sc", "SC", "scn", "SCN", "w", "J", "j", "M", "d",
    "ri", "i", "gs", "Tr", "Ts", "ET", "BMC", "EMC", "MP", "BX", "EX",
];

/// The operators that outline a shape. It is only a drawing once it is filled or stroked.
const PATH_OPERATORS: [&str; 9] = ["m", "l", "c", "v", "y", "h", "re", "W", "W*"];

/// `lopdf` stops without a word at an instruction that it cannot parse. This made-up operator is
/// put last, and if it is reached then all was read.
const END_MARK: &str = "endOfContent";

/// The part of the graphics state that bears on where text goes.
#[derive(Clone, Copy)]
struct State {
    to_page: Matrix,
    /// An index into [`PageText::fonts`].
    font: Option<usize>,
    size: f32,
    leading: f32,
    letter_spacing: f32,
    word_spacing: f32,
    stretch: f32,
}

/// Reads pages one after another, and keeps the fonts that they share.
pub(super) struct PageText<'o> {
    objects: &'o Objects,
    fonts: Vec<Font<'o>>,
    /// The index of each font, by the address of its dictionary.
    font_places: HashMap<*const Dictionary, usize>,
    form_draws_left: usize,
    has_pictures: bool,
    has_unknown_codes: bool,
    has_unread_content: bool,
}

/// The reading of one page.
struct Pen<'p, 'o> {
    shared: &'p mut PageText<'o>,
    story: &'p mut Story,
    others: &'p mut OtherObjects<'o>,
    budget: &'p mut Budget,
    state: State,
    saved: Vec<State>,
    /// Where the next character goes, and where its line of the text object began.
    cursor: Matrix,
    line_start: Matrix,
    /// The line so far, and the place on the page where it ends.
    line: String,
    line_end: [f32; 2],
    /// The path that has been outlined and not yet painted.
    path: Vec<u8>,
}

impl<'o> PageText<'o> {
    pub(super) fn new(objects: &'o Objects, file_len: usize) -> Self {
        let form_draws_left = FREE_FORM_DRAWS + file_len;
        let (fonts, font_places, [has_pictures, has_unknown_codes, has_unread_content]) =
            Default::default();
        PageText {
            objects,
            form_draws_left,
            fonts,
            font_places,
            has_pictures,
            has_unknown_codes,
            has_unread_content,
        }
    }

    pub(super) fn read(
        &mut self,
        page: &Page<'o>,
        story: &mut Story,
        others: &mut OtherObjects<'o>,
        budget: &mut Budget,
    ) -> Read<()> {
        let (objects, start) = (self.objects, Matrix::IDENTITY);
        let state = State {
            to_page: start,
            font: None,
            size: 1.0,
            leading: 0.0,
            letter_spacing: 0.0,
            word_spacing: 0.0,
            stretch: 1.0,
        };
        let (saved, line, line_end, path) = Default::default();
        let mut pen = Pen {
            shared: self,
            story,
            others,
            budget,
            state,
            saved,
            cursor: start,
            line_start: start,
            line,
            line_end,
            path,
        };
        let contents = objects.get(page.dictionary, "Contents");
        let streams = objects.items(contents).chain([contents]).flat_map(Object::as_stream);
        pen.run(&streams.collect::<Vec<_>>(), page.resources, 0)?;
        pen.end_line()
    }

    /// As [`Document::blind_spots`](crate::compare::read::document::Document::blind_spots).
    pub(super) fn blind_spots(&self) -> Vec<&'static str> {
        let spots = [
            (self.has_pictures, "has pictures, and any text in those is not read"),
            (
                self.has_unknown_codes,
                "has text in a font that does not say which characters it draws",
            ),
            (self.has_unread_content, "has a page that cannot be read to its end"),
        ];
        spots.into_iter().filter_map(|(has, spot)| has.then_some(spot)).collect()
    }

    fn font(&mut self, font: &'o Dictionary, budget: &mut Budget) -> Read<usize> {
        if let Some(&place) = self.font_places.get(&std::ptr::from_ref(font)) {
            return Ok(place);
        }
        self.font_places.insert(font, self.fonts.len());
        self.fonts.push(Font::load(self.objects, font, budget)?);
        Ok(self.fonts.len() - 1)
    }
}

impl<'o> Pen<'_, 'o> {
    /// Follows the instructions in some streams, which are inside `depth` forms.
    fn run(
        &mut self,
        streams: &[&Stream],
        resources: Option<&'o Dictionary>,
        depth: usize,
    ) -> Read<()> {
        self.others.note_resources(resources);
        let mut source = Vec::new();
        for stream in streams {
            self.budget.count(16, 0)?;
            match objects::inflate(stream, self.budget)? {
                Some(plain) => {
                    self.budget.borrow(2 * (source.len() + plain.len()))?;
                    source.extend(plain.iter().chain(b"\n"));
                }
                None => self.keep_unparsed(&stream.content)?,
            }
        }
        source.extend(END_MARK.as_bytes());
        // Instructions are parsed one at a time, so the longest one decides the memory.
        self.budget.borrow(source.len() + most_operands(&source) * objects::TOKEN_MEMORY)?;
        let mut is_complete = false;
        for operation in Content::decode_iter(&source).map_while(Result::ok) {
            self.budget.count(1, 0)?;
            is_complete = operation.operator == END_MARK;
            if !is_complete {
                self.follow(&operation, resources, depth)?;
            }
        }
        if is_complete { Ok(()) } else { self.keep_unparsed(&source) }
    }

    fn keep_unparsed(&mut self, source: &[u8]) -> Read<()> {
        self.shared.has_unread_content = true;
        self.story.unread.item("instructions that cannot be read", self.budget)?.add(source);
        Ok(())
    }

    fn follow(
        &mut self,
        operation: &Operation,
        resources: Option<&'o Dictionary>,
        depth: usize,
    ) -> Read<()> {
        let (operator, operands) = (&*operation.operator, &operation.operands[..]);
        let number = |at: usize| operands.get(at).and_then(|it| it.as_float().ok()).unwrap_or(0.0);
        match operator {
            "q" if self.saved.len() == MAX_SAVED_STATES => {
                return Err(Flaw::not_valid("PDF", "it saves too many states"));
            }
            "q" => self.saved.push(self.state),
            "Q" => self.state = self.saved.pop().unwrap_or(self.state),
            "cm" => self.state.to_page = Matrix::of(operands).then(self.state.to_page),
            "Tc" => self.state.letter_spacing = number(0),
            "Tw" => self.state.word_spacing = number(0),
            "Tz" => self.state.stretch = number(0) / 100.0,
            "TL" => self.state.leading = number(0),
            "Tf" => {
                let font = self.resource(resources, "Font", operands).as_dict().ok();
                self.state.font =
                    font.map(|font| self.shared.font(font, self.budget)).transpose()?;
                self.state.size = number(1);
            }
            "BT" | "Tm" => {
                self.line_start = Matrix::of(operands);
                self.move_line(0.0, 0.0);
            }
            "Td" => self.move_line(number(0), number(1)),
            "TD" => {
                self.state.leading = -number(1);
                self.move_line(number(0), number(1));
            }
            "Tj" | "TJ" => self.show(operands)?,
            "T*" | "'" | "\"" => {
                self.move_line(0.0, -self.state.leading);
                // The last of these has two spacings before its string.
                self.show(&operands[if operator == "\"" { operands.len().min(2) } else { 0 }..])?;
            }
            "Do" => {
                self.draw_object(self.resource(resources, "XObject", operands), resources, depth)?
            }
            _ => self.keep_drawing(operator, operands)?,
        }
        Ok(())
    }

    /// The font or the picture that the first operand names.
    fn resource(
        &self,
        resources: Option<&'o Dictionary>,
        kind: &str,
        operands: &[Object],
    ) -> &'o Object {
        let objects = self.shared.objects;
        let list = resources.and_then(|resources| objects.get(resources, kind).as_dict().ok());
        let name = operands.first().and_then(|name| name.as_name().ok());
        list.zip(name).map_or(&Object::Null, |(list, name)| objects.get(list, name))
    }

    fn move_line(&mut self, x: f32, y: f32) {
        self.line_start = Matrix::shift(x, y).then(self.line_start);
        self.cursor = self.line_start;
    }

    fn advance(&mut self, distance: f32) {
        self.cursor = Matrix::shift(distance * self.state.stretch, 0.0).then(self.cursor);
    }

    /// Shows strings. A number between two moves the second back, in thousandths of the size.
    fn show(&mut self, operands: &[Object]) -> Read<()> {
        let place = self.cursor.then(self.state.to_page).rounded();
        self.story.unread.item("position of text", self.budget)?.add_context(place);
        let items = operands
            .iter()
            .flat_map(|it| it.as_array().map_or(std::slice::from_ref(it), |all| all));
        for item in items {
            match item {
                Object::String(codes, _) if !codes.is_empty() => self.show_string(codes)?,
                other => self.advance(-other.as_float().unwrap_or(0.0) / 1000.0 * self.state.size),
            }
        }
        Ok(())
    }

    fn show_string(&mut self, codes: &[u8]) -> Read<()> {
        self.separate()?;
        let code_len = self.state.font.map_or(1, |font| self.shared.fonts[font].code_len);
        let mut width = 0.0;
        for bytes in codes.chunks(code_len) {
            let code = bytes.iter().fold(0, |code, &byte| code << 8 | u16::from(byte));
            let mut font = self.state.font.map(|font| &mut self.shared.fonts[font]);
            width += font.as_ref().map_or(0.0, |font| font.width(code)) * self.state.size;
            width += self.state.letter_spacing
                + if bytes == b" " { self.state.word_spacing } else { 0.0 };
            let text = font.as_mut().map_or(Ok(""), |font| font.text(code, self.budget))?;
            self.budget.count(0, text.len())?;
            self.budget.grow(2 * text.len().max(3))?;
            if text.is_empty() {
                self.line.push(char::REPLACEMENT_CHARACTER);
                self.shared.has_unknown_codes = true;
                self.story.unread.item("text in a font without Unicode", self.budget)?.add(bytes);
            } else {
                self.line.push_str(text);
            }
        }
        self.advance(width);
        let [.., x, y] = self.cursor.then(self.state.to_page).0;
        self.line_end = [x, y];
        Ok(())
    }

    /// Starts a new line or adds a space, if the cursor is that far from the last string.
    fn separate(&mut self) -> Read<()> {
        let [a, b, _, _, x, y] = self.cursor.then(self.state.to_page).0;
        let (step_x, step_y) = (x - self.line_end[0], y - self.line_end[1]);
        // The step is measured along the direction of writing and across it, in sizes of the font.
        let unit = (a * a + b * b) * self.state.size.abs();
        let (along, across) = ((step_x * a + step_y * b) / unit, (step_y * a - step_x * b) / unit);
        // Where widths are guessed, a string that seems to overlap the last is a word of its own.
        let has_widths = self.state.font.is_some_and(|font| self.shared.fonts[font].has_widths);
        let is_apart = along > SPACE || along < if has_widths { -1.0 } else { -2.0 * SPACE };
        if across.abs() > NEW_LINE {
            self.end_line()?;
        } else if is_apart && !self.line.ends_with(' ') {
            self.line.push(' ');
        }
        Ok(())
    }

    fn end_line(&mut self) -> Read<()> {
        add_line(&std::mem::take(&mut self.line), self.story, self.budget)
    }

    /// Draws a picture, or a form, which has instructions of its own.
    fn draw_object(
        &mut self,
        object: &'o Object,
        resources: Option<&'o Dictionary>,
        depth: usize,
    ) -> Read<()> {
        let objects = self.shared.objects;
        self.others.note_drawn(object);
        let is_form = |stream: &&Stream| {
            objects.get(&stream.dict, "Subtype").as_name().is_ok_and(|it| it == b"Form")
        };
        let Some(form) = object.as_stream().ok().filter(is_form) else {
            self.shared.has_pictures = true;
            let item = self.story.unread.item("pictures", self.budget)?;
            return self.others.keep(
                object,
                item.add_context(self.state.to_page.rounded()),
                self.budget,
            );
        };
        if depth == MAX_NESTED_FORMS {
            return Err(Flaw::PastLimit(format!(
                "is past the limit of {MAX_NESTED_FORMS} forms inside one another"
            )));
        }
        let too_often =
            || Flaw::PastLimit("draws its forms too often for a file of its size".to_owned());
        self.shared.form_draws_left =
            self.shared.form_draws_left.checked_sub(1).ok_or_else(too_often)?;
        let outer = self.state;
        self.state.to_page =
            Matrix::of(objects.items(objects.get(&form.dict, "Matrix"))).then(outer.to_page);
        self.run(
            &[form],
            objects.get(&form.dict, "Resources").as_dict().ok().or(resources),
            depth + 1,
        )?;
        self.state = outer;
        Ok(())
    }

    /// Accounts for an instruction that shows no text.
    fn keep_drawing(&mut self, operator: &str, operands: &[Object]) -> Read<()> {
        if PATH_OPERATORS.contains(&operator) {
            self.budget.grow((self.path.len() + 32).saturating_sub(self.path.capacity()))?;
            self.path.extend(operator.bytes().chain(Matrix::of(operands).rounded()));
            return Ok(());
        } else if LAYOUT_OPERATORS.contains(&operator) {
            return Ok(());
        }
        let item = match operator {
            // The path was only for clipping.
            "n" => {
                self.path.clear();
                return Ok(());
            }
            "BDC" | "DP" => self.story.unread.item("marked content", self.budget)?,
            "BI" => {
                self.shared.has_pictures = true;
                self.story.unread.item("pictures", self.budget)?
            }
            _ => self.story.unread.item("drawings", self.budget)?.add(operator),
        };
        // A drawing moves with the text above it, so its place counts only if nothing else changed.
        item.add_context(&self.path).add_context(self.state.to_page.rounded());
        self.path.clear();
        let has_words =
            |it: &&Object| it.as_dict().is_ok_and(|it| it.has(b"ActualText") || it.has(b"Alt"));
        for operand in
            operands.iter().filter(|it| !matches!(operator, "BDC" | "DP") || has_words(it))
        {
            self.others.keep_direct(operand, item, self.budget)?;
        }
        Ok(())
    }
}

/// At least as many as the operands of any one instruction in `source`.
fn most_operands(source: &[u8]) -> usize {
    let (mut most, mut start, mut at) = (0, 0, 0);
    while at < source.len() {
        let word = &source[at..at + objects::word_len(&source[at..])];
        at += word.len();
        if word == b"BI" {
            // The data of a picture follows, which only a full parser can find the end of.
            break;
        } else if word.len() <= 3 && word[0].is_ascii_alphabetic() {
            most = most.max(objects::count_tokens(&source[start..at]));
            start = at;
        }
    }
    most.max(objects::count_tokens(&source[start..]))
}

fn add_line(line: &str, story: &mut Story, budget: &mut Budget) -> Read<()> {
    let mut text = String::with_capacity(line.len());
    for word in line.split_whitespace() {
        text.extend([if text.is_empty() { "" } else { " " }, word]);
    }
    if !text.is_empty() {
        budget.add_value(0, Paragraph::OVERHEAD)?;
        story.paragraphs.push(Paragraph { text, cell: None });
    }
    Ok(())
}

/// Adds a line such as `Insured: Yes` for each field of a form on the page that has an answer.
pub(super) fn add_answers(
    objects: &Objects,
    page: &Dictionary,
    story: &mut Story,
    budget: &mut Budget,
) -> Read<()> {
    for widget in objects.items(objects.get(page, "Annots")).flat_map(Object::as_dict) {
        budget.count(1, 0)?;
        // A field with several boxes keeps its name and its answer in their parent.
        let field =
            if widget.has(b"T") { Ok(widget) } else { objects.get(widget, "Parent").as_dict() };
        let text_of = |key: &str| match objects.get(field.as_ref().ok()?, key) {
            Object::Name(name) => Some(crate::text::mend(name).into_owned()),
            other => lopdf::decode_text_string(other).ok(),
        };
        if let (Some(name), Some(answer)) = (text_of("T"), text_of("V")) {
            budget.add_value(name.len() + answer.len(), 0)?;
            add_line(&format!("{name}: {answer}"), story, budget)?;
        }
    }
    Ok(())
}
