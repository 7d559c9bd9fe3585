//! Gives the history of a file's records as one table.

use std::ffi::OsStr;

use super::Store;
use super::resolve::{Resolver, not_found};
use crate::compare::data::{Comparison, Table, TableOptions, records};
use crate::compare::search::Flaw;
use crate::disk::{HEAP_LIMIT, Scratch};
use crate::error::{Error, Result};
use crate::history::{Event, name};
use crate::object::tree::Mode;
use crate::odb::{BulkReader, VersionCache};

impl Store {
    /// One row for each unbroken run of versions in which a record of a file had the same values.
    /// It reads whatever [`Store::diff_data`] sees as rows, with one or two versions in memory.
    ///
    /// ```
    /// use deltastore::data::TableOptions;
    /// use deltastore::{AddOptions, Store};
    ///
    /// let folder = tempfile::tempdir()?;
    /// let store = Store::open_or_create(folder.path().join(".store"))?;
    /// for text in ["id,price\na,10\nb,20\n", "id,price\na,10\nb,25\n"] {
    ///     store.add_reader("prices.csv", text.as_bytes(), &AddOptions::default())?;
    /// }
    ///
    /// let table = store.table("prices.csv", &TableOptions::default())?;
    /// assert_eq!(table.columns, ["id", "price"]);
    /// let versions: Vec<_> = table.runs().map(|run| (run.first, run.last)).collect();
    /// assert_eq!(versions, [(1, 2), (1, 1), (2, 2)]);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    ///
    /// # Errors
    ///
    /// If the name was never a file, history cannot be read, or no version in the range has rows,
    /// or has the part or a column that was named. A version that cannot be read is listed in
    /// [`Table::skipped`].
    pub fn table(&self, name: impl AsRef<OsStr>, options: &TableOptions) -> Result<Table> {
        let listed = self.versions_to_tabulate(name.as_ref().as_encoded_bytes(), options);
        let (name, versions) = self.noting_damage(listed)?;
        let ids = Vec::from_iter(versions.iter().filter_map(|version| version.id));
        let (reader, mut cache) = (BulkReader::new(&self.odb, &ids), VersionCache::default());
        let mut fetch = |id| match self.odb.header(id) {
            Ok(header) if header.size > Comparison::MAX_BYTES => {
                Err(Flaw::too_large().into_error("it"))
            }
            _ => self.noting_damage(self.read_version(id, &reader, &mut cache)),
        };
        let scratch = Scratch { dir: &std::env::temp_dir(), heap_limit: HEAP_LIMIT };
        records::tabulate(&name, &versions, &mut fetch, options, scratch)
    }

    /// The recorded name, and those of its events that are in range. At least one has content.
    fn versions_to_tabulate(
        &self,
        text: &[u8],
        options: &TableOptions,
    ) -> Result<(Vec<u8>, Vec<records::Version>)> {
        let (place, timeline) =
            Resolver::new(self).timeline(text)?.ok_or_else(|| not_found(text))?;
        let file = |event: &Event| event.node.filter(|it| it.is_blob() && it.mode != Mode::SYMLINK);
        let shown = name::show(&place.name);
        if !timeline.events.iter().any(|event| file(event).is_some()) {
            let cause = format!("{shown} is not a file");
            return Err(Error::invalid(cause, "name one file; `store ls` lists them"));
        }
        let places = Vec::from_iter(timeline.events.iter().map(|event| event.place));
        let range = self.range(&place.name, &timeline, &places, [options.since, options.until])?;
        let events =
            timeline.events.iter().filter(|it| range.contains(timeline.time_of(it), it.place));
        let versions = Vec::from_iter(events.map(|event| records::Version {
            id: file(event).map(|node| node.id),
            number: event.number,
            time: timeline.time_of(event),
        }));
        if versions.iter().all(|version| version.id.is_none()) {
            return Err(Error::NotFound { cause: format!("{shown} has no version in that range") });
        }
        Ok((place.name, versions))
    }
}
