//! Looks at a few versions, to settle the part that is read, its usual columns and its key.
//!
//! The newest version alone would not do: it may be an error page, or a list that is empty today.

use std::cmp::Reverse;
use std::hash::Hash;

use foldhash::{HashMap, HashSet};

use super::cells::Columns;
use super::encode::Records;
use super::parts::{self, Met, Part, Select, Source};
use super::{Fetch, TableOptions, Version, explain, is_of_one_version, no_rows};
use crate::compare::data::by_items::ByItems;
use crate::compare::data::key;
use crate::compare::data::rows::{self, Rows};
use crate::compare::data::rules::{find_column, listed};
use crate::compare::data::tolerance::Tolerance;
use crate::compare::read::table::Table;
use crate::compare::read::{Flaw, Read};
use crate::error::{Error, Result};
use crate::history::name;
use crate::object::ObjectId;

/// The sample is so many of the newest versions, and so many that are spread over the rest.
const NEWEST: usize = 3;
const SPREAD: usize = 5;

/// After so many bytes, two versions are enough. They are all read again for the table itself.
const SAMPLE_BYTES: usize = 16 << 20;

/// The samples that vote on the key. If it repeats in any one of them, one pair is still sound.
const VOTING_PAIRS: [[usize; 2]; 3] = [[0, 1], [1, 2], [0, 2]];

/// What is read from each version. Columns are spelled as the file spells them.
pub(super) struct Plan {
    pub part: String,
    /// The other parts of the versions that have it.
    pub siblings: Vec<String>,
    /// Whether the part is the object at the top of a JSON file.
    is_object: bool,
    /// All that the sample has.
    pub columns: Vec<String>,
    pub key: Vec<String>,
    pub is_key_given: bool,
    pub chosen: Vec<String>,
    pub filters: Vec<(String, String)>,
}

impl Plan {
    /// Whether some records are the table's, and not an error message in the same format.
    pub(super) fn accepts(&self, records: &Records) -> bool {
        records.signs.is_none_or(|signs| {
            let is_alike = signs.has_known_column && (self.is_object || !records.is_object);
            signs.has_key || is_alike && !self.is_key_given
        })
    }

    /// The path of a part that has taken the place of the planned one, as when a sheet was renamed
    /// or a member has the date in its name. Most of its columns must be the usual ones.
    pub(super) fn stand_in(
        &self,
        source: &Source<'_>,
        content: &[u8],
        select: Select<'_>,
    ) -> Read<Option<String>> {
        let usual = HashSet::from_iter(&self.columns);
        let is_alike = |shape: &Shape| {
            2 * shape.columns.iter().filter(|it| usual.contains(it)).count() > shape.columns.len()
                && shape.path != self.part
                && !self.siblings.contains(&shape.path)
        };
        let alike = shapes(source, content, select)?.0.into_iter().filter(is_alike);
        Ok(alike.min_by_key(|shape| Reverse(shape.weight())).map(|shape| shape.path))
    }
}

/// What one part of one version looks like.
struct Shape {
    path: String,
    rows: usize,
    columns: Vec<String>,
    primary_key: Vec<String>,
    is_object: bool,
}

impl Shape {
    /// The heaviest part is the obvious one. Any list with a record outweighs the object around it.
    fn weight(&self) -> usize {
        if self.is_object { usize::from(!self.columns.is_empty()) } else { 2 * self.rows }
    }
}

/// The selected parts of a version, and what else it has.
fn shapes(source: &Source<'_>, content: &[u8], select: Select<'_>) -> Read<(Vec<Shape>, Met)> {
    let mut shapes = Vec::new();
    let met = source.each_part(content, select, &mut |path, part| {
        let (mut columns, mut primary_key) = (Columns::default(), Vec::new());
        match &part {
            Part::Table(table) => {
                columns.of_header(table)?;
                primary_key.clone_from(&table.primary_key);
            }
            _ => part.each_row(&mut columns, |_, _| Ok(()))?,
        }
        let (path, is_object) = (path.to_owned(), matches!(part, Part::Object(_)));
        shapes.push(Shape {
            path,
            rows: part.len(),
            columns: columns.names,
            primary_key,
            is_object,
        });
        Ok(())
    })?;
    Ok((shapes, met))
}

/// One part, over all the versions that were looked at.
#[derive(Default)]
struct Candidate {
    /// The most that it has in any of them.
    weight: usize,
    /// The versions that have it, in the order in which they were looked at.
    samples: Vec<(ObjectId, Shape)>,
}

impl Candidate {
    fn path(&self) -> &str {
        &self.samples[0].1.path
    }

