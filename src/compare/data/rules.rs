//! Applies the user's options during a comparison, and notes which of them found any use.

use super::report::{Change, DataOptions, Section};
use super::tolerance::Tolerance;
use crate::compare::read::{Budget, Read};
use crate::error::{Error, Result};

/// Most columns that an error lists.
const LISTED_COLUMNS: usize = 20;

/// Where the column that a user means is. Case counts only where it has to, and a nested field
/// answers to its own name.
pub(super) fn find_column(columns: &[impl AsRef<str>], name: &str) -> Option<usize> {
    let all = || columns.iter().map(AsRef::as_ref);
    (all().position(|column| column == name))
        .or_else(|| all().position(|column| column.eq_ignore_ascii_case(name.trim())))
        .or_else(|| all().position(|column| column.rsplit('.').next() == Some(name)))
}

/// The first few of some names, for an error.
pub(super) fn listed(names: &[impl AsRef<str>]) -> String {
    let first = names.iter().map(AsRef::as_ref).take(LISTED_COLUMNS);
    first.chain((names.len() > LISTED_COLUMNS).then_some("…")).collect::<Vec<_>>().join(", ")
}

/// The options, for all the files of one diff.
pub(super) struct Rules<'o> {
    pub options: &'o DataOptions,
    pub tolerance: Option<Tolerance>,
    /// Whether any table has had the key that the user named.
    is_key_found: bool,
    /// The columns of the first table that lacked it.
    columns_without_key: Option<Vec<String>>,
}

impl<'o> Rules<'o> {
    pub(super) fn new(options: &'o DataOptions) -> Result<Self> {
        let refuse = |cause: &str, hint| Err(Error::invalid(cause, hint));
        if options.separator.is_some_and(|it| !it.is_ascii() || b"\0\r\n\"".contains(&it)) {
            return refuse(
                "that cannot separate cells",
                "give one ASCII character, such as ; or a tab",
            );
        }
        let tolerance = match options.tolerance.map(Tolerance::new) {
            Some(None) => {
                return refuse("the tolerance is negative or no number", "give 0 or more");
            }
            tolerance => tolerance.flatten(),
        };
        Ok(Rules { options, tolerance, is_key_found: false, columns_without_key: None })
    }

    /// Where the user's key is among some columns, if they have all of it.
    pub(super) fn locate_key(&mut self, columns: &[impl AsRef<str>]) -> Option<Vec<usize>> {
        let all = || columns.iter().map(AsRef::as_ref);
        let find = |name: &String| find_column(columns, name);
        let places: Option<Vec<_>> = self.options.key.iter().map(find).collect();
        if places.is_none() && !columns.is_empty() {
            self.columns_without_key.get_or_insert_with(|| all().map(String::from).collect());
        }
        places
    }

    /// As [`Rules::locate_key`], for a table that is going to be matched by it. It may be empty.
    pub(super) fn take_key(&mut self, columns: &[impl AsRef<str>]) -> Vec<usize> {
        let key = self.locate_key(columns).unwrap_or_default();
        self.is_key_found |= !key.is_empty();
        key
    }

    /// Fails if the user named a key, and there were tables but none with it.
    pub(super) fn check_key(&self) -> Result<()> {
        let Some(columns) = self.columns_without_key.as_ref().filter(|_| !self.is_key_found) else {
            return Ok(());
        };
        let listed = listed(columns);
        let wanted = self.options.key.join(" and ");
        Err(Error::invalid(
            format!("no table has the column {wanted} in both versions; the first has {listed}"),
            "name one of those, or leave out --key to have a unique column chosen",
        ))
    }

    /// Whether to leave out one of some `columns`. Case counts only if a column has the very name.
    pub(super) fn ignores<'c>(
        &self,
        column: &str,
        columns: impl Iterator<Item = &'c str> + Clone,
    ) -> bool {
        self.options.ignore.iter().any(|name| {
            name == column
                || name.trim().eq_ignore_ascii_case(column)
                    && columns.clone().all(|other| other != name)
        })
    }

    /// Whether to leave out a key of JSON. `way` has the keys that lead to it, and then its own.
    /// The user may give any end of the way, with dots: `time` or `meta.time`.
    pub(super) fn ignores_path(&self, way: &[String]) -> bool {
        self.options.ignore.iter().any(|name| {
            let mut rest = name.as_str();
            for key in way.iter().rev() {
                match rest.strip_suffix(key.as_str()) {
                    Some("" | ".") => return true,
                    Some(before) if before.ends_with('.') => rest = &before[..before.len() - 1],
                    _ => break,
                }
            }
            false
        })
    }

    /// Whether the options may keep a change in the data from being shown.
    pub(super) fn is_lenient(&self) -> bool {
        !self.options.ignore.is_empty() || self.tolerance.is_some()
    }

    /// Whether two cells or values that are spelled differently are to count as equal.
    pub(super) fn tolerates(&self, old: &str, new: &str) -> bool {
        self.tolerance.as_ref().is_some_and(|tolerance| tolerance.covers(old, new))
    }
}

/// What each comparison of two tables, sheets or texts is given.
pub(super) struct Context<'c, 'o> {
    pub rules: &'c mut Rules<'o>,
    pub budget: Budget,
    /// The memory of the changes that have been reported for this file.
    pub reported: usize,
}

impl Context<'_, '_> {
    /// Adds a change to a section. Changes can take far more memory than the files that they are in.
    pub(super) fn report(&mut self, section: &mut Section, mut change: Change) -> Read<()> {
        change.cells.shrink_to_fit();
        let memory = change.memory();
        self.reported += memory;
        self.budget.grow(memory)?;
        section.changes.push(change);
        Ok(())
    }

    /// Runs a step that frees all the memory that it takes, apart from the changes that it reports.
    pub(super) fn freeing_afterwards<T>(&mut self, step: impl FnOnce(&mut Self) -> T) -> T {
        let (usage, reported) = (self.budget.usage(), self.reported);
        let outcome = step(self);
        self.budget.release(usage, self.reported - reported);
        outcome
    }

    /// Checks that there is room for the tables that match up so many rows or other items.
    pub(super) fn make_room_for(&mut self, items: usize) -> Read<()> {
        /// An entry of a hash map that is half empty, and a few vectors of indexes.
        const PER_ITEM: usize = 100;
        self.budget.reserve(items.saturating_mul(PER_ITEM))
    }
}
