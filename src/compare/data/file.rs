//! Reads the two sides of a file, each by its own format, and hands them to the comparison that fits.

use std::borrow::Cow;

use bstr::ByteSlice;

use super::report::{DataOptions, Section};
use super::rules::{Context, Rules};
use super::{archive, database, document, json, notebook, parquet, table};
use crate::compare::read::archive::{Archive, Listing};
use crate::compare::read::csv::{self, Dialect};
use crate::compare::read::document::Document;
use crate::compare::read::dump::Dump;
use crate::compare::read::json::Json;
use crate::compare::read::notebook::{Notebook, is_notebook};
use crate::compare::read::parquet::Parquet;
#[cfg(feature = "sqlite")]
use crate::compare::read::sqlite::Database;
use crate::compare::read::table::Table;
use crate::compare::read::{self, Flaw, Format, MAX_BYTES, Opening, Read, Room, below};
use crate::compare::unified::{self, File};
use crate::disk::Scratch;
use crate::error::Result;
use crate::object::tree::Mode;
use crate::text;

const SIDE_NAMES: [&str; 2] = ["the old version", "the new version"];

/// Compares files, one after another.
pub(crate) struct Comparison<'o> {
    scratch: Scratch<'o>,
    rules: Rules<'o>,
}

impl<'o> Comparison<'o> {
    /// The largest file that is read.
    pub(crate) const MAX_BYTES: u64 = MAX_BYTES as u64;

    /// Fails if an option makes no sense.
    pub(crate) fn new(scratch: Scratch<'o>, options: &'o DataOptions) -> Result<Self> {
        Ok(Comparison { scratch, rules: Rules::new(options)? })
    }