    /// The samples that share a column with the largest, which is surely no error page.
    fn sound_samples(&self) -> Vec<&(ObjectId, Shape)> {
        let size =
            |shape: &&Shape| Reverse((shape.weight() * shape.columns.len(), shape.columns.len()));
        let largest = self.samples.iter().map(|(_, shape)| shape).min_by_key(size);
        let usual = HashSet::from_iter(largest.into_iter().flat_map(|shape| &shape.columns));
        let is_sound = |shape: &Shape| {
            shape.columns.iter().any(|column| usual.contains(column))
                && largest.is_some_and(|largest| largest.is_object || !shape.is_object)
        };
        self.samples.iter().filter(|(_, shape)| is_sound(shape)).collect()
    }

    /// The columns of the sound samples, and then any that the user `named` and only others have.
    fn columns(&self, named: &[&String]) -> Vec<String> {
        let mut columns = Columns::default();
        let sound = self.sound_samples().into_iter().flat_map(|(_, shape)| &shape.columns);
        sound.for_each(|name| _ = columns.number(name));
        for name in named {
            if find_column(&columns.names, name).is_none() {
                let mut shapes = self.samples.iter().map(|(_, shape)| &shape.columns);
                let found = shapes.find_map(|all| Some(&all[find_column(all, name)?]));
                found.inspect(|name| _ = columns.number(name));
            }
        }
        columns.names
    }

    fn lacking<'n>(&self, named: &[&'n String]) -> Option<&'n String> {
        let has =
            |name: &str| self.samples.iter().any(|it| find_column(&it.1.columns, name).is_some());
        named.iter().copied().find(|name| !has(name))
    }
}

#[derive(Default)]
struct Survey {
    candidates: Vec<Candidate>,
    by_path: HashMap<String, usize>,
    /// The paths of all the parts of each version, selected or not.
    paths: Vec<(ObjectId, Vec<String>)>,
    /// Why the first version without rows had none.
    failure: Option<Error>,
}

impl Survey {
    /// Looks at the sample, and then at more for as long as no part has the `named` columns.
    fn of(
        source: &Source<'_>,
        ids: &[ObjectId],
        fetch: Fetch<'_>,
        named: &[&String],
        options: &TableOptions,
    ) -> Result<Survey> {
        let spread = (1..=SPREAD).map(|part| (ids.len() - 1) * part / SPREAD);
        let sample = Vec::from_iter((0..NEWEST.min(ids.len())).chain(spread));
        let (mut survey, mut seen) = (Survey::default(), HashSet::default());
        let (mut bytes, mut with_parts) = (0, 0);
        for (turn, at) in sample.iter().copied().chain(0..ids.len()).enumerate() {
            let is_extra = turn >= sample.len() || bytes > SAMPLE_BYTES && with_parts >= 2;
            if is_extra && survey.best(named, options).is_some_and(|best| best.weight > 0) {
                break;
            } else if !seen.insert(ids[at]) {
                continue;
            }
            options.progress.check()?;
            let read = fetch(ids[at]).and_then(|content| {
                bytes += content.len();
                let (shapes, Met { paths, flaw }) =
                    shapes(source, &content, Select::of(options)).map_err(explain)?;
                if survey.paths.last().is_none_or(|(_, last)| !is_extra || *last != paths) {
                    survey.paths.push((ids[at], paths));
                }
                flaw.filter(|_| shapes.is_empty()).map_or(Ok(shapes), |flaw| Err(explain(flaw)))
            });
            match read {
                Ok(shapes) => {
                    with_parts += usize::from(!shapes.is_empty());
                    shapes.into_iter().for_each(|shape| survey.add(ids[at], shape, is_extra));
                }
                Err(error) if is_of_one_version(&error) => _ = survey.failure.get_or_insert(error),
                Err(error) => return Err(error),
            }
        }
        Ok(survey)
    }

    fn add(&mut self, id: ObjectId, shape: Shape, is_extra: bool) {
        let at = *self.by_path.entry(shape.path.clone()).or_insert(self.candidates.len());
        self.candidates.resize_with(self.candidates.len().max(at + 1), Candidate::default);
        let Candidate { weight, samples } = &mut self.candidates[at];
        // A search through all of history keeps only what is new, so that it takes little memory.
        let is_new = *weight == 0 && shape.weight() > 0
            || samples.iter().all(|(_, known)| known.columns != shape.columns);
        if is_new || !is_extra {
            *weight = shape.weight().max(*weight);
            samples.push((id, shape));
        }
    }

