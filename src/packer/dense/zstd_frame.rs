//! Compresses one frame with zstd, set up for what the frame holds.

use zstd::zstd_safe::CParameter;

use crate::codec::sample::middle;

/// The longest frame. Longer frames compress a little better, but are harder to share out among
/// threads.
pub(in crate::packer) const FRAME: usize = 6 << 20;

/// The lowest zstd level that weighs what each match costs. Lower levels also take matches that
/// cost more than their bytes would as literals.
const WEIGHING: i32 = 16;
/// At those lower levels, each rule for matches is first tried on this many bytes.
const TRIAL: usize = 128 << 10;

/// Which repeats zstd may use. Short repeats that occur by chance among digits cost more than they
/// save.
#[derive(Clone, Copy)]
enum Matches {
    Any,
    Long,
    /// Hardly any under 64 bytes.
    VeryLong,
}

/// Compresses a frame, with the rule for matches that did best on a sample from its middle.
pub(in crate::packer) fn compress(bytes: &[u8], level: i32) -> std::io::Result<Vec<u8>> {
    if !(2..WEIGHING).contains(&level) {
        return compress_with(bytes, level, Matches::Any);
    }
    let sample = middle(bytes, TRIAL);
    let usual = compress_with(sample, level, Matches::Any)?;
    // A stricter rule must win by a margin, since the whole frame has more to match than the
    // sample.
    let (mut best, mut limit) = (Matches::Any, usual.len() - usual.len() / 64);
    for matches in [Matches::Long, Matches::VeryLong] {
        let size = compress_with(sample, level, matches)?.len();
        if size < limit {
            (best, limit) = (matches, size);
        }
    }
    match best {
        Matches::Any if sample.len() == bytes.len() => Ok(usual),
        _ => compress_with(bytes, level, best),
    }
}

fn compress_with(bytes: &[u8], level: i32, matches: Matches) -> std::io::Result<Vec<u8>> {
    let level = match (matches, level) {
        (Matches::VeryLong, _) => 1,
        // Level 8 looks two bytes ahead for a better match, without which DEFLATE wins on tables.
        (Matches::Long, 6 | 7) => 8,
        _ => level,
    };
    let mut compressor = zstd::bulk::Compressor::new(level)?;
    compressor.include_contentsize(false)?;
    compressor.window_log(FRAME.next_power_of_two().ilog2())?;
    if level > 19 {
        // The highest levels would otherwise take a table four times as large, for nothing.
        compressor.set_parameter(CParameter::HashLog(22))?;
    }
    if !matches!(matches, Matches::Any) {
        compressor.set_parameter(CParameter::MinMatch(7))?;
    }
    if matches!(matches, Matches::VeryLong) {
        compressor.set_parameter(CParameter::HashLog(6))?;
        compressor.set_parameter(CParameter::LdmMinMatch(64))?;
    }
    compressor.long_distance_matching(level < WEIGHING)?;
    compressor.compress(bytes)
}
