//! Reads the two sides of a file, each by its own format, and hands them to the comparison that fits.

use std::borrow::Cow;

use super::format::Format;
use super::json::{self, Json};
use super::report::{Change, DataOptions, Section, Subject, shortened};
use super::rows::{self, WantedKey};
#[cfg(feature = "sqlite")]
use super::sqlite;
use super::table::{self, Table};
use super::{csv, paragraphs, sheets};
use crate::codec::transform::{Archive, Unpacked};
use crate::compare::flaw::{Budget, Flaw, MAX_BYTES, Opening, Read};
use crate::compare::office::{self, Office, below};
use crate::compare::unified::{self, File};
use crate::disk::Scratch;
use crate::error::{Error, Result};
use crate::object::tree::Mode;
use crate::text;

/// Most columns that an error lists.
const LISTED_COLUMNS: usize = 20;

const SIDES: [&str; 2] = ["the old version", "the new version"];

/// Compares files, one after another.
pub(crate) struct Comparison<'a> {
    scratch: &'a Scratch<'a>,
    key: WantedKey<'a>,
    /// Of the file at hand: its names, what reads each side, and what was found so far.
    names: [Vec<u8>; 2],
    openings: [Opening<'a>; 2],
    sections: Vec<Section>,
}

/// What one side holds.
enum Data<'a> {
    /// The file is absent or empty, which compares with anything.
    Nothing,
    Table(Table),
    /// With whether it is JSON Lines.
    Json(Json<'a>, bool),
    #[cfg(feature = "sqlite")]
    Database(sqlite::Database),
    Office(Office),
    Members(Archive, Vec<Unpacked<'a>>),
}

type Sides<'a> = [Option<&'a [u8]>; 2];

impl<'a> Comparison<'a> {
    /// The largest file that is read.
    pub(crate) const MAX_BYTES: u64 = MAX_BYTES as u64;

    pub(crate) fn new(scratch: &'a Scratch<'a>, options: &'a DataOptions) -> Self {
        let is_found = options.key.is_empty();
        Comparison {
            scratch,
            key: WantedKey { names: &options.key, is_found, others: None },
            names: Default::default(),
            openings: [scratch; 2].map(Opening::new),
            sections: Vec::new(),
        }
    }

