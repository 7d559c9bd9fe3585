//! `store pack`: turns similar versions into deltas, and reports the savings.

use std::io::{self, Write};
use std::time::{Duration, Instant};

use deltastore::{PackFormat, PackOptions, PackReport, RemoteOptions, Result};
use serde_json::json;

use crate::context::Context;
use crate::format;

#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  store pack                            Pack what is new
  store pack --full --effort 9          Redo everything, as small as it gets
  store pack --dense                    Halve the size again; Git can then not read it
  store pack --parity 5                 Spend 5% on parity, to survive more damage
  store pack --grace 0s                 Free the space of forgotten versions now
  store --store ~/project pack --full   Shrink a Git repository
  store --store s3://bucket/db pack     Merge the small packs of a bucket")]
pub struct Args {
    /// Recompute every delta and leave one pack
    #[arg(long)]
    full: bool,
    /// From 1 (fastest) to 9 (smallest)
    #[arg(long, value_name = "1..9", default_value_t = PackOptions::default().effort)]
    #[arg(value_parser = clap::value_parser!(u8).range(1..=9))]
    effort: u8,
    /// The longest chain of deltas; longer is smaller and slower to read
    #[arg(long, value_name = "N", default_value_t = PackOptions::default().depth)]
    #[arg(value_parser = clap::value_parser!(u32).range(..=4095))]
    depth: u32,
    /// Threads to use [default: one for each core]
    #[arg(long, value_name = "N")]
    threads: Option<usize>,
    /// The most memory to use, such as 256M [default: 1G]
    #[arg(long, value_name = "SIZE", value_parser = parse_size)]
    memory: Option<u64>,
    /// Write dense packs from now on: less than half the size, but Git cannot read the store,
    /// and copies made by `git clone --shared` break
    #[arg(long, group = "format")]
    dense: bool,
    /// Keep to the smallest packs, for archives: as --dense, and a read can take seconds
    #[arg(long, group = "format")]
    max: bool,
    /// Go back to packs that Git reads
    #[arg(long, group = "format")]
    git: bool,
    /// Keep this much parity from now on, to undo damage to packs; 0 for none [default: 2 for
    /// dense packs and in a bucket]
    #[arg(long, value_name = "PERCENT", value_parser = parse_percent)]
    parity: Option<u8>,
    /// How long forgotten versions are kept for an undo [default: 7d]; in a bucket, how long
    /// replaced packs are kept for readers [default: 24h]
    #[arg(long, value_name = "TIME", value_parser = deltastore::parse_duration)]
    grace: Option<Duration>,
}

pub fn run(args: Args, context: &Context) -> Result<()> {
    let mut options = PackOptions::default();
    let flags =
        [(args.dense, PackFormat::Dense), (args.max, PackFormat::Max), (args.git, PackFormat::Git)];
    options.format = flags.into_iter().find_map(|(given, format)| given.then_some(format));
    options.parity = args.parity;
    options.full = args.full;
    options.effort = args.effort;
    options.depth = args.depth;
    options.threads = args.threads.unwrap_or(options.threads);
    options.memory = args.memory.unwrap_or(options.memory);
    options.grace = args.grace.unwrap_or(options.grace);
    options.progress = context.packing_progress();

    let start = Instant::now();
    let report = match context.url() {
        Some(url) => {
            let grace = |it: &mut RemoteOptions| it.grace = args.grace.unwrap_or(it.grace);
            let remote = context.remote(url.as_os_str(), grace)?;
            crate::transfer::with_notices(context, &remote, |remote| remote.pack(&options))?
        }
        None => context.open()?.pack(&options)?,
    };
    let time = start.elapsed();
    if report.format_before == PackFormat::Git
        && report.format != PackFormat::Git
        && context.url().is_none()
    {
        context.note(
            "Git now reaches this store only as a remote, as in `git clone store::FOLDER`. Git \
             cannot read it directly until `store pack --git` converts it back; nor can copies \
             that borrow from it, made by `git clone --shared` or `--reference`",
        );
    }
    if report.removed_bitmap {
        context.note("removed a bitmap along with its pack; `git repack -adb` makes a new one");
    }
    if !context.json {
        return context.print(|output| {
            print(&report, time, output)?;
            advise_dense(report.dense_saving, output)
        });
    }
    context.print_json(&json!({
        "objects": report.objects,
        "packed_objects": report.packed_objects,
        "packs": report.packs,
        "format": report.format.as_str(),
        "original_bytes": report.original_bytes,
        "loose_bytes_before": report.loose_bytes_before,
        "stored_bytes_before": report.stored_bytes_before,
        "stored_bytes": report.stored_bytes,
        "parity_bytes": report.parity_bytes,
        "removed_bitmap": report.removed_bitmap,
        "dense_saving_bytes": report.dense_saving,
        "seconds": time.as_secs_f64(),
    }))
}

