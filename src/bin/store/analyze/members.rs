//! Prints the members of a compressed file, and what rebuilding each costs.

use std::io::{self, Write};

use deltastore::analyze::{Container, MAX_CONTAINER, Member};
use indicatif::HumanCount;
use serde_json::{Value, json};

use crate::format;

/// Members that are printed. `--json` has them all.
const SHOWN: usize = 60;

pub fn write(container: &Container, output: &mut dyn Write) -> io::Result<()> {
    let Container { format, members, .. } = container;
    if container.past_limit {
        let limit = format::size(MAX_CONTAINER as u64);
        return writeln!(
            output,
            "\nThis {format} file holds over {limit} or a million members, so it is stored unopened."
        );
    }
    writeln!(output, "\n{format} with {}", format::count(members.len() as u64, "member"))?;
    if members.is_empty() {
        return Ok(());
    }
    writeln!(output, "       bytes   compressed  corrections  rebuild ms  name")?;
    let number =
        |bytes: Option<u64>| bytes.map_or("-".into(), |bytes| HumanCount(bytes).to_string());
    for member in members.iter().take(SHOWN) {
        let corrections = match (member.compressed_bytes, member.rebuild) {
            (Some(_), None) => "too many".into(),
            (_, rebuild) => number(rebuild.map(|rebuild| rebuild.correction_bytes)),
        };
        let time = member.rebuild.map(|rebuild| rebuild.time.as_secs_f64() * 1e3);
        let time = time.map_or("-".into(), |time| format!("{time:.2}"));
        let (bytes, compressed) = (number(Some(member.bytes)), number(member.compressed_bytes));
        let name = if member.path.is_empty() {
            "-".into()
        } else {
            format::name(&member.path).to_string()
        };
        let inner = member.format.map(|format| format!(" ({format})")).unwrap_or_default();
        writeln!(
            output,
            "{bytes:>12} {compressed:>12} {corrections:>12} {time:>11}  {name}{inner}"
        )?;
    }
    if members.len() > SHOWN {
        writeln!(
            output,
            "and {} more, which --json lists",
            HumanCount((members.len() - SHOWN) as u64)
        )?;
    }
    let corrections = members.iter().filter_map(|member| member.rebuild);
    writeln!(
        output,
        "\n`store pack --dense` can take deltas of what is inside, and rebuild this file\n\
         exactly from that and {} of corrections.",
        format::count(corrections.map(|rebuild| rebuild.correction_bytes).sum(), "byte")
    )
}

pub fn to_json(container: &Container) -> Value {
    let member = |member: &Member| {
        let fields = json!({
            "format": member.format,
            "bytes": member.bytes,
            "compressed_bytes": member.compressed_bytes,
            "correction_bytes": member.rebuild.map(|rebuild| rebuild.correction_bytes),
            "rebuild_seconds": member.rebuild.map(|rebuild| rebuild.time.as_secs_f64()),
        });
        format::named(&member.path, fields)
    };
    json!({
        "format": container.format,
        "past_limit": container.past_limit,
        "members": Value::from_iter(container.members.iter().map(member)),
    })
}
