//! `store cat`: prints objects, or their kinds or sizes.

use std::ffi::{OsStr, OsString};
use std::io::{self, BufWriter, Write};

use deltastore::{Error, Kind, Printable, Result, Store};
use serde_json::json;

use crate::context::{Context, FAILURE};

#[derive(clap::Args, Default, PartialEq)]
#[command(after_help = "\
Examples:
  store cat 3b18e512                By id, or the start of one
  store cat report.csv              The newest version
  store cat report.csv@3            The third, as `store log` numbers them
  store cat report.csv@-1           The one before the newest
  store cat report.csv@2026-03-01   As it was at the end of that day")]
pub struct Args {
    /// An id, NAME, NAME@NUMBER, NAME@DATE or NAME@TAG
    #[arg(required_unless_present = "batch", value_name = "OBJECT")]
    objects: Vec<OsString>,
    /// Print the kind: blob, tree, commit or tag
    #[arg(short = 't', long = "type", conflicts_with = "size")]
    kind: bool,
    /// Print the size in bytes
    #[arg(short, long)]
    size: bool,
    /// Answer one OBJECT per line of standard input, as `git cat-file --batch` does
    #[arg(long, conflicts_with_all = ["objects", "kind", "size"])]
    batch: bool,
    /// Print a binary file even on a terminal
    #[arg(short, long)]
    force: bool,
}

impl Args {
    pub fn of(objects: Vec<OsString>) -> Args {
        Args { objects, ..Args::default() }
    }
}

pub fn run(args: Args, context: &Context) -> Result<()> {
    let store = context.open()?;
    if args.batch {
        return store.read_batch(io::stdin(), context.output());
    }
    for object in &args.objects {
        match print(&store, object, &args, context) {
            Err(error @ Error::Output(_)) => return Err(error),
            Err(error) => context.report(&error),
            Ok(()) => {}
        }
    }
    // Exiting unmaps the packs more quickly than dropping the store would. A store in a bucket must
    // be dropped all the same, because that trims its cache.
    if context.url().is_none() {
        std::mem::forget(store);
    }
    Ok(())
}

fn print(store: &Store, object: &OsStr, args: &Args, context: &Context) -> Result<()> {
    let id = context.suggesting(store, &[object], store.resolve(object))?;
    if args.kind || args.size {
        let info = store.info(id)?;
        let text = if args.kind { info.kind.to_string() } else { info.size.to_string() };
        let json = json!({ "id": id.to_string(), "kind": info.kind.as_str(), "size": info.size });
        return context.print(|output| {
            writeln!(output, "{}", if context.json { json.to_string() } else { text })
        });
    }
    if context.is_terminal() && store.info(id)?.kind == Kind::Tree {
        let cause = format!("{} is a folder", Printable::text(object.as_encoded_bytes()));
        context.fail(
            FAILURE,
            cause,
            Some("`store ls` lists it, and `store restore` brings it back"),
        );
        return Ok(());
    }
    if context.is_terminal() && !args.force {
        let mut screen = BufWriter::new(TextOnly { stream: context.output(), has_refused: false });
        let outcome =
            store.read_to(id, &mut screen).and_then(|_| screen.flush().map_err(Error::Output));
        if !screen.get_ref().has_refused {
            return outcome;
        }
        let cause = format!(
            "{} is binary, and could garble the terminal",
            Printable::text(object.as_encoded_bytes())
        );
        context.fail(FAILURE, cause, Some("redirect it with `> FILE`, or print it with --force"));
        return Ok(());
    }
    // A large object built from deltas comes in many small pieces.
    let mut output = BufWriter::new(context.output());
    store.read_to(id, &mut output)?;
    output.flush().map_err(Error::Output)
}

/// Passes text on, and fails from the first piece that is not text.
struct TextOnly {
    stream: Box<dyn Write>,
    has_refused: bool,
}

impl Write for TextOnly {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        // Logs have colours and backspaces, and some tables have a rare control between cells.
        let is_odd = |byte: &&u8| byte.is_ascii_control() && !b"\t\n\r\x08\x0c\x1b".contains(byte);
        let odd = bytes.iter().filter(is_odd).count();
        self.has_refused |= bytes.contains(&0) || odd > bytes.len() / 16;
        if self.has_refused {
            return Err(io::ErrorKind::InvalidData.into());
        }
        self.stream.write_all(bytes).map(|()| bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        self.stream.flush()
    }
}
