//! Decides which files a dense pack holds opened, and opens them.
//!
//! To *open* a file is to store what is inside it, such as the inflated members of a zip, with a
//! recipe to rebuild it. That pays mostly through better deltas, so it is decided for a whole
//! *group* of files that resemble each other: see [`groups`]. A [`trial`] compresses a sample of
//! the group both ways. Once a file is marked as opened, the inventory's readers return its opened
//! form, and the later stages need not know.

mod forecast;
mod groups;
mod trial;

use std::sync::atomic::{AtomicU64, Ordering};

pub(crate) use self::forecast::{StoredBlob, forecast};
pub(crate) use self::trial::Scale;
use self::trial::Trial;
use super::Job;
use super::inventory::{ItemReader, Number, Opened, turns};
use crate::codec::transform::{self, Method};
use crate::error::{Error, Result};
use crate::odb::Object;
use crate::workers;

/// Bytes of files that a thread takes at a time.
const TURN_BYTES: u64 = 2 << 20;

/// Opens those `candidates` for which that pays, and returns the feature bits that they need. The
/// trial compresses at the zstd `level`, which should be no higher than the pack's.
pub(super) fn open(job: &mut Job<'_>, candidates: &[Number], level: i32) -> Result<u32> {
    let groups = groups::find(job, candidates)?;
    let stage = job.options.progress.stage("Trying compressed files", groups.len());
    let judge =
        |trial: &mut Trial<'_>, group: &Vec<_>| stage.advance(1).and_then(|()| trial.judge(group));
    let verdicts = workers::run_on_all(&groups, || Trial::new(job, level), judge)?;
    let chosen = groups.iter().zip(verdicts).filter_map(|(group, method)| Some((group, method?)));
    let chosen =
        chosen.flat_map(|(group, method)| group.iter().map(move |pair| (pair.file, method)));
    let chosen: Vec<(Number, Method)> = chosen.collect();

    let (mut features, measured) = (0, measure(job, &chosen)?);
    for ((number, method), measured) in chosen.into_iter().zip(measured) {
        if let Some(Measured { size, features: needed, form }) = measured {
            job.survey.inventory.forms.extend(form.map(|form| (number, form)));
            let item = &mut job.survey.inventory.items[number as usize];
            let original = std::mem::replace(&mut item.size, size);
            item.opened = Some(Opened { method, original });
            features |= needed;
        }
    }
    Ok(features)
}

/// What opening a file showed.
struct Measured {
    size: u64,
    features: u32,
    /// The opened form itself, if there was room to keep it.
    form: Option<Object>,
}

/// Opens each chosen file to learn the size of its opened form. This is the slow step, in which
/// DEFLATE streams are analysed, so the forms are kept as far as memory allows.
fn measure(job: &Job<'_>, chosen: &[(Number, Method)]) -> Result<Vec<Option<Measured>>> {
    let (kept, room) = (AtomicU64::new(0), job.options.spare_memory());
    let turns = turns(chosen, TURN_BYTES, |&(number, _)| job.items()[number as usize].weight());
    let stage = job.options.progress.stage("Opening files", chosen.len());
    let work = |reader: &mut ItemReader<'_>, turn: &&[(Number, Method)]| {
        let measure = |&(number, method): &(Number, Method)| {
            stage.advance(1)?;
            let Some(form) = reader.open(number, method)? else { return Ok(None) };
            let features = transform::features(&form.data).map_err(|cause| {
                Error::damaged(job.scratch, cause).reading(job.items()[number as usize].id)
            })?;
            let size = form.data.len() as u64;
            let fits = size <= job.survey.inventory.heap_limit as u64
                && kept.fetch_add(size, Ordering::Relaxed) + size <= room;
            Ok(Some(Measured { size, features, form: fits.then_some(form) }))
        };
        turn.iter().map(measure).collect::<Result<Vec<_>>>()
    };
    let readers = job.survey.inventory.readers();
    let done = workers::run_on_all(&turns, readers, work)?;
    Ok(done.into_iter().flatten().collect())
}

/// Undoes [`open`]. Anchors keep the form that their pack has them in.
pub(super) fn close(job: &mut Job<'_>) {
    job.survey.inventory.forms.clear();
    for item in job.survey.inventory.items.iter_mut().filter(|item| item.is_new()) {
        item.size = item.original_size();
        item.opened = None;
    }
}
