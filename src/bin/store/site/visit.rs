//! One request, with the store as it is at that moment.

use std::ffi::OsString;

use bstr::{ByteSlice, ByteVec};
use deltastore::{EntryKind, ObjectId, Progress, Side, Store, When};

use super::address::Address;
use super::reply::{Failure, Outcome};
use crate::format;

pub struct Visit<'v> {
    pub store: &'v Store,
    pub here: &'v Address,
    /// Cancelled when the visitor leaves.
    pub progress: Progress,
}

/// One version of the name in the address.
#[derive(Clone, Copy)]
pub struct Picked {
    pub id: ObjectId,
    pub number: u64,
    pub time: i64,
}

impl Visit<'_> {
    pub fn name(&self) -> &[u8] {
        &self.here.name
    }

    /// The name as the library's calls take it.
    pub fn argument(&self) -> OsString {
        self.name().to_vec().into_os_string_lossy()
    }

    /// The same for one version of it.
    pub fn argument_at(&self, when: impl ToString) -> OsString {
        [self.name(), b"@", when.to_string().as_bytes()].concat().into_os_string_lossy()
    }

    /// Whether the newest version of the name is a folder.
    pub fn is_folder(&self) -> Outcome<bool> {
        Ok(self.name().is_empty()
            || self.store.find(self.name(), When::Newest)?.kind == EntryKind::Folder)
    }

    /// Turns a setting into what may follow an `@`: a number, a date or a tag. The id of some content
    /// or of a snapshot counts only if the name's history has it. An id alone may still lead to an
    /// object that a purge has not yet wiped from the disk.
    pub fn when(&self, text: &str) -> Outcome<String> {
        let absent =
            || Failure::Absent(format!("{} has no version {text}", format::name(self.name())));
        if let Ok(id) = text.parse::<ObjectId>() {
            let log = self.store.log(self.argument())?;
            let found = log.versions.iter().rfind(|it| it.id == Some(id) || it.snapshot == id);
            return found.and_then(|it| it.number).map(|it| it.to_string()).ok_or_else(absent);
        }
        if let When::Snapshot(snapshot) = self.store.when(text)?
            && !self.store.tags()?.iter().any(|tag| tag.snapshot == snapshot)
        {
            return Err(absent());
        }
        Ok(text.to_owned())
    }

    /// Two versions, as [`Visit::when`] takes them. The empty text stands for the newest.
    pub fn pick(&self, whens: [&str; 2]) -> Outcome<[Picked; 2]> {
        let [one, other] =
            [self.when(whens[0])?, self.when(whens[1])?].map(|it| self.argument_at(it));
        let picked =
            |side: Side| Some(Picked { id: side.id?, number: side.number?, time: side.time? });
        match self.store.diff_sides(one, Some(&other))?.map(picked) {
            [Some(one), Some(other)] => Ok([one, other]),
            _ => Err(Failure::Absent("That version is on another branch".to_owned())),
        }
    }
}

/// The last part of a name.
pub fn leaf(name: &[u8]) -> &[u8] {
    name.rsplit_str("/").next().unwrap_or_default()
}

/// What follows the last dot of a name, in lower case.
pub fn ending(name: &[u8]) -> String {
    leaf(name)
        .rsplit_once_str(".")
        .map_or_else(String::new, |(_, it)| it.to_str_lossy().to_lowercase())
}

/// Whether a name suggests a file that `store table` reads.
pub fn may_have_rows(name: &[u8]) -> bool {
    const ENDINGS: &str = "csv tsv tab psv json geojson jsonl ndjson db sqlite sqlite3 gpkg xlsx xlsm \
                           ods parquet sql dump dat zip tar tgz gz bz2 xz zst";
    let ending = ending(name);
    ENDINGS.split(' ').any(|it| it == ending)
}