    /// The part with the `named` columns that is spelled as the user's is, or else the heaviest.
    fn best(&self, named: &[&String], options: &TableOptions) -> Option<&Candidate> {
        let rank = |it: &&Candidate| {
            let asked = options.part.as_deref();
            let is_alike =
                asked.is_some_and(|asked| parts::simplified(asked) == parts::simplified(it.path()));
            Reverse((asked == Some(it.path()), is_alike, it.weight))
        };
        self.candidates.iter().filter(|it| it.lacking(named).is_none()).min_by_key(rank)
    }

    /// The paths of the parts that some of the versions have, each once.
    fn paths_in(&self, is_wanted: impl Fn(ObjectId) -> bool) -> Vec<String> {
        let (wanted, mut seen) =
            (self.paths.iter().filter(|it| is_wanted(it.0)), HashSet::default());
        wanted.flat_map(|(_, paths)| paths).filter(|&path| seen.insert(path)).cloned().collect()
    }
}

pub(super) fn plan(
    source: &mut Source<'_>,
    versions: &[Version],
    fetch: Fetch<'_>,
    options: &TableOptions,
) -> Result<Plan> {
    let ids = Vec::from_iter(versions.iter().rev().filter_map(|version| version.id));
    let filtered = options.filters.iter().map(|(column, _)| column);
    let named = Vec::from_iter(options.key.iter().chain(&options.columns).chain(filtered));
    let mut survey = Survey::of(source, &ids, fetch, &named, options)?;
    if let Some(best) = survey.best(&[], options)
        && lacks_header(source, best, fetch)?
    {
        source.lacks_header = true;
        survey = Survey::of(source, &ids, fetch, &named, options)?;
    }
    let Some(best) = survey.best(&named, options) else {
        return Err(why_none(survey, source.name, &named, options));
    };
    let columns = best.columns(&named);
    let spelled =
        |name: &String| find_column(&columns, name).map_or(name, |at| &columns[at]).clone();
    let mut key = Vec::from_iter(options.key.iter().map(spelled));
    let mut seen = HashSet::default();
    key.retain(|name| seen.insert(name.clone()));
    let mut siblings = survey.paths_in(|id| best.samples.iter().any(|it| it.0 == id));
    siblings.retain(|path| path != best.path());
    Ok(Plan {
        part: best.path().to_owned(),
        siblings,
        is_object: best.sound_samples().iter().any(|(_, shape)| shape.is_object),
        is_key_given: !key.is_empty(),
        key: if key.is_empty() { choose_key(source, best, fetch)? } else { key },
        chosen: options.columns.iter().map(spelled).collect(),
        filters: options
            .filters
            .iter()
            .map(|(name, value)| (spelled(name), value.clone()))
            .collect(),
        columns,
    })
}

/// Says whether it is a column that is missing, the part, or any rows at all.
fn why_none(survey: Survey, name: &[u8], named: &[&String], options: &TableOptions) -> Error {
    let file = name::show(name).to_string();
    let lacking =
        |it: &Candidate| named.iter().filter(|name| it.lacking(&[name]).is_some()).count();
    if let Some(closest) =
        survey.candidates.iter().min_by_key(|it| (lacking(it), Reverse(it.weight)))
    {
        let (column, has) =
            (closest.lacking(named).map_or("", |it| it), listed(&closest.columns(&[])));
        let place =
            if closest.path().is_empty() { file } else { format!("{} in {file}", closest.path()) };
        let cause = format!("no version of {place} has the column {column}; it has {has}");
        return Error::invalid(cause, "name one of those, or choose another table with --in");
    }
    let paths = survey.paths_in(|_| true);
    if let Some(part) = &options.part
        && !paths.is_empty()
        && !paths.iter().any(|path| Select::of(options).wants(path))
    {
        let has = listed(&Vec::from_iter(paths.iter().map(|path| parts::shown(path))));
        return Error::invalid(
            format!("{file} has no table {part}; it has {has}"),
            "give one of those to --in",
        );
    }
    match survey.failure {
        Some(error) if error.kind() != crate::ErrorKind::InvalidInput => error,
        Some(error) => no_rows(name, &error.to_string()),
        None => no_rows(name, "it holds no table, sheet or list of records"),
    }
}