    /// How two regular files differ.
    pub(crate) fn files(&mut self, files: [File<'_>; 2]) -> Result<Vec<Section>> {
        let bytes = files.map(|file| file.mode.and(file.content));
        let room = Room::new(self.scratch, bytes.iter().flatten().map(|it| it.len()).sum());
        let mut pair = FilePair {
            names: files.map(|file| file.name),
            openings: [Opening::new(&room), Opening::new(&room)],
            context: Context { rules: &mut self.rules, budget: room.budget(), reported: 0 },
            sections: Vec::new(),
        };
        let contents = Contents { path: b"", bytes, depth: 0 };
        match files.iter().position(|file| file.content.is_none()) {
            Some(side) => pair.give_up(contents, (side, Flaw::too_large()))?,
            None => pair.compare(contents)?,
        }
        pair.sections.retain(Section::has_differences);
        Ok(pair.sections)
    }

    /// Fails if the user named a key, and there were tables but none with it.
    pub(crate) fn check_key(&self) -> Result<()> {
        self.rules.check_key()
    }
}

/// The comparison of one file, and of all that is inside it.
struct FilePair<'f, 'o> {
    names: [&'f [u8]; 2],
    openings: [Opening<'f>; 2],
    context: Context<'f, 'o>,
    sections: Vec<Section>,
}

/// The two sides of the file itself, or of one of its members.
#[derive(Clone, Copy)]
struct Contents<'c> {
    /// The path inside the file.
    path: &'c [u8],
    /// A side may be absent.
    bytes: [Option<&'c [u8]>; 2],
    /// The number of archives around it.
    depth: usize,
}

/// A flaw, and the side that has it.
type Failure = (usize, Flaw);

/// What one side holds.
pub(super) enum Data<'a> {
    /// The file is absent or empty, which compares with anything.
    Nothing,
    Table(Table),
    Json {
        json: Json<'a>,
        is_lines: bool,
    },
    Notebook(Notebook),
    Parquet(Box<Parquet<'a>>, Table),
    #[cfg(feature = "sqlite")]
    Database(Database),
    Dump(Dump),
    Document(Document<'a>),
    Members(Archive, Listing<'a>),
}

impl Data<'_> {
    /// Sides of one kind can be compared.
    fn kind(&self) -> Option<&'static str> {
        Some(match self {
            Data::Nothing => return None,
            Data::Table(_) => "a table",
            Data::Json { .. } => "JSON",
            Data::Notebook(_) => "a notebook",
            Data::Parquet(..) => "a Parquet file",
            #[cfg(feature = "sqlite")]
            Data::Database(_) => "a database",
            Data::Dump(_) => "a PostgreSQL dump",
            Data::Document(document) if document.is_workbook() => "a workbook",
            Data::Document(_) => "a document",
            Data::Members(..) => "an archive",
        })
    }
}

impl FilePair<'_, '_> {
    fn compare(&mut self, contents: Contents<'_>) -> Result<()> {
        if contents.bytes[0] == contents.bytes[1] {
            return Ok(());
        }
        let (usage, reported) = (self.context.budget.usage(), self.context.reported);
        let outcome = self.compare_data(contents);
        self.context.budget.release(usage, self.context.reported - reported);
        outcome.or_else(|failure| self.give_up(contents, failure))
    }

    fn compare_data(&mut self, contents: Contents<'_>) -> Result<(), Failure> {
        let filled = contents.bytes.map(|bytes| bytes.filter(|bytes| !bytes.is_empty()));
        let formats = [0, 1].map(|side| {
            let name = if contents.path.is_empty() { self.names[side] } else { contents.path };
            Format::of(name, filled[side]?, self.context.rules.options.separator)
        });
        let wrappers = formats.map(|format| match format {
            Some(Format::Archive(archive)) if archive.is_wrapper() => Some(archive),
            _ => None,
        });
        if wrappers != [None; 2] {
            return self.compare_unwrapped(contents, wrappers);
        }
        let Some(known) = formats[1].or(formats[0]) else {
            let cause = "is in no format whose data can be compared".to_owned();
            return Err((usize::from(contents.bytes[1].is_some()), Flaw::Malformed(cause)));
        };
        let formats = formats.map(|format| format.unwrap_or(known));
        let mut decode = |side: usize| {
            self.decode(side, formats[side], filled[side]).map_err(|flaw| (side, flaw))
        };
        let texts = [decode(0)?, decode(1)?];
        let dialects = dialects(formats, &texts, self.context.rules.options.separator);
        let mut data = [Data::Nothing, Data::Nothing];
        for side in [0, 1] {
            let (Some(bytes), opening) = (filled[side], &mut self.openings[side]) else { continue };
            let read = match dialects[side] {
                Some(dialect) => {
                    csv::read(&texts[side], dialect, &mut opening.budget).map(Data::Table)
                }
                None => read(formats[side], bytes, &texts[side], contents.depth, opening),
            };
            data[side] = read.map_err(|flaw| (side, flaw))?;
            opening.budget.settle();
        }
        let first = self.sections.len();
        self.dispatch(contents, data).map_err(|flaw| (1, flaw))?;
        if let Some(section) = self.sections.get_mut(first) {
            section.notes.extend(dialects.iter().rev().flatten().find_map(doubt_about_separator));
            if let [Some(old), Some(new)] = dialects
                && old.separator != new.separator
                && old.is_doubtful
                && new.is_doubtful
            {
                section
                    .unread
                    .push("the separators, which may be text in a table of one column".into());
            }
        }
        Ok(())
    }

    /// The text of a side, if its format is one of text.
    fn decode<'b>(
        &mut self,
        side: usize,
        format: Format,
        bytes: Option<&'b [u8]>,
    ) -> Read<Cow<'b, str>> {
        match bytes {
            Some(bytes) if bytes.len() > MAX_BYTES && !matches!(format, Format::Archive(_)) => {
                Err(Flaw::too_large())
            }
            Some(bytes) if format.is_text() => {
                text::decode_within(bytes, |it| self.openings[side].budget.reserve(it))
            }
            _ => Ok(Cow::Borrowed("")),
        }
    }

    /// A compressed file stands for the one file in it, however the other side is compressed.
    fn compare_unwrapped(
        &mut self,
        contents: Contents<'_>,
        wrappers: [Option<Archive>; 2],
    ) -> Result<(), Failure> {
        let mut listings = [Listing::default(), Listing::default()];
        let mut section = Section::new(contents.path, "");
        for side in [0, 1] {
            let Some(wrapper) = wrappers[side] else { continue };
            section.format = wrapper.name();
            let listing = self.openings[side].list(
                wrapper,
                contents.bytes[side].unwrap_or_default(),
                contents.depth,
            );
            listings[side] = listing.map_err(|flaw| (side, flaw))?;
        }
        section.add_unread(listings.each_ref().map(|listing| Some(&listing.unread)));
        self.sections.push(section);
        let bytes = [0, 1]
            .map(|side| listings[side].members.first().map(|it| &**it).or(contents.bytes[side]));
        let inside = Contents { bytes, depth: contents.depth + 1, ..contents };
        self.compare(inside).map_err(|error| (1, error.into()))
    }

