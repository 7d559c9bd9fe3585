//! `store diff`: shows what changed between two versions, or since one.

use std::ffi::OsString;
use std::io::{self, BufWriter, Write};

use bstr::ByteSlice;
use deltastore::{Error, Printable, Result};
use serde_json::json;

use crate::context::Context;
use crate::format;

/// Show what changed, as a unified diff that `patch -p1` applies
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  store diff report.csv                  The newest version against the file on disk
  store diff report.csv@-1 report.csv    The last two versions
  store diff configs@yesterday configs   A whole folder")]
pub struct Args {
    /// An id, NAME, NAME@NUMBER or NAME@DATE
    old: OsString,
    /// The same [default: what is on disk]
    new: Option<OsString>,
}

pub fn run(args: Args, context: &Context) -> Result<()> {
    let store = context.open()?;
    let on_terminal = context.is_terminal();
    let colour = std::env::var_os("NO_COLOR").is_none_or(|value| value.is_empty())
        && std::env::var_os("TERM").is_none_or(|terminal| terminal != "dumb");
    let (mut output, mut changes) = (BufWriter::new(context.output()), Vec::new());
    store.diff(&args.old, args.new.as_deref(), |difference| {
        if context.json {
            let [old, new] = [difference.old, difference.new].map(|id| id.map(|id| id.to_string()));
            let fields =
                json!({ "old": old, "new": new, "patch": difference.patch.to_str_lossy() });
            changes.push(format::named(&difference.name, fields));
            Ok(())
        } else if on_terminal {
            show(&difference.patch, colour, &mut output)
        } else {
            output.write_all(&difference.patch)
        }
    })?;
    if context.json {
        return context.print_json(&json!({ "changes": changes }));
    }
    output.flush().map_err(Error::Output)
}

/// Writes one file's diff so that the terminal acts on nothing in it but tabs.
fn show(patch: &[u8], colour: bool, output: &mut impl Write) -> io::Result<()> {
    let mut in_header = true;
    // A carriage return is worth showing only where it is not on every line.
    let mut content = patch.lines_with_terminator().skip_while(|line| !line.starts_with(b"@@"));
    let all_crlf = content.all(|line| line.ends_with(b"\r\n") || matches!(line[0], b'@' | b'\\'));
    for line in patch.lines_with_terminator() {
        in_header &= !line.starts_with(b"@@");
        let style = match line[0] {
            _ if !colour => None,
            _ if in_header => Some(1),
            b'-' => Some(31),
            b'+' => Some(32),
            b'@' => Some(36),
            _ => None,
        };
        let end = if all_crlf && line.ends_with(b"\r\n") { 2 } else { 1 };
        let cells =
            line[..line.len() - end].split_str("\t").map(|cell| Printable::text(cell).to_string());
        let text = cells.collect::<Vec<_>>().join("\t");
        match style {
            Some(style) => writeln!(output, "\x1b[{style}m{text}\x1b[0m")?,
            None => writeln!(output, "{text}")?,
        }
    }
    Ok(())
}
