//! What our pages share: their frame and style, with no script and nothing to fetch.

use std::path::Path;

use deltastore::Printable;

use crate::context::{Context, FAILURE};

/// A whole page. `title` and `body` are HTML, and `style` adds to the shared one.
pub fn page(title: &str, style: &str, body: &str) -> String {
    let shared = include_str!("html.css");
    format!(
        r#"<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'">
<title>{title}</title>
<style>{shared}{style}</style>
{body}
</html>
"#
    )
}

/// Writes a page where the user asked for it, and says so.
pub fn save(path: &Path, page: &str, context: &Context) {
    let shown = Printable::path(path);
    match std::fs::write(path, page) {
        Ok(()) => context.note(format_args!("wrote {shown}")),
        Err(cause) => context.fail(FAILURE, format_args!("cannot write {shown}: {cause}"), None),
    }
}

pub fn escape(text: Printable<'_>) -> String {
    text.to_string()
        .replace('&', "&amp;")
        .replace('<', "&lt;")
        .replace('>', "&gt;")
        .replace('"', "&quot;")
}