    /// How two regular files differ.
    pub(crate) fn files(&mut self, files: [File<'_>; 2]) -> Result<Vec<Section>> {
        self.names = files.map(|file| file.name.to_vec());
        self.openings = [self.scratch; 2].map(Opening::new);
        let sides = files.map(|file| file.mode.and(file.content));
        match files.iter().position(|file| file.content.is_none()) {
            Some(side) => self.give_up(b"", sides, side, Flaw::too_large())?,
            None => self.contents(b"", sides, 0)?,
        }
        self.sections.retain(|section| !section.is_empty());
        Ok(std::mem::take(&mut self.sections))
    }

    /// Fails if the user named a key, and there were tables but none with it.
    pub(crate) fn check_key(&self) -> Result<()> {
        let Some(others) = self.key.others.as_ref().filter(|_| !self.key.is_found) else {
            return Ok(());
        };
        let mut listed = others[..others.len().min(LISTED_COLUMNS)].join(", ");
        listed.extend((others.len() > LISTED_COLUMNS).then_some(", …"));
        let wanted = self.key.names.join(" and ");
        Err(Error::invalid(
            format!("no table has the column {wanted} in both versions; the first has {listed}"),
            "name one of those, or leave out --key to have a unique column chosen",
        ))
    }

    /// Compares what is at `path` in the file, inside `depth` archives.
    fn contents(&mut self, path: &[u8], sides: Sides<'_>, depth: usize) -> Result<()> {
        if sides[0] == sides[1] {
            return Ok(());
        }
        let format = |side: usize| {
            let name = if path.is_empty() { &self.names[side] } else { path };
            Format::of(name, sides[side].filter(|bytes| !bytes.is_empty())?)
        };
        let formats = [format(0), format(1)];
        let is_gzip = formats.map(|format| format == Some(Format::Archive(Archive::Gzip)));
        if is_gzip.contains(&true) {
            return self.inflated(path, sides, is_gzip, depth);
        }
        let Some(known) = formats[1].or(formats[0]) else {
            let note = "is in no format whose data can be compared";
            return self.give_up(
                path,
                sides,
                usize::from(sides[1].is_some()),
                Flaw::Malformed(note.into()),
            );
        };
        let formats = formats.map(|format| format.unwrap_or(known));
        if let Some(side) = sides.iter().position(|it| it.is_some_and(|it| it.len() > MAX_BYTES))
            && !matches!(formats[side], Format::Archive(_))
        {
            return self.give_up(path, sides, side, Flaw::too_large());
        }
        let texts = [0, 1].map(|side| match (formats[side], sides[side]) {
            (Format::Archive(_) | Format::Sqlite, _) | (_, None) => Cow::Borrowed(""),
            (_, Some(bytes)) => text::decode(bytes),
        });
        let mut data = [Data::Nothing, Data::Nothing];
        for side in [0, 1] {
            let Some(bytes) = sides[side].filter(|bytes| !bytes.is_empty()) else { continue };
            match read(formats[side], bytes, &texts[side], depth, &mut self.openings[side]) {
                Ok(read) => data[side] = read,
                Err(flaw) => return self.give_up(path, sides, side, flaw),
            }
        }
        match self.data(path, data, depth) {
            Err(flaw) => self.give_up(path, sides, 1, flaw),
            Ok(()) => Ok(()),
        }
    }

    /// A gzip stands for the one file in it, whether or not the other side is compressed too.
    fn inflated(
        &mut self,
        path: &[u8],
        sides: Sides<'_>,
        is_gzip: [bool; 2],
        depth: usize,
    ) -> Result<()> {
        let mut plain = [Vec::new(), Vec::new()];
        for side in [0, 1].into_iter().filter(|&side| is_gzip[side]) {
            match self.openings[side].unpack(Archive::Gzip, sides[side].unwrap_or_default(), depth)
            {
                Ok(files) => plain[side] = files,
                Err(flaw) => return self.give_up(path, sides, side, flaw),
            }
        }
        let inside = [0, 1].map(|side| plain[side].first().map(|file| &**file).or(sides[side]));
        self.contents(path, inside, depth + 1)
    }

    fn data(&mut self, path: &[u8], data: [Data<'_>; 2], depth: usize) -> Read<()> {
        /// Both sides as one variant, if neither is another. `Nothing` becomes `None`.
        macro_rules! both {
            ($variant:pat => $inside:expr) => {
                data.map(|side| if let $variant = side { Some($inside) } else { None })
            };
        }
        let kinds = data.each_ref().map(|it| Some(it.kind()).filter(|kind| !kind.is_empty()));
        if let [Some(old), Some(new)] = kinds
            && old != new
        {
            return Err(Flaw::Malformed(format!("is {new}, and the old one {old}")));
        }
        match &data[usize::from(kinds[1].is_some())] {
            Data::Nothing => {}
            Data::Table(_) => {
                let (tables, mut section) =
                    (both!(Data::Table(it) => it), Section::new(path, "csv"));
                table::compare(tables.map(Option::unwrap_or_default), &mut self.key, &mut section);
                self.sections.push(section);
            }
            Data::Json(..) => {
                let is_lines = data.iter().any(|side| matches!(side, Data::Json(_, true)));
                // JSON Lines with one line cannot be told from JSON.
                let listed = |json| match json {
                    Json::Object(_) if is_lines => Json::Array(Box::new([json])),
                    other => other,
                };
                let mut section = Section::new(path, "json");
                json::compare(both!(Data::Json(it, _) => listed(it)), &mut self.key, &mut section);
                self.sections.push(section);
            }
            #[cfg(feature = "sqlite")]
            Data::Database(_) => {
                let databases = both!(Data::Database(it) => it).map(Option::unwrap_or_default);
                self.sections.extend(sqlite::compare(path, databases, &mut self.key));
            }
            Data::Office(_) => {
                self.offices(path, &both!(Data::Office(it) => it).map(Option::unwrap_or_default))?
            }
            &Data::Members(archive, _) => {
                let members = both!(Data::Members(_, it) => it).map(Option::unwrap_or_default);
                self.members(path, archive, &members, depth).map_err(Flaw::System)?;
            }
        }
        Ok(())
    }

    fn members(
        &mut self,
        path: &[u8],
        archive: Archive,
        members: &[Vec<Unpacked<'_>>; 2],
        depth: usize,
    ) -> Result<()> {
        let listing = self.sections.len();
        self.sections.push(Section::new(path, archive.name()));
        for pair in rows::by_name([&members[0], &members[1]], |member| below(b"", &member.name)) {
            let name = pair[1].or(pair[0]).map_or(&[][..], |member| &member.name);
            let (inner, sides) = (below(path, name), pair.map(|member| member.map(|it| &**it)));
            if sides.contains(&None) {
                let name = text::mend(&below(b"", name)).into_owned();
                self.sections[listing].changes.push(Change::new(Subject::Member, name, &pair));
            }
            match pair.iter().position(|member| member.is_some_and(|member| member.is_closed)) {
                Some(side) if sides[0] != sides[1] => {
                    self.give_up(&inner, sides, side, Flaw::closed())?
                }
                _ if sides.iter().flatten().all(|bytes| bytes.is_empty()) => {}
                _ => self.contents(&inner, sides, depth + 1)?,
            }
        }
        Ok(())
    }

    fn offices(&mut self, path: &[u8], [old, new]: &[Office; 2]) -> Read<()> {
        let format = if new.format.is_empty() { old.format } else { new.format };
        let section = |name: &str| Section::new(&below(path, name.as_bytes()), format);
        let mut sections = vec![section("")];
        if old.attachments != new.attachments {
            let sides = [old, new].map(|it| it.attachments.first());
            let place = "pictures and embedded files".to_owned();
            sections[0].changes.push(Change::new(Subject::Member, place, &sides));
        }
        let mut budgets = [Budget::default(), Budget::default()];
        for pair in rows::by_name([&old.sheets, &new.sheets], |sheet| &sheet.name) {
            let name = pair[1].or(pair[0]).map_or("", |sheet| &sheet.name);
            if pair.iter().any(Option::is_none) {
                sections[0].changes.push(Change::new(Subject::Sheet, shortened(name), &pair));
            }
            let rows = pair.map(|sheet| sheet.map_or(&[][..], |sheet| &sheet.rows));
            let mut found = section(name);
            match self.keyed_tables(rows, &mut budgets)? {
                Some(tables) => table::compare(tables, &mut self.key, &mut found),
                None => sheets::compare(rows, old.format == new.format, &mut found),
            }
            sections.push(found);
        }
        for pair in rows::by_name([&old.stories, &new.stories], |story| &story.name) {
            let [was, is] = pair.map(|story| story.map_or(&[][..], |story| &story.paragraphs));
            let name = pair[1].or(pair[0]).map_or("", |story| &story.name);
            sections.push(Section { changes: paragraphs::compare(was, is), ..section(name) });
        }
        self.sections.extend(sections);
        Ok(())
    }

    /// Two sheets as tables, if the user named a key and both have it.
    fn keyed_tables(
        &mut self,
        rows: [&[office::Row]; 2],
        budgets: &mut [Budget; 2],
    ) -> Read<Option<[Table; 2]>> {
        if self.key.names.is_empty() {
            return Ok(None);
        }
        let [old, new] = [0, 1].map(|side| sheets::table(rows[side], &mut budgets[side]));
        let tables = [old?, new?];
        let has_key = tables.iter().all(|table| self.key.among(&table.columns).is_some());
        Ok(has_key.then_some(tables))
    }

    /// Falls back to the plain diff, or past a limit to nothing, and says why.
    fn give_up(&mut self, path: &[u8], sides: Sides<'_>, side: usize, flaw: Flaw) -> Result<()> {
        let names = self.names.each_ref().map(|name| below(name, path));
        let [old, new] = [0, 1].map(|side| {
            let content = sides[side].unwrap_or_default();
            let content = Some(content).filter(|it| it.len() as u64 <= unified::MAX_BYTES);
            File { name: &names[side], mode: sides[side].map(|_| Mode::FILE), content }
        });
        let note = |cause: String| Some(format!("{} {cause}", SIDES[side]));
        self.sections.push(match flaw {
            Flaw::System(error) => return Err(error),
            Flaw::Malformed(cause) => {
                Section::plain(path, note(cause), unified::diff(old, new, false))
            }
            Flaw::PastLimit(cause) => {
                Section { past_limit: true, ..Section::plain(path, note(cause), Vec::new()) }
            }
        });
        Ok(())
    }
}

impl Data<'_> {
    /// Sides of one kind can be compared. It is empty for `Nothing`.
    fn kind(&self) -> &'static str {
        match self {
            Data::Nothing => "",
            Data::Table(_) => "a table",
            Data::Json(..) => "JSON",
            #[cfg(feature = "sqlite")]
            Data::Database(_) => "a database",
            Data::Office(office) if office.stories.is_empty() => "a workbook",
            Data::Office(_) => "a document",
            Data::Members(..) => "an archive",
        }
    }
}

/// `text` is the decoded `bytes`, if the format is one of text.
fn read<'a>(
    format: Format,
    bytes: &'a [u8],
    text: &'a str,
    depth: usize,
    opening: &mut Opening<'_>,
) -> Read<Data<'a>> {
    Ok(match format {
        Format::Table(separator) => Data::Table(csv::read(text, separator, &mut opening.budget)?),
        Format::Json | Format::JsonLines if text.trim_start().is_empty() => Data::Nothing,
        Format::Json | Format::JsonLines => {
            let (json, is_lines) =
                json::read(text, format == Format::JsonLines, &mut opening.budget)?;
            Data::Json(json, is_lines)
        }
        #[cfg(feature = "sqlite")]
        Format::Sqlite => Data::Database(sqlite::read(bytes, opening)?),
        #[cfg(not(feature = "sqlite"))]
        Format::Sqlite => {
            let cause = "is a SQLite database, and this build lacks the feature `sqlite`";
            return Err(Flaw::Malformed(cause.to_owned()));
        }
        Format::Archive(archive) => {
            let members = opening.unpack(archive, bytes, depth)?;
            let office = office::read(&members, &mut opening.budget)?;
            office.map_or(Data::Members(archive, members), Data::Office)
        }
    })
}