    fn dispatch(&mut self, contents: Contents<'_>, data: [Data<'_>; 2]) -> Read<()> {
        /// Both sides as one variant. `Nothing` becomes `None`.
        macro_rules! both {
            ($variant:pat => $inside:expr) => {
                data.map(|side| if let $variant = side { Some($inside) } else { None })
            };
        }
        let (path, context, kinds) =
            (contents.path, &mut self.context, data.each_ref().map(Data::kind));
        if let [Some(old), Some(new)] = kinds
            && old != new
        {
            return Err(Flaw::Malformed(format!("is {new}, and the old one {old}")));
        }
        let mut section = Section::new(path, "");
        match &data[usize::from(kinds[1].is_some())] {
            Data::Nothing => {}
            Data::Table(_) => {
                section.format = "csv";
                table::compare(
                    both!(Data::Table(it) => it).map(Option::unwrap_or_default),
                    context,
                    &mut section,
                )?;
            }
            Data::Json { .. } => {
                section.format = "json";
                let has_lines =
                    data.iter().any(|side| matches!(side, Data::Json { is_lines: true, .. }));
                // JSON Lines with one line cannot be told from JSON.
                let listed = |json| match json {
                    Json::Object(_) if has_lines => Json::Array(Box::new([json])),
                    other => other,
                };
                json::compare(
                    both!(Data::Json { json, .. } => listed(json)),
                    context,
                    &mut section,
                )?;
            }
            Data::Notebook(_) => {
                section.format = "ipynb";
                notebook::compare(
                    both!(Data::Notebook(it) => it).map(Option::unwrap_or_default),
                    context,
                    &mut section,
                )?;
            }
            #[cfg(feature = "sqlite")]
            Data::Database(_) => {
                self.sections.extend(database::compare(
                    path,
                    both!(Data::Database(it) => it),
                    context,
                )?);
            }
            Data::Dump(_) => {
                self.sections.extend(database::compare(
                    path,
                    both!(Data::Dump(it) => it),
                    context,
                )?);
            }
            Data::Parquet(..) => {
                section.format = "parquet";
                parquet::compare(
                    both!(Data::Parquet(it, rows) => (*it, rows)),
                    context,
                    &mut section,
                )?;
            }
            Data::Document(_) => {
                let documents = both!(Data::Document(it) => it).map(Option::unwrap_or_default);
                self.sections.extend(document::compare(path, documents, context)?);
            }
            &Data::Members(archive, _) => {
                let listings = both!(Data::Members(_, it) => it).map(Option::unwrap_or_default);
                self.compare_members(contents, archive, &listings)?;
            }
        }
        self.sections.push(section);
        Ok(())
    }

