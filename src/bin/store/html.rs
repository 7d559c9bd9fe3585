//! What our pages share: their frame and style, with no script and nothing to fetch.
//!
//! Markup is made only by [`markup!`], which escapes every value that is not already [`Html`].

use std::path::Path;

use deltastore::Printable;
use horrorshow::{Raw, RenderOnce, Template, TemplateBuffer};

use crate::context::{Context, FAILURE};

/// Fills in a template, in the syntax of the `horrorshow` crate.
macro_rules! markup {
    ($($template:tt)*) => {
        $crate::html::Html::of(horrorshow::html! { $($template)* })
    };
}
pub(crate) use markup;

/// What a page may do. A browser holds it to this, should any markup ever slip through.
pub const POLICY: &str = "default-src 'none'; style-src 'unsafe-inline'; img-src 'self' data:; \
                          form-action 'self'; base-uri 'none'";

/// Markup in which all text has been escaped.
#[derive(Clone, Default)]
pub struct Html(String);

impl Html {
    pub fn of(template: impl Template) -> Html {
        Html(template.into_string().expect("writing to a string cannot fail"))
    }

    pub fn push(&mut self, more: Html) {
        self.0.push_str(&more.0);
    }

    pub fn len(&self) -> usize {
        self.0.len()
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }
}

impl FromIterator<Html> for Html {
    fn from_iter<I: IntoIterator<Item = Html>>(parts: I) -> Html {
        Html(parts.into_iter().map(|part| part.0).collect())
    }
}

impl RenderOnce for &Html {
    fn render_once(self, buffer: &mut TemplateBuffer<'_>) {
        buffer.write_raw(&self.0);
    }
}

impl RenderOnce for Html {
    fn render_once(self, buffer: &mut TemplateBuffer<'_>) {
        (&self).render_once(buffer);
    }
}

/// A whole page. `styles` add to the shared one, and `head` to the elements above the body.
pub fn page(title: &str, styles: &[&'static str], head: Html, body: Html) -> String {
    let page = markup! {
        : Raw("<!doctype html>\n");
        html(lang="en") {
            head {
                meta(charset="utf-8");
                meta(name="viewport", content="width=device-width, initial-scale=1");
                meta(http-equiv="Content-Security-Policy", content=POLICY);
                title : title;
                : head;
                style {
                    : Raw(include_str!("html.css"));
                    @ for style in styles { : Raw(style); }
                }
            }
            body : body;
        }
    };
    page.0 + "\n"
}

/// Writes a page where the user asked for it, and says so.
pub fn save(path: &Path, page: &str, context: &Context) {
    let shown = Printable::path(path);
    match std::fs::write(path, page) {
        Ok(()) => context.note(format_args!("wrote {shown}")),
        Err(cause) => context.fail(FAILURE, format_args!("cannot write {shown}: {cause}"), None),
    }
}

/// A user's text, in which tabs and line ends stay what they are and other controls are spelled out.
pub fn text(text: &(impl AsRef<[u8]> + ?Sized)) -> String {
    let spelled = |part: &[u8]| match part.split_last() {
        Some((&end @ (b'\t' | b'\n'), words)) => {
            format!("{}{}", Printable::text(words), char::from(end))
        }
        _ => Printable::text(part).to_string(),
    };
    text.as_ref().split_inclusive(|byte| matches!(byte, b'\t' | b'\n')).map(spelled).collect()
}

/// A note as a sentence: with a capital and a full stop.
pub fn sentence(note: &str) -> String {
    let (first, rest) = note.split_at_checked(1).unwrap_or(("", note));
    text(&format!("{}{rest}.", first.to_uppercase()))
}