/// Reads a part again that the survey has already read.
fn read_again<T>(
    source: &Source<'_>,
    (id, shape): &(ObjectId, Shape),
    fetch: Fetch<'_>,
    then: impl FnMut(Part<'_>) -> Read<T>,
) -> Result<Option<T>> {
    match source.with_part(&fetch(*id)?, &shape.path, then) {
        Err(Flaw::System(error)) => Err(error),
        outcome => Ok(outcome.unwrap_or(None)),
    }
}

/// Whether what was taken for the header of a CSV file is a row that changes like the others.
fn lacks_header(source: &Source<'_>, part: &Candidate, fetch: Fetch<'_>) -> Result<bool> {
    let mut pairs = part.samples.windows(2);
    let Some(pair) = pairs.find(|pair| pair[0].1.columns != pair[1].1.columns) else {
        return Ok(false);
    };
    let mut table = |side: usize| {
        let table = read_again(source, &pair[side], fetch, |part| match part {
            Part::Table(table) => Ok(table),
            _ => Ok(Table::default()),
        });
        table.map(Option::unwrap_or_default)
    };
    Ok(Table::lack_headers(&[table(1)?, table(0)?]))
}

/// The key that the file declares, or else one that a diff chooses: an id, or that of most pairs.
fn choose_key(source: &Source<'_>, part: &Candidate, fetch: Fetch<'_>) -> Result<Vec<String>> {
    let mut samples = part.sound_samples();
    if let Some((_, shape)) = samples.iter().find(|(_, shape)| !shape.primary_key.is_empty()) {
        return Ok(shape.primary_key.clone());
    } else if samples.iter().all(|(_, shape)| shape.rows <= 1) {
        return Ok(Vec::new());
    }
    samples.retain(|(_, shape)| shape.rows > 0);
    if let [only] = samples[..] {
        samples.push(only);
    }
    let mut votes = Vec::new();
    for pair in VOTING_PAIRS.into_iter().filter(|pair| pair[1] < samples.len()) {
        let pair = pair.map(|at| samples[at]);
        let older = HashSet::from_iter(&pair[1].1.columns);
        let names = Vec::from_iter(pair[0].1.columns.iter().filter(|it| older.contains(it)));
        let mut grid = |side: usize| {
            let grid = read_again(source, pair[side], fetch, |part| grid_of(source, &part, &names));
            grid.map(Option::unwrap_or_default)
        };
        let sides = [grid(1)?, grid(0)?];
        votes.extend(Grids { sides, names: &names }.key().map(|column| names[column]));
    }
    let support = |name: &&&String| {
        (key::Naming::of(name), Reverse(votes.iter().filter(|vote| vote == name).count()))
    };
    Ok(Vec::from_iter(votes.iter().min_by_key(support).map(|&name| name.clone())))
}

/// Some columns of a part, as plain text.
fn grid_of(source: &Source<'_>, part: &Part<'_>, names: &[&String]) -> Read<Table> {
    let (mut columns, mut grid) = (Columns::default(), Table::default());
    names.iter().for_each(|name| _ = columns.number(name));
    columns.is_closed = true;
    let mut budget = source.room(&[]).budget();
    part.each_row(&mut columns, |cells, _| {
        cells.sort_unstable_by_key(|cell| cell.column);
        let mut cells = cells.iter().peekable();
        for column in 0..names.len() {
            let cell = cells.next_if(|cell| cell.column == column);
            grid.push_cell(cell.map_or("", |cell| &cell.text), &mut budget)?;
        }
        grid.end_row();
        Ok(())
    })?;
    Ok(grid)
}

/// An older version and a newer one, with the columns that they share.
struct Grids<'g> {
    sides: [Table; 2],
    names: &'g [&'g String],
}

impl Grids<'_> {
    fn key(&self) -> Option<usize> {
        let matched = rows::matched(self, Vec::new(), None);
        // A diff needs no key if no row has changed. Then all the rows have a say.
        let all = || [0, 1].map(|side| Vec::from_iter(0..self.len(side)));
        if matched.pairs.is_empty() {
            key::choose(self, &all())
        } else {
            matched.key.first().copied()
        }
    }
}

impl Rows for Grids<'_> {
    fn len(&self, side: usize) -> usize {
        self.sides[side].len()
    }

    fn columns(&self) -> usize {
        self.names.len()
    }

    fn name(&self, column: usize) -> &str {
        self.names[column]
    }

    fn cell(&self, side: usize, row: usize, column: usize) -> impl Hash + Eq {
        self.sides[side].cell(row, column)
    }

    fn text(&self, side: usize, row: usize, column: usize) -> Option<&str> {
        Some(self.sides[side].cell(row, column))
    }

    fn row(&self, side: usize, row: usize) -> impl Hash + Eq {
        ByItems(self.sides[side].raw_row(row))
    }

    fn are_close(&self, _: usize, _: usize, _: &Tolerance) -> bool {
        false
    }

    fn may_be_key(&self, side: usize, row: usize, column: usize) -> bool {
        !self.sides[side].cell(row, column).starts_with(['[', '{'])
    }
}
