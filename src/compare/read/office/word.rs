//! Reads the text of Word's documents and PowerPoint's slides, whose markup is much alike.
//! Tracked changes are read as if they were accepted.

use super::package::Package;
use super::text::{StoryBuilder, TICKED, UNTICKED, check_box};
use super::xml::{Element, Verdict, Visitor};
use crate::compare::read::document::{Document, Story};
use crate::compare::read::{Budget, Flaw, Read, Unread};

/// The types of relationship that lead from a document's body to more text.
const OTHER_STORIES: [&str; 5] = ["footnotes", "endnotes", "header", "footer", "comments"];

pub(super) fn read_document<'a>(
    package: &mut Package<'_, 'a>,
    main: &str,
    budget: &mut Budget,
) -> Read<Document<'a>> {
    let (part, mut body) = (package.open(main, budget)?, TextVisitor::named(""));
    body.unread().origin.clone_from(&part.name);
    part.xml().walk(&mut body, budget)?;
    let mut stories = Vec::new();
    for path in OTHER_STORIES.into_iter().flat_map(|kind| part.links.follow_all(kind)) {
        let file = path.rsplit('/').next().unwrap_or(path);
        if package.has(path) {
            stories.push(read_story(package, path, file.trim_end_matches(".xml"), budget)?);
        }
    }
    package.close(part, body.unread(), budget)?;
    stories.insert(0, body.text.story);
    Ok(Document { format: "docx", stories, ..Document::default() })
}

pub(super) fn read_presentation<'a>(
    package: &mut Package<'_, 'a>,
    main: &str,
    budget: &mut Budget,
) -> Read<Document<'a>> {
    let part = package.open(main, budget)?;
    let mut list = SlideList { ids: Vec::new(), unread: Unread::of_part(&part.name) };
    part.xml().walk(&mut list, budget)?;
    let mut pages = Vec::new();
    for (id, number) in list.ids.iter().zip(1..) {
        let Some(link) = part.links.follow(id) else {
            return Err(Flaw::Malformed(format!("lacks the part for its slide {number}")));
        };
        link.keep_kind_unless("slide", &mut list.unread, budget)?;
        pages.push(read_slide(package, &link.target, number, budget)?);
    }
    package.close(part, &mut list.unread, budget)?;
    Ok(Document { format: "pptx", pages, unread: vec![list.unread], ..Document::default() })
}

fn read_story(
    package: &mut Package<'_, '_>,
    path: &str,
    name: &str,
    budget: &mut Budget,
) -> Read<Story> {
    let mut visitor = TextVisitor::named(name);
    budget.grow(Story::OVERHEAD)?;
    package.read(path, &mut visitor, budget)?;
    Ok(visitor.text.story)
}

fn read_slide(
    package: &mut Package<'_, '_>,
    path: &str,
    number: u64,
    budget: &mut Budget,
) -> Read<Story> {
    let (part, mut slide) =
        (package.open(path, budget)?, TextVisitor::named(&format!("slide{number}")));
    budget.grow(Story::OVERHEAD)?;
    slide.unread().origin.clone_from(&part.name);
    part.xml().walk(&mut slide, budget)?;
    if let Some(notes) = part.links.follow_first("notesSlide").filter(|path| package.has(path)) {
        let notes = read_story(package, notes, &format!("notesSlide{number}"), budget)?;
        slide.text.story.notes = Some(Box::new(notes));
    }
    package.close(part, slide.unread(), budget)?;
    Ok(slide.text.story)
}

/// Reads the order of the slides, which has nothing to do with the names of their parts.
struct SlideList {
    ids: Vec<String>,
    unread: Unread,
}

impl Visitor for SlideList {
    fn open(&mut self, element: &Element<'_>, budget: &mut Budget) -> Read<Verdict> {
        // A section lists its slides again, by number and without a relationship.
        if element.name != "sldId" || element.take_link().is_empty() {
            return Ok(Verdict::Unknown);
        }
        budget.add_value(element.take_link().len(), 64)?;
        self.ids.push(element.take_link().to_owned());
        Ok(Verdict::Read)
    }

    fn unread(&mut self) -> &mut Unread {
        &mut self.unread
    }
}

/// A field of an old-style form, which keeps its answer in attributes and not as text.
enum FormField {
    CheckBox { is_ticked: bool },
    List { entries: Vec<String>, chosen: Option<usize> },
}

#[derive(Default)]
struct TextVisitor {
    text: StoryBuilder,
    is_in_text: bool,
    field: Option<FormField>,
    /// The state of a check box of the newer kind, until the text that should show it comes.
    pending_tick: Option<bool>,
}

impl TextVisitor {
    fn named(name: &str) -> TextVisitor {
        TextVisitor { text: StoryBuilder::named(name), ..TextVisitor::default() }
    }

    /// Reads an element that stands for some text.
    fn put(&mut self, text: &str, budget: &mut Budget) -> Read<Verdict> {
        Ok(if self.text.put(text, budget)? { Verdict::Read } else { Verdict::Unknown })
    }

