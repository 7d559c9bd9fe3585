//! Makes the blocks of trees and of commits. They keep the survey's order: by path, newest first.
//!
//! These objects are called *linked* because they name other objects. A dense pack splits them into
//! fields and replaces each id by a record number.

use super::compress::{Draft, Streams};
use crate::disk::Content;
use crate::error::Result;
use crate::odb::dense::FindRecord;
use crate::odb::dense::block::{Form, STREAMS};
use crate::odb::dense::commits::CommitWriter;
use crate::odb::dense::trees::{Edits, Listing, TreeWriter};
use crate::packer::Job;
use crate::packer::inventory::{ItemReader, Number};

/// The most records, bytes of text and edits in a block. They are small because reading one record
/// parses the whole block.
const RECORDS: usize = 1 << 11;
const TEXT: usize = 1 << 18;
const EDITS: usize = 1 << 16;

/// How many of the versions next to a tree in history are tried as its base.
const NEIGHBOURS: usize = 3;

/// Prepares the blocks of `trees` and then of `commits`. The first tree is the record `first`.
pub(super) fn drafts<'a>(
    job: &'a Job<'a>,
    [trees, commits]: &'a [Vec<Number>; 2],
    first: u32,
    find: &'a FindRecord<'a>,
) -> Vec<Draft<'a>> {
    let size = |run: &[Number]| run.iter().map(|&at| job.items()[at as usize].size).sum::<u64>();
    let of_trees = trees.chunks(RECORDS).map(|run| Draft {
        bytes: size(run) / 64,
        has_opened: false,
        make: Box::new(move || tree_blocks(job, run, find)),
    });
    let firsts = (first + trees.len() as u32..).step_by(RECORDS);
    let of_commits = commits.chunks(RECORDS).zip(firsts).map(|(run, first)| Draft {
        bytes: size(run).saturating_sub(150 * run.len() as u64),
        has_opened: false,
        make: Box::new(move || commit_blocks(job, run, first, find)),
    });
    of_trees.chain(of_commits).collect()
}

fn streams(form: Form, records: usize, all: [Vec<u8>; STREAMS]) -> Streams {
    Streams {
        form,
        records: records as u32,
        parent: 0,
        has_opened: false,
        all: all.map(Content::Heap),
    }
}

/// Writes a `run` of commits, the first of which is `record`, into as many blocks as they need.
fn commit_blocks(
    job: &Job<'_>,
    mut run: &[Number],
    mut record: u32,
    find: &FindRecord<'_>,
) -> Result<Vec<Streams>> {
    let (reader, mut blocks) = (job.survey.inventory.readers()(), Vec::new());
    while !run.is_empty() {
        let (mut writer, first) = (CommitWriter::new(find, job.survey.inventory.odb.hash), record);
        while writer.text_len() < TEXT
            && let Some(&number) = run.split_off_first()
        {
            writer.add(record, &reader.read(number)?.data);
            record += 1;
        }
        blocks.push(streams(Form::Commits, (record - first) as usize, writer.finish()));
    }
    Ok(blocks)
}

/// Writes a `run` of trees into as many blocks as they need.
fn tree_blocks(job: &Job<'_>, mut run: &[Number], find: &FindRecord<'_>) -> Result<Vec<Streams>> {
    let (reader, mut blocks) = (job.survey.inventory.readers()(), Vec::new());
    while !run.is_empty() {
        let mut writer = TreeWriter::new(find);
        let mut block = TreeBlock { job, reader: &reader, run, root: 0, last: None, edits: 0 };
        let mut count = 0;
        while count < run.len() && block.add(count, &mut writer)? {
            count += 1;
        }
        blocks.push(streams(Form::Trees, count, writer.finish()));
        run = &run[count..];
    }
    Ok(blocks)
}

/// Chooses the base of each tree in one block. A tree's *place* is its index in `run`, and the
/// block starts at place 0.
struct TreeBlock<'a> {
    job: &'a Job<'a>,
    reader: &'a ItemReader<'a>,
    run: &'a [Number],
    /// The place of the last tree that was written without a base. Only trees from there on can be
    /// bases.
    root: usize,
    /// The last tree that could be parsed into a listing, and its place.
    last: Option<(usize, Listing)>,
    /// The edits in the block so far.
    edits: usize,
}

impl TreeBlock<'_> {
    /// Adds the tree at `place` and returns true, or returns false if the block is too full for it.
    fn add(&mut self, place: usize, writer: &mut TreeWriter<'_>) -> Result<bool> {
        let (number, hash) = (self.run[place], self.job.survey.inventory.odb.hash);
        let object = self.reader.read(number)?;
        if writer.text_len() > TEXT.max(2 * object.data.len()) {
            return Ok(false);
        }
        let Some(tree) = Listing::parse(&object.data, hash) else {
            writer.verbatim(&object.data);
            return Ok(true);
        };
        if self.edits > EDITS.max(2 * tree.len()) {
            return Ok(false);
        }
        let best = self.closest_base(number, &tree)?;
        // The tree of another path is taken as a base only if most entries are the same.
        let related = |edits: &Edits| {
            !self.job.survey.starts_lineage(number) || 2 * edits.len() <= tree.len()
        };
        let edits = match best.filter(|best| related(&best.0)) {
            Some((edits, at, base)) => {
                writer.edited(&tree, Some(((place - at) as u32, &base)), &edits);
                edits.len()
            }
            None => {
                writer.edited(&tree, None, &tree.edits(None));
                self.root = place;
                tree.len()
            }
        };
        self.edits += edits;
        self.last = Some((place, tree));
        Ok(true)
    }

    /// The base that needs the fewest edits to become `tree`, with those edits and its place. The
    /// previous tree is tried first, then the neighbours in history unless one edit will do.
    fn closest_base(
        &mut self,
        number: Number,
        tree: &Listing,
    ) -> Result<Option<(Edits, usize, Listing)>> {
        let hash = self.job.survey.inventory.odb.hash;
        let mut best = self.last.take().map(|(at, base)| (tree.edits(Some(&base)), at, base));
        let earlier = self.job.survey.neighbours(number).rev().filter(|&other| other < number);
        for other in earlier.take(NEIGHBOURS) {
            if let Some((edits, best_at, _)) = best.as_ref().filter(|best| best.0.len() > 1)
                && let Ok(at) = self.run.binary_search(&other)
                && (at >= self.root && at != *best_at)
                && let Some(base) = Listing::parse(&self.reader.read(other)?.data, hash)
                && let fewer = tree.edits(Some(&base))
                && fewer.len() < edits.len()
            {
                best = Some((fewer, at, base));
            }
        }
        Ok(best)
    }
}
