//! `store push`: sends a bucket what it lacks.

use std::ffi::OsString;

use deltastore::Result;

use crate::context::{Context, open_remote};
use crate::transfer::{self, Direction};

/// Send new versions to an S3-compatible bucket or a folder
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  store push s3://backups/reports
  store push file:///mnt/shared/reports
  store --store s3://backups/reports log   Read them there, with no download

Keys come from AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY. AWS_ENDPOINT_URL names a
server other than Amazon's, and AWS_ALLOW_HTTP=true allows one without TLS.")]
pub struct Args {
    /// s3://BUCKET/PREFIX or file:///FOLDER
    #[arg(value_hint = clap::ValueHint::Url)]
    url: OsString,
}

pub fn run(args: Args, context: &Context) -> Result<()> {
    let remote = open_remote(&args.url)?;
    let (store, options) = (context.open()?, transfer::options(context));
    let report = transfer::with_notices(context, &remote, |remote| store.push(remote, &options))?;
    if report.removals > 0 {
        context.note(format_args!(
            "carried {} to the bucket; `store --store {} pack` frees the space there",
            crate::format::count(report.removals, "removal"),
            remote.url()
        ));
    }
    if report.merge.is_some() {
        context.note("merged with versions that others have pushed; `store pull` fetches them");
    }
    transfer::print(&report, Direction::Push, &remote, context)
}
