//! Reads the text of OpenDocument's documents and presentations.
//! Tracked changes are read as if they were accepted.

use super::package::Package;
use super::text::{StoryBuilder, check_box};
use super::xml::{Element, Verdict, Visitor};
use crate::compare::read::document::{Document, Story};
use crate::compare::read::{Budget, Read, Unread};

pub(super) fn read<'a>(
    package: &mut Package<'_, 'a>,
    format: &'static str,
    budget: &mut Budget,
) -> Read<Document<'a>> {
    let mut document = Document { format, ..Document::default() };
    for (name, path) in [("", "content.xml"), ("headers and footers", "styles.xml")] {
        if package.has(path) {
            let mut visitor =
                TextVisitor { text: StoryBuilder::named(name), ..TextVisitor::default() };
            package.read(path, &mut visitor, budget)?;
            document.stories.push(visitor.text.story);
            document.pages.append(&mut visitor.slides);
        }
    }
    Ok(document)
}

/// Reads the markup inside a paragraph, which spreadsheets have too.
pub(super) fn open_inline(
    element: &Element<'_>,
    text: &mut StoryBuilder,
    budget: &mut Budget,
) -> Read<Verdict> {
    match (element.prefix, element.name) {
        // These are about a comment or a picture, and no part of the sentence around it.
        ("dc" | "svg" | "meta", _) | (_, "tracked-changes" | "binary-data") => {
            return Ok(Verdict::Withheld);
        }
        _ if !text.is_in_paragraph() => return Ok(Verdict::Unknown),
        (_, "s") => text.put_repeated(" ", element.take_count("c"), budget)?,
        (_, "tab") => text.put("\t", budget)?,
        (_, "line-break") => text.put("\n", budget)?,
        // A field that shows a date is text, unlike the date of saving in the list of layout.
        (_, "date" | "creation-date" | "print-date" | "editing-cycles" | "editing-duration") => {
            true
        }
        _ => return Ok(Verdict::Unknown),
    };
    Ok(Verdict::Read)
}

/// A field of a form in Word's style, which keeps its answer in parameters and not as text.
#[derive(Default)]
struct FormField {
    is_check_box: bool,
    is_ticked: bool,
    entries: Vec<String>,
    chosen: usize,
}

#[derive(Default)]
struct TextVisitor {
    /// The story that is being read: the body, a slide, or a slide's notes.
    text: StoryBuilder,
    /// The stories around it, which go on when it ends.
    outer: Vec<StoryBuilder>,
    slides: Vec<Story>,
    field: Option<FormField>,
}

impl TextVisitor {
    fn enter_story(&mut self, name: &str, budget: &mut Budget) -> Read<()> {
        budget.add_value(0, Story::OVERHEAD)?;
        let mut inner = StoryBuilder::named(&format!("{name}{}", self.slides.len() + 1));
        inner.story.unread.origin.clone_from(&self.text.story.unread.origin);
        self.outer.push(std::mem::replace(&mut self.text, inner));
        Ok(())
    }

    fn leave_story(&mut self) -> Story {
        std::mem::replace(&mut self.text, self.outer.pop().unwrap_or_default()).story
    }

    /// A control of a form is defined apart from the text, so it is given a paragraph of its own.
    fn read_control(&mut self, element: &Element<'_>, budget: &mut Budget) -> Read<()> {
        let state = element.take_if("current-state", |state| match state {
            "checked" => Some(true),
            "unchecked" => Some(false),
            _ => None,
        });
        let is_ticked = state.or(element.take_flag("current-selected")).unwrap_or(false);
        let label =
            Some(element.peek("label")).filter(|it| !it.is_empty()).unwrap_or(element.peek("name"));
        self.text.open_paragraph();
        self.text.put(&format!("{} {label}", check_box(is_ticked)), budget)?;
        self.text.close_paragraph(budget)
    }

    fn read_parameter(&mut self, element: &Element<'_>, budget: &mut Budget) -> Read<Verdict> {
        let Some(field) = &mut self.field else { return Ok(Verdict::Unknown) };
        match element.peek("name") {
            "Checkbox_Checked" => field.is_ticked = element.take_flag("value").unwrap_or(false),
            "Dropdown_Selected" => field.chosen = element.take_number("value").unwrap_or(0),
            "Dropdown_ListEntry" => {
                budget.add_value(element.peek("value").len(), 64)?;
                field.entries.push(element.peek("value").to_owned());
                return Ok(Verdict::Unknown);
            }
            _ => return Ok(Verdict::Unknown),
        }
        element.take("name");
        Ok(Verdict::Read)
    }

    fn close_field(&mut self, budget: &mut Budget) -> Read<()> {
        let Some(FormField { is_check_box, is_ticked, entries, chosen }) = self.field.take() else {
            return Ok(());
        };
        if is_check_box || is_ticked {
            self.text.put(check_box(is_ticked), budget)?;
        }
        match entries.get(chosen) {
            Some(entry) => self.text.put(entry, budget).map(drop),
            None if chosen > 0 => self.text.put(&format!("[entry {chosen}]"), budget).map(drop),
            None => Ok(()),
        }
    }
}

impl Visitor for TextVisitor {
    fn open(&mut self, element: &Element<'_>, budget: &mut Budget) -> Read<Verdict> {
        match element.name {
            "p" | "h" => self.text.open_paragraph(),
            "table" => self.text.open_table(),
            "table-row" => self.text.open_row(budget)?,
            "table-cell" | "covered-table-cell" => {
                self.text.open_cell(budget)?;
                self.text
                    .skip_columns(element.take_count("number-columns-repeated") - 1, budget)?;
            }
            "page" if self.outer.is_empty() => {
                // A slide that the user has not named is called after its number.
                element.take_if("name", |name| name.strip_prefix("page")?.parse::<u32>().ok());
                self.enter_story("slide", budget)?;
            }
            "notes" if self.outer.len() == 1 && self.text.story.notes.is_none() => {
                self.enter_story("notesSlide", budget)?;
            }
            "checkbox" | "radio" | "option" => self.read_control(element, budget)?,
            "fieldmark" if self.text.is_in_paragraph() && self.field.is_none() => {
                let is_check_box = element.peek("type").ends_with("FORMCHECKBOX");
                self.field = Some(FormField { is_check_box, ..FormField::default() });
            }
            "param" => return self.read_parameter(element, budget),
            _ => return open_inline(element, &mut self.text, budget),
        }
        Ok(Verdict::Read)
    }

    fn close(&mut self, name: &str, budget: &mut Budget) -> Read<()> {
        match name {
            "p" | "h" => self.text.close_paragraph(budget)?,
            "table" => self.text.close_table(),
            "fieldmark" => self.close_field(budget)?,
            "notes" => {
                let notes = self.leave_story();
                self.text.story.notes = Some(Box::new(notes));
            }
            "page" => {
                let slide = self.leave_story();
                self.slides.push(slide);
            }
            _ => {}
        }
        Ok(())
    }

    fn text(&mut self, text: &str, budget: &mut Budget) -> Read<bool> {
        self.text.put(text, budget)
    }

    fn position(&self) -> [u64; 2] {
        self.text.position()
    }

    fn unread(&mut self) -> &mut Unread {
        &mut self.text.story.unread
    }
}