    /// Reads an element inside a form field. What does not give the answer is left unread.
    fn open_in_field(&mut self, element: &Element<'_>, budget: &mut Budget) -> Read<Verdict> {
        match (&mut self.field, element.name) {
            (Some(FormField::CheckBox { is_ticked }), "checked") => {
                *is_ticked = element.take_flag("val").unwrap_or(true);
            }
            (Some(FormField::List { chosen, .. }), "result") => {
                *chosen = element.take_number("val")
            }
            // The default comes before the answer, and holds if there is none.
            (Some(FormField::CheckBox { is_ticked }), "default") => {
                *is_ticked = !matches!(element.peek("val"), "0" | "false" | "off");
                return Ok(Verdict::Repetition);
            }
            (Some(FormField::List { chosen, .. }), "default") => {
                *chosen = chosen.or(element.peek("val").parse().ok());
                return Ok(Verdict::Repetition);
            }
            (Some(FormField::List { entries, .. }), "listEntry") => {
                budget.add_value(element.peek("val").len(), 64)?;
                entries.push(element.peek("val").to_owned());
                return Ok(Verdict::Unknown);
            }
            _ => return Ok(Verdict::Unknown),
        }
        Ok(Verdict::Read)
    }

    fn close_field(&mut self, budget: &mut Budget) -> Read<()> {
        let answer = match self.field.take() {
            Some(FormField::CheckBox { is_ticked }) => check_box(is_ticked).to_owned(),
            Some(FormField::List { entries, chosen }) => {
                let chosen = chosen.unwrap_or(0);
                entries.get(chosen).cloned().unwrap_or_else(|| format!("[entry {chosen}]"))
            }
            None => return Ok(()),
        };
        self.text.put(&answer, budget).map(drop)
    }
}

impl Visitor for TextVisitor {
    fn open(&mut self, element: &Element<'_>, budget: &mut Budget) -> Read<Verdict> {
        let is_in_paragraph = self.text.is_in_paragraph();
        match element.name {
            _ if self.field.is_some() => return self.open_in_field(element, budget),
            "del" | "moveFrom" => return Ok(Verdict::Withheld),
            // This repeats a text box for older programs.
            "Fallback" => return Ok(Verdict::Repetition),
            "tab" => return self.put("\t", budget),
            "br" | "cr" => return self.put("\n", budget),
            "noBreakHyphen" => return self.put("-", budget),
            "sym" if is_in_paragraph => {
                return self.put(&symbol(element.take("font"), element.take("char")), budget);
            }
            "p" => self.text.open_paragraph(),
            "t" => self.is_in_text = true,
            "tbl" => self.text.open_table(),
            "tr" => self.text.open_row(budget)?,
            "tc" => self.text.open_cell(budget)?,
            "gridSpan" => self.text.skip_columns(element.take_count("val") - 1, budget)?,
            "gridBefore" => {
                self.text.skip_columns(element.take_number("val").unwrap_or(0), budget)?
            }
            "checkBox" if is_in_paragraph => {
                self.field = Some(FormField::CheckBox { is_ticked: false })
            }
            "ddList" if is_in_paragraph => {
                self.field = Some(FormField::List { entries: Vec::new(), chosen: None });
            }
            "checked" => {
                self.pending_tick = Some(!matches!(element.peek("val"), "0" | "false" | "off"));
                return Ok(Verdict::Repetition);
            }
            _ => return Ok(Verdict::Unknown),
        }
        Ok(Verdict::Read)
    }

    fn close(&mut self, name: &str, budget: &mut Budget) -> Read<()> {
        match name {
            "p" => self.text.close_paragraph(budget)?,
            "t" => self.is_in_text = false,
            "tbl" => self.text.close_table(),
            "checkBox" | "ddList" => self.close_field(budget)?,
            _ => {}
        }
        Ok(())
    }

    fn text(&mut self, text: &str, budget: &mut Budget) -> Read<bool> {
        if !self.is_in_text {
            return Ok(false);
        }
        // A script that ticks a box may leave the old sign in place. Then both are shown.
        if let Some(is_ticked) = self.pending_tick.take()
            && text == if is_ticked { UNTICKED } else { TICKED }
        {
            self.text.put(check_box(is_ticked), budget)?;
        }
        self.text.put(text, budget)
    }

    fn position(&self) -> [u64; 2] {
        self.text.position()
    }

    fn unread(&mut self) -> &mut Unread {
        &mut self.text.story.unread
    }
}

/// A character of a symbol font. The boxes and ticks of forms are given as they look.
fn symbol(font: &str, code: &str) -> String {
    let sign = match (font, code.to_ascii_uppercase().trim_start_matches("F0")) {
        ("Wingdings", "A8") => UNTICKED,
        ("Wingdings", "FD") => TICKED,
        ("Wingdings", "FE") => "☑",
        ("Wingdings", "6F") => "□",
        ("Wingdings", "FB") => "✗",
        ("Wingdings", "FC") => "✓",
        _ => return format!("[{font} {code}]"),
    };
    sign.to_owned()
}