fn print(report: &PackReport, time: Duration, output: &mut dyn Write) -> io::Result<()> {
    let packed = match report.packed_objects {
        0 => "Nothing new to pack among".to_owned(),
        all if all == report.objects => "Packed".to_owned(),
        some => format!("Packed {} of", indicatif::HumanCount(some)),
    };
    let objects = format::count(report.objects, "object");
    writeln!(output, "{packed} {objects} in {:.2} s", time.as_secs_f64())?;
    let (original, before) = (report.original_bytes, report.stored_bytes_before);
    let loose = format::size(report.loose_bytes_before);
    writeln!(output, "  original  {:>10}", format::size(original))?;
    writeln!(output, "  before    {:>10}  ({loose} loose)", format::size(before))?;
    write!(output, "  after     {:>10}", format::size(report.stored_bytes))?;
    if report.stored_bytes < original {
        write!(
            output,
            "  {} smaller than the original",
            format::ratio(original, report.stored_bytes)
        )?;
    }
    writeln!(output)?;
    if report.parity_bytes > 0 {
        writeln!(output, "  parity    {:>10}  on top of that", format::size(report.parity_bytes))?;
    }
    Ok(())
}

/// Says what opening files would save, if there is such an estimate.
pub fn advise_dense(saving: Option<u64>, output: &mut dyn Write) -> io::Result<()> {
    let Some(saving) = saving.map(format::size) else { return Ok(()) };
    writeln!(
        output,
        "\n`store pack --dense` would save about {saving} more, by taking deltas inside compressed \
         files and databases.\nGit could then not read the store."
    )
}

fn parse_percent(text: &str) -> Result<u8, String> {
    let percent = text.strip_suffix('%').unwrap_or(text).parse().ok().filter(|&it| it <= 100);
    percent.ok_or_else(|| "expected a whole number from 0 to 100".to_owned())
}

/// A number of bytes, with an optional unit that counts in 1,024s: `256M`, `1.5GiB`, `512 mb`.
fn parse_size(text: &str) -> Result<u64, String> {
    let (number, unit) = text.split_at(text.find(char::is_alphabetic).unwrap_or(text.len()));
    let unit = unit.to_ascii_lowercase();
    let unit = unit.strip_suffix("ib").or(unit.strip_suffix('b')).unwrap_or(&unit);
    let power = ["", "k", "m", "g", "t"].iter().position(|&known| known == unit);
    match (number.trim().parse::<f64>(), power) {
        (Ok(number), Some(power)) if number >= 0.0 => {
            Ok((number * 1024f64.powi(power as i32)) as u64)
        }
        _ => Err("expected a size such as 256M or 2G".to_owned()),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn sizes_are_read_as_people_write_them() {
        let sizes =
            ["4096", "256M", "1.5GiB", "512 mb", "2k"].map(|text| parse_size(text).unwrap());
        assert_eq!(sizes, [4096, 256 << 20, 3 << 29, 512 << 20, 2048]);
        assert!(["", "M", "-1G", "3X", "1e9"].iter().all(|text| parse_size(text).is_err()));
    }
}
