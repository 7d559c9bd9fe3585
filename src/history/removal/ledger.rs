//! The set of all removals: a tree of [records](super::record), each named by its own id.
//!
//! Two copies of a store that have the same set therefore have the same tree.

use std::collections::{BTreeMap, BTreeSet};

use super::LEDGER;
use super::record::{Cause, Edit, Edits, MAGIC, Removal};
use crate::error::{Error, Result};
use crate::history::History;
use crate::history::marks::Names;
use crate::history::refs::RefMap;
use crate::object::tree::{Entries, Entry, Mode};
use crate::object::{HashKind, Kind, Malformed, ObjectId};
use crate::odb::Batch;

/// The ids of the records.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct Ledger(pub BTreeSet<ObjectId>);

/// Records, by their ids.
pub(super) type Records = BTreeMap<ObjectId, Removal>;

/// Edits that take something away, each with its cause and the origin of its add.
pub(crate) type Takings = Vec<(Cause, ObjectId, Edit)>;

impl Ledger {
    /// The ledger among `refs`, which is empty if there is none.
    pub(crate) fn of(history: History<'_>, refs: &RefMap) -> Result<Ledger> {
        refs.get(LEDGER).map_or(Ok(Ledger::default()), |&tree| Ledger::read(history, tree))
    }

    pub(crate) fn read(history: History<'_>, tree: ObjectId) -> Result<Ledger> {
        let parsed = Ledger::parse(&history.object(tree, Kind::Tree)?.data, history.odb.hash);
        parsed.ok_or_else(|| history.malformed(tree)(Malformed("it is not a list of removals")))
    }

    /// Gives `None` for any other tree.
    pub(crate) fn parse(tree: &[u8], hash: HashKind) -> Option<Ledger> {
        let record = |entry: Result<Entry<'_>, _>| {
            let entry = entry.ok().filter(|entry| entry.mode == Mode::FILE)?;
            ObjectId::from_hex(entry.name, hash).filter(|&id| id == entry.id)
        };
        Entries::new(tree, hash).map(record).collect::<Option<_>>().map(Ledger)
    }

    pub(crate) fn write(&self, batch: &Batch<'_>) -> Result<ObjectId> {
        let mut tree = Vec::new();
        for &id in &self.0 {
            Entry { mode: Mode::FILE, name: id.to_string().as_bytes(), id }.write_to(&mut tree);
        }
        batch.put(Kind::Tree, &tree)
    }

    /// Writes a new record, takes it in, and gives its id.
    pub(super) fn add(&mut self, removal: Removal, batch: &Batch<'_>) -> Result<ObjectId> {
        let removal = Removal { number: self.0.len() as u64, ..removal };
        batch.put(Kind::Blob, &removal.to_bytes()).inspect(|&id| _ = self.0.insert(id))
    }

    /// The records that `other` lacks.
    pub(crate) fn without(&self, other: &Ledger) -> Ledger {
        Ledger(&self.0 - &other.0)
    }

    pub(crate) fn records(&self, history: History<'_>) -> Result<Records> {
        let read = |&id: &ObjectId| {
            let text = history.object(id, Kind::Blob)?.data;
            let unknown = || match text.starts_with(MAGIC) {
                true => Error::unsupported(history.refs.name(), "a removal is of a later format"),
                false => history.malformed(id)(Malformed("it is not the record of a removal")),
            };
            Ok((id, Removal::parse(&text, history.odb.hash).ok_or_else(unknown)?))
        };
        self.0.iter().map(read).collect()
    }

    /// The records that change history, as opposed to those that only delete a tag.
    pub(crate) fn of_versions(&self, history: History<'_>) -> Result<Ledger> {
        let records = self.records(history)?.into_iter();
        Ok(Ledger(records.filter(|(_, it)| it.tag.is_none()).map(|(id, _)| id).collect()))
    }

    /// The records that take something away, and have not been undone.
    pub(super) fn in_force(&self, history: History<'_>) -> Result<Records> {
        Ok(split_off_undone(self.records(history)?).0)
    }

    /// What the records in force take away.
    pub(crate) fn takings(&self, history: History<'_>) -> Result<Takings> {
        let edits =
            self.in_force(history)?.into_values().flat_map(|Removal { cause, edits, .. }| {
                edits.into_iter().map(move |(origin, edit)| (cause, origin, edit))
            });
        Ok(edits.filter(|(_, _, edit)| edit.removes()).collect())
    }

    /// Adds a record that removes nothing, and only tells that commits have new ids.
    pub(crate) fn note_rewrite(&mut self, batch: &Batch<'_>) -> Result<()> {
        self.add(Removal::new(Cause::Forget), batch).map(drop)
    }
}

/// The removals that are in force, and those that have been undone.
fn split_off_undone(mut records: Records) -> (Records, Records) {
    let undone: BTreeSet<_> = records.values().filter_map(Removal::undoes).collect();
    records.retain(|_, removal| removal.undoes().is_none());
    records.into_iter().partition(|(id, _)| !undone.contains(id))
}

/// What a rewrite is to do: the edits of some removals, put together.
#[derive(Default)]
pub(crate) struct Rules {
    pub(super) edits: Edits,
    /// The edits that no longer count, and whose marks may still be on commits.
    pub(super) undone: Edits,
    /// The names and leaves that the purges among them take.
    purged: Names,
    /// All the records, with those that were applied before.
    ledger: Ledger,
}

impl Rules {
    pub(super) fn new<'r>(
        ledger: &Ledger,
        in_force: impl IntoIterator<Item = &'r Removal>,
        undone: impl IntoIterator<Item = &'r Removal>,
    ) -> Rules {
        let mut rules = Rules { ledger: ledger.clone(), ..Rules::default() };
        for removal in in_force {
            for (origin, edit) in &removal.edits {
                rules.edits.entry(*origin).or_default().extend(edit);
                if removal.cause == Cause::Purge {
                    rules.purged.extend(edit.names.iter().chain(&edit.contents).cloned());
                }
            }
        }
        for (origin, edit) in undone.into_iter().flat_map(|removal| &removal.edits) {
            rules.undone.entry(*origin).or_default().extend(edit);
        }
        rules
    }

    /// The rules of a whole ledger, for commits that may have heard of none of its records. Those
    /// that are `declined` count as undone.
    pub(crate) fn of(history: History<'_>, ledger: &Ledger, declined: &Ledger) -> Result<Rules> {
        let (in_force, undone) = split_off_undone(ledger.records(history)?);
        Ok(Rules::new(
            ledger,
            in_force.values(),
            undone.values().chain(declined.records(history)?.values()),
        ))
    }

    /// The rules for two copies that differ only in the records `news`. Each has applied the rest
    /// of `all` already, so those are read only if an undo brings back what they may hide.
    pub(crate) fn for_news(history: History<'_>, news: &Ledger, all: &Ledger) -> Result<Rules> {
        let records = news.records(history)?;
        match records.values().any(|removal| removal.undoes().is_some()) {
            true => Rules::of(history, all, &Ledger::default()),
            false => Ok(Rules::new(all, records.values(), [])),
        }
    }

    /// The names and leaves that any purge has taken from any add, even if it was undone since.
    pub(super) fn ever_purged(&self, history: History<'_>) -> Result<Names> {
        let earlier = Rules::new(&self.ledger, self.ledger.records(history)?.values(), []);
        Ok(&earlier.purged | &self.purged)
    }

    /// Whether any statements may have to come back.
    pub(crate) fn revives(&self) -> bool {
        !self.undone.is_empty()
    }
}
