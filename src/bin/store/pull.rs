//! `store pull`: fetches what the store lacks.

use std::ffi::OsString;

use deltastore::{Error, Result};

use crate::context::Context;
use crate::transfer::{self, Direction};

#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  store pull s3://backups/reports
  store pull                                    From the same bucket as before
  store pull --encrypt s3://backups/reports     Only if it is encrypted
  store --store copy pull /mnt/shared/reports   Into a new store

Where both sides changed a name, the later version is current and both stay in `store log`.
Objects that this store has lost or cannot read are fetched again.
From a damaged bucket, all that can be read is saved, and the rest is listed.
Your files are left alone; `store restore` writes versions out.
`store push --help` lists the settings.")]
pub struct Args {
    /// s3://BUCKET/PREFIX, file:///FOLDER or a folder's path [default: the store's only bucket]
    #[arg(value_hint = clap::ValueHint::Url)]
    url: Option<OsString>,
    /// Refuse a bucket that is not encrypted, since it may have been replaced
    #[arg(long)]
    encrypt: bool,
}

pub fn run(args: Args, context: &Context) -> Result<()> {
    let Some((url, is_encrypted)) = transfer::choose(args.url, context)? else { return Ok(()) };
    let encrypt = args.encrypt || is_encrypted;
    let remote = context.remote(&url, |options| options.encrypt = encrypt)?;
    let store = match context.open() {
        Err(Error::NoStore { .. }) => context.open_or_create_with(remote.hash_kind()?)?,
        outcome => outcome?,
    };
    let report = transfer::with_notices(context, &remote, |remote| {
        store.pull(remote, &transfer::options(context))
    })?;
    report.repairs.iter().for_each(|repair| context.note(format_args!("repaired: {repair}")));
    transfer::note_removals(report.removals, remote.url(), context);
    if report.merge.is_some() {
        context.note("merged the two histories; `store push` publishes the result");
    }
    if report.turned_dense {
        context.note(
            "the packs are dense, so Git refuses this store except as the remote store::FOLDER; \
             `store pack --git` converts",
        );
    }
    transfer::print(&report, Direction::Pull, &remote, context)
}
