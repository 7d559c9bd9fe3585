//! Groups the files that would be each other's bases if they were opened.
//!
//! The versions of one path go together. A path then joins an earlier group if its newest version
//! has similar content inside, which catches renames, copies and file names with a date.

use foldhash::HashMap;

use super::Scale;
use crate::codec::transform::Method;
use crate::error::Result;
use crate::packer::Job;
use crate::packer::inventory::{ItemReader, Number};
use crate::packer::plan::Sketch;
use crate::workers;

/// Two files are alike if they share one in this many of the hashes in their sketches.
const SHARED: usize = 4;

/// A file, and the base that it is likely to get.
#[derive(Clone, Copy)]
pub(super) struct Pair {
    pub file: Number,
    pub base: Option<Number>,
}

/// Groups the `candidates`, which are in packing order. Only the first file of a group can be
/// without a base.
pub(super) fn find(job: &Job<'_>, candidates: &[Number]) -> Result<Vec<Vec<Pair>>> {
    let lineage = |number: Number| job.survey.lineage[number as usize];
    let paths: Vec<&[Number]> = candidates.chunk_by(|&a, &b| lineage(a) == lineage(b)).collect();
    let (mut groups, mut holders) = (Vec::<Vec<Pair>>::new(), HashMap::default());
    for (versions, features) in paths.iter().zip(sketches(job, &paths)?) {
        let newest = versions[0];
        // The anchors of a path come just before its new versions.
        let mut anchor = (0..newest).rev().take_while(|&other| lineage(other) == lineage(newest));
        let anchor = anchor.find(|&other| job.items()[other as usize].is_anchor());
        let like = most_alike(&features, &holders).filter(|_| anchor.is_none());
        let group = like.map_or(groups.len(), |(_, group)| group);
        groups.resize(groups.len().max(group + 1), Vec::new());
        groups[group].push(Pair { file: newest, base: anchor.or(like.map(|(file, _)| file)) });
        groups[group]
            .extend(versions.windows(2).map(|two| Pair { file: two[1], base: Some(two[0]) }));
        holders.extend(features.iter().map(|&feature| (feature, (newest, group))));
    }
    Ok(groups)
}

/// For each path, a sketch of what is inside its newest version. A single path needs none.
fn sketches(job: &Job<'_>, paths: &[&[Number]]) -> Result<Vec<Box<[u32]>>> {
    if paths.len() == 1 {
        return Ok(vec![Box::default()]);
    }
    let stage = job.options.progress.stage("Looking inside files", paths.len());
    let sketch = |reader: &mut ItemReader<'_>, versions: &&[Number]| {
        stage.advance(1)?;
        let outline =
            Scale(reader.scratch()).outline(&reader.read(versions[0])?, Method::Everything)?;
        let sketch = outline.map(|(form, _)| Sketch::new(versions[0], &form.data, false, 1));
        Ok(sketch.map_or(Box::default(), |sketch| sketch.features))
    };
    workers::run_on_all(paths, job.survey.inventory.readers(), sketch)
}

/// Of the files that `holders` lists by feature, the one with the most of these `features`, if it
/// has enough of them.
fn most_alike<T: Copy + Ord>(features: &[u32], holders: &HashMap<u32, T>) -> Option<T> {
    let mut votes: Vec<T> =
        features.iter().filter_map(|feature| holders.get(feature)).copied().collect();
    votes.sort_unstable();
    let best = votes.chunk_by(|a, b| a == b).max_by_key(|same| same.len())?;
    (best.len() * SHARED >= features.len()).then_some(best[0])
}
