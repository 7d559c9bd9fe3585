//! `store import`: copies a Git repository into the store.

use std::path::PathBuf;

use bstr::ByteSlice;
use deltastore::{Bundle, Error, PackOptions, Printable, Result, Store};
use serde_json::json;

use crate::context::{Context, FAILURE};
use crate::format;

#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  store import ~/src/project
  store import project.bundle
  store --store archive import project.git   Into a store of its own")]
pub struct Args {
    /// A Git repository on this machine, bare or not, or a file from `git bundle create`
    #[arg(value_name = "REPO", value_hint = clap::ValueHint::AnyPath)]
    repository: PathBuf,
}

pub fn run(args: Args, context: &Context) -> Result<()> {
    let mut options = PackOptions::default();
    options.progress = context.packing_progress();
    let report = match Store::open(&args.repository) {
        Ok(source) => context.open_or_create_with(source.hash_kind())?.import(&source, &options)?,
        Err(_) if args.repository.is_file() => {
            let bundle = Bundle::open(&args.repository)?;
            context.open_or_create_with(bundle.hash_kind())?.import_bundle(&bundle, &options)?
        }
        Err(Error::NoStore { path, .. }) => {
            let cause = format!("{} is not a Git repository", Printable::path(&path));
            let hint = "name a folder or a bundle; `git clone --bare URL` fetches a remote one";
            context.fail(FAILURE, cause, Some(hint));
            return Ok(());
        }
        Err(error) => return Err(error),
    };
    for (name, id) in &report.diverged {
        let cause = format!(
            "{} has diverged, and is left as it is; the source has {id}",
            Printable::text(name)
        );
        context.fail(
            FAILURE,
            cause,
            Some("its objects were copied; `git -C STORE branch NAME ID` names them"),
        );
    }
    crate::transfer::note_removals(report.removals, "the source", context);
    crate::transfer::note_deleted_tags(&report.deleted, context);
    if context.json {
        return context.print_json(&json!({
            "objects": report.objects,
            "updated": format::json_refs(&report.updated),
            "deleted": format::json_refs(&report.deleted),
            "diverged": report.diverged.iter().map(|(name, _)| name.to_str_lossy()).collect::<Vec<_>>(),
            "removals": report.removals,
        }));
    }
    let (objects, refs) = (
        format::count(report.objects, "object"),
        format::count(report.updated.len() as u64, "ref"),
    );
    context.print(|output| writeln!(output, "imported {objects} and {refs}"))
}