    fn compare_members(
        &mut self,
        outer: Contents<'_>,
        archive: Archive,
        listings: &[Listing<'_>; 2],
    ) -> Read<()> {
        let list = self.sections.len();
        self.sections.push(Section::new(outer.path, archive.name()));
        for pair in archive::pairs(listings.each_ref().map(|listing| &listing.members[..])) {
            if let Some(change) = archive::change(pair) {
                self.context.report(&mut self.sections[list], change)?;
            }
            let path =
                below(outer.path, pair[1].or(pair[0]).map_or(&[][..], |member| &member.name));
            let bytes = pair.map(|member| member.map(|member| &**member));
            let contents = Contents { path: &path, bytes, depth: outer.depth + 1 };
            let is_closed = pair.map(|member| member.is_some_and(|member| member.is_closed));
            match is_closed.iter().position(|&is_closed| is_closed) {
                Some(side) if bytes[0] != bytes[1] => {
                    self.give_up(contents, (side, Flaw::closed()))?
                }
                Some(_) if is_closed != [true; 2] => {
                    self.sections[list].unread.push(text::mend(&path).into())
                }
                _ if bytes.iter().flatten().all(|bytes| bytes.is_empty()) => {}
                _ => self.compare(contents)?,
            }
        }
        self.sections[list].add_unread(listings.each_ref().map(|listing| Some(&listing.unread)));
        Ok(())
    }

    /// Falls back to the plain diff, or past a limit to nothing, and says why.
    fn give_up(&mut self, contents: Contents<'_>, (side, flaw): Failure) -> Result<()> {
        let note = |cause: String| Some(format!("{} {cause}", SIDE_NAMES[side]));
        let section = match flaw {
            Flaw::System(error) => return Err(error),
            Flaw::Malformed(cause) => match self.plain_diff(contents) {
                Ok(patch) => Section::plain(contents.path, note(cause), patch),
                Err(flaw) => return self.give_up(contents, (side, flaw)),
            },
            Flaw::PastLimit(cause) => Section {
                past_limit: true,
                ..Section::plain(contents.path, note(cause), Vec::new())
            },
        };
        self.sections.push(section);
        Ok(())
    }

    fn plain_diff(&mut self, Contents { path, bytes, .. }: Contents<'_>) -> Read<Vec<u8>> {
        let names = self.names.map(|name| below(name, path));
        let [old, new] = [0, 1].map(|side| {
            let content = Some(bytes[side].unwrap_or_default())
                .filter(|it| it.len() as u64 <= unified::MAX_BYTES);
            File { name: &names[side], mode: bytes[side].map(|_| Mode::FILE), content }
        });
        self.context.budget.borrow(unified::memory_needed(old, new))?;
        let patch = unified::diff(old, new, false);
        self.context.budget.reserve(patch.len())?;
        self.context.reported += patch.len();
        Ok(patch)
    }
}

/// How each side is written, if it is a table.
fn dialects(
    formats: [Format; 2],
    texts: &[Cow<'_, str>; 2],
    separator: Option<u8>,
) -> [Option<Dialect>; 2] {
    let mut dialects = [0, 1].map(|side| match formats[side] {
        Format::Table(suggested) => Some(Dialect::guess(&texts[side], suggested, separator)),
        _ => None,
    });
    // If one side needs its quotes, the other is by the same program, and is read in the same way.
    if let [Some(old), Some(new)] = &mut dialects
        && old.separator == new.separator
        && old.has_quotes != new.has_quotes
        && texts.iter().all(|text| csv::is_well_quoted(text, old.separator))
    {
        (old.has_quotes, new.has_quotes) = (true, true);
    }
    dialects
}

fn doubt_about_separator(dialect: &Dialect) -> Option<String> {
    let [taken, rival] = [dialect.separator, dialect.rival?].map(char::from);
    Some(format!(
        "the separator was taken to be {taken:?}, but {rival:?} fits too; --separator chooses"
    ))
}

/// Reads any format but a table. `text` is the decoded `bytes`, if the format is one of text.
pub(super) fn read<'a>(
    format: Format,
    bytes: &'a [u8],
    text: &'a str,
    depth: usize,
    opening: &mut Opening<'_>,
) -> Read<Data<'a>> {
    Ok(match format {
        Format::Archive(archive) => {
            let mut listing = opening.list(archive, bytes, depth)?;
            match read::office::read(&listing.members, &mut opening.budget)? {
                Some(mut document) => {
                    listing.unread.origin = archive.name().to_owned();
                    document.unread.push(listing.unread);
                    Data::Document(document)
                }
                None => Data::Members(archive, listing),
            }
        }
        #[cfg(feature = "sqlite")]
        Format::Sqlite => Data::Database(Database::open(bytes, opening)?),
        #[cfg(not(feature = "sqlite"))]
        Format::Sqlite => return Err(read::lacking_feature("sqlite")),
        Format::Dump => Data::Dump(Dump::open(bytes, opening)?),
        Format::Parquet => {
            let file = Parquet::open(bytes, &mut opening.budget)?;
            let table = file.table(opening)?;
            Data::Parquet(Box::new(file), table)
        }
        #[cfg(feature = "pdf")]
        Format::Pdf => Data::Document(read::pdf::read(bytes, &mut opening.budget)?),
        #[cfg(not(feature = "pdf"))]
        Format::Pdf => return Err(read::lacking_feature("pdf")),
        _ if text.trim_start().is_empty() => Data::Nothing,
        _ => match read::json::read(text, format == Format::JsonLines, &mut opening.budget)? {
            (json, false) if is_notebook(&json) => {
                Data::Notebook(read::notebook::read(&json, &mut opening.budget)?)
            }
            (json, is_lines) => Data::Json { json, is_lines },
        },
    })
}

/// Whether comparing data would say more than `patch` does, which is the plain diff of a file.
pub(crate) fn would_help(name: &[u8], new: &[u8], patch: &[u8]) -> bool {
    /// A line that is longer than this cannot be read.
    const LONG_LINE: usize = 1000;
    let is_hard_to_read = || {
        let added = patch.lines().filter(|line| line.starts_with(b"+")).count();
        2 * added.saturating_sub(1) > new.lines().count()
            || patch.lines().any(|line| line.len() > LONG_LINE)
    };
    Format::of_binary(new).is_some()
        || name.ends_with(b".ipynb")
        || is_hard_to_read() && Format::of(name, new, None).is_some()
}
