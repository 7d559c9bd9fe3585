//! Gives a thin pack the numeric deltas that a dense pack would have.

use std::path::Path;

use crate::codec::features::WINDOWS;
use crate::codec::numbers;
use crate::codec::varint;
use crate::disk::{Content, Spool};
use crate::error::{Error, Result};
use crate::odb::dense::frame::{Codec, Frame};
use crate::odb::thin;
use crate::packer::Job;
use crate::packer::dense::{numeric, zstd_frame};
use crate::packer::encode::Streams;
use crate::packer::inventory::{ItemReader, Number};
use crate::packer::plan::Choice;
use crate::workers;

/// Streams of up to this many bytes get the slow zstd level, as in a dense pack.
const SHORT: usize = 256 << 10;
const LEVELS: [i32; 2] = [17, 6];

/// Says of each object whether it should be a numeric delta, and gives each such a base in `plan`.
pub(super) fn choose(job: &Job<'_>, plan: &mut [Choice]) -> Result<Vec<bool>> {
    // A thin pack with numeric deltas always sets this bit, since a join may give one windows.
    if !job.options.allows(WINDOWS) {
        return Ok(vec![false; plan.len()]);
    }
    numeric::choose_for_thin_pack(job, plan)
}

/// Gives its stream to each object that `is_numeric`. One that has lost its base is unmarked.
pub(super) fn complete(
    job: &Job<'_>,
    plan: &mut [Choice],
    is_numeric: &mut [bool],
    streams: &Streams,
) -> Result<()> {
    let pair = |at: usize| Some((plan[at].base.filter(|_| is_numeric[at])?, at as Number));
    let pairs = Vec::from_iter((0..plan.len()).filter_map(pair));
    let stage = job.options.progress.stage("Making numeric deltas", pairs.len());
    let work = |(reader, encoder): &mut (ItemReader<'_>, _), &(base, number): &(Number, Number)| {
        stage.advance(1)?;
        let (base, target) = (reader.read(base)?, reader.read(number)?);
        let stream = encode(encoder, (&base.data, &target.data), job.scratch)?;
        stream.map(|stream| streams.put(&stream, target.data.len() as u64)).transpose()
    };
    let readers = job.survey.inventory.readers();
    let start = || (readers(), numbers::Encoder::default());
    let made = workers::run(&pairs, crate::packer::dense::threads(job.options), start, work)?;
    is_numeric.fill(false);
    for ((_, number), stream) in pairs.into_iter().zip(made) {
        (plan[number as usize].stream, is_numeric[number as usize]) = (stream, stream.is_some());
    }
    Ok(())
}

/// The stream of an entry that makes `target` of `base`, unless a reader would refuse it.
pub(super) fn encode(
    encoder: &mut numbers::Encoder,
    (base, target): (&[u8], &[u8]),
    dir: &Path,
) -> Result<Option<Content>> {
    let parts = numeric::encode(encoder, (base, target), dir)?;
    let total: usize = parts.iter().map(|part| part.len()).sum();
    if total as u64 > thin::numeric::most_bytes(target.len() as u64) {
        return Ok(None);
    }
    let (mut spool, mut head) = (Spool::new(dir, zstd_frame::FRAME), Vec::new());
    for part in &parts {
        varint::put(&mut head, part.len().div_ceil(zstd_frame::FRAME) as u64);
        for bytes in part.chunks(zstd_frame::FRAME) {
            let level = LEVELS[usize::from(total > SHORT)];
            let coded =
                zstd_frame::compress(bytes, level).map_err(Error::io("compress in", dir))?;
            let pays = coded.len() < bytes.len() && Codec::Zstd.allows(coded.len(), bytes.len());
            let (codec, payload) =
                if pays { (Codec::Zstd, &coded[..]) } else { (Codec::Stored, bytes) };
            Frame::new(codec, bytes.len(), payload).write(&mut head);
            spool.append(&std::mem::take(&mut head))?;
            spool.append(payload)?;
        }
    }
    spool.append(&head)?;
    spool.finish().map(Some)
}
