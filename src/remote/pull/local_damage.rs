//! Finds the objects of the local store that have no sound copy, so that a pull fetches them.
//!
//! To hash the whole store on every pull would be slow. So the cache notes when the store was
//! last found sound, and only files that have changed since are read. Damage that leaves no
//! trace in a file's times is found by `verify --repair`, after which the object is simply lost.

use std::path::Path;
use std::time::SystemTime;

use rayon::prelude::*;

use crate::disk::user_file::{self, Stamp};
use crate::error::{Error, Result};
use crate::object::{HashKind, IdSet};
use crate::odb::{Odb, Verifier};
use crate::remote::client::Client;

/// How far a file's time may lag behind the clock, in nanoseconds. FAT counts in twos of seconds.
const COARSEST_TICK: i64 = 2_000_000_000;

#[derive(Default)]
pub(super) struct LocalDamage {
    /// Whether any file is damaged, even if its objects have other copies.
    pub is_found: bool,
    /// The objects that are listed, and cannot be read.
    pub unreadable: IdSet,
}

/// The cache's file with the time at which this store was last found sound.
fn note_name(odb: &Odb) -> String {
    let dir = std::path::absolute(&odb.loose().dir).unwrap_or_default();
    format!("checked-{:.16}", HashKind::Sha256.checksum(dir.as_os_str().as_encoded_bytes()))
}

impl LocalDamage {
    pub(super) fn find(client: &Client, odb: &Odb) -> Result<LocalDamage> {
        let (note, began) = (note_name(odb), user_file::nanoseconds(SystemTime::now()));
        let noted = client.cache.get(&note).and_then(|it| str::from_utf8(&it).ok()?.parse().ok());
        // A time in the future means that the clock was set back, and then every file is read.
        let last_sound = noted.filter(|&time: &i64| time <= began).unwrap_or(i64::MIN);
        let has_changed =
            |path: &Path| path.metadata().is_ok_and(|it| Stamp::of(&it).changed >= last_sound);

        let (loose, stage) = (odb.loose(), client.progress.stage("Checking objects", 0));
        let is_damaged = |id| {
            has_changed(&loose.path(&id)) && loose.check(id).is_err_and(|error| error.is_damage())
        };
        let checked = loose
            .list()?
            .into_par_iter()
            .map(|id| stage.advance(1).map(|()| is_damaged(id).then_some(id)));
        let mut suspects: Vec<_> = checked.filter_map(Result::transpose).collect::<Result<_>>()?;
        let packs = odb.reopen()?;
        let mut is_found = !suspects.is_empty()
            || packs
                .unreadable
                .iter()
                .any(|pack| pack.error().is_some_and(|error| error.is_damage()));
        for pack in packs.own() {
            client.progress.check()?;
            if pack.files().iter().any(|file| has_changed(file)) && pack.check().is_err() {
                is_found = true;
                let objects = Verifier::new(odb.hash, &stage).each_object(&**pack)?;
                suspects
                    .extend(objects.into_iter().filter_map(|(id, kind)| kind.err().map(|_| id)));
            }
        }
        if !is_found {
            client.cache.put(&note, (began - COARSEST_TICK).to_string().as_bytes());
        }
        let is_unreadable = |id: &_| {
            matches!(
                odb.stream(*id, &mut |_| Ok(())),
                Err(Error::Damaged { .. } | Error::Missing { .. })
            )
        };
        Ok(LocalDamage {
            is_found,
            unreadable: suspects.into_iter().filter(is_unreadable).collect(),
        })
    }
}
