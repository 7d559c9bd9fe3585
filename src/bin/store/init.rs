//! `store init`: makes an empty store.

use deltastore::{HashKind, Printable, Result, SharedWith, Store};
use serde_json::json;

use crate::context::Context;

#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  store init                      Make .store in this folder
  store init --sha256             The same, with SHA-256 ids
  store init --shared             Let the folder's group read all of it, private files too
  store --store /backup/db init   Make a store elsewhere")]
pub struct Args {
    /// Name objects by SHA-256 rather than SHA-1
    #[arg(long)]
    sha256: bool,
    /// Open the store to its group, or to all, even if private files go in
    #[arg(long, value_name = "WITH", require_equals = true, num_args = 0..=1)]
    #[arg(default_missing_value = "group")]
    shared: Option<With>,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum With {
    /// The group may read and write
    #[value(alias = "true")]
    Group,
    /// Everyone may read as well
    #[value(aliases = ["world", "everybody"])]
    All,
}

pub fn run(args: Args, context: &Context) -> Result<()> {
    let path = context.new_store_path();
    let existing = Store::open(path).ok().map(|store| store.hash_kind());
    let hash = if args.sha256 { HashKind::Sha256 } else { existing.unwrap_or_default() };
    let store = Store::init(path, hash)?;
    let what = if existing.is_some() { "there is already" } else { "created" };
    context.note(format_args!("{what} a store in {}", Printable::path(store.path())));
    context.show_notices(&store);
    let store = match args.shared {
        Some(With::Group) => store.share(SharedWith::Group)?,
        Some(With::All) => store.share(SharedWith::All)?,
        None => store,
    };
    if args.shared.is_some() {
        context.note("it is shared: private files that go in are readable by its other users");
    }
    if !context.json {
        return Ok(());
    }
    context.print_json(&json!({
        "path": store.path().to_string_lossy(),
        "created": existing.is_none(),
        "hash": if hash == HashKind::Sha256 { "sha256" } else { "sha1" },
    }))
}
