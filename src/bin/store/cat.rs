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
    /// An id, NAME, NAME@NUMBER or NAME@DATE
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
    let id = store.resolve(object)?;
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
    // A large object built from deltas comes in many small pieces.
    let mut output = BufWriter::new(context.output());
    store.read_to(id, &mut output)?;
    output.flush().map_err(Error::Output)
}
