//! Reads what an Office or OpenDocument file says, without its styles and layout.
//!
//! Each is a zip of XML parts. [`package`] finds the parts, [`xml`] walks them, and the other
//! modules are the visitors that know one format each.

mod layout;
mod number_formats;
mod ods;
mod odt;
mod package;
#[cfg(test)]
mod tests;
mod text;
mod word;
mod xlsx;
mod xml;

use bstr::ByteSlice;

use self::package::Package;
use super::archive::Member;
use super::document::Document;
use super::{Budget, Read, Unread};

/// Where Microsoft Office puts the main part, for a file that lacks the relationship to it.
const USUAL_MAIN_PARTS: [&str; 3] =
    ["xl/workbook.xml", "word/document.xml", "ppt/presentation.xml"];

/// Gives `None` for a zip that is no Office file.
pub(crate) fn read<'a>(members: &[Member<'a>], budget: &mut Budget) -> Read<Option<Document<'a>>> {
    match read_open_document(members, budget)? {
        None => read_office_open_xml(members, budget),
        document => Ok(document),
    }
}

fn read_office_open_xml<'a>(
    members: &[Member<'a>],
    budget: &mut Budget,
) -> Read<Option<Document<'a>>> {
    let mut package = Package::new(members, &layout::OFFICE_OPEN_XML);
    let root = package.open_root(budget)?;
    let usual = || USUAL_MAIN_PARTS.into_iter().find(|name| package.has(name));
    let Some(main) = root.links.follow_first("officeDocument").or_else(usual) else {
        return Ok(None);
    };
    let mut document = match package.peek_xml(main).and_then(|part| part.xml().root()).as_deref() {
        Some("workbook") => xlsx::read(&mut package, main, budget)?,
        Some("document") => word::read_document(&mut package, main, budget)?,
        Some("presentation") => word::read_presentation(&mut package, main, budget)?,
        _ => return Ok(None),
    };
    let mut unread = Unread::default();
    package.close(root, &mut unread, budget)?;
    document.unread.push(unread);
    package.finish(&mut document, budget)?;
    Ok(Some(document))
}

fn read_open_document<'a>(
    members: &[Member<'a>],
    budget: &mut Budget,
) -> Read<Option<Document<'a>>> {
    let Some(media_type) = members.iter().find(|member| member.name == b"mimetype") else {
        return Ok(None);
    };
    let mut package = Package::new(members, &layout::OPEN_DOCUMENT);
    let kind = media_type.strip_prefix(b"application/vnd.oasis.opendocument.");
    let is = |start: &str| {
        package.has("content.xml") && kind.is_some_and(|it| it.starts_with_str(start))
    };
    let mut document = if is("spreadsheet") {
        ods::read(&mut package, budget)?
    } else if is("text") {
        odt::read(&mut package, "odt", budget)?
    } else if is("presentation") {
        odt::read(&mut package, "odp", budget)?
    } else {
        return Ok(None);
    };
    package.finish(&mut document, budget)?;
    Ok(Some(document))
}
